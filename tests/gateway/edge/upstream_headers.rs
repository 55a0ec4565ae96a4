//! `Host`, `set_headers` and `Location` on the way to and from an upstream.

use crate::support::{Backend, Gateway, Response, Setup, wait_for};

fn config(backend: &Backend, options: &str, yaml: &str) -> String {
    backend.config(&format!("upstreams: {{ app: {{ servers: '{}', {options} }} }}\n{yaml}", backend.url()))
}

/// It redirects to whatever the request's `X-Go-To` says.
fn redirecting() -> Backend {
    Backend::start(|request| Response::new(302).with_header("Location", request.header("X-Go-To").unwrap()))
}

fn location_seen(gateway: &Gateway, target: &str, sent: &str) -> String {
    let answer = gateway.get(target).header("Host", "app.example:8080").header("X-Go-To", sent).send();
    answer.assert_status(302).header("Location").unwrap().to_owned()
}

#[test]
fn the_host_is_the_clients_unless_the_upstream_names_one() {
    let backend = Backend::sample();

    for (options, host) in [("", "app.example:8080"), ("host: app.internal", "app.internal")] {
        let gateway = Gateway::start(&config(&backend, options, ""));
        gateway.get("/public").header("Host", "app.example:8080").send().assert_status(200);

        assert_eq!(backend.last().header("Host"), Some(host));
        assert_eq!(backend.last().header("X-Forwarded-Host"), Some("app.example:8080"));
    }
}

#[test]
fn set_headers_replace_every_spelling_of_the_clients_own() {
    let backend = Backend::sample();
    let config = config(&backend, "set_headers: { X-Gateway-Key: { file: key.txt } }", "");
    let gateway = Setup::new(&config).file("key.txt", "open-sesame\n").start();

    let forged = gateway.get("/public").header("x-gateway-key", "forged").header("X_Gateway_Key", "forged");
    forged.header("Connection", "X-Gateway-Key").send().assert_status(200);

    assert_eq!(backend.last().header("X-Gateway-Key"), Some("open-sesame"));
    assert_eq!(backend.last().header("X_Gateway_Key"), None);
}

#[test]
fn logins_and_health_checks_carry_the_host_and_set_headers_too() {
    let backend = Backend::sample();
    let options = "host: app.internal, set_headers: { X-Gateway-Key: open-sesame }, health: { path: /up }";
    let gateway = Gateway::start(&config(&backend, options, ""));

    gateway.login("ann");

    for path in ["/api/login", "/up"] {
        let seen = wait_for(path, || backend.requests().into_iter().find(|request| request.path() == path));
        assert_eq!(seen.header("Host"), Some("app.internal"), "{path}");
        assert_eq!(seen.header("X-Gateway-Key"), Some("open-sesame"), "{path}");
    }
}

#[test]
fn a_redirect_to_the_backends_internal_address_names_the_public_one() {
    let backend = redirecting();
    let gateway = Gateway::start(&config(&backend, "host: app.internal", ""));

    let with_port = backend.url().replace("127.0.0.1", "app.internal");
    for internal in [&backend.url(), "http://app.internal", "http://app.internal:80", &with_port] {
        let seen = location_seen(&gateway, "/public", &format!("{internal}/next?a=%2F#b"));
        assert_eq!(seen, "http://app.example:8080/next?a=%2F#b");
    }
}

#[test]
fn a_redirect_to_our_name_with_the_backends_port_names_the_public_port() {
    let backend = redirecting();
    let gateway = Gateway::start(&config(&backend, "", ""));
    let mixed = backend.url().replace("127.0.0.1", "app.example");

    assert_eq!(location_seen(&gateway, "/public", &format!("{mixed}/dir/")), "http://app.example:8080/dir/");
    for elsewhere in ["https://app.example/", "http://app.example:9/", &mixed.replace("http:", "https:")] {
        assert_eq!(location_seen(&gateway, "/public", elsewhere), elsewhere);
    }
}

#[test]
fn any_other_redirect_is_left_alone() {
    let backend = redirecting();
    let gateway = Gateway::start(&config(&backend, "host: app.internal", ""));
    let return_trip = format!("https://idp.example/?back={}/", backend.url());

    for location in ["/next", "next", "http://app.internal.example/", "http://app.internal:9/", &return_trip]
    {
        assert_eq!(location_seen(&gateway, "/public", location), location);
    }
}

#[test]
fn a_redirect_gets_a_stripped_prefix_back() {
    let backend = redirecting();
    let routes = "routes: [{ path: /v1/**, access: public, strip_prefix: /v1 }]";
    let gateway = Gateway::start(&config(&backend, "", routes));

    assert_eq!(location_seen(&gateway, "/v1/a", "/a/"), "/v1/a/");
    let internal = format!("{}/a/", backend.url());
    assert_eq!(location_seen(&gateway, "/v1/a", &internal), "http://app.example:8080/v1/a/");
    assert_eq!(location_seen(&gateway, "/v1/a", "//cdn.example/a"), "//cdn.example/a");
}
