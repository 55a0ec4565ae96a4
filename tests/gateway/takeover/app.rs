//! A stand-in for an ASP.NET app that issues its own pairs: its backend, its Redis and its tokens.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};
use uuid::Uuid;

use crate::support::{ADMIN, Backend, Gateway, Pair, Redis, Setup, jwt, now};

/// The one that the samples were signed with.
pub(super) const SECRET: &str = "sample-secret-for-tests-only-0123456789";
pub(super) const NAME: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name";
pub(super) const ROLE: &str = "http://schemas.microsoft.com/ws/2008/06/identity/claims/role";

/// The app's lifetimes in seconds, which are the gateway's defaults too.
pub(super) const ACCESS_TTL: u64 = 15 * 60;
pub(super) const IDLE_TTL: u64 = 14 * 86_400;

/// What is left of a record's life when a test begins.
pub(super) const RECORD_TTL: u64 = 3600;

pub(super) struct App {
    pub(super) backend: Backend,
    pub(super) redis: Redis,
}

impl App {
    pub(super) fn start() -> Self {
        Self { backend: Backend::sample(), redis: Redis::start() }
    }

    /// A gateway that adopts its sessions. `tokens` holds further entries for that section.
    pub(super) fn gateway(&self, tokens: &str) -> Gateway {
        self.setup(tokens, "adopt: { prefix: 'app:' }").start()
    }

    /// On the app's own Redis. `yaml` must have the `adopt` section.
    pub(super) fn setup(&self, tokens: &str, yaml: &str) -> Setup {
        Setup::new(&self.config(tokens, yaml)).redis(&self.redis)
    }

    pub(super) fn config(&self, tokens: &str, yaml: &str) -> String {
        let ours = format!("issuer: legacy-api, audience: legacy-app, claims: dotnet, secret: {SECRET}");
        self.backend.config(&format!("{yaml}\n{ADMIN}\nlogin: []\ntokens: {{ {ours}, {tokens} }}"))
    }

    /// A pair from the app's own login, a moment ago.
    pub(super) fn sign_in(&self, user: u64) -> Pair {
        self.sign_in_at(user, now() - 5, json!({}))
    }

    /// One from so long ago that its access token has expired.
    pub(super) fn sign_in_long_ago(&self, user: u64) -> Pair {
        self.sign_in_at(user, now() - 4 * ACCESS_TTL, json!({}))
    }

    /// `changes` are laid over the token's claims.
    pub(super) fn sign_in_at(&self, user: u64, time: u64, changes: Value) -> Pair {
        let mut claims = json!({
            NAME: "demo", "UserId": user.to_string(), "SessionUId": Uuid::new_v4(), ROLE: "User",
            "exp": time + ACCESS_TTL, "iss": "legacy-api", "aud": "legacy-app",
        });
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let created = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(time));
        let created = created.to_string().replace('Z', ".0000000Z");
        let record = json!({ "SessionUId": claims["SessionUId"], "UserID": user, "CreatedAt": created });
        let pair = Pair { access: jwt::hs256(SECRET, &claims), refresh: Uuid::new_v4().to_string() };
        self.store(&record_key(&pair), &record.to_string());
        pair
    }

    pub(super) fn store(&self, key: &str, record: &str) {
        self.redis.query::<()>(&["SET", key, record, "EX", &RECORD_TTL.to_string()]);
    }

    /// The app's record of this pair's GUID.
    pub(super) fn record(&self, pair: &Pair) -> Option<String> {
        self.redis.query(&["GET", &record_key(pair)])
    }

    pub(super) fn ttl(&self, key: &str) -> u64 {
        self.redis.query::<i64>(&["TTL", key]).try_into().expect("the key should exist and expire")
    }

    /// Every key with its value and the time at which it expires, but for the fleet's note of its keys.
    pub(super) fn snapshot(&self) -> BTreeMap<String, (Vec<u8>, i64)> {
        let keys = self.redis.query::<Vec<String>>(&["KEYS", "*"]);
        let read = |key: String| {
            let state = (self.redis.query(&["DUMP", &key]), self.redis.query(&["PEXPIRETIME", &key]));
            (key, state)
        };
        keys.into_iter().filter(|key| key != "tokengate:keys").map(read).collect()
    }
}

pub(super) fn record_key(pair: &Pair) -> String {
    format!("app:refreshToken:{}", pair.refresh)
}

pub(super) fn session_of(pair: &Pair) -> String {
    pair.claims()["SessionUId"].as_str().unwrap().to_owned()
}

/// The ids of the user's sessions that the gateway holds.
pub(super) fn sessions_of(gateway: &Gateway, user: u64) -> Vec<String> {
    let list = gateway.admin_request("GET", &format!("/sessions?user={user}")).send().assert_status(200);
    let id = |session: &Value| session["sessionId"].as_str().unwrap().to_owned();
    list.json()["sessions"].as_array().unwrap().iter().map(id).collect()
}
