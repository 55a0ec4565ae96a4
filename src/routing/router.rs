//! Finding a request's routes: one for each way in which a backend could read it.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;
use http::Method;
use smallvec::SmallVec;

use super::asked_keys::{AskedKeys, QueryReading};
use super::overrides::{MAX_VARIANTS, TOO_MANY_VARIANTS};
use super::own_paths::{BackendLoginPath, Own, OwnPath, OwnPaths};
use super::path::{Path, Reading};
use super::plan::{Plan, Target};
use super::query::Query;
use super::readings::Readings;
use super::require::Capture;
use super::route::{Prefix, Route};
use super::steps::Steps;
use super::table::{Table, first};
use super::tree::Matches;
use crate::refusal::{Code, Refusal};

pub(crate) struct ParsedRequest<'a> {
    pub(crate) method: &'a Method,
    /// Other methods that a backend might take it for.
    pub(crate) overrides: &'a [Method],
    /// Lower case, with no port.
    pub(crate) host: Cow<'a, str>,
    pub(crate) path: Path<'a>,
    pub(super) readings: Readings<'a>,
    pub(super) query: Query<'a>,
    pub(super) steps: &'a Steps,
}

/// One reading of a request, and the route that it meets.
pub(crate) struct Match<'a, 'p> {
    pub(crate) reading: Reading,
    pub(crate) method: &'a Method,
    pub(crate) query: &'a [(&'p str, &'p str)],
    pub(crate) route: Option<&'p Arc<Route>>,
}

pub(crate) struct Router {
    pub(crate) routes: Vec<Arc<Route>>,
    /// The longest path and query that is planned.
    pub(super) max_url: usize,
    /// Whether some route or login names a host.
    pub(crate) goes_by_host: bool,
    /// Whether some route is not in shadow mode.
    pub(super) enforces: bool,
    /// Whether some route has `allow_backslash`.
    pub(super) allows_backslash: bool,
    /// Routes that name only exact hosts, under each of them.
    by_host: HashMap<String, Table>,
    any_host: Table,
    most_with_one_pattern: usize,
    asked_keys: AskedKeys,
    own: Vec<OwnPath>,
    own_table: Table,
    backend_logins: Vec<BackendLoginPath>,
    backend_login_table: Table,
}

impl Router {
    pub(crate) fn new(routes: Vec<Route>, own: OwnPaths, max_url: usize) -> Self {
        let OwnPaths { paths: own, backend_logins } = own;
        let (mut by_host, mut any_host) = (HashMap::<String, Vec<_>>::default(), Vec::new());
        for route in &routes {
            if route.hosts.is_any() || route.hosts.0.iter().any(|host| host.starts_with('*')) {
                any_host.push((route.rank, &route.pattern));
            } else {
                route.hosts.0.iter().for_each(|host| {
                    by_host.entry(host.clone()).or_default().push((route.rank, &route.pattern))
                });
            }
        }
        let by_host: HashMap<_, _> =
            by_host.into_iter().map(|(host, patterns)| (host, Table::new(&patterns))).collect();
        let any_host = Table::new(&any_host);
        Self {
            most_with_one_pattern: by_host
                .values()
                .fold(any_host.most_with_one_pattern, |most, table| most.max(table.most_with_one_pattern)),
            goes_by_host: routes.iter().any(|it| !it.hosts.is_any())
                || own.iter().any(|it| !it.hosts.is_any()),
            enforces: routes.iter().any(|route| !route.shadow),
            allows_backslash: routes.iter().any(|route| route.allow_backslash),
            asked_keys: AskedKeys::new(&routes),
            own_table: Table::new(&own.iter().map(|own| &own.path).enumerate().collect::<Vec<_>>()),
            backend_login_table: Table::new(
                &backend_logins.iter().map(|login| &login.path).enumerate().collect::<Vec<_>>(),
            ),
            routes: routes.into_iter().map(Arc::new).collect(),
            by_host,
            any_host,
            max_url,
            own,
            backend_logins,
        }
    }

    /// The allowance of one request, its second paths included.
    pub(super) fn steps(&self) -> Steps {
        Steps::new(self.max_url, self.most_with_one_pattern)
    }

    pub(super) fn plan(&self, request: &ParsedRequest<'_>) -> Result<Plan<'_>, Refusal> {
        self.plan_for(self.target(request)?, request)
    }

    pub(super) fn plan_for<'p>(
        &'p self,
        target: Target<'p>,
        request: &ParsedRequest<'_>,
    ) -> Result<Plan<'p>, Refusal> {
        let mut plan = Plan::new(target);
        let has_backslash = request.path.has_backslash();
        if has_backslash && !matches!(target, Target::Route) {
            return Err(Code::BadPath.into());
        }
        if let Target::Endpoint(_) = target {
            return Ok(plan);
        }
        let (mut is_literal, mut with_placeholders) = (true, Vec::new());
        self.walk(request, |Match { reading, method, route, .. }| {
            if std::mem::take(&mut is_literal) {
                plan.route = route;
            }
            let Some(route) = route else { return };
            let add = |routes: &mut SmallVec<[_; 2]>| {
                if !routes.iter().any(|other: &&Route| other.rank == route.rank) {
                    routes.push(&**route);
                }
            };
            add(&mut plan.matched);
            if !route.require.path.is_empty() {
                with_placeholders.push((reading, route));
            }
            // Some apps have other pages on their login path, told apart by the query.
            if matches!(target, Target::Route) || !route.query.is_empty() || method != request.method {
                add(&mut plan.guards);
            }
        })?;
        with_placeholders.dedup_by_key(|(reading, route)| (*reading, route.rank));
        for (reading, route) in with_placeholders {
            Capture::of_match(route, reading, request, &mut plan.captures)?;
        }
        if has_backslash && !plan.route.is_some_and(|route| route.allow_backslash) {
            return Err(Code::BadPath.into());
        }
        let posts = request.method == Method::POST || request.overrides.contains(&Method::POST);
        let bypasses_login = match target {
            Target::Route => {
                let route = plan.route.ok_or(Code::NoRoute)?;
                let login = if posts { self.backend_login(route, request)? } else { None };
                plan.is_adopted_login = login.is_some_and(|login| !login.is_closed);
                login.is_some_and(|login| login.is_closed)
            }
            Target::SignInPage { .. } => posts,
            Target::SignIn { .. } | Target::Endpoint(_) => false,
        };
        plan.veto =
            bypasses_login.then_some(Code::Forbidden.because("Sign in through the gateway's login path."));
        Ok(plan)
    }

    /// Visits every reading of the request, the literal one first.
    pub(crate) fn walk<'p>(
        &'p self,
        request: &ParsedRequest<'_>,
        mut visit: impl FnMut(Match<'_, 'p>),
    ) -> Result<(), Refusal> {
        // As in a path: to a backend, `action=purge#x` is `action=purge`.
        if request.query.raw.contains(&b'#') {
            return Err(Code::BadPath.into());
        }
        let hosted = self.by_host.get(&*request.host);
        let normalizations = request.path.normalizations
            | self.any_host.normalizations
            | hosted.map(|table| table.normalizations).unwrap_or_default();
        let (queries, steps) = (self.asked_keys.readings(&request.query, request.steps)?, request.steps);
        if queries.len() * (request.overrides.len() + 1) > MAX_VARIANTS {
            return Err(TOO_MANY_VARIANTS);
        }
        let methods = std::iter::once(request.method).chain(request.overrides);
        let variants = methods.flat_map(|method| queries.iter().map(move |query| (method, query)));
        // Most readings match the same patterns, and so share the route of each variant.
        let mut known = SmallVec::<[(Matches<'p>, SmallVec<[Option<&'p Arc<Route>>; 2]>); 1]>::new();
        for reading in normalizations.combinations() {
            let mut matches = self.any_host.matching(reading, &request.readings, steps)?;
            if let Some(table) = hosted {
                matches.extend(table.matching(reading, &request.readings, steps)?);
            }
            steps.take(known.len() * matches.len() / 16)?;
            let is_same = |other: &Matches<'_>| {
                other.len() == matches.len() && other.iter().zip(&matches).all(|(a, b)| std::ptr::eq(*a, *b))
            };
            let at = known.iter().position(|(other, _)| is_same(other)).unwrap_or(known.len());
            if at == known.len() {
                let routes = variants
                    .clone()
                    .map(|(method, query)| self.first_taker(&matches, request, method, query));
                let routes = routes.collect::<Result<_, _>>()?;
                known.push((matches, routes));
            }
            steps.take(known[at].1.len())?;
            for ((method, query), &route) in variants.clone().zip(&known[at].1) {
                visit(Match { reading, method, query, route });
            }
        }
        Ok(())
    }

    /// The routes of what a folder holds, were the request's path one.
    pub(super) fn inside(&self, request: &ParsedRequest<'_>) -> Result<Vec<&Route>, Refusal> {
        let mut ranks = Vec::new();
        for table in self.by_host.get(&*request.host).into_iter().chain([&self.any_host]) {
            ranks.extend(table.below(&request.readings, request.steps)?);
        }
        ranks.sort_unstable();
        ranks.dedup();
        let applies = |route: &&Route| {
            route.hosts.contains(&request.host)
                && route.query.is_empty()
                && request.overrides.iter().chain([request.method]).any(|method| route.takes_method(method))
        };
        Ok(ranks.into_iter().map(|rank| &*self.routes[rank]).filter(applies).collect())
    }

    /// The first of the matching routes whose other conditions hold.
    fn first_taker(
        &self,
        matches: &Matches<'_>,
        request: &ParsedRequest<'_>,
        method: &Method,
        query: &QueryReading<'_>,
    ) -> Result<Option<&Arc<Route>>, Refusal> {
        request.steps.take(matches.len() / 4)?;
        let rank = first(matches, |rank| {
            let route = &self.routes[rank];
            request.steps.take(1 + route.query.len() * query.len() / 8)?;
            Ok(route.takes_method(method) && route.hosts.contains(&request.host) && route.takes_query(query))
        })?;
        Ok(rank.map(|rank| &self.routes[rank]))
    }

    fn target(&self, request: &ParsedRequest<'_>) -> Result<Target<'_>, Refusal> {
        let (is_post, is_get) =
            (request.method == Method::POST, matches!(*request.method, Method::GET | Method::HEAD));
        let takes = |rank: usize| {
            let own = &self.own[rank];
            let takes_method = match own.purpose {
                Own::Endpoint(_) => true,
                Own::Login(_) => is_get || is_post,
                Own::LoginPage(_) => is_get,
            };
            Ok(takes_method
                && own.hosts.contains(&request.host)
                && request.query.certainly_has(&own.query, request.steps)?)
        };
        let Some(rank) = self.own_table.first_under_any_reading(&request.readings, request.steps, takes)?
        else {
            return Ok(Target::Route);
        };
        let path = &self.own[rank];
        Ok(match path.purpose {
            Own::Endpoint(endpoint) => Target::Endpoint(endpoint),
            Own::Login(login) if is_post => Target::SignIn { login, path },
            Own::Login(login) | Own::LoginPage(login) => Target::SignInPage { login, path },
        })
    }

    /// The backend's own login that the request may reach by `route`.
    fn backend_login(
        &self,
        route: &Route,
        request: &ParsedRequest<'_>,
    ) -> Result<Option<&BackendLoginPath>, Refusal> {
        if self.backend_logins.is_empty() {
            return Ok(None);
        }
        let strip = |prefix: &Prefix| {
            Readings::new(&Path::parse_with_backslashes(prefix.strip(request.path.raw()))?, request.steps)
        };
        let stripped = route.strip_prefix.as_ref().map(strip).transpose()?;
        let is_behind = |rank: usize| {
            let login = &self.backend_logins[rank];
            Ok(route.upstream.is_some_and(|upstream| login.upstreams.contains(&upstream))
                && !login.yields_to(route)
                && request.query.possibly_has(&login.query, request.steps)?)
        };
        let sent = stripped.as_ref().unwrap_or(&request.readings);
        let rank = self.backend_login_table.first_under_any_reading(sent, request.steps, is_behind)?;
        Ok(rank.map(|rank| &self.backend_logins[rank]))
    }
}
