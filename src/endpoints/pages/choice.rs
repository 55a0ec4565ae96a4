//! The choice between logins, where one of them is at an OpenID provider.

use http::{HeaderMap, Method, StatusCode};
use pingora::http::RequestHeader;

use crate::browser::pages::{Choice, Page};
use crate::browser::with_next;
use crate::edge::RequestContext;
use crate::http::{Fields, Reply};
use crate::login::Login;
use crate::pipeline::logins_for;
use crate::refusal::{Code, Refusal};
use crate::routing::{Path, RequestLine};
use crate::snapshot::Snapshot;

pub(crate) fn answer(
    snapshot: &Snapshot,
    context: &RequestContext,
    request: &RequestHeader,
) -> Result<Reply, Refusal> {
    let next = Fields::Form(Path::split(request.raw_path()).1).get("next").unwrap_or_default();
    let choices = choices(snapshot, context, &next, |_| true);
    if choices.is_empty() {
        return Err(Code::NoRoute.because("This host has no login."));
    }
    Ok(Page::Choice(choices).reply(StatusCode::OK))
}

/// The logins whose users may go on to `next`, or else all of this host's.
pub(super) fn choices(
    snapshot: &Snapshot,
    context: &RequestContext,
    next: &str,
    is_wanted: impl Fn(&Login) -> bool,
) -> Vec<Choice> {
    let host = &context.client.host;
    let line = RequestLine::new(&Method::GET, host, next.as_bytes(), &HeaderMap::new());
    let for_browsers = |logins: &Vec<&Login>| logins.iter().any(|login| login.in_cookies);
    let logins =
        Some(logins_for(snapshot, host, line.plan_counted(&snapshot.router, &context.steps).ok().as_ref()))
            .filter(for_browsers)
            .unwrap_or_else(|| logins_for(snapshot, host, None));
    let choice = |login: &Login| {
        let (label, page) = match login.oidc() {
            Some(oidc) => (Some(oidc.label.as_str()), login.path()),
            None => (login.site.name.as_deref().or(login.site.upstream_name()), login.page.as_str()),
        };
        Choice { label: label.map(str::to_owned), url: with_next(page, next.as_bytes()) }
    };
    logins.into_iter().filter(|login| login.in_cookies && is_wanted(login)).map(choice).collect()
}
