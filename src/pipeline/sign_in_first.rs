//! Which login a browser is sent to when signing in is the remedy for a refusal, and where it may return.

use http::{HeaderMap, HeaderValue, Method, StatusCode};
use pingora::http::RequestHeader;

use super::second_factor::factor_page;
use crate::browser::{MAX_RETURN, is_local, is_navigation, to_login_page};
use crate::edge::RequestContext;
use crate::http::{Reply, host_name};
use crate::login::Login;
use crate::refusal::{Code, Refusal};
use crate::routing::{Endpoint, Path, Plan, RequestLine, Router, Target};
use crate::snapshot::Snapshot;

/// The logins of this host whose users the request's routes would accept.
pub(crate) fn logins_for<'s>(
    snapshot: &'s Snapshot,
    host: &HeaderValue,
    plan: Option<&Plan<'_>>,
) -> Vec<&'s Login> {
    let (realms, name) = (&snapshot.authorizer.realms, host_name(host.as_bytes()));
    let is_accepted = |login: &&Login| {
        let mut protected = plan.iter().flat_map(|plan| &plan.guards).filter(|route| !route.public);
        protected.all(|route| realms.accepts(route, host.as_bytes(), realms.of_login(login.index)))
    };
    let is_here = |login: &&Login| name.as_ref().is_some_and(|name| login.site.hosts.contains(name));
    snapshot.logins.iter().filter(is_here).filter(is_accepted).collect()
}

/// The redirect that stands in for a 401 on a page load, or for the lack of a second factor.
pub(crate) fn sign_in_first(
    snapshot: &Snapshot,
    context: &mut RequestContext,
    request: &RequestHeader,
    refusal: Refusal,
) -> Option<Reply> {
    let is_page_load = matches!(request.method, Method::GET | Method::HEAD) && is_navigation(request);
    let lacks_factor = refusal.code == Code::SecondFactorRequired;
    if !is_page_load || !(refusal.is_unauthorized() || lacks_factor) {
        return None;
    }
    let line = RequestLine::new(&request.method, &context.client.host, request.raw_path(), &request.headers);
    let is_page = |plan: &Plan<'_>| !matches!(plan.target, Target::Endpoint(it) if it != Endpoint::Account);
    let plan = line.plan_counted(&snapshot.router, &context.steps).ok().filter(is_page)?;
    let asked = Some(request.raw_path()).filter(|target| Path::split(target).0.len() <= MAX_RETURN);
    let target = asked.and_then(|asked| way_back(&snapshot.router, context, asked)).unwrap_or_default();
    if lacks_factor {
        let page = factor_page(snapshot, context, &plan, target)?;
        context.trace.error = Some(refusal.code);
        return Some(Reply::redirect(StatusCode::FOUND, page));
    }
    let login = remedy(snapshot, context, &plan)?;
    make_way_for(login, snapshot, context, request);
    context.trace.error = Some(refusal.code);

    Some(to_login_page(context, request, entrance(snapshot, context, Some(&plan), login), target))
}

/// Where a browser is sent to sign in: to the page of `login`, or to the choice if a provider is one of several.
pub(crate) fn entrance<'s>(
    snapshot: &'s Snapshot,
    context: &RequestContext,
    plan: Option<&Plan<'_>>,
    login: &'s Login,
) -> &'s str {
    let mut logins = logins_for(snapshot, &context.client.host, plan);
    logins.retain(|login| login.in_cookies);
    let has_own_choice = login.oidc().is_some() && login.page != login.path();
    let oidc = logins.iter().find_map(|&login| login.oidc()).filter(|_| logins.len() > 1 && !has_own_choice);
    oidc.map_or(&login.page, |oidc| &oidc.choice_path)
}

/// The login that would get a browser past a 401, if there is one.
pub(crate) fn remedy<'s>(
    snapshot: &'s Snapshot,
    context: &RequestContext,
    plan: &Plan<'_>,
) -> Option<&'s Login> {
    let logins = logins_for(snapshot, &context.client.host, Some(plan));
    let takes_session = plan.accept().session && !context.asks_for_basic;
    let login = logins.into_iter().find(|login| login.in_cookies && takes_session)?;
    let Some(token) = context.trace.caller.as_ref().filter(|token| token.session().is_some()) else {
        return Some(login);
    };
    let is_another_issuers = plan.guards.iter().any(|route| !route.public && !route.takes_issuer(None));
    (!is_another_issuers && token.realm() != snapshot.authorizer.realms.of_login(login.index))
        .then_some(login)
}

/// A backend that still knew the browser would send it from the login page straight back.
pub(crate) fn make_way_for(
    login: &Login,
    snapshot: &Snapshot,
    context: &mut RequestContext,
    request: &RequestHeader,
) {
    if context.trace.caller.as_ref().is_some_and(|token| token.session().is_some()) {
        // A user of another realm keeps that session until they sign in to this one.
        login.backend_cookies.clear(context, request);
    } else {
        snapshot.browser.clear_pair(context, request);
        snapshot.browser.clear_backend_cookies(context, request);
    }
}

/// `target` as a place to return to after signing in. It is none if it is on another site, or
/// would end sessions under any reading. A query that may hold a token is left out.
pub(crate) fn way_back<'t>(router: &Router, context: &RequestContext, target: &'t [u8]) -> Option<&'t [u8]> {
    let sent = target.split(|&byte| byte == b'#').next().filter(|_| is_local(target))?;
    let line = RequestLine::new(&Method::GET, &context.client.host, sent, &HeaderMap::new());
    let plan = match line.plan_counted(router, &context.steps) {
        Ok(plan) => plan,
        // A path that cannot be planned, such as `/a/../logout`, is another one to a browser.
        Err(refusal) => return (refusal.code == Code::NoRoute).then_some(target),
    };
    if matches!(plan.target, Target::Endpoint(Endpoint::Logout | Endpoint::OidcCallback))
        || plan.matched.iter().any(|route| route.ends.is_some())
    {
        return None;
    }
    let may_hold_token = plan.route.is_some_and(|route| route.query_token.is_some());
    Some(if may_hold_token { Path::split(sent).0 } else { target })
}
