//! A route's `require`: what it asks for beyond a role, and the path segments that it asks about.

use indexmap::IndexMap;
use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

use super::config::{Access, RouteConfig};
use super::path::Reading;
use super::route::Route;
use super::router::ParsedRequest;
use crate::config::{List, Parsed, Scope, require_items};
use crate::refusal::Refusal;

/// Every part must hold.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RequireConfig {
    /// For each {name} in the route's path, the field of the user that it must equal: id, name, roles or a claim.
    path: Option<IndexMap<String, String>>,
    /// The token needs all of these in its `scope` or `scp`.
    scopes: Option<List<String>>,
    /// Claims by name or pointer, each with its value, or with a list of which any will do.
    claims: Option<IndexMap<String, List<String>>>,
    /// The client's address must be in one of these networks. This alone also works on a public route.
    addresses: Option<List<Parsed<IpNet>>>,
}

/// An empty list asks for nothing.
#[derive(Default, PartialEq, Eq, Hash)]
pub(crate) struct Requirements {
    pub(crate) path: Vec<Placeholder>,
    pub(crate) scopes: Vec<String>,
    pub(crate) claims: Vec<(String, Vec<String>)>,
    pub(crate) addresses: Vec<IpNet>,
}

/// A `{name}` in a route's path.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Placeholder {
    pub(crate) name: String,
    /// Which segment it is, counting from 0. That is the same under every reading of the pattern.
    pub(crate) position: usize,
    /// The field of the user that it must equal.
    pub(crate) field: String,
}

/// What some reading of a request has in the place of a route's placeholder.
#[derive(PartialEq)]
pub(crate) struct Capture {
    /// The route's.
    pub(crate) rank: usize,
    pub(crate) position: usize,
    /// Decoded, and never case-folded. Empty where the path ends before it.
    pub(crate) text: Vec<u8>,
}

impl Requirements {
    pub(super) fn compile(route: &RouteConfig, scope: Scope<'_>) -> Self {
        let (Some(config), scope) = (&route.require, scope.at("require")) else { return Self::default() };
        let placeholders = require_entries(&config.path, "path", scope)
            .flat_map(|(name, field)| Placeholder::all(name, field, &route.path, scope.at("path").at(name)));
        let claim = |(name, values): (&String, &List<String>)| {
            if values.is_empty() {
                scope
                    .at("claims")
                    .at(name)
                    .fault("this list is empty", "give the values of which any will do");
            }
            (name.clone(), values.to_vec())
        };
        let own = Self {
            path: placeholders.collect(),
            scopes: require_items(&config.scopes, "scopes", scope).to_vec(),
            claims: require_entries(&config.claims, "claims", scope).map(claim).collect(),
            addresses: require_items(&config.addresses, "addresses", scope).iter().map(|net| net.0).collect(),
        };
        for (name, scope) in scope.at("scopes").each(&own.scopes) {
            if name.is_empty() || name.contains(char::is_whitespace) {
                scope.fault("a scope is one word", "write several as a list: [orders:read, orders:write]");
            }
        }
        let asks_about_user = config.path.is_some() || config.scopes.is_some() || config.claims.is_some();
        if !asks_about_user && config.addresses.is_none() {
            scope.fault("`require` is empty", "give `path`, `scopes`, `claims` or `addresses`, or remove it");
        } else if asks_about_user && route.access == Access::Public {
            scope
                .fault("a public route can require only `addresses`", "remove the rest, or `access: public`");
        }
        own
    }

    /// Whether some caller meets `other` but not these.
    pub(super) fn exceed(&self, other: &Self) -> bool {
        let is_wider = |theirs: &IpNet| !self.addresses.iter().any(|own| own.contains(theirs));
        self.path.iter().any(|own| other.path.iter().all(|theirs| theirs.field != own.field))
            || self.scopes.iter().any(|scope| !other.scopes.contains(scope))
            || self.claims.iter().any(|claim| !other.claims.contains(claim))
            || (!self.addresses.is_empty()
                && (other.addresses.is_empty() || other.addresses.iter().any(is_wider)))
    }
}

fn require_entries<'a, T>(
    map: &'a Option<IndexMap<String, T>>,
    key: &str,
    scope: Scope<'_>,
) -> impl Iterator<Item = (&'a String, &'a T)> + use<'a, T> {
    if map.as_ref().is_some_and(IndexMap::is_empty) {
        scope.at(key).fault(format!("`{key}` is empty"), "name at least one, or leave the key out");
    }
    map.iter().flatten()
}

fn name_in(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}

impl RouteConfig {
    /// The path, with a `*` for each `{name}` that `require.path` has. Any other stays, and is a fault.
    pub(super) fn pattern(&self) -> String {
        let names = self.require.as_ref().and_then(|require| require.path.as_ref());
        let is_named =
            |segment| name_in(segment).zip(names).is_some_and(|(name, all)| all.contains_key(name));
        self.path
            .split('/')
            .map(|segment| if is_named(segment) { "*" } else { segment })
            .collect::<Vec<_>>()
            .join("/")
    }
}

impl Placeholder {
    fn all(name: &str, field: &str, path: &str, scope: Scope<'_>) -> Vec<Self> {
        let segments: Vec<&str> = path.split('/').skip(1).collect();
        let positions: Vec<usize> =
            (0..segments.len()).filter(|&at| name_in(segments[at]) == Some(name)).collect();
        // A backend may drop such a segment or split it, and `**` stands for any number.
        let shifts = |segment: &&str| {
            let marks = [";", "%3b", "%2f", "%5c"];
            matches!(*segment, "" | "**")
                || marks.iter().any(|mark| segment.to_ascii_lowercase().contains(mark))
        };
        match positions.last() {
            None => scope.fault(
                format!("the route's path has no segment `{{{name}}}`"),
                format!("write the path in quotes, as \"/users/{{{name}}}/**\""),
            ),
            Some(&last) if segments[..last].iter().any(shifts) => scope.fault(
                format!("`{{{name}}}` has no fixed place in the route's path"),
                "put no **, //, ; or encoded slash before it",
            ),
            Some(_) => {}
        }
        positions
            .into_iter()
            .map(|position| Self { name: name.to_owned(), position, field: field.to_owned() })
            .collect()
    }
}

impl Capture {
    /// Adds what `reading` has for each placeholder of a route that it meets.
    pub(super) fn of_match(
        route: &Route,
        reading: Reading,
        request: &ParsedRequest<'_>,
        captures: &mut Vec<Self>,
    ) -> Result<(), Refusal> {
        Self::add(route, request, captures, || request.readings.segments(reading.unfolded(), request.steps))
    }

    /// For a route of what the request's folder holds. A folder above a placeholder holds everybody's data.
    pub(super) fn of_folder(
        route: &Route,
        request: &ParsedRequest<'_>,
        captures: &mut Vec<Self>,
    ) -> Result<(), Refusal> {
        for reading in request.path.normalizations.unfolded().combinations() {
            let filled = || {
                Ok(request.readings.segments(reading, request.steps)?.filter(|segment| !segment.is_empty()))
            };
            Self::add(route, request, captures, filled)?;
        }
        Ok(())
    }

    fn add<'s, S: Iterator<Item = &'s [u8]>>(
        route: &Route,
        request: &ParsedRequest<'_>,
        captures: &mut Vec<Self>,
        segments: impl Fn() -> Result<S, Refusal>,
    ) -> Result<(), Refusal> {
        for &Placeholder { position, .. } in &route.require.path {
            let text = segments()?.nth(position).unwrap_or_default().to_vec();
            request.steps.take((1 + text.len() / 64) * (4 + captures.len() / 4))?;
            let capture = Self { rank: route.rank, position, text };
            if !captures.contains(&capture) {
                captures.push(capture);
            }
        }
        Ok(())
    }
}
