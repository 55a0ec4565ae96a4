//! Answers, paths and headers in the shape that an app's existing clients expect.

use std::time::UNIX_EPOCH;

use serde_json::json;

use super::app::App;
use crate::support::{Backend, Gateway, PASSWORD, Pair, Setup, jwt, sample_app};

const ENVELOPE: &str = r#"
    responses:
      pair:
        status: 201
        headers: { X-Access-Token: "{{accessToken}}" }
        body:
          code: 200
          ok: true
          data:
            token: "{{accessToken}}"
            refresh_token: "{{refreshToken}}"
            header: "{{tokenType}} {{accessToken}}"
            expires: ["{{expiresIn}}", "{{expiresAt}}"]
      error:
        status: 200
        body: { code: "{{status}}", msg: "{{error}}: {{message}}", trace: "{{requestId}}", data: null }
      errors:
        token_expired: { status: 401, headers: { Token-Expired: "true" } }
        forbidden: { body: { code: 4030 } }
    adopt: { prefix: "app:" }
"#;

#[test]
fn a_refresh_is_answered_in_the_apps_envelope() {
    let app = App::start();
    let gateway = enveloped(&app);
    let pair = app.sign_in_long_ago(42);

    let answer = gateway.refresh(&pair).assert_status(201);

    let (body, token) = (answer.json(), answer.header("X-Access-Token").unwrap());
    let (seconds, time) = (&body["data"]["expires"][0], &body["data"]["expires"][1]);
    let data = json!({
        "token": token, "refresh_token": pair.refresh, "header": format!("Bearer {token}"), "expires": [seconds, time],
    });
    assert_eq!(body, json!({ "code": 200, "ok": true, "data": data }));
    assert!((890..=900).contains(&seconds.as_u64().unwrap()));
    let time = humantime::parse_rfc3339(time.as_str().unwrap()).unwrap();
    assert_eq!(jwt::claims(token)["exp"], time.duration_since(UNIX_EPOCH).unwrap().as_secs());
    assert_eq!(answer.header("Cache-Control"), Some("no-store"));
    gateway.get("/orders").bearer(token).send().assert_status(200);
}

#[test]
fn an_error_can_be_a_200_with_its_code_in_the_body() {
    let app = App::start();
    let gateway = enveloped(&app);

    let answer = gateway.get("/orders").send().assert_status(200);

    let body = answer.json();
    assert_eq!(
        body,
        json!({ "code": 401, "msg": body["msg"], "trace": answer.header("X-Request-Id"), "data": null })
    );
    assert!(body["msg"].as_str().unwrap().starts_with("token_missing: "), "{body}");
    assert_eq!(answer.header("Cache-Control"), Some("no-store"), "a cache would keep a 200");
    assert_eq!(answer.header("Token-Expired"), None);
    assert_eq!(app.backend.count(), 0);
}

#[test]
fn a_template_for_one_code_changes_only_the_parts_that_it_names() {
    let app = App::start();
    let gateway = enveloped(&app);

    let expired = gateway.visit(&app.sign_in_long_ago(42)).assert_status(401);
    assert_eq!(expired.header("Token-Expired"), Some("true"));
    assert_eq!(expired.json()["code"], 401);
    assert!(expired.headers.has("WWW-Authenticate"));

    let forbidden = gateway.get("/admin/users").bearer(&app.sign_in(42).access).send().assert_status(200);
    assert_eq!(forbidden.json(), json!({ "code": 4030 }));
}

#[test]
fn a_script_on_another_origin_can_read_a_templates_headers() {
    let app = App::start();
    let yaml = "adopt: { prefix: 'app:' }\ncors: { origins: 'https://app.example' }\n\
                responses: { errors: { token_expired: { headers: { Token-Expired: 'true' } } } }";
    let gateway = app.setup("", yaml).start();

    let call = gateway.get("/orders").header("Origin", "https://app.example");
    let answer = call.bearer(&app.sign_in_long_ago(42).access).send().assert_error(401, "token_expired");

    let exposed = answer.header("Access-Control-Expose-Headers").unwrap();
    assert!(exposed.to_lowercase().contains("token-expired"), "{exposed}");
}

#[test]
fn text_in_a_template_stays_inside_its_json_string() {
    let backend = Backend::sample();
    let yaml = r#"
        trusted_proxies: 127.0.0.1
        responses: { error: { body: { msg: "\"过期\"\n\\ {{error}}", trace: "<{{requestId}}>" } } }
    "#;
    let gateway = Gateway::start(&backend.config(yaml));

    for id in [r#"x","admin":"yes"#, r"x\", "{{error}}"] {
        let answer = gateway.get("/orders").header("X-Request-Id", id).send().assert_status(401);

        let trace = format!("<{}>", answer.header("X-Request-Id").unwrap());
        assert_eq!(answer.json(), json!({ "msg": "\"过期\"\n\\ token_missing", "trace": trace }));
    }
}

#[test]
fn at_a_login_the_template_is_merged_into_the_backends_answer() {
    let backend = Backend::sample();
    let yaml =
        "responses: { pair: { body: { data: { token: '{{accessToken}}', refresh: '{{refreshToken}}' } } } }";
    let gateway = Gateway::start(&backend.config(yaml));

    let body = gateway.try_login("ann", crate::support::PASSWORD).assert_status(200).json();

    let (token, refresh) = (body["data"]["token"].as_str().unwrap(), &body["data"]["refresh"]);
    let data = json!({ "id": 1, "name": "ann", "roles": ["admin"], "token": token, "refresh": refresh });
    assert_eq!(body, json!({ "code": 200, "data": data }));
    gateway.get("/orders").bearer(token).send().assert_status(200);
}

#[test]
fn check_names_a_placeholder_or_a_code_that_does_not_exist() {
    let backend = Backend::sample();
    let mistakes = [
        ("pair: { body: { token: '{{acessToken}}' } }", "accessToken"),
        ("error: { headers: { X-Token: '{{accessToken}}' } }", "accessToken"),
        ("errors: { token_expird: { status: 200 } }", "token_expired"),
    ];

    for (section, hint) in mistakes {
        let setup = Setup::new(&backend.config(&format!("responses: {{ {section} }}")));

        setup.cli(&["check"]).assert_code(1).assert_mentions(hint);
    }
}

#[test]
fn the_apps_refresh_path_is_answered_here_however_it_is_spelt() {
    let app = App::start();
    let yaml =
        "adopt: { prefix: 'app:' }\nrefresh_path: /api/Auth/Refresh\nroutes: { path: /**, access: public }";
    let gateway = app.setup("", yaml).start();
    let pair = app.sign_in_long_ago(42);
    let refresh =
        |path| gateway.post(path).bearer(&pair.access).json(json!({ "RefreshToken": pair.refresh }));

    for path in [
        "/api/Auth/Refresh",
        "/api/auth/refresh",
        "/API/AUTH/REFRESH/",
        "/api/auth/%72efresh?v=1",
        "/auth/refresh",
    ] {
        assert_eq!(refresh(path).send().pair().refresh, pair.refresh, "{path}");
    }
    gateway.get("/api/auth/refresh").send().assert_error(405, "method_not_allowed");
    assert_eq!(app.backend.count(), 0);
}

#[test]
fn the_apps_logout_path_can_be_answered_here_too() {
    let app = App::start();
    let gateway = app.setup("", "adopt: { prefix: 'app:' }\nlogout_path: /api/auth/logout").start();
    let pair = app.sign_in(42);

    gateway.post("/api/Auth/Logout").bearer(&pair.access).send().assert_status(204);

    gateway.visit(&pair).assert_error(401, "session_ended");
    assert_eq!(app.backend.count(), 0);
}

#[test]
fn the_token_may_travel_in_a_header_of_the_apps_choosing() {
    let app = App::start();
    let gateway = app.gateway("header: X-Token");
    let Pair { access, refresh } = app.sign_in_long_ago(42);

    let fresh = gateway.post("/auth/refresh").header("X-Token", access).json(json!(refresh)).send().pair();
    let visit = gateway.get("/orders").header("X-Token", &fresh.access).header("Authorization", "Basic YTpi");
    visit.send().assert_status(200);

    let request = app.backend.last();
    assert_eq!(request.header("X-Token"), Some(&*fresh.access));
    assert_eq!(request.header("Authorization"), Some("Basic YTpi"));
    gateway.visit(&fresh).assert_error(401, "token_missing");
    gateway.post("/auth/logout").header("X-Token", &fresh.access).send().assert_status(204);
    visit.send().assert_error(401, "session_ended");
}

#[test]
fn that_header_is_kept_from_a_backend_that_needs_no_token() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("tokens: { header: X-Token }"));

    let bearer = format!("Bearer {}", gateway.login("ann").access);
    gateway.get("/orders").header("X-Token", bearer).send().assert_status(200);

    assert_eq!((backend.last().header("X-User-Id"), backend.last().header("X-Token")), (Some("1"), None));
}

fn enveloped(app: &App) -> Gateway {
    app.setup("", &ENVELOPE.replace("\n    ", "\n")).start()
}

#[test]
fn a_templates_cookie_joins_the_backends_at_a_login() {
    let backend = Backend::start(|request| sample_app(request).with_header("Set-Cookie", "theme=dark"));
    let template = "responses: { pair: { headers: { Set-Cookie: 'exp={{expiresIn}}' } } }";

    let answer = Gateway::start(&backend.config(template)).try_login("ann", PASSWORD);

    assert!(answer.set_cookie("theme").is_some() && answer.set_cookie("exp").is_some(), "{answer:?}");
}

#[test]
fn check_names_a_placeholder_that_is_not_closed() {
    let setup = Setup::new(&Backend::sample().config("responses: { pair: { body: '{{accessToken}' } }"));

    setup.cli(&["check"]).assert_code(1).assert_mentions("did you mean `accessToken`");
}
