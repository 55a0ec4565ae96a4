//! Asking the backend about the user again at each refresh.

use serde_json::json;

use super::browser::Browser;
use super::shop::{KEEP, Shop, html, redirect, sign_in};
use crate::support::{Gateway, Pair, Response, Setup, on_both_stores};

fn due_for_refresh(gateway: &Gateway) -> Browser {
    let mut browser = sign_in(gateway, "ann");
    browser.let_access_expire();
    browser
}

fn rechecking(shop: &Shop) -> Gateway {
    shop.gateway(&format!("{KEEP}, recheck: {{ disabled: {{ json: {{ /active: false }} }} }}"))
}

#[test]
fn a_refresh_takes_the_new_roles() {
    on_both_stores(|store| {
        let shop = Shop::start();
        let gateway = Setup::new(&shop.config(&format!("{KEEP}, recheck: true"), "")).store(store).start();
        let mut browser = sign_in(&gateway, "ann");
        shop.state.lock().roles = vec!["admin".to_owned()];
        browser.fetch("/admin/users").assert_error(403, "forbidden");

        browser.let_access_expire();

        browser.fetch("/admin/users").assert_status(200);
        assert_eq!(browser.me()["roles"], json!(["admin"]));
    });
}

#[test]
fn a_bearer_clients_refresh_takes_them_too() {
    let shop = Shop::start();
    let gateway = rechecking(&shop);
    let cookies = sign_in(&gateway, "ann").cookies;
    let pair = Pair { access: cookies["tg_access"].clone(), refresh: cookies["tg_refresh"].clone() };
    shop.state.lock().roles = vec!["admin".to_owned()];

    assert_eq!(gateway.refresh(&pair).pair().claims()["roles"], json!(["admin"]));
}

#[test]
fn without_it_the_profile_is_read_once() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);

    due_for_refresh(&gateway).fetch("/orders").assert_status(200);

    assert_eq!(shop.profile_calls(), 1);
}

#[test]
fn a_disabled_users_session_ends() {
    let shop = Shop::start();
    let gateway = rechecking(&shop);

    for refusal in [
        redirect("/login"),
        Response::new(401),
        Response::new(403),
        Response::new(200).with_json(json!({ "name": "ann", "active": false })),
        html("bye").with_header("Set-Cookie", "sid=; Max-Age=0"),
    ] {
        let mut live = sign_in(&gateway, "ann");
        let mut due = live.clone();
        due.let_access_expire();
        shop.state.lock().profile = Some(refusal);

        due.fetch("/orders").assert_error(401, "session_ended");

        shop.state.lock().profile = None;
        live.fetch("/orders").assert_error(401, "session_ended");
    }
}

#[test]
fn a_profile_that_names_somebody_else_does_not_hand_over_the_session() {
    let shop = Shop::start();
    let gateway = rechecking(&shop);
    let mut browser = due_for_refresh(&gateway);
    shop.state.lock().profile =
        Some(Response::new(200).with_json(json!({ "name": "root", "roles": ["admin"] })));

    browser.fetch("/admin/users").assert_error(401, "session_ended");
}

#[test]
fn a_backend_that_is_down_gives_503_and_signs_nobody_out() {
    let shop = Shop::start();
    let gateway = rechecking(&shop);
    let mut browser = due_for_refresh(&gateway);

    for trouble in
        [Response::new(500), Response::new(429), html("Back in five minutes"), redirect("/maintenance.html")]
    {
        shop.state.lock().profile = Some(trouble);
        browser.load("/orders").assert_status(503);
    }
    shop.backend.stop();
    assert!(browser.fetch("/orders").assert_status(503).headers.has("Retry-After"));

    shop.state.lock().profile = None;
    shop.backend.restart();
    assert_eq!(browser.fetch("/orders").text(), "Hello ann");
}

#[test]
fn a_cookie_that_the_profile_changes_is_followed() {
    let shop = Shop::start();
    let gateway = rechecking(&shop);
    let mut browser = due_for_refresh(&gateway);
    let profile = Response::new(200).with_json(json!({ "name": "ann" }));
    shop.state.lock().profile = Some(profile.with_header("Set-Cookie", "sid=renewed; Path=/"));

    browser.fetch("/orders").assert_status(200);

    assert_eq!(shop.last_sid().as_deref(), Some("renewed"));
}

#[test]
fn the_profile_is_asked_on_the_host_where_the_user_signed_in() {
    let shop = Shop::start();
    let gateway = rechecking(&shop);
    let cookies = sign_in(&gateway, "ann").cookies;

    let refresh = gateway.post("/auth/refresh").header("Host", "other.example").bearer(&cookies["tg_access"]);
    refresh.body(&*cookies["tg_refresh"]).send().assert_status(200);

    let (asked, home) = (shop.backend.last(), gateway.address.to_string());
    assert_eq!(asked.path(), "/profile");
    assert_eq!([asked.header("Host"), asked.header("X-Forwarded-Host")], [Some(&*home); 2]);
}

#[test]
fn turning_it_on_does_not_sign_out_those_whose_credential_was_never_kept() {
    let shop = Shop::start();
    let gateway = shop.gateway("");
    let mut browser = due_for_refresh(&gateway);

    gateway.reload(&shop.config(&format!("{KEEP}, recheck: true"), ""));

    browser.fetch("/orders").assert_status(200);
}

#[test]
fn a_login_that_gains_a_host_goes_on_rechecking_its_sessions() {
    let shop = Shop::start();
    let gateway = rechecking(&shop);
    let mut browser = due_for_refresh(&gateway);

    gateway.reload(&shop.config(&format!("{KEEP}, recheck: true, host: 127.0.0.1"), ""));
    shop.state.lock().profile = Some(Response::new(401));

    browser.fetch("/orders").assert_error(401, "session_ended");
}
