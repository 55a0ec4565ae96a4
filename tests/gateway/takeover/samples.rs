//! Tokens and Redis records that the real .NET libraries wrote.

use std::fs;

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::{Value, json};

use super::app::{App, NAME, ROLE};
use crate::support::{Gateway, Pair, jwt};

#[derive(Deserialize)]
struct Sample {
    about: String,
    access_token: String,
    refresh_token: String,
    expired: bool,
    user_id: String,
    name: String,
    roles: Vec<String>,
    session_id: String,
    redis_key: String,
    redis_value: String,
}

#[test]
fn every_live_sample_reaches_the_backend_as_its_user() {
    let app = App::start();
    let gateway = app.gateway("");

    for sample in samples().iter().filter(|sample| !sample.expired) {
        sample.assert_known_by(&gateway, &app, &sample.pair());
    }
}

#[test]
fn the_expired_sample_is_refused_until_it_is_refreshed() {
    let app = App::start();
    let gateway = app.gateway("");
    let sample = samples().into_iter().find(|sample| sample.expired).unwrap();
    app.store(&sample.redis_key, &sample.redis_value);

    gateway.visit(&sample.pair()).assert_error(401, "token_expired");
    let fresh = gateway.refresh(&sample.pair()).assert_status(200).pair();

    sample.assert_known_by(&gateway, &app, &fresh);
}

#[test]
fn every_sample_refreshes_into_a_token_that_dotnet_reads_the_same_way() {
    let app = App::start();
    let gateway = app.gateway("");

    for sample in samples() {
        app.store(&sample.redis_key, &sample.redis_value);
        let fresh = gateway.refresh(&sample.pair()).assert_status(200).pair();

        let claims = fresh.claims();
        let read = ["iss", "aud", "UserId", "SessionUId", NAME, ROLE].map(|name| &claims[name]);
        let Sample { user_id, session_id, name, roles, about, .. } = &sample;
        assert_eq!(
            json!(read),
            json!(["legacy-api", "legacy-app", user_id, session_id, name, roles]),
            "{about}"
        );
        // With a `kid`, .NET looks for a key of that name, and the app's key has none.
        assert_eq!(jwt::header(&fresh.access), json!({ "alg": "HS256", "typ": "JWT" }), "{about}");
        assert_eq!(fresh.refresh, sample.refresh_token, "{about}");
        sample.assert_known_by(&gateway, &app, &fresh);
    }
}

#[test]
fn no_sample_passes_under_another_secret() {
    let app = App::start();
    let gateway = app.gateway("");

    for sample in samples() {
        app.store(&sample.redis_key, &sample.redis_value);
        let (header, claims) = (jwt::header(&sample.access_token), jwt::claims(&sample.access_token));
        let access = jwt::assemble(&header, &claims, |message| jwt::hmac_sha256("another secret", message));
        let forged = Pair { access, ..sample.pair() };

        gateway.visit(&forged).assert_error(401, "token_invalid");
        gateway.refresh(&forged).assert_error(401, "token_invalid");
    }
    assert_eq!(app.backend.count(), 0);
}

fn samples() -> Vec<Sample> {
    let file: Value =
        serde_json::from_slice(&fs::read("tests/fixtures/dotnet-tokens.json").unwrap()).unwrap();
    let samples = Vec::<Sample>::deserialize(&file["cases"]).unwrap();
    assert_eq!(samples.len(), 6);
    samples
}

impl Sample {
    fn pair(&self) -> Pair {
        Pair { access: self.access_token.clone(), refresh: self.refresh_token.clone() }
    }

    /// The backend and /auth/me both take `pair` for this sample's user and session.
    fn assert_known_by(&self, gateway: &Gateway, app: &App, pair: &Pair) {
        gateway.visit(pair).assert_status(200);
        let request = app.backend.last();
        let seen = ["X-User-Id", "X-User-Name", "X-User-Roles", "X-Session-Id", "Authorization"]
            .map(|name| percent_decode_str(request.header(name).unwrap_or_default()).decode_utf8().unwrap());
        let bearer = format!("Bearer {}", pair.access);
        let expected = [&self.user_id, &self.name, &self.roles.join(","), &self.session_id, &bearer];
        assert_eq!(seen, expected.map(String::as_str), "{}", self.about);

        let me = gateway.get("/auth/me").bearer(&pair.access).send().assert_status(200).json();
        let Self { user_id, name, roles, session_id, .. } = self;
        assert_eq!(me, json!({ "id": user_id, "name": name, "roles": roles, "sessionId": session_id }));
    }
}
