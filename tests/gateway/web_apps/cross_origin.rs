//! A browser attaches cookies to what other sites ask for, so those requests must not act as the user.

use super::browser::Browser;
use super::shop::{Shop, sign_in};
use crate::support::{Call, Gateway, PASSWORD};

const ELSEWHERE: &str = "https://elsewhere.example";

fn with(call: Call, headers: &[(&str, &str)]) -> Call {
    headers.iter().fold(call, |call, (name, value)| call.header(name, value))
}

#[test]
fn an_unsafe_method_from_another_origin_is_refused() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let browser = sign_in(&gateway, "ann");
    let before = shop.backend.count();

    for method in ["POST", "PUT", "PATCH", "DELETE"] {
        for headers in [
            &[("Sec-Fetch-Site", "cross-site"), ("Origin", ELSEWHERE)][..],
            &[("Sec-Fetch-Site", "cross-site")],
            &[("Sec-Fetch-Site", "same-site")],
            &[("Origin", ELSEWHERE)],
            &[("Origin", "http://127.0.0.1:1")],
            &[("Origin", "null")],
        ] {
            with(browser.request(method, "/orders"), headers).send().assert_error(403, "forbidden");
        }
    }
    assert_eq!(shop.backend.count(), before);
}

#[test]
fn the_sites_own_forms_and_clients_that_are_no_browser_pass() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let (browser, origin) = (sign_in(&gateway, "ann"), gateway.url(""));

    for headers in [
        &[("Sec-Fetch-Site", "same-origin"), ("Origin", &*origin)][..],
        // What a page with `Referrer-Policy: no-referrer` sends.
        &[("Sec-Fetch-Site", "same-origin"), ("Origin", "null")],
        &[("Sec-Fetch-Site", "none")],
        &[("Origin", &*origin)],
        &[],
    ] {
        with(browser.request("POST", "/orders"), headers).send().assert_status(200);
    }
}

#[test]
fn a_link_from_another_site_arrives_signed_in() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let link = sign_in(&gateway, "ann").request("GET", "/orders").header("Sec-Fetch-Site", "cross-site");

    assert_eq!(link.send().text(), "Hello ann");
}

#[test]
fn a_get_that_asks_to_be_read_as_a_delete_is_unsafe_too() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let link = sign_in(&gateway, "ann").request("GET", "/orders/1?_method=DELETE");

    link.header("Sec-Fetch-Site", "cross-site").send().assert_error(403, "forbidden");
}

#[test]
fn a_websocket_handshake_from_another_origin_is_refused() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let upgrade = [
        ("Connection", "Upgrade"),
        ("Upgrade", "websocket"),
        ("Sec-WebSocket-Version", "13"),
        ("Sec-WebSocket-Key", "dGhlIHNhbXBsZSBub25jZQ=="),
    ];
    let handshake = with(sign_in(&gateway, "ann").request("GET", "/live"), &upgrade);

    handshake.clone().header("Origin", ELSEWHERE).send().assert_error(403, "forbidden");

    handshake.header("Origin", gateway.url("")).send();
    let seen = shop.backend.last();
    assert_eq!((seen.path(), seen.header("X-User-Id")), ("/live", Some("ann")));
}

#[test]
fn another_site_can_neither_sign_the_user_out_nor_spend_a_refresh() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let mut browser = sign_in(&gateway, "ann");
    browser.let_access_expire();

    for path in ["/auth/logout", "/auth/refresh"] {
        let answer = browser.send(browser.request("POST", path).header("Origin", ELSEWHERE));
        answer.assert_error(403, "forbidden");
    }

    assert_eq!(browser.me()["id"], "ann");
}

#[test]
fn another_site_cannot_sign_the_browser_in_to_an_account_of_its_choice() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let mut browser = Browser::new(&gateway);
    let form = browser.request("POST", "/login").form(&[("username", "bob"), ("password", PASSWORD)]);

    browser.send(form.header("Origin", ELSEWHERE)).assert_error(403, "forbidden");

    assert!(!browser.has("tg_access"));
}

#[test]
fn on_a_public_route_another_site_never_acts_as_the_user() {
    let shop = Shop::start();
    let gateway = shop.gateway(super::shop::KEEP);
    let callback = sign_in(&gateway, "ann").request("POST", "/public/paid").header("Origin", ELSEWHERE);

    assert_ne!(callback.send().text(), "Hello ann");

    let mut seen = shop.backend.requests().into_iter().filter(|request| request.path() == "/public/paid");
    assert!(seen.all(|request| !request.headers.has("X-User-Id")));
}

#[test]
fn a_bearer_token_may_come_from_any_origin() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let token = &sign_in(&gateway, "ann").cookies["tg_access"];

    gateway.post("/orders").bearer(token).header("Origin", ELSEWHERE).send().assert_status(200);
}

#[test]
fn only_an_origin_that_cors_lets_send_credentials_may_use_the_cookies() {
    let shop = Shop::start();
    for (credentials, status) in [(true, 200), (false, 403)] {
        let cors = format!("cors: {{ origins: 'https://app.example', credentials: {credentials} }}");
        let gateway = Gateway::start(&shop.config("", &cors));
        let post = sign_in(&gateway, "ann").request("POST", "/orders").header("Sec-Fetch-Site", "same-site");

        post.clone().header("Origin", "https://app.example").send().assert_status(status);
        post.header("Origin", ELSEWHERE).send().assert_error(403, "forbidden");
    }
}
