//! examples/spring in front of an imitation of Spring Security's form login.

use serde_json::json;

use super::browser::Browser;
use super::example;
use super::shop::{html, redirect};
use crate::support::{Backend, PASSWORD, Request, Response};

const FORM: &str =
    r#"<form method="post" action="/login"><input name="_csrf" type="hidden" value="t"></form>"#;

fn spring(request: &Request) -> Response {
    let to = |path| redirect(&format!("http://{}{path}", request.header("Host").unwrap()));
    let session =
        |answer: Response, id| answer.with_header("Set-Cookie", format!("JSESSIONID={id}; Path=/; HttpOnly"));
    let id = request.cookie("JSESSIONID");
    match (&*request.method, request.path()) {
        ("GET", "/login") => session(html(FORM), "anonymous"),
        ("POST", "/login") if id.is_none() || request.field("_csrf").is_none() => Response::new(403),
        ("POST", "/login") if request.field("password").as_deref() == Some(PASSWORD) => {
            session(to("/"), "ann")
        }
        ("POST", "/login") => session(to("/login?error"), "anonymous"),
        ("POST", "/logout") if id == Some("ann") => to("/login?logout"),
        (_, path) if id != Some("ann") || path == "/timed-out" => session(to("/login"), "anonymous"),
        (_, "/user") => {
            let authorities = json!([{ "authority": "ROLE_USER" }, { "authority": "ROLE_ADMIN" }]);
            Response::new(200).with_json(json!({ "name": "ann", "authorities": authorities }))
        }
        _ => html("Hello ann"),
    }
}

#[test]
fn of_two_redirects_only_one_is_a_login() {
    let backend = Backend::start(spring);
    let gateway = example::setup(&example::config("spring"), &backend.url()).start();
    let mut browser = Browser::new(&gateway);

    let form = browser.sign_in_from("/orders?page=2", "ann", "wrong");
    assert_eq!((&*form.target, browser.has("tg_access")), ("/login?error", false));
    let page = browser.submit(&form, &[("username", "ann"), ("password", PASSWORD)]);

    assert_eq!((&*page.target, &*page.answer.text()), ("/orders?page=2", "Hello ann"));
    assert!(!browser.has("JSESSIONID"));
}

#[test]
fn logout_reaches_the_app_with_its_session_and_ends_ours() {
    let backend = Backend::start(spring);
    let gateway = example::setup(&example::config("spring"), &backend.url()).start();
    let mut browser = Browser::signed_in(&gateway, "/login", "ann");
    let mut copy = browser.clone();

    let answer = browser.post("/logout", &[]);

    assert_eq!(answer.header("Location"), Some(&*gateway.url("/login?logout")));
    assert!(!browser.has("tg_access"));
    copy.fetch("/orders").assert_error(401, "session_ended");
}

#[test]
fn a_session_that_timed_out_in_the_app_leads_to_a_new_login() {
    let backend = Backend::start(spring);
    let gateway = example::setup(&example::config("spring"), &backend.url()).start();
    let mut browser = Browser::signed_in(&gateway, "/login", "ann");
    let mut copy = browser.clone();

    browser.sign_in_from("/timed-out", "ann", PASSWORD).assert_shows("/", "Hello ann");

    copy.fetch("/orders").assert_error(401, "session_ended");
}

#[test]
fn a_controller_that_returns_the_authentication_gives_the_roles() {
    let backend = Backend::start(spring);
    let gateway = example::setup(&example::config_with_user("spring"), &backend.url()).start();

    let me = Browser::signed_in(&gateway, "/login", "ann").me();

    assert_eq!((&me["id"], &me["roles"]), (&json!("ann"), &json!(["ROLE_USER", "ROLE_ADMIN"])));
}
