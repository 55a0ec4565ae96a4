//! A refusal as a page: what happened, and a way forward.

use http::Method;
use pingora::http::RequestHeader;

use super::display_name;
use crate::authz::is_from_untrusted_origin;
use crate::browser::pages::{Pages, RefusalPage};
use crate::browser::{page_of_form, remember_return, with_next};
use crate::edge::RequestContext;
use crate::pipeline::{entrance, factor_page, make_way_for, provider_page, remedy, way_back};
use crate::refusal::{Code, Refusal};
use crate::routing::{RequestLine, Target};
use crate::snapshot::Snapshot;

pub(super) fn page(
    snapshot: &Snapshot,
    pages: &Pages,
    context: &mut RequestContext,
    request: &RequestHeader,
    refusal: Refusal,
) -> RefusalPage {
    let line = RequestLine::new(&request.method, &context.client.host, request.raw_path(), &request.headers);
    let plan = line.plan_counted(&snapshot.router, &context.steps).ok();
    let submitted_login = plan.as_ref().and_then(|plan| match plan.target {
        Target::SignIn { login, .. } => snapshot.logins.get(login),
        _ => None,
    });
    let is_form = !matches!(request.method, Method::GET | Method::HEAD);
    let origin = if is_form { page_of_form(context, request) } else { Some(request.raw_path()) };
    let target = origin.and_then(|origin| way_back(&snapshot.router, context, origin)).unwrap_or_default();
    let caller = context.trace.caller.clone().filter(|token| token.session().is_some());

    let needs_session = refusal.is_unauthorized() && refusal.code != Code::LoginFailed;
    let login = plan.as_ref().filter(|_| needs_session).and_then(|plan| remedy(snapshot, context, plan));
    // Another site's form comes without the cookies, and must not be able to clear them.
    if let Some(login) = login.filter(|_| !is_from_untrusted_origin(context, request)) {
        make_way_for(login, snapshot, context, request);
        remember_return(context, request, target);
    }
    let reason = match refusal.status.as_u16() {
        401 if !needs_session => "invalid",
        401 if caller.is_none() || login.is_some() => "no_session",
        429 if submitted_login.is_some() => "locked_out",
        _ => reason(refusal),
    };
    let mut page = RefusalPage::new(refusal, reason);
    page.sign_in_url =
        login.map(|login| with_next(entrance(snapshot, context, plan.as_ref(), login), target));
    if refusal.code == Code::SecondFactorRequired {
        page.sign_in_url = plan.as_ref().and_then(|plan| {
            factor_page(snapshot, context, plan, target)
                .or_else(|| provider_page(snapshot, context, plan, target))
        });
    }
    if let Some(token) = caller.filter(|_| reason == "no_access") {
        page.user = Some(display_name(&token.identity().user));
        // After a 401 here, no login of this host would do any better.
        page.switch_user_url = (!needs_session).then(|| with_next(&pages.logout_path, target));
    }
    if is_form {
        let form =
            Some(target).filter(|it| !it.is_empty()).map(|it| String::from_utf8_lossy(it).into_owned());
        page.back_url = form.or_else(|| submitted_login.map(|login| login.page.clone()));
        page.form_fate = match refusal.status.as_u16() {
            _ if submitted_login.is_some() || refusal == Refusal::CSRF => None,
            // The backend may have acted, and a 503 can come after it has answered.
            500.. => Some("maybe_sent"),
            _ => Some("not_sent"),
        };
    } else {
        page.may_reload = refusal.retry_seconds().is_some() || refusal.status.is_server_error();
    }
    page
}

fn reason(refusal: Refusal) -> &'static str {
    match refusal.status.as_u16() {
        403 if refusal == Refusal::CSRF => "csrf",
        403 if refusal.code == Code::SecondFactorRequired => "no_factor",
        403 if refusal == Refusal::WRONG_USER => "no_access",
        // Other refusals with this code are of the request, whoever sends it.
        403 if refusal != Code::Forbidden.into() => "invalid",
        401 | 403 => "no_access",
        404 => "not_found",
        413 => "too_large",
        429 => "too_many",
        502 => "unreachable",
        504 => "timeout",
        500.. => "unavailable",
        _ => "invalid",
    }
}
