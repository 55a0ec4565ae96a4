//! Login, enforcement, refresh, logout and identity headers.

mod caching;
mod claims;
mod commands;
mod durability;
mod errors;
mod expiry;
mod forwarding;
mod identity;
mod life;
mod login;
mod logs;
mod paths;
mod records;
mod refresh_input;
mod refresh_table;
mod routes;
mod shutdown;
mod signing;
mod sites;
mod startup;
mod users;

use serde_json::Value;

use crate::support::{Backend, Gateway, Pair, SECRET, Setup, Store, jwt, now};

/// The sample app behind a gateway with this much more config.
fn sample(yaml: &str) -> (Backend, Gateway) {
    sample_on(&Store::Embedded, yaml)
}

fn sample_on(store: &Store, yaml: &str) -> (Backend, Gateway) {
    let backend = Backend::sample();
    let gateway = Setup::new(&backend.config(yaml)).store(store).start();
    (backend, gateway)
}

/// A `tokens` section with [`SECRET`], so that the test can sign tokens too, and these settings.
fn known_secret(settings: &str) -> String {
    format!("tokens: {{ secret: {SECRET}, {settings} }}\n")
}

/// A token that a gateway with [`known_secret`] takes for one of its own.
fn mint(changes: Value) -> String {
    jwt::hs256(SECRET, &jwt::claims_with(changes))
}

/// The same pair as it would be an hour after its access token expired.
fn expired(pair: &Pair) -> Pair {
    let mut claims = pair.claims();
    claims["exp"] = (now() - 3600).into();
    Pair { access: jwt::hs256(SECRET, &claims), refresh: pair.refresh.clone() }
}
