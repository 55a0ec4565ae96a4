//! Shadow mode: forward and count what would be refused, and change nothing for today's users.

use crate::support::{ADMIN, Backend, Gateway, PASSWORD, Redis, Setup};

fn shadowing(backend: &Backend) -> Gateway {
    Gateway::start(&backend.config(&format!("{ADMIN}\nmode: shadow")))
}

#[test]
fn a_request_with_no_token_is_forwarded_counted_and_logged() {
    let backend = Backend::sample();
    let gateway = shadowing(&backend);

    gateway.get("/admin/users").send().assert_status(200);

    gateway.wait_to_measure(
        "shadow_refusals_total",
        &[("route", "/admin/**"), ("error", "token_missing")],
        1,
    );
    assert_eq!(gateway.measured("refusals_total", &[]).unwrap_or_default(), 0.0);
    let line = gateway.wait_for_log("/admin/users");
    assert!(line.contains("shadow") && line.contains("token_missing"), "{line}");
}

#[test]
fn a_user_who_lacks_the_role_is_forwarded_as_who_they_are() {
    let backend = Backend::sample();
    let gateway = shadowing(&backend);
    let bob = gateway.login("bob");

    gateway.get("/admin/users").bearer(&bob.access).send().assert_status(200);

    assert_eq!(backend.last().header("X-User-Roles"), Some("user"));
    assert_eq!(backend.last().header("Authorization"), None);
    gateway.wait_to_measure("shadow_refusals_total", &[("error", "forbidden")], 1);
}

#[test]
fn no_identity_is_invented_and_a_clients_copy_is_removed() {
    let backend = Backend::sample();
    let gateway = shadowing(&backend);

    let call = gateway.get("/admin/users").header("X-User-Id", "1").header("X_User_Roles", "admin");
    call.send().assert_status(200);

    let names: Vec<_> = backend.last().headers.0.into_iter().map(|(name, _)| name.to_lowercase()).collect();
    assert!(!names.iter().any(|name| name.contains("user") || name.contains("session")), "{names:?}");
}

#[test]
fn todays_credentials_still_reach_the_backend() {
    let backend = Backend::sample();
    let gateway = shadowing(&backend);

    for credential in ["Bearer the-apps-own-token", "Basic YW5uOnB3", "bare-token"] {
        let call = gateway.get("/orders").header("Authorization", credential).header("Cookie", "sid=1; b=2");
        call.send().assert_status(200);

        assert_eq!(backend.last().header("Authorization"), Some(credential));
        assert_eq!(backend.last().header("Cookie"), Some("sid=1; b=2"));
    }
}

#[test]
fn an_ended_session_is_forwarded_with_neither_identity_nor_token() {
    let backend = Backend::sample();
    let gateway = shadowing(&backend);
    let pair = gateway.login("ann");
    gateway.logout(&pair).assert_status(204);

    gateway.visit(&pair).assert_status(200);

    assert_eq!((backend.last().header("X-User-Id"), backend.last().header("Authorization")), (None, None));
    gateway.wait_to_measure("shadow_refusals_total", &[("error", "session_ended")], 1);
}

#[test]
fn a_store_that_is_down_breaks_neither_logins_nor_requests() {
    let (backend, redis) = (Backend::sample(), Redis::start());
    redis.kill();
    let gateway = Setup::new(&backend.config("mode: shadow")).redis(&redis).spawn();

    let answer = gateway.try_login("ann", PASSWORD).assert_status(200).json();

    assert_eq!((answer["data"]["name"].as_str(), answer.get("accessToken")), (Some("ann"), None));
    gateway.get("/orders").bearer("the-apps-own-token").send().assert_status(200);
}

#[test]
fn bad_paths_unrouted_paths_sizes_and_the_gateways_own_routes_are_still_refused() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("mode: shadow\nroutes: { path: /app/**, max_body: 10 }"));

    gateway.get("/app/../etc").send().assert_error(400, "bad_path");
    gateway.get("/elsewhere").send().assert_error(404, "no_route");
    gateway.post("/app").body("eleven bytes").send().assert_error(413, "too_large");
    gateway.get("/auth/me").send().assert_error(401, "token_missing");

    assert_eq!(backend.count(), 0);
}

#[test]
fn a_route_overrides_the_gateways_mode_either_way() {
    let backend = Backend::sample();
    for config in [
        "routes: [{ path: /old/**, mode: shadow }, { path: /** }]",
        "mode: shadow\nroutes: [{ path: /new/**, mode: enforce }, { path: /** }]",
    ] {
        let gateway = Gateway::start(&backend.config(config));

        gateway.get("/old/page").send().assert_status(200);
        gateway.get("/new/page").send().assert_error(401, "token_missing");
        gateway.get("/NEW;x/page").send().assert_error(401, "token_missing");
        let warning = gateway.wait_for_log("shadow");
        assert!(warning.to_lowercase().contains("warn"), "{warning}");
    }
}
