//! A request that is described rather than sent, for `explain` and the config's tests.

use http::{HeaderMap, HeaderValue, Method};

use super::Snapshot;
use crate::config::{FromText, Problem, nearest};
use crate::policy::{Code, Cors, Permit, Plan, Refusal, Target, decide};
use crate::token::{Identity, SessionId, User};

pub(crate) struct Rehearsal {
    pub(crate) method: Method,
    pub(crate) https: bool,
    pub(crate) host: HeaderValue,
    /// The path and query, exactly as they were written.
    pub(crate) target: String,
    pub(crate) headers: HeaderMap,
    pub(crate) caller: Result<Identity, Refusal>,
}

#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Forward {
        upstream: Option<usize>,
        permit: Permit,
    },
    /// The gateway answers by itself.
    Gateway,
    Refuse(Refusal),
}

impl Rehearsal {
    /// `url` is a URL or a path. No URL parser is used, since it would tidy the path.
    pub(crate) fn new(method: &str, url: &str) -> Result<Self, Problem> {
        let method = Method::from_text(method).map_err(|_| {
            Problem::new(format!("`{method}` is not an HTTP method"), "write one such as GET")
        })?;
        let malformed =
            || Problem::new("this is neither a path nor a URL", "write /path or https://host/path");
        let (https, host, target) = match url.split_once("://") {
            _ if url.starts_with('/') => (false, "localhost", url),
            Some((scheme @ ("http" | "https"), rest)) => {
                let (host, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
                (scheme == "https", host, target)
            }
            _ => return Err(malformed()),
        };
        let target = target.split('#').next().unwrap_or_default().replace(' ', "%20");
        Ok(Self {
            method,
            https,
            host: host.parse().map_err(|_| malformed())?,
            target: if target.starts_with('/') { target } else { format!("/{target}") },
            headers: HeaderMap::new(),
            caller: Err(Code::TokenMissing.into()),
        })
    }

    /// Has the request come from a made-up user of the gateway, or of the `trust` entry `issuer`.
    pub(crate) fn sign_in(
        &mut self,
        snapshot: &Snapshot,
        roles: &[String],
        issuer: Option<&str>,
    ) -> Result<(), Problem> {
        let mut trusted = snapshot.callers.issuers();
        let issuer = match issuer {
            None if snapshot.rules.is_none() => trusted.next(),
            None | Some("self") => None,
            Some(name) if trusted.clone().any(|known| known == name) => Some(name),
            Some(name) => {
                return Err(Problem::new(
                    format!("no `trust` entry is named `{name}`"),
                    nearest(name, trusted),
                ));
            }
        };
        let user = User {
            id: "USER-ID".into(),
            name: Some("USER-NAME".into()),
            roles: roles.to_vec(),
            ..User::default()
        };
        let session =
            "00000000-0000-0000-0000-000000000000".parse::<SessionId>().ok().filter(|_| issuer.is_none());
        self.caller = Ok(Identity { user, session, issuer: issuer.map(Into::into) });
        Ok(())
    }

    pub(crate) fn plan<'p>(&self, snapshot: &'p Snapshot) -> Result<Plan<'p>, Refusal> {
        snapshot.plan(&self.method, &self.host, self.target.as_bytes(), &self.headers)
    }

    pub(crate) fn is_preflight(&self, snapshot: &Snapshot) -> bool {
        snapshot.cors.is_some() && Cors::is_preflight(&self.method, &self.headers)
    }

    pub(crate) fn outcome(&self, snapshot: &Snapshot) -> Outcome {
        if self.is_preflight(snapshot) {
            return Outcome::Gateway;
        }
        let judge = || {
            let plan = self.plan(snapshot)?;
            let permit = decide(&plan, self.caller.as_ref().map_err(|refusal| *refusal))?;
            Ok(match plan.target {
                Target::Endpoint(endpoint) if !endpoint.takes(&self.method) => {
                    Outcome::Refuse(Code::MethodNotAllowed.into())
                }
                Target::Endpoint(_) | Target::SignIn { .. } => Outcome::Gateway,
                Target::SignInPage { .. } if snapshot.destination(&plan).is_none() => Outcome::Gateway,
                Target::SignInPage { .. } | Target::Route => {
                    Outcome::Forward { upstream: snapshot.destination(&plan).map(|to| to.upstream), permit }
                }
            })
        };
        judge().unwrap_or_else(Outcome::Refuse)
    }
}
