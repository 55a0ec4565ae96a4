//! A signed-in user's page must not land in a shared cache.

use crate::support::{Backend, Gateway, Response, sample_app};

const ROUTES: &str = "
    routes:
      - { path: /public/**, access: public }
      - { path: /catalog/**, cache: backend }
      - { path: /** }
";

/// What a signed-in client gets from `path` when the backend answers with these headers.
fn answer(path: &str, headers: &'static [(&str, &str)]) -> Response {
    let backend = Backend::start(move |request| {
        headers.iter().fold(sample_app(request), |answer, (name, value)| answer.with_header(name, value))
    });
    let gateway = Gateway::start(&backend.config(ROUTES));
    gateway.get(path).bearer(&gateway.login("ann").access).send().assert_status(200)
}

fn items(answer: &Response, name: &str) -> Vec<String> {
    let values = answer.headers.all(name).join(",").to_lowercase();
    let mut items: Vec<_> = values.split(',').map(|item| item.trim().to_owned()).collect();
    items.sort();
    items
}

const SHARED: &[(&str, &str)] = &[
    ("Cache-Control", "Public, max-age=600"),
    ("Cache-Control", "s-maxage=86400"),
    ("CDN-Cache-Control", "max-age=86400"),
    ("Cloudflare-CDN-Cache-Control", "max-age=86400"),
    ("Surrogate-Control", "max-age=86400"),
];

#[test]
fn a_protected_page_that_the_backend_calls_public_becomes_private() {
    let answer = answer("/orders", SHARED);

    assert_eq!(items(&answer, "Cache-Control"), ["max-age=600", "private"]);
    for (name, _) in &SHARED[2..] {
        assert_eq!(answer.header(name), None);
    }
}

#[test]
fn a_protected_page_with_no_cache_header_becomes_private() {
    assert_eq!(answer("/orders", &[]).header("Cache-Control"), Some("private"));
}

#[test]
fn private_for_some_fields_only_is_not_private_enough() {
    let answer = answer("/orders", &[("Cache-Control", r#"private="Set-Cookie", max-age=60"#)]);

    assert!(items(&answer, "Cache-Control").contains(&"private".to_owned()), "{answer:?}");
}

#[test]
fn public_routes_and_cache_backend_keep_the_backends_headers() {
    for path in ["/public/logo", "/catalog/1"] {
        let answer = answer(path, SHARED);

        assert_eq!(items(&answer, "Cache-Control"), ["max-age=600", "public", "s-maxage=86400"]);
        assert_eq!(answer.header("Surrogate-Control"), Some("max-age=86400"));
    }
}

#[test]
fn vary_on_an_identity_header_becomes_vary_on_the_credentials() {
    for path in ["/public/home", "/orders"] {
        let answer = answer(path, &[("Vary", "Accept-Language, x-user-id, X-User-Roles")]);

        assert_eq!(items(&answer, "Vary"), ["accept-language", "authorization", "cookie"]);
    }
}
