//! The console, in a real browser.

use serde_json::json;

use crate::support::{ADMIN, ADMIN_TOKEN, Backend, Gateway, python, run};

const MARKUP: &str = "<img src=x onerror=\"document.title='run'\"><b>Eve</b>";

#[test]
fn the_page_is_no_use_without_the_token_and_is_off_without_one() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(ADMIN));

    let page = gateway.admin().get("/console").send().assert_status(401);

    let policy = page.header("Content-Security-Policy").unwrap();
    assert!(policy.contains("default-src 'none'") && policy.contains("frame-ancestors 'none'"), "{policy}");
    assert!(!policy.contains("unsafe"), "{policy}");
    assert_eq!(page.text(), gateway.admin_request("GET", "/console").send().assert_status(200).text());

    gateway.reload(&backend.config("admin: { listen: 127.0.0.1:0 }"));
    gateway.admin().get("/console").send().assert_status(404);
}

/// `SCREENSHOTS=FOLDER` keeps pictures of it.
#[test]
fn an_operator_watches_traffic_revokes_sessions_and_asks_why() {
    let (app, stopped) = (Backend::sample(), Backend::sample());
    stopped.stop();
    let servers = format!("['{}', '{}']", app.url(), stopped.url());
    let gateway = Gateway::start(&app.config(&format!(
        "
        {ADMIN}
        upstreams: {{ app: {{ servers: {servers}, health: {{ path: /up, interval: 100ms }} }} }}
        routes:
          - {{ path: /public/**, access: public }}
          - {{ path: /admin/**, roles: [admin] }}
          - {{ path: /reports/**, mode: shadow }}
          - {{ path: /** }}
        "
    )));
    let sign_in = |id: &str, name: &str| {
        let user = json!({ "id": id, "name": name, "roles": ["user", "<i>editor</i>"] });
        gateway.admin_request("POST", "/sessions").json(user).send().pair()
    };
    let [revoked, kept] = [(); 2].map(|()| sign_in("eve/1 & co", MARKUP));
    let crowd: Vec<_> = (0..101).map(|_| sign_in("crowd", "Crowd")).collect();
    let scene = json!({
        "gateway": gateway.url(""),
        "admin": gateway.admin().url(""),
        "token": ADMIN_TOKEN,
        "name": MARKUP,
        "session": revoked.session_id(),
        "stopped": stopped.address.to_string(),
    });

    run(python().arg("tests/gateway/operations/console.py").arg(scene.to_string())).assert_success();

    gateway.visit(&revoked).assert_error(401, "session_ended");
    gateway.visit(&kept).assert_status(200);
    gateway.visit(&crowd[100]).assert_error(401, "session_ended");
}
