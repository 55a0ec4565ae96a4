//! Imitations of the awkward habits of Flask-AppBuilder, ASP.NET Core Identity and WordPress.

use serde_json::json;

use super::browser::Browser;
use super::shop::{html, redirect};
use crate::support::{Backend, Gateway, PASSWORD, Request, Response};

const FORM: &str = r#"<form method="post"></form>"#;

fn in_front_of(app: fn(&Request) -> Response, yaml: &str) -> (Backend, Gateway) {
    let backend = Backend::start(app);
    let gateway = Gateway::start(&(backend.config(yaml) + "cookies: { enabled: true }\n"));
    (backend, gateway)
}

fn authenticated(request: &Request) -> Option<String> {
    request.field("username").filter(|_| request.field("password").as_deref() == Some(PASSWORD))
}

/// Its cookie is the session itself, and changes with every answer.
fn flask_appbuilder(request: &Request) -> Response {
    let known =
        request.cookie("session").and_then(|value| value.split('.').next()).filter(|name| !name.is_empty());
    let user = known.map(str::to_owned).or_else(|| authenticated(request));
    let answer = match (&*request.method, request.path(), &user) {
        (_, "/login/", Some(_)) => redirect(&format!("http://{}/welcome/", request.header("Host").unwrap())),
        ("GET", "/login/", None) => html(FORM),
        (_, _, None) => redirect("/login/?next=%2Fwelcome%2F"),
        (_, "/api/v1/me/", Some(name)) => {
            Response::new(200).with_json(json!({ "result": { "username": name } }))
        }
        (_, _, Some(name)) => html(&format!("Hello {name}")),
    };
    answer.with_header(
        "Set-Cookie",
        format!("session={}.{}; Path=/", user.unwrap_or_default(), fastrand::u32(..)),
    )
}

const FLASK_APPBUILDER: &str = "
    login:
      path: /login/
      success: { status: 302 }
      failure: { location: /login/** }
      profile: { path: /api/v1/me/ }
      user: { id: /result/username }
      clear_cookies: [session]";

#[test]
fn flask_appbuilder_keeps_its_changing_cookie_in_the_browser_until_sign_out() {
    let (_backend, gateway) = in_front_of(flask_appbuilder, FLASK_APPBUILDER);
    let mut browser = Browser::new(&gateway);
    browser.sign_in_from("/charts", "ann", "wrong").assert_shows("/login/", "<form");
    assert!(!browser.has("tg_access"));

    browser.sign_in_from("/charts", "ann", PASSWORD).assert_shows("/charts", "Hello ann");
    let first = browser.cookies["session"].clone();
    browser.fetch("/charts").assert_status(200);
    assert_ne!(browser.cookies["session"], first);

    browser.post("/auth/logout", &[]);
    browser.open("/login/").assert_shows("/login/", "<form");
}

#[test]
fn flask_appbuilder_accepting_any_name_from_a_browser_that_it_knows_makes_nobody_an_admin() {
    let (_backend, gateway) = in_front_of(flask_appbuilder, FLASK_APPBUILDER);
    let mut browser = Browser::signed_in(&gateway, "/login/", "bob");

    browser.post("/login/", &[("username", "admin"), ("password", "anything")]).assert_status(302);

    assert_eq!(browser.me()["id"], "bob");
}

const IDENTITY: &str = ".AspNetCore.Identity.Application";

fn aspnet_identity(request: &Request) -> Response {
    let set = |answer: Response, (suffix, value): (&str, &str)| {
        let expiry = if value.is_empty() { "; expires=Thu, 01 Jan 1970 00:00:00 GMT" } else { "" };
        answer.with_header("Set-Cookie", format!("{IDENTITY}{suffix}={value}{expiry}; path=/; httponly"))
    };
    let chunk = "x".repeat(4000);
    match (request.path(), authenticated(request).as_deref()) {
        ("/Account/Login", Some("locked")) => redirect("/Account/Lockout"),
        ("/Account/Login", Some("careful")) => {
            redirect("/Account/LoginWith2fa").with_header("Set-Cookie", "Identity.TwoFactorUserId=1; path=/")
        }
        ("/Account/Login" | "/Account/LoginWith2fa", Some(_)) => {
            [("", "chunks-2"), ("C1", &chunk), ("C2", "rest")].into_iter().fold(redirect("/"), set)
        }
        ("/Account/Login" | "/Account/LoginWith2fa", None) => html(FORM),
        ("/Shrink", _) => [("", "small"), ("C1", ""), ("C2", "")].into_iter().fold(html("done"), set),
        _ => html("Hello"),
    }
}

const ASPNET_IDENTITY: &str = "
    login:
      path: [/Account/Login, /Account/LoginWith2fa]
      success: { status: 302, cookie: .AspNetCore.Identity.Application }
      keep:
        cookies: [.AspNetCore.Identity.Application*]
        gone: [{ cookie_cleared: .AspNetCore.Identity.Application }]";

#[test]
fn aspnet_identitys_lockout_and_first_factor_are_no_login_but_the_second_factor_is() {
    let (_backend, gateway) = in_front_of(aspnet_identity, ASPNET_IDENTITY);
    let mut browser = Browser::new(&gateway);

    browser.post_login("/Account/Login", "locked").assert_status(302);
    let second = browser.sign_in_from("/Orders", "careful", PASSWORD);
    second.assert_shows("/Account/LoginWith2fa", "<form");
    assert!(!browser.has("tg_access"));

    browser.submit(&second, &[("username", "ann"), ("password", PASSWORD)]).assert_shows("/Orders", "Hello");
}

#[test]
fn aspnet_identitys_split_cookie_is_kept_whole_as_its_parts_come_and_go() {
    let (backend, gateway) = in_front_of(aspnet_identity, ASPNET_IDENTITY);
    let mut browser = Browser::signed_in(&gateway, "/Account/Login", "ann");
    let lengths =
        || ["", "C1", "C2"].map(|part| backend.last().cookie(&format!("{IDENTITY}{part}")).map(str::len));
    assert_eq!(lengths(), [Some(8), Some(4000), Some(4)]);

    browser.fetch("/Shrink").assert_status(200);

    browser.fetch("/Orders").assert_status(200);
    assert_eq!(lengths(), [Some(5), None, None]);
    assert!(browser.cookies.keys().all(|name| !name.starts_with(IDENTITY)), "{:?}", browser.cookies);
}

fn wordpress(request: &Request) -> Response {
    let cookie = |value| format!("wordpress_logged_in_5c01={value}; path=/");
    match (request.path(), request.target.split_once("action=").map(|(_, action)| action)) {
        ("/wp-login.php", Some("logout")) => {
            redirect("/wp-login.php?loggedout=true").with_header("Set-Cookie", cookie("%20; Max-Age=0"))
        }
        ("/wp-login.php", Some("lostpassword")) => redirect("/wp-login.php?checkemail=confirm"),
        ("/wp-login.php", _) if authenticated(request).is_some() => {
            redirect("/wp-admin/").with_header("Set-Cookie", cookie("ann"))
        }
        ("/wp-login.php", _) => html(FORM),
        _ => html("Dashboard"),
    }
}

const WORDPRESS: &str = "
    login:
      path: /wp-login.php
      success: { status: 302, cookie: wordpress_logged_in_* }
      keep: { cookies: [wordpress_logged_in_*] }
    routes:
      - { path: /wp-login.php, query: { action: logout }, ends_sessions: current }
      - { path: /** }";

#[test]
fn wordpress_has_login_reset_and_logout_on_one_path() {
    let (backend, gateway) = in_front_of(wordpress, WORDPRESS);
    let mut browser = Browser::new(&gateway);
    browser.post("/wp-login.php?action=lostpassword", &[("user_login", "ann")]).assert_status(302);
    assert!(!browser.has("tg_access"));

    browser.sign_in_from("/wp-admin/", "ann", PASSWORD).assert_shows("/wp-admin/", "Dashboard");
    browser.open("/wp-login.php").assert_shows("/wp-login.php", "<form");
    let mut copy = browser.clone();
    copy.fetch("/wp-admin/").assert_status(200);

    browser.load("/wp-login.php?action=logout").assert_status(302);
    assert_eq!(backend.last().cookie("wordpress_logged_in_5c01"), Some("ann"));
    copy.fetch("/wp-admin/").assert_error(401, "session_ended");
}
