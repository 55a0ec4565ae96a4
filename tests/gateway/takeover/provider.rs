//! A stand-in for an identity provider: it publishes keys and signs tokens.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::{Backend, Gateway, Key, Response, Setup, jwt};

pub(super) struct Provider {
    pub(super) server: Backend,
    key: Key,
    document: Arc<Mutex<Response>>,
}

impl Provider {
    /// It serves OIDC discovery, and at /keys one key, `first`.
    pub(super) fn start() -> Self {
        let document = Arc::new(Mutex::new(Response::new(404)));
        let published = Arc::clone(&document);
        let server = Backend::start(move |request| {
            let url = format!("http://{}", request.header("Host").unwrap());
            match request.path() {
                "/keys" => published.lock().clone(),
                "/.well-known/openid-configuration" => {
                    Response::new(200).with_json(json!({ "issuer": url, "jwks_uri": format!("{url}/keys") }))
                }
                _ => Response::new(404),
            }
        });
        let provider = Self { server, key: Key::generate("ES256"), document };
        provider.publish(&[provider.jwk()]);
        provider
    }

    pub(super) fn jwk(&self) -> Value {
        self.key.jwk("first")
    }

    pub(super) fn publish(&self, keys: &[Value]) {
        self.answer_with(Response::new(200).with_json(json!({ "keys": keys })));
    }

    pub(super) fn answer_with(&self, response: Response) {
        *self.document.lock() = response;
    }

    /// How often /keys has been asked for.
    pub(super) fn fetches(&self) -> usize {
        self.server.requests().iter().filter(|request| request.path() == "/keys").count()
    }

    /// A `trust` entry named `idp`, with `options` as further entries.
    pub(super) fn entry(&self, options: &str) -> String {
        let url = self.server.url();
        format!("{{ name: idp, issuer: '{url}', audience: app, jwks_url: '{url}/keys', {options} }}")
    }

    /// Claims for user 7 with `changes` on top, where a null removes one. No two calls give the same.
    pub(super) fn claims(&self, changes: Value) -> Value {
        let mut own = json!({
            "iss": self.server.url(), "aud": "app", "sid": null, "gen": null, "jti": fastrand::u32(..).to_string(),
        });
        own.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        jwt::claims_with(own)
    }

    pub(super) fn token(&self) -> String {
        self.token_with(json!({}))
    }

    pub(super) fn token_with(&self, changes: Value) -> String {
        jwt::signed(&self.key, Some("first"), &self.claims(changes))
    }

    pub(super) fn token_by(&self, key: &Key, kid: &str) -> String {
        jwt::signed(key, Some(kid), &self.claims(json!({})))
    }
}

/// A gateway with no login and no tokens of its own.
pub(super) fn trusting(backend: &Backend, trust: &str) -> Setup {
    Setup::new(&trust_only(backend, trust))
}

pub(super) fn trust_only(backend: &Backend, trust: &str) -> String {
    backend.config(&format!("login: []\ntrust: {trust}"))
}

#[track_caller]
pub(super) fn visit(gateway: &Gateway, token: &str) -> Response {
    gateway.get("/orders").bearer(token).send()
}
