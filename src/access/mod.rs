//! Who is behind a request, and whether it may pass: the policy's decision, with all the
//! waiting that it takes to put the facts before it.

pub(crate) mod browser;
mod credential;
pub(crate) mod endings;
mod import;
pub(crate) mod keep;
pub(crate) mod profile;
mod renewal;

use std::sync::Arc;

use pingora::http::RequestHeader;

pub(crate) use self::credential::{Credential, Source, shown_token};
pub(crate) use self::renewal::renew;
use crate::exchange::{Exchange, TokenHeader};
use crate::gateway::Caller;
use crate::policy::{Code, Permit, Plan, Refusal, decide};
use crate::telemetry::METRICS;

pub(crate) struct Verdict {
    pub(crate) permit: Permit,
    pub(crate) token: TokenHeader,
    /// The token that came with the request, if it is the user's own doing, though it may have expired.
    pub(crate) shown: Option<Arc<Caller>>,
}

/// On success, `exchange.caller` is whom the backend may be told of.
pub(crate) async fn judge(
    exchange: &mut Exchange,
    request: &RequestHeader,
    plan: &Plan<'_>,
) -> Result<Verdict, Refusal> {
    let mut credential = Credential::of(exchange, request, plan).await?;
    if credential.standing.is_err_and(|refusal| refusal.code == Code::TokenMissing)
        && exchange.snapshot.cookies.is_some()
    {
        Box::pin(import::attempt(exchange, request, plan, &mut credential)).await;
    }
    let caller = credential.caller();
    exchange.caller = caller.ok().cloned();
    let identity = caller.map(|caller| caller.identity());

    // Before the decision, so that refused requests use the allowance up too.
    for limiter in
        plan.matched.iter().filter_map(|route| exchange.snapshot.meters[route.rank].limiter.as_ref())
    {
        limiter.admit(exchange.client.address, identity.ok())?;
    }
    let permit = decide(plan, identity)?;
    if let Some((rank, refusal)) = permit.shadowed() {
        let route = exchange.snapshot.policy.routes[rank].name.as_str();
        METRICS.shadow_refusals.with_label_values(&[route, refusal.code.name()]).inc();
        exchange.trace.shadowed = Some(refusal.code);
    }
    if !permit.is_identified() {
        exchange.caller = None;
    }
    let token = credential.token_header(&exchange.snapshot, plan, permit);
    let is_genuine =
        credential.standing.err().is_none_or(|it| !matches!(it.code, Code::Forbidden | Code::TokenInvalid));
    Ok(Verdict { permit, token, shown: credential.shown.filter(|_| is_genuine) })
}
