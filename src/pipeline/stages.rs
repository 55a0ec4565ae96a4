//! A request's stages. The proxy, forward-auth, `explain` and the config's tests all come through here.

use std::sync::Arc;

use pingora::http::RequestHeader;

use super::api_caller::identify_api_caller;
use super::identify::{identify, import_session};
use super::machine_caller::{find_api_key, identify_by_api_key, or_certificate};
use super::second_factor::{is_in_doubt, learn_enrolment};
use crate::authn::Credential;
use crate::authz::Authorized;
use crate::edge::{Handler, RequestContext, check_head_counts};
use crate::http::declared_length;
use crate::login::carries_password;
use crate::refusal::{Code, Refusal};
use crate::routing::{Endpoint, Own, Plan, RequestLine, Target};
use crate::snapshot::Node;
use crate::telemetry::METRICS;

#[expect(clippy::large_enum_variant, reason = "the large one is the common one, and is spared an allocation")]
pub(crate) enum Decision<'s> {
    Preflight,
    /// One of the gateway's own routes, which each ask for what they need.
    Endpoint(Endpoint),
    Admitted(Admitted<'s>),
}

pub(crate) struct Admitted<'s> {
    pub(crate) authorized: Authorized,
    pub(crate) line: RequestLine,
    pub(crate) plan: Plan<'s>,
    pub(crate) credential: Credential,
    pub(crate) max_body: usize,
}

/// A dry run passes the credential to assume, and is then counted nowhere.
pub(crate) async fn decide<'s>(
    node: Node<'s>,
    context: &mut RequestContext,
    request: &RequestHeader,
    assumed: Option<Credential>,
) -> Result<Decision<'s>, Refusal> {
    let (snapshot, is_dry_run) = (node.snapshot, assumed.is_some());
    check_head_counts(&request.headers)?;

    // A CORS preflight carries no credential, and reaches no backend.
    if context.is_preflight(request) {
        context.trace.handler = Handler::Gateway;
        return Ok(Decision::Preflight);
    }

    // Routing: the route of every way in which a backend could read the request.
    let line = RequestLine::new(&request.method, &context.client.host, request.raw_path(), &request.headers)
        .sent_from((!context.connection.source_is_unknown).then_some(context.client.address));
    let plan = line.plan_counted(&snapshot.router, &context.steps)?;
    context.trace.handler = match (plan.target, plan.route) {
        (Target::Route, Some(route)) => Handler::Route(Arc::clone(&route.metrics)),
        _ => Handler::Gateway,
    };
    if let Target::Endpoint(endpoint) = plan.target {
        return Ok(Decision::Endpoint(endpoint));
    }

    // Only a POST is counted as a login, and some backends would take the same fields from a GET.
    if matches!(plan.target, Target::SignInPage { path, .. } if matches!(path.purpose, Own::Login(_)) && path.upstream.is_some())
        && !snapshot.authorizer.shadow
        && carries_password(request)?
    {
        return Err(Code::BadRequest.because("Send a password with POST."));
    }

    // Authentication: who is calling. A browser's session may be refreshed or imported on the way.
    let credential = match assumed {
        Some(credential) => credential,
        None if let Some(key) = find_api_key(node, context, request, &plan)? => {
            identify_by_api_key(node, context, request, &plan, &key).await
        }
        None if plan.accept().backend
            && let Some(credential) =
                Box::pin(identify_api_caller(node, context, request, &plan)).await? =>
        {
            credential
        }
        None => {
            let sent = identify(node, context, request, Some(&plan)).await?;
            match or_certificate(node, context, request, &plan, sent) {
                Credential { carrier: None, .. } if snapshot.browser.is_on() && plan.accept().session => {
                    Box::pin(import_session(node, context, request, &line, &plan)).await
                }
                credential => credential,
            }
        }
    };
    let principal = credential.caller.principal().ok();
    context.trace.caller = principal.map(|principal| Arc::clone(principal.token()));

    // Rate limits come first, so that refused requests use the allowance up too.
    if !is_dry_run {
        snapshot.rate_limits.admit(&plan, context.client.address, principal)?;
    }

    // Authorization: whether every one of those routes lets them pass.
    if let Some(principal) = principal.filter(|principal| is_in_doubt(snapshot, principal)) {
        Box::pin(learn_enrolment(node, principal)).await;
    }
    let authorized = snapshot.authorizer.authorize(&line, &plan, &credential.caller)?;
    if authorized.principal().is_none() {
        context.trace.caller = None;
    }
    if let Some((route, refusal)) = authorized.shadowed().filter(|_| !is_dry_run) {
        METRICS.shadow_refusals.with_label_values(&[route, refusal.code.name()]).inc();
        context.trace.shadowed = Some(refusal.code);
    }

    // The body's size, where it is declared. Otherwise it is checked as it passes.
    let max_body = plan.max_body(context.edge.limits.body_bytes.map_or(usize::MAX, |size| size.0.0));
    if max_body < usize::MAX && declared_length(request).is_some_and(|length| length > max_body) {
        return Err(Code::TooLarge.into());
    }
    Ok(Decision::Admitted(Admitted { authorized, line, plan, credential, max_body }))
}
