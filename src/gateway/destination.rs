//! Which upstream a planned request goes to, and under what path.

use super::Snapshot;
use crate::policy::{Plan, Prefix, Target};

pub(crate) struct Destination<'p> {
    pub(crate) upstream: usize,
    /// The path to send in place of the client's.
    pub(crate) path: Option<&'p str>,
    /// Otherwise, what is stripped from it.
    pub(crate) prefix: Option<&'p Prefix>,
}

impl Snapshot {
    /// `None` if no backend has a part in the request.
    pub(crate) fn destination<'a>(&'a self, plan: &'a Plan<'_>) -> Option<Destination<'a>> {
        let routed = plan.route.and_then(|route| {
            Some(Destination { upstream: route.upstream?, path: None, prefix: route.strip_prefix.as_ref() })
        });
        // A login's path is open to all under every spelling, so the backend gets the config's:
        // to some backends, another spelling is another page.
        match plan.target {
            Target::Endpoint(_) => None,
            Target::Route => routed,
            Target::SignIn { login, path } => {
                let backend = self.logins[login].backend()?;
                let path = backend.upstream_path.as_deref().unwrap_or(path);
                Some(Destination { upstream: backend.upstream, path: Some(path), prefix: None })
            }
            Target::SignInPage { login, path } => {
                let login = &self.logins[login];
                let backend = login.backend();
                if !login.paths.iter().any(|own| own == path) {
                    // A page of its own is served like any other, and may belong to a front end.
                    let fallback =
                        || Some(Destination { upstream: backend?.upstream, path: None, prefix: None });
                    return routed.or_else(fallback).map(|to| Destination { path: Some(path), ..to });
                }
                let path = backend?.upstream_path.as_deref().unwrap_or(path);
                Some(Destination { upstream: backend?.upstream, path: Some(path), prefix: None })
            }
        }
    }
}

impl Destination<'_> {
    /// The path that the backend gets, where it is not the one that was `sent`.
    pub(crate) fn rewrite<'a>(&'a self, sent: &'a [u8]) -> Option<&'a [u8]> {
        let path = self.path.map_or(sent, str::as_bytes);
        let path = self.prefix.map_or(path, |prefix| prefix.strip(path));
        (self.path.is_some() || self.prefix.is_some()).then_some(path)
    }
}
