//! The built-in sign-in page and the sign-out button, as people really use them.

use serde_json::json;

use super::chromium::play;
use super::site::{Site, Tab, scene, sessions_of, users};
use crate::support::{Call, PASSWORD, at_once};

/// A browser that has loaded the form, and its submission.
fn filled_in(tab: &Tab, user: &str) -> Call {
    let form = tab.load("/auth/login").send().assert_page(200, "Sign in");
    let html = form.text();
    let id = html.split(r#"name="form_id" value=""#).nth(1).unwrap().split('"').next().unwrap();
    tab.after(&form).post("/auth/login", &[("form_id", id), ("username", user), ("password", PASSWORD)])
}

#[test]
fn a_form_that_is_sent_twice_leaves_one_session_whichever_answer_is_kept() {
    let site = Site::new();
    let gateway = site.gateway("");
    let tab = Tab::new(&gateway);
    let form = filled_in(&tab, "ann");

    let answers = at_once(2, |_| form.send());

    assert_eq!(sessions_of(&gateway, "ann").len(), 1);
    assert!(answers.iter().all(|answer| tab.after(answer).is_signed_in()));
    filled_in(&tab, "ann").send();
    assert_eq!(sessions_of(&gateway, "ann").len(), 2, "another browser's form is another sign-in");
}

#[test]
fn a_form_that_is_sent_twice_signs_in_where_a_user_may_have_one_session() {
    let site = Site::new();
    let gateway = site.gateway("tokens: { max_sessions: 1 }");
    let tab = Tab::new(&gateway);
    let form = filled_in(&tab, "ann");

    form.send();

    assert!(tab.after(&form.send()).is_signed_in());
}

#[test]
fn a_stranger_cannot_make_the_page_large() {
    let site = Site::new();
    let gateway = site.gateway("");
    let (tab, marks) = (Tab::new(&gateway), "'".repeat(2500));
    let page = |next: &str| tab.load(&format!("/auth/login?next=/{next}")).send().text().len();

    assert_eq!(page(&"a".repeat(7000)), page("") + 7000);
    assert!(page(&marks) <= page(""));
    let refused =
        tab.post("/auth/login", &[("username", &marks), ("password", "x"), ("next", &marks)]).send();
    assert!(refused.assert_status(401).text().len() < page("") + 2500);
}

#[test]
fn a_space_around_the_name_is_forgiven_and_one_around_the_password_is_not() {
    let site = Site::new();
    let gateway = site.gateway("");

    assert_eq!(Tab::signed_in(&gateway, "ann ").bare("GET", "/auth/me").send().json()["id"], "ann");
    let spaced = json!({ "username": "ann", "password": format!("{PASSWORD} ") });
    gateway.post("/auth/login").json(spaced).send().assert_error(401, "login_failed");
}

#[test]
fn with_a_session_the_page_goes_on_unless_it_is_another_realms() {
    let (site, users) = (Site::new(), users());
    let gateway = site.gateway(&format!(
        "login: [{{ realm: shop, users: {users} }}, {{ path: /staff/login, realm: staff, users: {users} }}]"
    ));
    let ann = Tab::signed_in(&gateway, "ann");

    for (query, landing) in [("", "/"), ("?next=/app/a%3Fb", "/app/a?b"), ("?next=//elsewhere.example", "/")]
    {
        assert_eq!(ann.load(&format!("/auth/login{query}")).send().header("Location"), Some(landing));
    }
    ann.load("/staff/login").send().assert_page(200, "Password");
}

#[test]
fn a_get_of_the_logout_shows_a_button_and_ends_nothing() {
    let site = Site::new();
    let gateway = site.gateway("");
    let ann = Tab::signed_in(&gateway, "ann");

    let link = ann.load("/auth/logout").header("Sec-Fetch-Site", "cross-site");
    link.send().assert_page(200, r#"<form method="post" action="/auth/logout">"#);
    ann.load("/auth/logout?all=true").send().assert_page(200, "Sign out everywhere");
    ann.bare("GET", "/auth/logout").send().assert_error(405, "method_not_allowed");
    Tab::new(&gateway).load("/auth/logout").send().assert_page(200, "You are signed out");

    assert!(ann.is_signed_in());
}

#[test]
fn the_button_ends_on_the_login_page_on_plain_http_too() {
    let site = Site::new();
    let gateway = site.gateway("");
    let ann = Tab::signed_in(&gateway, "ann");

    let answer = ann
        .bare("POST", "/auth/logout")
        .header("Accept", "text/html")
        .header("Origin", gateway.url(""))
        .send();

    assert_eq!(answer.header("Location"), Some("/auth/login"));
    assert!(!ann.is_signed_in());
}

#[test]
fn chromium_keeps_the_fragment_and_never_asks_to_resubmit() {
    let site = Site::new();
    let gateway = site.gateway("");

    play("sign_in", "wrong_then_right", &scene(&gateway));

    assert!(site.app.requests().iter().all(|request| request.cookie("tg_form").is_none()));
}

#[test]
fn chromium_is_left_one_session_by_a_double_click_and_by_a_second_tab() {
    let site = Site::new();
    // A slow hash, so that the second click comes before the first is answered.
    let password = bcrypt::hash(PASSWORD, 11).unwrap();
    let gateway = site.gateway(&format!("login: {{ users: {{ ann: {{ password: '{password}' }} }} }}"));

    play("sign_in", "twice", &scene(&gateway));

    assert_eq!(sessions_of(&gateway, "ann"), [""; 0]);
    // The first click makes no session if the browser drops it before its password is checked.
    let count = |event| gateway.process.lines_with(event).len();
    assert_eq!(count("audit=session_replaced") + 1, count("audit=login "), "{}", gateway.log());
    assert!(count("audit=login ") >= 2);
}

#[test]
fn chromium_is_told_that_it_blocks_cookies() {
    let site = Site::new();
    let gateway = site.gateway("");

    play("sign_in", "cookies_blocked", &scene(&gateway));
}

#[test]
fn chromium_gets_the_login_page_through_a_service_worker() {
    let site = Site::new();
    let gateway = site.gateway("");

    play("sign_in", "service_worker", &scene(&gateway));
}
