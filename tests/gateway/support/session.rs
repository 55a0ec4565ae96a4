//! Signing in, refreshing and signing out in one call each.

use serde_json::{Value, json};

use super::{Client, PASSWORD, Response, jwt};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pair {
    pub(crate) access: String,
    pub(crate) refresh: String,
}

impl Pair {
    pub(crate) fn claims(&self) -> Value {
        jwt::claims(&self.access)
    }

    pub(crate) fn session_id(&self) -> String {
        self.claims()["sid"].as_str().unwrap().to_owned()
    }

    pub(crate) fn generation(&self) -> u64 {
        self.claims()["gen"].as_u64().unwrap()
    }

    /// The access token's `exp`.
    pub(crate) fn expires(&self) -> u64 {
        self.claims()["exp"].as_u64().unwrap()
    }
}

impl Response {
    /// The pair in this answer, which must have one.
    #[track_caller]
    pub(crate) fn pair(&self) -> Pair {
        let json = self.json();
        match (json["accessToken"].as_str(), json["refreshToken"].as_str()) {
            (Some(access), Some(refresh)) => Pair { access: access.to_owned(), refresh: refresh.to_owned() },
            _ => panic!("no pair in {self:?}"),
        }
    }
}

impl Client {
    /// Signs a user of the sample app in.
    #[track_caller]
    pub(crate) fn login(&self, user: &str) -> Pair {
        self.try_login(user, PASSWORD).pair()
    }

    #[track_caller]
    pub(crate) fn try_login(&self, user: &str, password: &str) -> Response {
        self.post("/api/login").json(json!({ "username": user, "password": password })).send()
    }

    /// Follow it with `.pair()` or `.assert_error(…)`.
    #[track_caller]
    pub(crate) fn refresh(&self, pair: &Pair) -> Response {
        self.post("/auth/refresh").bearer(&pair.access).json(json!({ "refreshToken": pair.refresh })).send()
    }

    #[track_caller]
    pub(crate) fn logout(&self, pair: &Pair) -> Response {
        self.post("/auth/logout").bearer(&pair.access).send()
    }

    /// A GET of an ordinary protected path with this pair's access token.
    #[track_caller]
    pub(crate) fn visit(&self, pair: &Pair) -> Response {
        self.get("/orders").bearer(&pair.access).send()
    }
}
