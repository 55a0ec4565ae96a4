//! Which route a request takes, and who may take it.

use super::sample;
use crate::support::{Backend, Gateway};

#[test]
fn the_first_matching_route_wins_and_no_match_is_no_route() {
    let (backend, gateway) = sample(
        "
        routes:
          - { path: /docs/drafts/** }
          - { path: /docs/**, access: public }
          - { path: /users/*/avatar, access: public }
          - { path: /files/**/preview, access: public }
        ",
    );
    let cases = [
        ("/docs", 200),
        ("/docs/a/b/c", 200),
        ("/docs/drafts", 401),
        ("/docs/drafts/1", 401),
        ("/docsx", 404),
        ("/users/7/avatar", 200),
        ("/users/7/8/avatar", 404),
        ("/users/avatar", 404),
        ("/files/preview", 200),
        ("/files/a/b/preview", 200),
        ("/files/a/b", 404),
    ];

    assert_eq!(cases.map(|(path, _)| (path, gateway.get(path).send().status)), cases);
    gateway.get("/").send().assert_error(404, "no_route");
    assert_eq!(backend.count(), 5);
}

#[test]
fn any_one_of_a_routes_roles_is_enough() {
    let (_backend, gateway) = sample(
        "
        routes:
          - { path: /reports, roles: [auditor, admin] }
          - { path: /shouting, roles: [ADMIN] }
        ",
    );
    let (ann, bob) = (gateway.login("ann").access, gateway.login("bob").access);

    gateway.get("/reports").bearer(&ann).send().assert_status(200);
    gateway.get("/reports").bearer(&bob).send().assert_error(403, "forbidden");
    gateway.get("/reports").send().assert_error(401, "token_missing");
    gateway.get("/shouting").bearer(&ann).send().assert_error(403, "forbidden");
}

#[test]
fn methods_narrow_a_route_and_get_includes_head() {
    let (_backend, gateway) =
        sample("routes: [{ path: /news, methods: [get], access: public }, { path: /** }]");
    let cases = [("GET", 200), ("HEAD", 200), ("POST", 401), ("DELETE", 401), ("OPTIONS", 401)];

    assert_eq!(cases.map(|(method, _)| (method, gateway.request(method, "/news").send().status)), cases);
}

#[test]
fn a_host_picks_the_upstream_whatever_its_port_or_case() {
    let (app, tenants) = (Backend::sample(), Backend::sample());
    let gateway = Gateway::start(&format!(
        "
        upstreams: {{ app: '{}', tenants: '{}' }}
        routes:
          - {{ host: app.example, path: /**, upstream: app, access: public }}
          - {{ host: '*.example', path: /**, upstream: tenants, access: public }}
        ",
        app.url(),
        tenants.url()
    ));
    let get = |host| gateway.get("/").header("Host", host).send();

    for host in ["app.example", "app.example:8080", "APP.Example", "app.example."] {
        get(host).assert_status(200);
        assert_eq!(app.last().header("Host"), Some(host));
    }
    get("acme.example").assert_status(200);
    assert_eq!((app.count(), tenants.count()), (4, 1));
    for host in ["example", "notexample", "app.example.org"] {
        get(host).assert_error(404, "no_route");
    }
}

#[test]
fn strip_prefix_leaves_the_rest_of_the_target_as_it_was() {
    let (backend, gateway) = sample("routes: [{ path: /v1/**, strip_prefix: /v1, access: public }]");
    let cases = [
        ("/v1?x=1", "/?x=1"),
        ("/v1/a/", "/a/"),
        ("/v1/", "/"),
        ("/v1/v1/%41", "/v1/%41"),
        ("/%761/a", "/a"),
    ];

    for (sent, received) in cases {
        gateway.get(sent).send().assert_status(200);
        assert_eq!(backend.last().target, received);
    }
}
