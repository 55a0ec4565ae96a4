//! examples/ruoyi in front of an imitation of RuoYi's API, called as its front end calls it.

use serde_json::{Value, json};

use super::browser::Browser;
use super::example;
use super::shop::html;
use crate::support::{Backend, Gateway, PASSWORD, Request, Response};

const TOKEN: &str = "the-backends-own-token";

fn ruoyi(request: &Request) -> Response {
    let known = request.header("Authorization") == Some(&format!("Bearer {TOKEN}"));
    Response::new(200).with_json(match request.path() {
        "/login" if request.field("password").as_deref() == Some(PASSWORD) => {
            json!({ "code": 200, "token": TOKEN })
        }
        "/login" => json!({ "code": 500, "msg": "用户不存在/密码错误" }),
        "/logout" => json!({ "code": 200, "msg": "退出成功" }),
        path if !known || path == "/timed-out" => json!({ "code": 401, "msg": "认证失败" }),
        "/getInfo" => {
            json!({ "code": 200, "user": { "userId": 2, "userName": "张三" }, "roles": ["common"] })
        }
        "/export" => json!({ "rows": "x".repeat(3 << 20), "code": 200 }),
        _ => json!({ "code": 200, "rows": [] }),
    })
}

struct Site {
    api: Backend,
    ui: Backend,
    gateway: Gateway,
}

fn serve() -> Site {
    let (api, ui) = (Backend::start(ruoyi), Backend::start(|_| html("the front end")));
    let config = example::with_secret(&example::config("ruoyi"));
    let gateway = example::setup(&config, &api.url()).env("UI_URL", &ui.url()).start();
    Site { api, ui, gateway }
}

/// It stores the login's `token`, and sends it with every call.
#[derive(Clone)]
struct FrontEnd {
    browser: Browser,
    token: String,
}

impl FrontEnd {
    fn sign_in(site: &Site) -> Self {
        let mut browser = Browser::new(&site.gateway);
        let login = browser
            .request("POST", "/prod-api/login")
            .json(json!({ "username": "zs", "password": PASSWORD }));
        let answer = browser.send(login).assert_status(200);
        assert!(!format!("{answer:?}").contains(TOKEN));
        Self { browser, token: answer.json()["token"].as_str().unwrap().to_owned() }
    }

    #[track_caller]
    fn call(&mut self, method: &str, path: &str) -> Value {
        let call = self.browser.request(method, &format!("/prod-api{path}")).bearer(&self.token);
        self.browser.send(call).assert_status(200).json()
    }
}

#[test]
fn the_front_end_holds_a_placeholder_and_the_api_gets_its_own_token() {
    let site = serve();
    let mut app = FrontEnd::sign_in(&site);
    assert!(!app.token.is_empty());

    app.browser.let_access_expire();

    assert_eq!(app.call("GET", "/system/user/list")["code"], 200);
    assert_eq!(site.api.last().header("X-User-Id"), Some("2"));
    assert_eq!(app.browser.me()["name"], "张三");
    assert_eq!(app.browser.load("/index").text(), "the front end");
    assert_eq!(site.ui.last().header("Authorization"), None);
}

#[test]
fn a_wrong_password_passes_through_with_http_200() {
    let site = serve();
    let login = site.gateway.post("/prod-api/login").json(json!({ "username": "zs", "password": "wrong" }));

    let answer = login.send().assert_status(200);

    assert_eq!(answer.json(), json!({ "code": 500, "msg": "用户不存在/密码错误" }));
    assert!(!answer.headers.has("Set-Cookie"));
}

#[test]
fn the_backends_token_alone_opens_nothing() {
    let site = serve();

    let answer = site.gateway.get("/prod-api/getInfo").bearer(TOKEN).send().assert_status(200);

    assert_eq!((&answer.json()["code"], site.api.count()), (&json!(401), 0));
}

#[test]
fn code_401_in_an_http_200_ends_the_session() {
    let site = serve();
    let mut app = FrontEnd::sign_in(&site);
    let mut copy = app.clone();

    assert_eq!(app.call("GET", "/timed-out"), json!({ "code": 401, "msg": "认证失败" }));

    assert_eq!(copy.call("GET", "/system/user/list")["code"], 401);
    assert_eq!(site.api.last().path(), "/timed-out");
    assert_eq!(copy.call("POST", "/logout")["code"], 200);
}

#[test]
fn an_answer_too_large_to_look_into_arrives_whole() {
    let site = serve();

    let export = FrontEnd::sign_in(&site).call("GET", "/export");

    assert_eq!(export["rows"].as_str().unwrap().len(), 3 << 20);
}

#[test]
fn logout_ends_both_sessions_and_a_password_change_ends_the_others() {
    let site = serve();
    let (mut here, mut there) = (FrontEnd::sign_in(&site), FrontEnd::sign_in(&site));

    here.call("PUT", "/system/user/profile/updatePwd");
    assert_eq!(there.call("GET", "/getInfo")["code"], 401);
    assert_eq!(here.call("GET", "/getInfo")["code"], 200);

    let mut copy = here.clone();
    here.call("POST", "/logout");
    assert_eq!(site.api.last().header("Authorization"), Some(&*format!("Bearer {TOKEN}")));
    assert_eq!(copy.call("GET", "/getInfo")["code"], 401);
}
