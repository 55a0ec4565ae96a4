//! `explain` against the live gateway, on generated requests.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::{ADMIN, Backend, Gateway, Response, at_once};

const ROUTES: &str = "
routes:
  - { host: docs.example, path: /**, methods: [GET], access: public, upstream: other }
  - { path: /public/**, access: public, upstream: app }
  - { path: /admin/*/reports, roles: [auditor], upstream: other }
  - { path: /admin/**, roles: [admin], upstream: app }
  - { path: /items/**, methods: [DELETE], roles: [admin], upstream: app }
  - { path: /items/**, query: { view: all }, roles: [auditor], upstream: app }
  - { path: /items/**, upstream: app }
  - { path: /v1/**, strip_prefix: /v1, upstream: other }
  - { path: /beta/**, roles: [admin], mode: shadow, upstream: app }
login: { path: /api/login, upstream: app, success: { status: 200 } }
";

const METHODS: &[&str] = &["GET", "GET", "POST", "PUT", "DELETE"];
const HOSTS: &[&str] = &["shop.example", "shop.example:8080", "shop.example", "DOCS.example"];
const FIRSTS: &[&str] = &["public", "admin", "items", "v1", "beta", "nowhere"];
const SEGMENTS: &[&str] = &["7", "7", "reports", "reports", "admin", "a%2Fb", "Zo%C3%AB", "", "%2e%2e"];
const QUERIES: &[&str] = &["", "", "", "?view=all", "?view=mine&view=all", "?_method=DELETE"];
const ROLES: &[Option<&str>] = &[None, Some(""), Some("user"), Some("admin"), Some("user,auditor")];

#[derive(Debug)]
struct Case {
    method: &'static str,
    host: &'static str,
    target: String,
    roles: Option<&'static str>,
    overridden: bool,
}

impl Case {
    fn generate(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut target = String::new();
        for depth in 0..rng.usize(1..=3) {
            let word = *rng.choice(if depth == 0 { FIRSTS } else { SEGMENTS }).unwrap();
            target += &match rng.u8(..12) {
                0 => format!("/{}", word.to_uppercase()),
                1 => format!("/{word};v=1"),
                2 => format!("//{word}"),
                3 => format!("/{word}%2F"),
                4 => format!("/{}", word.replace('i', "%69")),
                _ => format!("/{word}"),
            };
        }
        target += rng.choice(QUERIES).unwrap();
        let (method, host) = (rng.choice(METHODS).unwrap(), rng.choice(HOSTS).unwrap());
        Self { method, host, target, roles: *rng.choice(ROLES).unwrap(), overridden: rng.u8(..8) == 0 }
    }

    fn predict(&self, gateway: &Gateway) -> Value {
        let url = format!("http://{}{}", self.host, self.target);
        let mut args = vec!["explain", self.method, &url, "--json"];
        args.extend(self.roles.iter().flat_map(|roles| ["--roles", roles]));
        if self.overridden {
            args.extend(["--header", "X-HTTP-Method-Override: DELETE"]);
        }
        let answer = gateway.cli(&args).assert_success().json();
        if answer["decision"] != "forward" {
            return json!({ "status": answer["status"], "error": answer["error"] });
        }
        let roles = answer["headers"].as_array().unwrap().iter().find(|header| header[0] == "X-User-Roles");
        json!({ "upstream": answer["upstream"], "path": answer["path"], "roles": roles.map(|header| &header[1]) })
    }

    fn observe(&self, gateway: &Gateway) -> Value {
        let mut call = gateway.request(self.method, &self.target).header("Host", self.host);
        if let Some(roles) = self.roles {
            let user = json!({ "id": "7", "roles": roles.split_terminator(',').collect::<Vec<_>>() });
            call = call.bearer(&gateway.admin_request("POST", "/sessions").json(user).send().pair().access);
        }
        if self.overridden {
            call = call.header("X-HTTP-Method-Override", "DELETE");
        }
        match call.send() {
            answer if answer.status == 200 => answer.json(),
            answer => json!({ "status": answer.status, "error": answer.error() }),
        }
    }
}

fn witness(name: &'static str) -> Backend {
    Backend::start(move |request| {
        let seen =
            json!({ "upstream": name, "path": request.target, "roles": request.header("X-User-Roles") });
        Response::new(200).with_json(seen)
    })
}

#[test]
fn explain_predicts_what_the_gateway_does_with_400_generated_requests() {
    let (app, other) = (witness("app"), witness("other"));
    let upstreams = format!("upstreams: {{ app: '{}', other: '{}' }}", app.url(), other.url());
    let gateway = Gateway::start(&format!("{ADMIN}\n{upstreams}{ROUTES}"));

    let compare = |seed| {
        let case = Case::generate(seed);
        let observed = case.observe(&gateway);
        assert_eq!(case.predict(&gateway), observed, "seed {seed}: {case:?}");
        observed["error"].as_str().or(observed["upstream"].as_str()).unwrap().to_owned()
    };
    let outcomes = at_once(4, |lane| (lane as u64..400).step_by(4).map(compare).collect::<Vec<_>>());

    let met: BTreeSet<_> = outcomes.iter().flatten().map(String::as_str).collect();
    assert_eq!(met, ["app", "bad_path", "forbidden", "no_route", "other", "token_missing"].into());
}
