//! Rollout day: browsers that the backend signed in before the gateway came.

use super::browser::Browser;
use super::shop::{Shop, sign_in};
use crate::support::{Client, Gateway, at_once};

const IMPORT: &str = "keep: { cookies: [sid], import: true }";

fn signed_in_before(shop: &Shop, gateway: &Gateway) -> Browser {
    Browser { site: gateway.client(), ..sign_in(&Client::new(shop.backend.address), "ann") }
}

#[test]
fn a_cookie_that_the_profile_accepts_becomes_a_session() {
    let shop = Shop::start();
    let gateway = shop.gateway(IMPORT);
    let mut browser = signed_in_before(&shop, &gateway);

    browser.open("/orders").assert_shows("/orders", "Hello ann");

    assert!(browser.has("tg_access") && !browser.has("sid"), "{:?}", browser.cookies);
    assert_eq!(browser.fetch("/orders").text(), "Hello ann");
    assert_eq!(shop.backend.last().header("X-User-Id"), Some("ann"));
    assert_eq!(shop.profile_calls(), 1);
}

#[test]
fn tabs_that_come_back_together_all_stay_signed_in() {
    let shop = Shop::start();
    let gateway = shop.gateway(IMPORT);
    let browser = signed_in_before(&shop, &gateway);

    let pages = at_once(6, |_| browser.clone().fetch("/orders").text());

    assert_eq!(pages, ["Hello ann"; 6]);
}

#[test]
fn an_imported_user_is_held_to_the_routes_roles() {
    let shop = Shop::start();
    let gateway = shop.gateway(IMPORT);

    signed_in_before(&shop, &gateway).fetch("/admin/users").assert_error(403, "forbidden");
}

#[test]
fn another_site_cannot_act_through_an_import() {
    let shop = Shop::start();
    let gateway = shop.gateway(IMPORT);
    let post = signed_in_before(&shop, &gateway).request("POST", "/orders");

    let answer = post.header("Origin", "https://elsewhere.example").send();

    assert!(matches!(answer.status, 401 | 403), "{answer:?}");
}

#[test]
fn a_cookie_that_the_profile_refuses_leads_to_the_form() {
    let shop = Shop::start();
    let gateway = shop.gateway(IMPORT);
    let mut browser = signed_in_before(&shop, &gateway);
    shop.state.lock().sessions.clear();

    browser.open("/orders").assert_shows("/login", "<form");

    assert!(!browser.has("tg_access") && !browser.has("sid"), "{:?}", browser.cookies);
}

#[test]
fn a_profile_that_is_failing_does_not_cost_the_browser_its_cookie() {
    let shop = Shop::start();
    let gateway = shop.gateway(IMPORT);
    let mut browser = signed_in_before(&shop, &gateway);
    shop.state.lock().profile = Some(crate::support::Response::new(500));

    assert!(browser.load("/orders").status >= 500);

    shop.state.lock().profile = None;
    browser.open("/orders").assert_shows("/orders", "Hello ann");
}

#[test]
fn made_up_cookies_reach_the_profile_at_a_bounded_rate() {
    let shop = Shop::start();
    let gateway = shop.gateway(IMPORT);
    let mut sent = 0;

    while shop.profile_calls() == sent {
        assert!(sent < 2000, "every cookie was tried");
        let answers =
            at_once(20, |n| gateway.get("/orders").header("Cookie", format!("sid={sent}-{n}")).send());
        assert!(answers.iter().all(|answer| answer.status >= 400));
        sent += answers.len();
    }
    assert!(shop.profile_calls() > 0);
}
