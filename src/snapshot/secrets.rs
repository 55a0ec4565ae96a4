//! The parts of a snapshot that hold the gateway's own keys.

use std::sync::Arc;

use super::config::Config;
use super::process::Process;
use crate::config::{Purpose, Scope};
use crate::realm::Realms;
use crate::session::{AdoptedApp, Rules};
use crate::token::{IssuerSetting, RefreshKeys, TokensConfig, fingerprint};

const LEAST_ADMIN_TOKEN: usize = 16;

pub(super) fn rules(
    config: &Config,
    tokens: &TokensConfig,
    process: &Process,
    realms: &Arc<Realms>,
    purpose: Purpose,
    root: Scope<'_>,
) -> Option<Arc<Rules>> {
    let app = config.adopt.as_ref().and_then(|adopt| {
        adopt.compile(tokens, !config.refresh_path.is_empty(), process.storage.as_ref(), root)
    });
    if config.store.redis.is_some() && tokens.lacks_keys() && !root.at("tokens").is_damaged() {
        root.at("store").at("redis").fault(
            "with Redis the keys must be given, or each node would invent its own",
            "run `tokengate keys generate`, and name its files in tokens.signing_keys and tokens.refresh_keys; to keep a gateway's sessions, name the files in its data_dir",
        );
    }
    Some(Arc::new(Rules {
        issuer: tokens.compile(
            &IssuerSetting { adopts: config.adopt.is_some(), data_dir: &process.data_dir, purpose },
            root,
        )?,
        realms: Arc::clone(realms),
        max_sessions: tokens.max_sessions,
        // The rest of a request's head needs room too.
        max_token_bytes: config.limits.header_bytes.0.0 / 4 * 3,
        crypto_queue: config.limits.crypto_queue,
        has_self_service_keys: config.api_keys.as_ref().is_some_and(|keys| keys.self_service),
        adoption: app.map(|app| Box::new(app) as Box<dyn AdoptedApp>),
    }))
}

/// For a gateway that obtains certificates, and has no refresh keys since it issues no tokens.
pub(super) fn encryption_keys(
    config: &Config,
    process: &Process,
    purpose: Purpose,
    store: Scope<'_>,
) -> Option<RefreshKeys> {
    let (given, scope) = (config.store.encryption_keys.as_deref(), store.at("encryption_keys"));
    if config.issues_tokens() || process.acme_domains().next().is_none() {
        if given.is_some() {
            scope
                .warn("`encryption_keys` is only for `acme` in a gateway that issues no tokens", "remove it");
        }
        return None;
    }
    if given.is_none() && config.store.redis.is_some() {
        store.at("redis").fault(
            "with Redis the key that encrypts certificates must be given, or each node would invent its own",
            "run `tokengate keys generate`, and name its refresh.pem in store.encryption_keys",
        );
    }
    RefreshKeys::load(given, &process.data_dir, purpose, scope)
}

pub(super) fn admin_token(config: &Config, scope: Scope<'_>) -> Option<String> {
    let token = scope.secret(config.admin.as_ref()?.token.as_ref()?)?;
    let fix = "use a long random one, such as from `openssl rand -hex 32`";
    if token.is_empty() {
        scope.fault("the admin token is empty", fix);
    } else if token.len() < LEAST_ADMIN_TOKEN {
        scope.warn("the admin token is short enough to guess, and it can sign in as anybody", fix);
    }
    Some(fingerprint(token))
}
