//! An API's own token, with clients that hold the pair themselves.

use serde_json::json;

use crate::support::{Backend, Gateway, PASSWORD, Response, SECRET, jwt};

const TOKEN: &str = "the-backends-own-token";

fn serve(login: &str, rest: &str) -> (Backend, Gateway) {
    let backend = Backend::start(|request| match request.path() {
        "/api/login" => Response::new(200).with_json(json!({ "data": { "token": TOKEN } })),
        _ if request.header("Authorization") == Some(&format!("Bearer {TOKEN}")) => {
            Response::new(200).with_json(json!({ "id": 7 }))
        }
        _ => Response::new(401),
    });
    let login = format!("login: {{ path: /api/login, success: {{ status: 200 }}, {login} }}");
    let gateway = Gateway::start(&backend.config(&format!("{login}\n{rest}")));
    (backend, gateway)
}

#[test]
fn the_client_sends_our_token_and_the_api_gets_its_own() {
    let (_backend, gateway) = serve("keep: { bearer: /data/token }", "");

    let login = gateway.try_login("ann", PASSWORD);

    assert!(!login.text().contains(TOKEN) && login.json()["data"]["token"].is_string(), "{login:?}");
    gateway.visit(&login.pair()).assert_status(200);
    gateway.visit(&gateway.refresh(&login.pair()).pair()).assert_status(200);
}

#[test]
fn a_token_that_serves_the_profile_alone_is_neither_hidden_nor_replayed() {
    let (backend, gateway) = serve("profile: { path: /me, bearer: /data/token }, user: { id: /id }", "");

    let login = gateway.try_login("ann", PASSWORD);

    assert_eq!((&login.json()["data"]["token"], &login.pair().claims()["sub"]), (&json!(TOKEN), &json!("7")));
    gateway.visit(&login.pair());
    assert_eq!((backend.last().path(), backend.last().header("Authorization")), ("/orders", None));
}

#[test]
fn a_trusted_issuers_token_gets_no_kept_credential_by_naming_a_session() {
    let trust = format!("trust: {{ issuer: idp, audience: tokengate, secret: {SECRET} }}");
    let routes = "routes: { path: /**, issuers: [self, idp] }";
    let (backend, gateway) =
        serve("keep: { bearer: /data/token, gone: { status: 401 } }", &format!("{trust}\n{routes}"));
    let ours = gateway.login("ann");
    let mut claims = ours.claims();
    claims["iss"] = "idp".into();

    gateway.get("/orders").bearer(&jwt::hs256(SECRET, &claims)).send();

    let seen = backend.last();
    assert_eq!((seen.header("X-User-Issuer"), seen.header("Authorization")), (Some("idp"), None));
    gateway.visit(&ours).assert_status(200);
}

#[test]
fn a_kept_credential_is_hidden_wherever_the_login_repeats_it() {
    const SID: &str = "the-backends-own-session";
    let backend = Backend::start(|_| {
        let body = json!({ "token": TOKEN, "url": format!("/app?t={TOKEN}"), "also": [format!("bearer {TOKEN}"), SID] });
        let answer = Response::new(200).with_json(body).with_header("Set-Cookie", format!("jwt={TOKEN}"));
        answer
            .with_header("Set-Cookie", format!("sid={SID}"))
            .with_header("Location", format!("/home;jsessionid={SID}"))
    });
    let login =
        "login: { path: /api/login, success: { status: 200 }, keep: { bearer: /token, cookies: sid } }";
    let gateway = Gateway::start(&backend.config(login));

    let answer = gateway.try_login("ann", PASSWORD);

    assert!(!format!("{answer:?}").contains("the-backends-own"), "{answer:?}");
    assert_eq!(answer.header("Location"), Some("/home"));
}

#[test]
fn an_answer_that_may_say_gone_is_asked_for_in_a_coding_that_can_be_read() {
    let (backend, gateway) = serve("keep: { bearer: /data/token, gone: { json: { /code: 401 } } }", "");

    gateway.get("/orders").bearer(&gateway.login("ann").access).header("Accept-Encoding", "br, gzip").send();

    assert_eq!(backend.last().header("Accept-Encoding"), Some("gzip"));
}
