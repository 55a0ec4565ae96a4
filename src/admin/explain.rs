//! What the gateway would do with a request, and why.

use std::net::Ipv4Addr;

use http::{HeaderValue, StatusCode};
use pingora::http::RequestHeader;
use serde::Serialize;

use crate::exchange::{Edit, Exchange, Fields, Passage, Peer, Reply, Role, TokenHeader};
use crate::gateway::{Gateway, Outcome, Rehearsal, Snapshot};
use crate::policy::{Code, Permit, Plan, Refusal, Route, Target};

#[derive(Default, Serialize)]
pub(crate) struct Explanation {
    pub(crate) request: String,
    pub(crate) decision: &'static str,
    /// Of the refusal, or of the one that shadow mode lets pass.
    pub(crate) status: Option<u16>,
    pub(crate) error: Option<&'static str>,
    pub(crate) reason: String,
    pub(crate) shadowed: bool,
    pub(crate) route: Option<Place>,
    pub(crate) readings: Vec<Reading>,
    pub(crate) upstream: Option<String>,
    pub(crate) path: Option<String>,
    pub(crate) headers: Vec<(String, String)>,
}

#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct Place {
    pub(crate) name: String,
    pub(crate) line: Option<usize>,
}

#[derive(Serialize)]
pub(crate) struct Reading {
    pub(crate) how: String,
    pub(crate) method: String,
    pub(crate) path: String,
    pub(crate) route: Option<Place>,
}

pub(super) fn answer(gateway: &'static Gateway, query: &Fields<'_>) -> Result<Reply, Refusal> {
    const MALFORMED: Refusal =
        Code::BadRequest.because("Give a `method`, a `url` or path, and perhaps `roles` and `issuer`.");
    let method = query.get("method").unwrap_or_else(|| "GET".to_owned());
    let mut rehearsal =
        Rehearsal::new(&method, &query.get("url").ok_or(MALFORMED)?).map_err(|_| MALFORMED)?;
    if let Some(roles) = query.get("roles") {
        rehearsal
            .sign_in(&gateway.current(), &split_roles(&roles), query.get("issuer").as_deref())
            .map_err(|_| MALFORMED)?;
    }
    Ok(Reply::json(StatusCode::OK, &serde_json::json!(explain(gateway, &rehearsal))))
}

pub(crate) fn split_roles(list: &str) -> Vec<String> {
    list.split(',').map(str::trim).filter(|role| !role.is_empty()).map(str::to_owned).collect()
}

pub(crate) fn explain(gateway: &'static Gateway, rehearsal: &Rehearsal) -> Explanation {
    let snapshot = gateway.snapshot();
    let request = format!("{} {}", rehearsal.method, rehearsal.target);
    if rehearsal.is_preflight(&snapshot) {
        let reason = "This is a CORS preflight, which the gateway answers.".to_owned();
        return Explanation { request, decision: "gateway", reason, ..Explanation::default() };
    }
    let (outcome, plan) = (rehearsal.outcome(&snapshot), rehearsal.plan(&snapshot).ok());
    let (decision, refusal) = match outcome {
        Outcome::Forward { permit, .. } => ("forward", permit.shadowed().map(|(_, refusal)| refusal)),
        Outcome::Gateway => ("gateway", None),
        Outcome::Refuse(refusal) => ("refuse", Some(refusal)),
    };
    let is_routed = plan.as_ref().is_none_or(|plan| !matches!(plan.target, Target::Endpoint(_)));
    let mut explanation = Explanation {
        request,
        decision,
        status: refusal.map(|refusal| refusal.status.as_u16()),
        error: refusal.map(|refusal| refusal.code.name()),
        reason: reason(rehearsal, plan.as_ref(), refusal),
        shadowed: decision == "forward" && refusal.is_some(),
        route: plan
            .as_ref()
            .filter(|plan| matches!(plan.target, Target::Route))
            .and_then(|plan| Some(place(&snapshot, plan.route?))),
        readings: if is_routed { readings(&snapshot, rehearsal) } else { Vec::new() },
        ..Explanation::default()
    };
    if let (Outcome::Forward { permit, .. }, Some(plan)) = (outcome, &plan) {
        describe_forwarding(&mut explanation, gateway, &snapshot, rehearsal, plan, permit);
    }
    explanation
}

fn place(snapshot: &Snapshot, route: &Route) -> Place {
    Place {
        name: route.name.clone(),
        line: snapshot.source.as_ref().and_then(|source| source.line(route.origin)),
    }
}

fn reason(rehearsal: &Rehearsal, plan: Option<&Plan<'_>>, refusal: Option<Refusal>) -> String {
    let roles = rehearsal.caller.as_ref().map_or(&[][..], |identity| &identity.user.roles);
    let unmet =
        |route: &&&Route| !route.roles.is_empty() && !route.roles.iter().any(|role| roles.contains(role));
    match (refusal, plan) {
        (Some(refusal), Some(plan))
            if refusal == Code::Forbidden.into()
                && let Some(route) = plan.matched.iter().find(unmet) =>
        {
            format!("The route `{}` needs one of these roles: {}.", route.name, route.roles.join(", "))
        }
        (Some(refusal), _) => refusal.message.to_owned(),
        (None, Some(Plan { target: Target::SignIn { .. }, .. })) => {
            "This is a login, which the gateway carries out.".to_owned()
        }
        (None, Some(Plan { target: Target::SignInPage { .. }, .. })) => {
            "A login's page is open to all.".to_owned()
        }
        (None, Some(plan @ Plan { target: Target::Route, .. }))
            if plan.matched.iter().all(|route| route.public) =>
        {
            "The route is public.".to_owned()
        }
        (None, Some(Plan { target: Target::Route, .. })) => {
            "The caller meets the rule of every reading.".to_owned()
        }
        (None, _) => "This is one of the gateway's own routes.".to_owned(),
    }
}

/// Readings that come to the same thing are shown once, under the simplest.
fn readings(snapshot: &Snapshot, rehearsal: &Rehearsal) -> Vec<Reading> {
    let mut found: Vec<(Reading, Option<&Route>)> = Vec::new();
    let Rehearsal { method, host, target, headers, .. } = rehearsal;
    // A request that cannot be read has no readings, and the decision says why.
    let _ = snapshot.read(method, host, target.as_bytes(), headers, |request| {
        snapshot.policy.walk(request, |step| {
            let query: Vec<String> = step.query.iter().map(|(key, value)| format!("{key}={value}")).collect();
            let mark = if query.is_empty() { "" } else { "?" };
            let (method, path) = (
                step.method.to_string(),
                format!("{}{mark}{}", request.path.as_read(step.reading), query.join("&")),
            );
            let rank = |route: Option<&Route>| route.map(|route| route.rank);
            if !found.iter().any(|(other, route)| {
                other.method == method && other.path == path && rank(*route) == rank(step.route)
            }) {
                found
                    .push((Reading { how: step.reading.to_string(), method, path, route: None }, step.route));
            }
        })
    });
    let mut places = std::collections::HashMap::new();
    let mut locate =
        |route: &Route| places.entry(route.rank).or_insert_with(|| place(snapshot, route)).clone();
    found.into_iter().map(|(reading, route)| Reading { route: route.map(&mut locate), ..reading }).collect()
}

/// Puts the request through the proxy's own rewriting.
fn describe_forwarding(
    explanation: &mut Explanation,
    gateway: &'static Gateway,
    snapshot: &std::sync::Arc<Snapshot>,
    rehearsal: &Rehearsal,
    plan: &Plan<'_>,
    permit: Permit,
) -> Option<()> {
    let identity = rehearsal.caller.as_ref().ok().filter(|_| permit.is_identified());
    let token = match identity.filter(|_| snapshot.forward_token) {
        Some(_) => TokenHeader::Replace(HeaderValue::from_static("Bearer ACCESS-TOKEN")),
        None => TokenHeader::Pass,
    };
    let passage = Passage::new(snapshot, plan, permit, token, rehearsal.target.as_bytes())?;
    let mut request =
        RequestHeader::build(rehearsal.method.clone(), rehearsal.target.as_bytes(), None).ok()?;
    request.set("Host", &rehearsal.host);
    rehearsal.headers.iter().for_each(|(name, value)| request.add(name.clone(), value));

    // An address that is no trusted proxy's, and a role whose requests are not counted.
    let mut peer = Peer::new(Ipv4Addr::UNSPECIFIED.into(), rehearsal.https, Role::Admin);
    peer.text = HeaderValue::from_static("CLIENT-ADDRESS");
    let mut exchange = Exchange::begin(gateway, std::sync::Arc::clone(snapshot), peer, &request);
    exchange.id = HeaderValue::from_static("REQUEST-ID");
    exchange.outbound(&passage, None, &mut request).ok()?;
    for (name, value) in identity.iter().flat_map(|identity| snapshot.callers.headers.render(identity)) {
        request.add(name, value);
    }

    let settings = &passage.upstream(snapshot).pool.settings;
    settings.set_headers.iter().for_each(|(header, _)| request.set(header.spelling.clone(), "(hidden)"));
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    explanation.headers = request
        .case_header_iter()
        .map(|(name, value)| (text(name.as_slice()), text(value.as_bytes())))
        .collect();
    explanation.upstream = Some(settings.name.clone());
    explanation.path = Some(text(request.raw_path()));
    Some(())
}
