//! The built-in page, for apps that have no login at all.

use super::browser::Browser;
use super::chromium;
use super::shop::html;
use crate::support::{Backend, Gateway, PASSWORD, Setup};

fn serve() -> (Backend, Gateway) {
    let backend =
        Backend::start(|request| html(&format!("Hello {}", request.header("X-User-Name").unwrap_or("?"))));
    let hash = bcrypt::hash(PASSWORD, 4).unwrap();
    let login = format!("login: {{ users: {{ ann: {{ password: '{hash}' }} }} }}");
    let gateway = Gateway::start(&backend.config(&format!("{login}\ncookies: {{ enabled: true }}")));
    (backend, gateway)
}

#[test]
fn a_wrong_password_shows_the_form_again_and_the_right_one_returns_to_the_page() {
    let (_backend, gateway) = serve();
    let mut browser = Browser::new(&gateway);

    let form = browser.sign_in_from("/reports?year=2026&q=a%20b", "ann", "not-the-password");
    let text = form.answer.text();
    assert!(text.contains(r#"value="ann""#) && !text.contains(r#"role="alert"></"#), "{form:?}");
    assert!(!text.contains("not-the-password") && !browser.has("tg_access"));
    let page = browser.submit(&form, &[("username", "ann"), ("password", PASSWORD)]);

    assert_eq!((&*page.target, &*page.answer.text()), ("/reports?year=2026&q=a%20b", "Hello ann"));
}

#[test]
fn the_page_cannot_be_cached_or_framed() {
    let (_backend, gateway) = serve();

    let page = Browser::new(&gateway).load("/auth/login").assert_status(200);

    assert_eq!(page.header("Content-Type"), Some("text/html; charset=utf-8"));
    assert_eq!(page.header("Cache-Control"), Some("no-store"));
    assert!(page.header("Content-Security-Policy").unwrap().contains("frame-ancestors 'none'"));
    assert!(!page.text().contains("{{"));
}

#[test]
fn all_user_text_is_escaped_and_filled_in_once() {
    let (_backend, gateway) = serve();
    let mut browser = Browser::new(&gateway);
    let text = r#"/"><script>x</script>{{error}}{{next}}{{username}}"#;
    let query = form_urlencoded::Serializer::new(String::new()).append_pair("next", text).finish();

    let shown = browser.load(&format!("/auth/login?{query}")).text();
    let refused =
        browser.post("/auth/login", &[("username", text), ("password", "wrong"), ("next", text)]).text();

    assert!(!shown.contains("<script") && !refused.contains("<script"), "{shown}{refused}");
    let field = refused.split(r#"name="username" value=""#).nth(1).unwrap().split('"').next().unwrap();
    assert_eq!(html_escape::decode_html_entities(field), text);
}

#[test]
fn next_is_followed_on_this_site_only() {
    let (_backend, gateway) = serve();

    for next in [
        "https://elsewhere.example/",
        "//elsewhere.example",
        "/\\elsewhere.example",
        "/\t/elsewhere.example",
        "javascript:x()",
        "/x\r\nSet-Cookie: a=b",
    ] {
        let fields = [("username", "ann"), ("password", PASSWORD), ("next", next)];
        let answer = Browser::new(&gateway).post("/auth/login", &fields);
        assert_eq!(answer.header("Location"), Some("/"), "{next}");
    }
}

#[test]
fn a_script_that_signs_in_gets_json_rather_than_the_page() {
    let (_backend, gateway) = serve();
    let login = |password| {
        gateway.post("/auth/login").json(serde_json::json!({ "username": "ann", "password": password }))
    };

    login("wrong").send().assert_error(401, "login_failed");
    assert!(login(PASSWORD).send().assert_status(200).set_cookie("tg_access").is_some());
}

#[test]
fn chromium_signs_in_by_keyboard_on_a_phone_in_the_dark() {
    let (_backend, gateway) = serve();

    chromium::play("built_in_page", &[&gateway.url(""), PASSWORD]);
}

#[test]
fn chromium_finds_a_sign_in_form_in_the_demo() {
    let demo = Setup::empty().spawn_with(&["demo", "--listen", "127.0.0.1:0"]);
    demo.wait_until_ready();

    chromium::play("demo", &[&demo.url("")]);
}
