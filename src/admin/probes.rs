//! `/readyz` and `/metrics`.

use http::StatusCode;

use crate::exchange::{Exchange, Reply};
use crate::policy::{Code, Refusal};
use crate::telemetry::METRICS;

pub(super) fn ready(exchange: &Exchange) -> Result<Reply, Refusal> {
    if exchange.gateway.is_draining() {
        return Err(Code::Overloaded.because("The gateway is stopping."));
    }
    if !exchange.gateway.is_ready(&exchange.snapshot, exchange.now) {
        return Err(Code::StoreUnavailable.into());
    }
    Ok(Reply::content(StatusCode::OK, "text/plain", "ready\n"))
}

/// The gauges that describe a state are read when they are asked for.
pub(super) fn metrics(exchange: &Exchange) -> Reply {
    static SCRAPE: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _alone = SCRAPE.lock();
    let Exchange { gateway, snapshot, now, .. } = exchange;
    METRICS.ready.set(gateway.is_ready(snapshot, *now).into());
    if let Some(sessions) = &gateway.sessions {
        METRICS.revocations.set(sessions.revocations.count() as i64);
        METRICS.revocation_lag.set(sessions.revocations.lag(*now).unwrap_or_default().as_secs_f64());
    }
    // A reload may have removed some.
    METRICS.upstream_healthy.reset();
    for pool in snapshot.upstreams.iter().map(|upstream| &upstream.pool) {
        for (server, is_well) in pool.health(*now) {
            METRICS
                .upstream_healthy
                .with_label_values(&[pool.settings.name.as_str(), server])
                .set(is_well.into());
        }
    }
    Reply::content(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", METRICS.render())
}
