//! An expired access cookie is refreshed inside the request.

use super::browser::Browser;
use super::shop::{Shop, sign_in};
use crate::support::{Gateway, Redis, Response, SECRET, Setup, at_once, on_both_stores, sleep_until};

fn generation(browser: &Browser) -> u64 {
    browser.claims()["gen"].as_u64().unwrap()
}

#[track_caller]
fn assert_renews(answer: &Response) {
    assert!(
        answer.set_cookie("tg_access").is_some() && answer.set_cookie("tg_refresh").is_some(),
        "{answer:?}"
    );
    let caching = answer.header("Cache-Control").unwrap_or_default();
    assert!(caching.contains("no-store") && !caching.contains("public"), "{answer:?}");
}

#[test]
fn a_form_posted_after_the_token_expired_arrives_whole() {
    let shop = Shop::start();
    let gateway = Gateway::start(&shop.config("", "tokens: { access_ttl: 2s, leeway: 0s }"));
    let mut browser = sign_in(&gateway, "ann");
    let (before, essay) = (browser.claims(), "x".repeat(200_000));
    sleep_until(before["exp"].as_u64().unwrap() + 1);

    assert_renews(&browser.post("/orders", &[("essay", &essay)]).assert_status(200));

    assert_eq!(shop.backend.last().field("essay"), Some(essay));
    assert_eq!(shop.backend.last().header("X-User-Id"), Some("ann"));
    assert_eq!(browser.claims()["sid"], before["sid"]);
}

#[test]
fn a_live_token_sets_no_cookie() {
    let shop = Shop::start();
    let gateway = shop.gateway("");

    let answer = sign_in(&gateway, "ann").fetch("/orders").assert_status(200);

    assert!(!answer.headers.has("Set-Cookie"), "{answer:?}");
}

#[test]
fn twenty_parallel_requests_cause_one_advance() {
    on_both_stores(|store| {
        let shop = Shop::start();
        let gateway = Setup::new(&shop.config("", "")).store(store).start();
        let mut browser = sign_in(&gateway, "ann");
        browser.let_access_expire();

        let tabs = at_once(20, |_| {
            let mut tab = browser.clone();
            assert_renews(&tab.fetch("/orders").assert_status(200));
            tab
        });

        for mut tab in tabs {
            assert_eq!(generation(&tab), generation(&browser) + 1);
            tab.fetch("/orders").assert_status(200);
        }
    });
}

#[test]
fn the_new_cookies_come_with_every_kind_of_answer() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let renewed_by = |path, status| {
        let mut browser = sign_in(&gateway, "ann");
        browser.let_access_expire();
        if status == 502 {
            shop.backend.stop();
        }
        assert_renews(&browser.fetch(path).assert_status(status));
    };

    renewed_by("/public/news", 200);
    assert_eq!(shop.backend.last().header("X-User-Id"), Some("ann"));
    renewed_by("/auth/me", 200);
    renewed_by("/admin/users", 403);
    renewed_by("/broken", 500);
    renewed_by("/orders", 502);
}

#[test]
fn the_refresh_route_takes_cookies_and_shows_a_script_no_token() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let mut browser = sign_in(&gateway, "ann");
    let before = generation(&browser);

    let answer = browser.send(browser.request("POST", "/auth/refresh"));

    assert_renews(&answer);
    assert_eq!(generation(&browser), before + 1);
    for cookie in ["tg_access", "tg_refresh"] {
        assert!(!answer.text().contains(&browser.cookies[cookie]), "{answer:?}");
    }
}

#[test]
fn a_refresh_cookie_of_another_session_renews_nothing_and_ends_nothing() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let (mut ann, mut bob) = (sign_in(&gateway, "ann"), sign_in(&gateway, "bob"));
    ann.let_access_expire();
    bob.let_access_expire();
    let mut mixed = ann.clone();
    mixed.cookies.insert("tg_refresh".to_owned(), bob.cookies["tg_refresh"].clone());

    mixed.fetch("/orders").assert_error(401, "refresh_invalid");

    ann.fetch("/orders").assert_status(200);
    bob.fetch("/orders").assert_status(200);
}

#[test]
fn half_a_pair_is_no_session() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let mut browser = sign_in(&gateway, "ann");
    browser.let_access_expire();

    for missing in ["tg_access", "tg_refresh"] {
        let mut half = browser.clone();
        half.cookies.remove(missing);
        half.clone().fetch("/orders").assert_status(401);
        half.fetch("/public/news").assert_status(200);
        assert_eq!(shop.backend.last().header("X-User-Id"), None);
    }
}

#[test]
fn a_page_whose_answer_never_arrived_is_no_theft() {
    let shop = Shop::start();
    let gateway =
        Gateway::start(&shop.config("", &format!("tokens: {{ secret: {SECRET}, reuse_grace: 1s }}")));
    let mut browser = sign_in(&gateway, "ann");
    browser.let_access_expire();
    let mut lost = browser.clone();
    lost.fetch("/orders").assert_status(200);
    sleep_until(lost.claims()["iat"].as_u64().unwrap() + 4);

    browser.fetch("/orders").assert_status(200);

    assert_eq!(generation(&browser), generation(&lost));
}

#[test]
fn cookies_copied_two_refreshes_ago_end_the_session() {
    let shop = Shop::start();
    let gateway =
        Gateway::start(&shop.config("", &format!("tokens: {{ secret: {SECRET}, reuse_grace: 0s }}")));
    let mut browser = sign_in(&gateway, "ann");
    browser.let_access_expire();
    let mut copy = browser.clone();
    browser.fetch("/orders").assert_status(200);
    browser.let_access_expire();
    browser.fetch("/orders").assert_status(200);

    copy.fetch("/orders").assert_error(401, "refresh_reused");

    browser.fetch("/orders").assert_error(401, "session_ended");
}

#[test]
fn a_store_outage_signs_no_browser_out() {
    let (shop, redis) = (Shop::start(), Redis::start());
    let gateway = Setup::new(&shop.config("", "")).redis(&redis).start();
    let mut browser = sign_in(&gateway, "ann");
    browser.let_access_expire();
    let cookies = browser.cookies.clone();
    redis.kill();

    browser.load("/orders").assert_status(503);
    browser.load("/public/news").assert_status(200);

    assert_eq!(browser.cookies, cookies);
}
