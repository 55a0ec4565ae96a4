//! A kept cookie through outages and edits of the config.

use super::shop::{KEEP, Shop, sign_in};
use crate::support::{Gateway, Redis, Setup, eventually};

#[test]
fn a_change_during_an_outage_is_replayed_at_once_and_stored_afterwards() {
    let (shop, redis) = (Shop::start(), Redis::start());
    let [one, two] = [(); 2].map(|()| Setup::new(&shop.config(KEEP, "")).redis(&redis).start());
    let mut browser = sign_in(&one, "ann");
    browser.fetch("/orders");
    let first = shop.last_sid();

    redis.pause();
    browser.fetch("/rotate").assert_status(200);
    browser.fetch("/orders").assert_status(200);
    let second = shop.last_sid();
    assert_ne!(second, first);
    redis.resume();

    browser.site = two.client();
    eventually("the other node to follow", || {
        browser.fetch("/orders").status == 200 && shop.last_sid() == second
    });
}

#[test]
fn one_shadow_route_does_not_show_the_cookie_to_the_browser() {
    let shop = Shop::start();
    let gateway =
        Gateway::start(&shop.config(KEEP, "routes: [{ path: /rotate, mode: shadow }, { path: /** }]"));

    assert_eq!(sign_in(&gateway, "ann").fetch("/rotate").assert_status(200).set_cookie("sid"), None);
}

#[test]
fn renaming_the_upstream_is_warned_of_and_leads_to_the_form() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);
    let mut browser = sign_in(&gateway, "ann");

    gateway.reload(&shop.config(KEEP, &format!("upstreams: {{ renamed: '{}' }}", shop.backend.url())));

    gateway.wait_for_log("must sign in again");
    browser.open("/orders").assert_shows("/login", "<form");
}

#[test]
fn another_origin_cannot_sign_a_user_out_through_the_login_path() {
    let shop = Shop::start();
    let routes = "routes: [{ path: /login, query: { action: logout }, access: public, ends_sessions: current }, { path: /** }]";
    let gateway = Gateway::start(&shop.config(KEEP, routes));
    let mut browser = sign_in(&gateway, "ann");

    let forged =
        browser.request("POST", "/login?action=logout").header("Origin", "https://elsewhere.example");
    forged.send().assert_error(403, "forbidden");

    browser.fetch("/orders").assert_status(200);
}

#[test]
fn a_cookie_that_some_backend_would_take_for_the_kept_one_is_dropped() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);
    let browser = sign_in(&gateway, "ann");

    for copy in ["\u{a0}sid=forged", "sid\u{2003}=forged", "a=b, sid=forged", "a=b sid =forged"] {
        browser
            .request("GET", "/orders")
            .header("Cookie", format!("{copy}; last=sid=1"))
            .send()
            .assert_status(200);

        let request = shop.backend.last();
        assert!(!request.header("Cookie").unwrap().contains("forged"), "{copy}");
        assert_eq!(request.cookie("last"), Some("sid=1"));
    }
}

#[test]
fn clearing_the_cookie_for_another_path_does_not_undo_setting_it() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);
    let mut browser = sign_in(&gateway, "ann");

    browser.fetch("/move").assert_status(200);

    assert_eq!(browser.fetch("/orders").text(), "Hello ann");
}
