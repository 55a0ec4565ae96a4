//! Several sites behind one gateway, and several pages behind one login path.

use serde_json::json;

use super::sample;
use crate::support::{Backend, Gateway, PASSWORD};

#[test]
fn a_login_applies_on_its_own_hosts_only() {
    let (shop, wiki) = (Backend::sample(), Backend::sample());
    let config = |host: &str| {
        format!(
            "
            upstreams: {{ shop: '{}', wiki: '{}' }}
            login: {{ path: /api/login, upstream: shop, success: {{ json: {{ /code: 200 }} }}, {host} }}
            routes:
              - {{ host: wiki.example, path: /**, upstream: wiki, access: public }}
              - {{ path: /**, upstream: shop }}",
            shop.url(),
            wiki.url(),
        )
    };
    let gateway = Gateway::start(&config("host: shop.example"));
    let credentials = json!({ "username": "ann", "password": PASSWORD });
    let login = |host| gateway.post("/api/login").header("Host", host).json(credentials.clone()).send();

    assert!(login("wiki.example").json()["accessToken"].is_null());
    assert_eq!((shop.count(), wiki.count()), (0, 1));
    login("shop.example").pair();

    gateway.reload(&config(""));
    gateway.wait_for_log("also takes /api/login on wiki.example");
}

#[test]
fn the_backend_serves_the_host_that_the_routes_were_chosen_for() {
    let routes = "routes: [{ host: www.example, path: /**, access: public }, { path: /** }]";
    let (backend, gateway) = sample(&format!("trusted_proxies: 127.0.0.1\n{routes}"));

    let call = gateway.get("/").header("Host", "admin.example").header("X-Forwarded-Host", "www.example");
    call.send().assert_status(200);

    assert_eq!(backend.last().header("Host"), Some("www.example"));
}

#[test]
fn a_route_that_names_a_query_guards_that_page_of_a_login_path() {
    let (_backend, gateway) = sample(
        "
        routes:
          - { path: /api/login, query: { action: users }, roles: admin }
          - { path: /api/login, query: { action: password }, ends_sessions: all, success: { status: 200 } }
          - { path: /** }",
    );
    let (ann, bob) = (gateway.login("ann"), gateway.login("bob"));

    gateway.get("/api/login?action=users").send().assert_error(401, "token_missing");
    gateway.post("/api/login?action=users").bearer(&bob.access).send().assert_error(403, "forbidden");
    gateway.get("/api/login?action=users").bearer(&ann.access).send().assert_status(200);
    gateway.post("/api/login?action=password").bearer(&bob.access).send().assert_status(200);
    gateway.visit(&bob).assert_error(401, "session_ended");
}

#[test]
fn a_user_of_a_removed_login_does_not_become_their_namesake_of_another() {
    let hash = bcrypt::hash(PASSWORD, 4).unwrap();
    let login =
        |path, role| format!("{{ path: {path}, users: {{ ann: {{ password: '{hash}', roles: {role} }} }} }}");
    let (backend, gateway) =
        sample(&format!("login: [{}, {}]", login("/staff", "admin"), login("/api/login", "guest")));
    let guest = gateway.login("ann");

    gateway.reload(&backend.config(&format!("login: {}", login("/staff", "admin"))));

    gateway.refresh(&guest).assert_error(401, "session_ended");
}
