//! What else crosses the gateway, and what does not.

use super::sample;
use crate::support::{Backend, Gateway, Response};

#[test]
fn a_request_and_its_answer_cross_as_sent() {
    let bytes: Vec<u8> = (0..=255).cycle().take(200_000).collect();
    let backend = Backend::start(|request| {
        let answer = Response::new(418).with_header("x-LEGACY-answer", "1").with_body(&*request.body);
        answer.with_header("Set-Cookie", "a=1").with_header("Set-Cookie", "b=2")
    });
    let gateway = Gateway::start(&backend.config(""));

    let call = gateway.request("PROPFIND", "/public/a%20b?q=%zz&q=+&").header("Host", "app.example:8080");
    let answer = call.header("SOAPAction", "x").header("Cookie", "theme=dark;  b").body(&*bytes).send();

    let seen = backend.last();
    assert_eq!((&*seen.method, &*seen.target), ("PROPFIND", "/public/a%20b?q=%zz&q=+&"));
    assert_eq!(
        (seen.header("Host"), seen.header("Cookie")),
        (Some("app.example:8080"), Some("theme=dark;  b"))
    );
    assert!(seen.headers.0.iter().any(|(name, _)| name == "SOAPAction"), "{:?}", seen.headers);
    assert!(answer.headers.0.iter().any(|(name, _)| name == "x-LEGACY-answer"), "{:?}", answer.headers);
    assert_eq!((answer.status, answer.headers.all("Set-Cookie")), (418, vec!["a=1", "b=2"]));
    assert!(answer.body == bytes);
}

#[test]
fn forwarding_headers_describe_the_request_as_the_client_addressed_it() {
    let (backend, gateway) = sample("");

    for (host, port) in [("app.example:8080", "8080"), ("app.example", "80"), ("[::1]:81", "81")] {
        gateway.get("/public/a").header("Host", host).send().assert_status(200);

        let seen = backend.last();
        let values = ["For", "Proto", "Host", "Port"].map(|name| seen.header(&format!("X-Forwarded-{name}")));
        assert_eq!(values, ["127.0.0.1", "http", host, port].map(Some));
    }
}

#[test]
fn a_clients_forwarding_and_rewriting_headers_are_dropped() {
    let (backend, gateway) = sample("");
    let names = [
        "Forwarded",
        "X-Real-IP",
        "X-Forwarded-For",
        "X_Forwarded_For",
        "X-Forwarded-Host",
        "X-Forwarded-Prefix",
        "X-Original-URL",
        "x_rewrite_url",
        "Proxy",
    ];

    for call in [gateway.get("/public/a"), gateway.post("/api/login")] {
        names.iter().fold(call, |call, name| call.header(name, "forged")).send().assert_status(200);

        let seen = backend.last();
        assert!(seen.headers.0.iter().all(|(_, value)| !value.contains("forged")), "{seen:?}");
    }
}

#[test]
fn each_request_has_its_own_id_which_the_access_log_shows() {
    let (backend, gateway) = sample("");

    let ids = ["/public/a", "/public/b"].map(|path| {
        gateway.get(path).send().assert_status(200);
        let id = backend.last().header("X-Request-Id").unwrap().to_owned();
        assert!(gateway.wait_for_log(&id).contains(path));
        id
    });

    assert_ne!(ids[0], ids[1]);
}

#[test]
fn one_connection_carries_different_users_and_survives_refusals() {
    let (backend, gateway) = sample("");
    let (ann, bob) = (gateway.login("ann"), gateway.login("bob"));
    let mut connection = gateway.connect().unwrap();
    let mut send = |call| connection.send(&call).unwrap();

    send(gateway.get("/admin").bearer(&ann.access)).assert_status(200);
    send(gateway.get("/admin").bearer(&bob.access)).assert_error(403, "forbidden");
    send(gateway.request("HEAD", "/admin")).assert_status(401);
    send(gateway.post("/auth/refresh").bearer(&bob.access).body(bob.refresh)).assert_status(200);
    send(gateway.get("/public/a")).assert_status(200);

    assert_eq!(backend.last().header("X-User-Id"), None);
}
