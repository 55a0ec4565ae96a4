//! All of a request that routing goes by. It is owned, so that an open stream can be planned again.

use std::net::IpAddr;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue, Method};

use super::overrides::method_overrides;
use super::path::Path;
use super::plan::{Plan, Target};
use super::query::Query;
use super::readings::Readings;
use super::require::Capture;
use super::route::{Prefix, Route};
use super::router::{ParsedRequest, Router};
use super::second_path::{MAX_SECOND_PATHS, SecondPath};
use super::steps::{StepCount, Steps};
use crate::http::host_name;
use crate::refusal::{Code, Refusal};

const UNREADABLE: Refusal =
    Code::BadRequest.because("A header such as Destination must name one absolute path or URL.");
const TOO_LONG: Refusal = Refusal::URL_TOO_LONG
    .saying("A header such as Destination names a path that is too long, or has more than 512 segments.");
const ELSEWHERE: Refusal =
    Code::Forbidden.because("A header such as Destination names a path of another backend.");

#[derive(Clone)]
pub(crate) struct RequestLine {
    method: Method,
    overrides: Result<Vec<Method>, Refusal>,
    /// As the client wrote it.
    pub(crate) host: HeaderValue,
    /// The path and query.
    pub(crate) target: Vec<u8>,
    /// The client's. With none, no route that requires an address is open.
    pub(crate) address: Option<IpAddr>,
    second_paths: Vec<SecondPath>,
    /// If the path is a folder, the request acts on all that it holds.
    is_recursive: bool,
}

impl RequestLine {
    pub(crate) fn new(method: &Method, host: &HeaderValue, target: &[u8], headers: &HeaderMap) -> Self {
        let overrides = method_overrides(method, headers, Path::split(target).1);
        let second_paths = SecondPath::all(overrides.iter().flatten().chain([method]), headers);
        let (method, is_recursive) = (method.clone(), second_paths.iter().any(|second| second.is_folder));
        Self {
            method,
            overrides,
            host: host.clone(),
            target: target.to_vec(),
            address: None,
            second_paths,
            is_recursive,
        }
    }

    pub(crate) fn sent_from(self, address: impl Into<Option<IpAddr>>) -> Self {
        Self { address: address.into(), ..self }
    }

    pub(crate) fn plan<'p>(&self, router: &'p Router) -> Result<Plan<'p>, Refusal> {
        self.plan_within(router, &router.steps())
    }

    /// For a client's request, or a place that it names.
    pub(crate) fn plan_counted<'p>(
        &self,
        router: &'p Router,
        count: &StepCount,
    ) -> Result<Plan<'p>, Refusal> {
        let steps = router.steps();
        count.go_on(&steps, || self.plan_within(router, &steps))
    }

    pub(super) fn plan_within<'p>(&self, router: &'p Router, steps: &Steps) -> Result<Plan<'p>, Refusal> {
        let mut plan = self.read_within(router, steps, |request| self.plan_first_path(router, &request))?;
        match self.guard_second_paths(router, &mut plan, steps) {
            Ok(()) => {}
            // Shadow mode on the first path must not open a second that could not be judged.
            Err(refusal) if router.enforces => return Err(refusal),
            Err(refusal) => plan.veto = plan.veto.or(Some(refusal)),
        }
        Ok(plan)
    }

    fn plan_first_path<'p>(
        &self,
        router: &'p Router,
        request: &ParsedRequest<'_>,
    ) -> Result<Plan<'p>, Refusal> {
        let mut plan = router.plan(request)?;
        if let Some(route) = plan.route.filter(|_| self.is_recursive) {
            for inner in router.inside(request)?.into_iter().filter(|it| it.upstream == route.upstream) {
                plan.guards.push(inner);
                Capture::of_folder(inner, request, &mut plan.captures)?;
            }
        }
        Ok(plan)
    }

    /// Whether [`RequestLine::plan`] judges a WebDAV `Destination`.
    pub(crate) fn has_destination(&self) -> bool {
        self.second_paths.iter().any(|second| second.method == Method::PUT)
    }

    /// For one of the gateway's own paths that is left to the backend.
    pub(crate) fn plan_for_backend<'p>(&self, router: &'p Router) -> Result<Plan<'p>, Refusal> {
        self.read(router, |request| router.plan_for(Target::Route, request))
    }

    /// Shows the request to `reader` as the router sees it.
    pub(crate) fn read<T>(
        &self,
        router: &Router,
        reader: impl FnOnce(&ParsedRequest<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.read_within(router, &router.steps(), |request| reader(&request))
    }

    /// The cheap checks come first.
    fn read_within<T>(
        &self,
        router: &Router,
        steps: &Steps,
        reader: impl FnOnce(ParsedRequest<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        if self.target.len() > router.max_url {
            return Err(Refusal::URL_TOO_LONG);
        }
        let overrides = self.overrides.as_ref().map_err(|refusal| *refusal)?;
        let (path, query) = Path::split(&self.target);
        let path =
            if router.allows_backslash { Path::parse_with_backslashes(path)? } else { Path::parse(path)? };
        let host = host_name(self.host.as_bytes())
            .ok_or(Code::BadRequest.because("The Host is malformed or too long."))?;
        let (readings, query) = (Readings::new(&path, steps)?, Query::new(query));
        reader(ParsedRequest { method: &self.method, overrides, host, path, readings, query, steps })
    }

    /// Adds the rules of a request that would do the same to each second path.
    fn guard_second_paths<'p>(
        &self,
        router: &'p Router,
        plan: &mut Plan<'p>,
        steps: &Steps,
    ) -> Result<(), Refusal> {
        let Some(route) = plan.route.filter(|_| !self.second_paths.is_empty()) else { return Ok(()) };
        if self.second_paths.len() > MAX_SECOND_PATHS {
            return Err(UNREADABLE.saying("Only one header such as Destination may name a second path."));
        }
        let prefix = |route: &'p Route| route.strip_prefix.as_ref().map(Prefix::as_str);
        for second in &self.second_paths {
            let (host, target) = second.locate(route.strip_prefix.as_ref()).ok_or(UNREADABLE)?;
            let line = Self {
                overrides: Ok(second.also.iter().cloned().collect()),
                is_recursive: second.is_folder,
                ..Self::new(&second.method, &self.host, &target, &HeaderMap::new())
            };
            line.read_within(router, steps, |mut request| {
                let here = line.plan_first_path(router, &request)?;
                // The backend reads the path as one of its own, whichever upstream the routes give it to.
                let is_same_backend = |other: &'p Arc<Route>| {
                    other.upstream == route.upstream && prefix(other) == prefix(route)
                };
                if !matches!(here.target, Target::Route) || !here.route.is_some_and(is_same_backend) {
                    return Err(ELSEWHERE);
                }
                plan.guard_with(here);

                // Some backends ignore the host, and others obey it.
                let Some(host) = host else { return Ok(()) };
                let host = host_name(host.as_bytes()).ok_or(UNREADABLE)?;
                if host != request.host {
                    request.host = host.into_owned().into();
                    match line.plan_first_path(router, &request) {
                        Ok(there) => plan.guard_with(there),
                        Err(refusal) if refusal.code == Code::NoRoute => {}
                        Err(refusal) => return Err(refusal),
                    }
                }
                Ok(())
            })
            .map_err(|refusal| if refusal.code == Code::TooLarge { TOO_LONG } else { refusal })?;
        }
        Ok(())
    }
}
