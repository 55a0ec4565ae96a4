//! A request must satisfy every reading that some backend could give it.

use super::sample;

const ROUTES: &str = "
    routes:
      - { path: /admin/users/**, roles: [admin] }
      - { path: /Reports/**, roles: [admin] }
      - { path: /settings, roles: [admin] }
      - { path: /orders/*, methods: [DELETE], roles: [admin] }
      - { path: /index.php, query: { action: purge }, roles: [admin] }
      - { path: /**, access: public }
";

#[test]
fn a_fragment_is_neither_judged_nor_forwarded() {
    let (backend, gateway) = sample(ROUTES);

    gateway.get("/settings#other").send().assert_error(401, "token_missing");
    gateway.get("/open#/../settings").send().assert_status(200);

    assert_eq!(backend.last().target, "/open");
}

#[test]
fn no_spelling_of_a_guarded_path_gets_round_its_rule() {
    let (backend, gateway) = sample(ROUTES);
    let (ann, bob) = (gateway.login("ann").access, gateway.login("bob").access);
    let spellings = [
        "/ADMIN/Users",
        "/%61dmin/users",
        "/%41dmin/users",
        "/admin;x/users",
        "/admin/users;jsessionid=1",
        "/;x/admin/users",
        "//admin///users",
        "/admin%2Fusers",
        "/admin%2fusers/",
        "/ADMIN;x/%2Fusers",
        "/reports/1",
        "/settings/",
        "/settings//",
        "/settings?x=/public",
        "/index.php?action=view&action=purge",
        "/index.php?action=purge&action=view",
        "/index.php?%61ction=%70urge",
    ];

    for target in spellings {
        let statuses = [gateway.get(target), gateway.get(target).bearer(&bob)].map(|call| call.send().status);
        assert_eq!(statuses, [401, 403], "{target}");
        gateway.get(target).bearer(&ann).send().assert_status(200);
        assert_eq!(backend.last().target, target);
    }
    assert_eq!(backend.count(), 2 + spellings.len());
}

#[test]
fn no_spelling_makes_a_guarded_path_public() {
    let (_backend, gateway) = sample("");

    for target in ["/PUBLIC/a", "/public;x/a", "//public/a", "/public%2Fa"] {
        assert_eq!(gateway.get(target).send().status, 401, "{target}");
    }
}

#[test]
fn a_method_override_needs_what_that_method_needs() {
    let (backend, gateway) = sample(ROUTES);
    let (ann, bob) = (gateway.login("ann").access, gateway.login("bob").access);
    let calls = [
        gateway.request("DELETE", "/orders/7"),
        gateway.request("delete", "/orders/7"),
        gateway.post("/orders/7").header("X-HTTP-Method-Override", "DELETE"),
        gateway.post("/orders/7").header("X-HTTP-Method", "delete"),
        gateway.post("/orders/7").header("X_Method_Override", "DELETE"),
        gateway.post("/orders/7").header("X-Method-Override", "PUT").header("X-Method-Override", "DELETE"),
        gateway.post("/orders/7?a=1&_method=DELETE"),
        gateway.get("/ORDERS/7?%5Fmethod=delete"),
    ];

    for (index, call) in calls.into_iter().enumerate() {
        assert_eq!(call.clone().bearer(&bob).send().status, 403, "call {index}");
        call.bearer(&ann).send().assert_status(200);
    }
    gateway.post("/orders/7").header("X-HTTP-Method-Override", "PUT").send().assert_status(200);
    assert_eq!(backend.last().header("X-HTTP-Method-Override"), Some("PUT"));
}

#[test]
fn odd_but_harmless_paths_are_forwarded_byte_for_byte() {
    let (backend, gateway) = sample(ROUTES);
    let targets = [
        "/queues/%2F/size",
        "/index//search",
        "/cart;jsessionid=1",
        "/.well-known/a..b/c.",
        "/caf%C3%A9/café",
        "/latin1/%E9",
        "/100%25/done",
        "/search?path=../../a%00&b=\\",
    ];

    for target in targets {
        assert_eq!(gateway.get(target).send().status, 200, "{target}");
        assert_eq!(backend.last().target, target);
    }
}

#[test]
fn dot_segments_backslashes_and_control_characters_are_bad_paths() {
    let (backend, gateway) = sample(ROUTES);
    let targets = [
        "/a/../admin/users",
        "/a/./b",
        "/a/..",
        "/a/%2e%2e/admin",
        "/a/.%2E/admin",
        "/a/..;/admin",
        "/a/..%3Bx/admin",
        "/a/%252e%252e/admin",
        "/a/..%2Fadmin",
        "/a%2F..%2Fadmin",
        "/a\\admin",
        "/a%5cadmin",
        "/a%00",
        "/a%0d%0aX-User-Id:1",
        "/a%7f",
        "*",
    ];

    for target in targets {
        let answer = gateway.get(target).send();
        assert_eq!((answer.status, answer.error().as_deref()), (400, Some("bad_path")), "{target}");
    }
    assert_eq!(backend.count(), 0);
}

#[test]
fn a_target_that_is_not_a_path_never_reaches_the_backend() {
    let (backend, gateway) = sample(ROUTES);
    let authority = backend.address.to_string();
    let calls = [
        gateway.get(format!("{}/admin/users", backend.url())),
        gateway.request("CONNECT", &authority),
        gateway.get("admin/users"),
    ];

    for call in calls {
        let answer = call.header("Host", &authority).send();
        assert!((400..500).contains(&answer.status), "{answer:?}");
    }
    assert_eq!(backend.count(), 0);
}
