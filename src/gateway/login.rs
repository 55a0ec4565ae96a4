//! One way to sign in.

use governor::DefaultDirectRateLimiter;
use quick_cache::sync::Cache;

use crate::policy::cookies::Names;
use crate::policy::{Condition, Hosts, UserSource};
use crate::session::{Accounts, Via};
use crate::token::{Pair, Time};

pub(crate) struct Login {
    /// Never empty.
    pub(crate) paths: Vec<String>,
    pub(crate) hosts: Hosts,
    /// Where a browser is sent. It may have a query.
    pub(crate) page: String,
    pub(crate) method: Method,
    /// The backend's cookies that go when our session does.
    pub(crate) backend_cookies: Names,
    /// Each `Path`, with or without a `Domain`, under which the backend may have set them.
    pub(crate) cookie_scopes: Vec<String>,
    pub(crate) account_field: Option<String>,
    /// The pair goes into cookies rather than the body.
    pub(crate) in_cookies: bool,
}

pub(crate) enum Method {
    Backend(Box<BackendLogin>),
    Accounts(Accounts),
}

pub(crate) struct BackendLogin {
    pub(crate) upstream: usize,
    pub(crate) upstream_path: Option<String>,
    pub(crate) success: Condition,
    pub(crate) failure: Option<Condition>,
    pub(crate) user: Option<UserSource>,
    pub(crate) profile: Option<Profile>,
    /// The further answers that mean a disabled user; `None` if refreshes do not ask.
    pub(crate) recheck: Option<Vec<Condition>>,
    pub(crate) keep: Option<Keep>,
    pub(crate) imports: Option<Imports>,
}

pub(crate) struct Profile {
    pub(crate) path: String,
    pub(crate) bearer: Option<String>,
}

#[derive(Clone, Default)]
pub(crate) struct Keep {
    pub(crate) cookies: Names,
    /// A JSON pointer into the login's answer.
    pub(crate) bearer: Option<String>,
    pub(crate) gone: Vec<Condition>,
}

/// The state of `keep.import`.
pub(crate) struct Imports {
    pub(crate) rate: DefaultDirectRateLimiter,
    /// What became of a cookie and when, so that a page's many requests make one session.
    pub(crate) recent: Cache<String, (Time, Option<Pair>)>,
}

impl Login {
    /// What session records may call it: any of its paths, after any of its hosts. New ones use the first.
    pub(crate) fn names(&self) -> impl Iterator<Item = String> {
        let hosts = self.hosts.0.iter().map(String::as_str).chain(self.hosts.is_any().then_some(""));
        hosts.flat_map(|host| self.paths.iter().map(move |path| format!("{host}{path}")))
    }

    pub(crate) fn via(&self) -> Via {
        let name = self.names().next().unwrap_or_default();
        if self.backend().is_some() { Via::Login(name) } else { Via::Users(name) }
    }

    /// Whether a backend's `Location` leads to this login.
    pub(crate) fn is_at(&self, location: &str) -> bool {
        let path = |url: &str| {
            let url = url::Url::parse("http://backend/").ok()?.join(url).ok()?;
            Some(url.path().split(';').next()?.trim_end_matches('/').to_ascii_lowercase())
        };
        let own = self
            .paths
            .iter()
            .chain([&self.page])
            .chain(self.backend().and_then(|it| it.upstream_path.as_ref()));
        path(location).is_some_and(|wanted| own.filter_map(|url| path(url)).any(|path| path == wanted))
    }

    pub(crate) fn path(&self) -> &str {
        self.paths.first().map_or("", String::as_str)
    }

    pub(crate) fn backend(&self) -> Option<&BackendLogin> {
        match &self.method {
            Method::Backend(backend) => Some(backend),
            Method::Accounts(_) => None,
        }
    }
}
