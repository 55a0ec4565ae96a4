//! What /metrics counts.

use std::process::Command;

use crate::support::{ADMIN, Backend, Gateway, Process, Redis, Setup, eventually, on_both_stores};

#[test]
fn requests_are_counted_and_timed_by_route_and_refusals_by_code() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(ADMIN));
    let bob = gateway.login("bob");

    gateway.visit(&bob).assert_status(200);
    gateway.visit(&bob).assert_status(200);
    gateway.get("/admin/users").bearer(&bob.access).send().assert_status(403);
    gateway.get("/admin/users").send().assert_status(401);

    gateway.wait_to_measure("requests_total", &[("route", "/**"), ("status", "2xx")], 2);
    gateway.wait_to_measure("requests_total", &[("route", "/admin/**"), ("status", "4xx")], 2);
    gateway.wait_to_measure("request_duration_seconds_count", &[("route", "/**")], 2);
    gateway.wait_to_measure("refusals_total", &[("error", "forbidden")], 1);
    gateway.wait_to_measure("refusals_total", &[("error", "token_missing")], 1);
    gateway.wait_to_measure("token_cache_total", &[("result", "miss")], 1);
    gateway.wait_to_measure("token_cache_total", &[("result", "hit")], 2);

    gateway.reload(&backend.config(ADMIN));
    gateway.visit(&bob).assert_status(200);
    gateway.wait_to_measure("requests_total", &[("route", "/**"), ("status", "2xx")], 3);
}

#[test]
fn logins_refreshes_reuse_and_ended_sessions_are_counted() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let config = backend.config(&format!("{ADMIN}\ntokens: {{ reuse_grace: 0 }}"));
        let gateway = Setup::new(&config).store(store).start();

        gateway.try_login("ann", "wrong").assert_status(200);
        let first = gateway.login("ann");
        gateway.refresh(&gateway.refresh(&first).pair()).assert_status(200);
        gateway.refresh(&first).assert_error(401, "refresh_reused");

        gateway.wait_to_measure("logins_total", &[("result", "success")], 1);
        gateway.wait_to_measure("logins_total", &[("result", "failure")], 1);
        gateway.wait_to_measure("refreshes_total", &[("result", "success")], 2);
        gateway.wait_to_measure("refreshes_total", &[("result", "failure")], 1);
        gateway.wait_to_measure("refresh_reuse_total", &[], 1);
        gateway.wait_to_measure("revocations", &[], 1);
        assert!(gateway.measured("store_duration_seconds_count", &[]) >= Some(4.0));
    });
}

#[test]
fn a_store_outage_shows_as_errors_and_lag() {
    let (backend, mut redis) = (Backend::sample(), Redis::start());
    let gateway = Setup::new(&backend.config(ADMIN)).redis(&redis).start();
    let pair = gateway.login("ann");
    let lag = || gateway.measured("revocation_lag_seconds", &[]).unwrap();

    redis.kill();
    gateway.refresh(&pair).assert_error(503, "store_unavailable");

    assert!(gateway.measured("store_errors_total", &[]) >= Some(1.0));
    eventually("the lag to grow", || lag() > 3.0);
    redis.restart();
    eventually("the lag to fall", || lag() < 3.0);
}

#[test]
fn a_servers_health_is_shown_for_as_long_as_it_is_in_the_config() {
    let (one, two) = (Backend::sample(), Backend::sample());
    let health = "health: { path: /up, interval: 100ms }";
    let upstreams =
        format!("upstreams: {{ app: {{ servers: ['{}', '{}'], {health} }} }}", one.url(), two.url());
    let gateway = Gateway::start(&one.config(&format!("{ADMIN}\n{upstreams}")));
    gateway.wait_to_measure("upstream_healthy", &[("upstream", "app")], 2);

    two.stop();
    gateway.wait_to_measure("upstream_healthy", &[("upstream", "app")], 1);

    gateway.reload(&one.config(ADMIN));
    eventually("the server to be forgotten", || !gateway.scrape().contains(&two.address.to_string()));
}

#[test]
fn open_connections_are_counted() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(ADMIN));

    let connections = [(); 3].map(|()| gateway.connect().unwrap());
    gateway.wait_to_measure("connections", &[], 3);

    drop(connections);
    gateway.wait_to_measure("connections", &[], 0);
}

#[test]
fn nothing_that_a_client_sends_becomes_a_label() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&format!("{ADMIN}\nroutes: {{ path: /known/** }}")));
    let pair = gateway.login("marker");

    for target in ["/known/marker?marker", "/marker", "/known/../marker", "/auth/marker"] {
        gateway.request("MARKER", target).header("Host", "marker.example").bearer(&pair.access).send();
    }

    gateway.wait_to_measure("requests_total", &[], 5);
    assert!(!gateway.scrape().to_lowercase().contains("marker"), "{}", gateway.scrape());
}

#[test]
fn promtool_finds_no_fault_in_the_metrics() {
    let backend = Backend::sample();
    let routes = r#"routes: { path: /**, name: 'a "quoted" \ name' }"#;
    let gateway = Gateway::start(&backend.config(&format!("{ADMIN}\n{routes}")));
    gateway.visit(&gateway.login("ann")).assert_status(200);
    gateway.wait_to_measure("requests_total", &[("route", r#"a \"quoted\" \\ name"#)], 1);

    let mut promtool = Command::new("promtool");
    let lint = Process::spawn_with_input(promtool.args(["check", "metrics"]), gateway.scrape().as_bytes());

    lint.wait().assert_success();
}
