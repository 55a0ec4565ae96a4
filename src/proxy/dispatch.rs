//! What becomes of a request: it is forwarded, answered here, or refused.

use http::{Method, StatusCode, Version, header};
use pingora::http::RequestHeader;
use pingora::proxy::Session;

use super::acme_challenge;
use super::forwarding::{Allowance, Forwarding};
use super::task::ConnectionTask;
use crate::browser::is_navigation;
use crate::edge::{Handler, RequestContext, Role};
use crate::endpoints::{admin, answer_endpoint, call_and_end, end_current, end_replaced};
use crate::forward::max_forwards;
use crate::http::{Reply, host_name};
use crate::legacy::backend_session::BackendSession;
use crate::login::second_factor::Passage;
use crate::login::show_page;
use crate::pipeline::{Admitted, Decision, OpenStream, decide, sign_in_first};
use crate::refusal::{Code, Refusal};
use crate::routing::{Ends, Path, Route, Target};
use crate::snapshot::{Gateway, Node, Snapshot};

/// For a request about the server as a whole. A route may take fewer, or others.
const USUAL_METHODS: &str = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";

#[expect(clippy::large_enum_variant, reason = "the large one is the common one, and is spared an allocation")]
pub(super) enum Next {
    Forward(Forwarding),
    Reply(Box<Reply>),
}

impl From<Reply> for Next {
    fn from(reply: Reply) -> Self {
        Self::Reply(Box::new(reply))
    }
}

/// All but plain forwarding is boxed, which keeps the future of the common request small.
pub(super) async fn dispatch(
    gateway: &'static Gateway,
    snapshot: &Snapshot,
    context: &mut RequestContext,
    session: &mut Session,
) -> Result<Next, Refusal> {
    check_framing(session)?;
    let request = session.req_header();
    if request.method == Method::CONNECT || (request.method == Method::OPTIONS && request.raw_path() == b"*")
    {
        context.trace.handler = Handler::Gateway;
        return Ok(answer_as_last_hop(context, session));
    }
    let node = gateway.node(snapshot);
    if acme_challenge::may_be_challenge(session.req_header())
        && let Some(reply) = Box::pin(acme_challenge::answer(gateway, context, session.req_header())).await
    {
        return Ok(reply.into());
    }
    match context.connection.role {
        Role::Admin => {
            return Ok(Box::pin(admin::answer_admin(gateway, node, context, session)).await.into());
        }
        Role::RedirectToHttps { port } if !context.client.https => {
            return redirect_to_https(context, session.req_header(), port);
        }
        Role::RedirectToHttps { .. } | Role::Proxy => {}
    }
    let next = match decide(node, context, session.req_header(), None).await {
        Ok(Decision::Preflight) => Ok(context.answer_preflight(session.req_header()).into()),
        Ok(Decision::Endpoint(endpoint)) => {
            Box::pin(answer_endpoint(node, context, session, endpoint)).await.map(Next::from)
        }
        Ok(Decision::Admitted(admitted)) => carry_out(node, context, session, admitted).await,
        Err(refusal) => Err(refusal),
    };
    next.or_else(|refusal| {
        sign_in_first(snapshot, context, session.req_header(), refusal).map(Next::from).ok_or(refusal)
    })
}

async fn carry_out(
    node: Node<'_>,
    context: &mut RequestContext,
    session: &mut Session,
    admitted: Admitted<'_>,
) -> Result<Next, Refusal> {
    let (snapshot, Admitted { mut authorized, line, mut plan, credential, max_body }) =
        (node.snapshot, admitted);
    let has_session = authorized.principal().is_some_and(|principal| principal.session().is_some());
    // A login's page that is a page of the app too is an ordinary one to those whom its routes admit.
    let mut is_app_page = false;
    if let Target::SignInPage { login, .. } = plan.target
        && has_session
        && snapshot.logins[login].shares_page
        && plan.route.is_some()
    {
        let guards = std::mem::replace(&mut plan.guards, plan.matched.clone());
        match snapshot.authorizer.authorize(&line, &plan, &credential.caller) {
            Ok(ordinary) => (authorized, is_app_page) = (ordinary, true),
            Err(_) => plan.guards = guards,
        }
    }
    let ends_more = has_session && (plan.ends(Ends::Others) || plan.ends(Ends::All));
    let ends_current = plan.ends(Ends::Current) && !ends_more;
    let forward = snapshot.forwarder.forward(authorized, &credential);

    // A login is shown as to a stranger, or the backend would send the browser away from it. But
    // some apps have other pages on its path, told apart by the query.
    let replays = match plan.target {
        Target::SignIn { .. } => {
            let has_own_route = |route: &&Route| !route.query.is_empty() && (ends_more || !route.public);
            ends_current || plan.matched.iter().any(has_own_route)
        }
        Target::SignInPage { .. } => is_app_page || plan.matched.iter().any(|route| !route.query.is_empty()),
        Target::Route | Target::Endpoint(_) => true,
    };
    let mut backend_session = None;
    if let Some(forward) =
        forward.as_ref().filter(|forward| replays && snapshot.keeps.of(forward.upstream()).is_some())
    {
        let loaded =
            Box::pin(BackendSession::load(&snapshot.keeps, forward, node.manager().ok(), context.now)).await;
        backend_session = loaded.inspect_err(|_| context.trace.caller = None)?;
        if backend_session.is_some() && has_session && is_navigation(session.req_header()) {
            let logins =
                snapshot.logins.iter().filter(|it| it.site.upstream() == Some(forward.upstream().index));
            logins.for_each(|login| login.clear_imported_cookies(context, session.req_header()));
        }
    }
    let mut sealing = None;
    if let Some((setting, forward)) = snapshot.second_factor.as_ref().zip(forward.as_ref())
        && (!replays || !has_session || plan.guards.iter().all(|route| route.public))
    {
        let passage = match plan.target {
            _ if replays && has_session => Passage::Own,
            // Its sealed session may be a user's by now, whose page this would then be.
            Target::SignInPage { login, .. } if snapshot.logins[login].shares_page => Passage::Anew,
            Target::SignIn { .. } | Target::SignInPage { .. } => Passage::Sealed,
            Target::Route if plan.matched.iter().all(|route| route.backend_cookies) => Passage::Sealed,
            Target::Route | Target::Endpoint(_) => Passage::Dropped,
        };
        let (manager, upstreams) = (node.manager()?, &snapshot.authorizer.upstreams);
        sealing = Box::pin(setting.vault(&manager).sealing(
            upstreams,
            context,
            session.req_header(),
            forward,
            passage,
        ))
        .await;
    }
    if ends_current && forward.is_some() {
        // One app's logout does not end a session in another.
        let token =
            credential.caller.token().filter(|token| snapshot.authorizer.is_known_at(&plan, &line, token));
        Box::pin(end_current(node, context, session.req_header(), token.map(|token| &**token))).await?;
    }

    match (plan.target, forward) {
        (_, Some(forward)) if ends_more => Box::pin(call_and_end(
            node,
            context,
            session,
            &plan,
            (&forward, backend_session.as_ref()),
            max_body,
        ))
        .await
        .map(Next::from),
        (Target::SignIn { login, path }, forward) => {
            let (logins, forward) =
                (node.logins()?, forward.as_ref().map(|forward| (forward, backend_session.as_ref())));
            let login = (&snapshot.logins[login], path.path.as_str());
            let reply =
                Box::pin(logins.sign_in(context, session, login, forward, sealing.as_deref(), max_body))
                    .await?;
            Box::pin(end_replaced(&logins.manager, context, &credential)).await;
            Ok(reply.into())
        }
        (Target::Route, Some(forward)) if plan.is_adopted_login && !forward.authorized().is_shadow() => {
            Box::pin(node.logins()?.relay_adopted_login(context, session, &forward, max_body))
                .await
                .map(Next::from)
        }
        (Target::SignInPage { login, .. }, None) if let Some(oidc) = snapshot.logins[login].oidc() => {
            let (login, manager) = (&snapshot.logins[login], node.manager()?);
            Box::pin(oidc.begin(context, session.req_header(), login, &manager)).await.map(Next::from)
        }
        (Target::SignInPage { login, .. }, None) => {
            Ok(show_page(context, session.req_header(), &snapshot.logins[login]).into())
        }
        (_, None) => Err(Code::NoRoute.because("This gateway only verifies requests, and forwards none.")),
        (_, Some(_)) if max_forwards(session.req_header()) == Some(0) => {
            Ok(answer_as_last_hop(context, session))
        }
        (_, Some(forward)) => {
            let upgrade = plan.upgrade(session.req_header());
            if !ends_current {
                ConnectionTask::watch(OpenStream::new(snapshot, line, forward.authorized(), context.now));
            }
            Ok(Next::Forward(Forwarding::begin(
                context,
                session.req_header(),
                &snapshot.browser,
                forward,
                backend_session,
                sealing,
                Allowance { max_body, upgrade },
            )))
        }
    }
}

/// For a request that is not to be forwarded. The gateway opens no tunnel for CONNECT, and reflects no TRACE.
fn answer_as_last_hop(context: &mut RequestContext, session: &mut Session) -> Next {
    if session.req_header().method == Method::OPTIONS {
        return Reply::new(StatusCode::OK).with("Allow", USUAL_METHODS).into();
    }
    // What follows a CONNECT may be meant for the tunnel.
    session.set_keepalive(None);
    context.refuse(session.req_header(), Code::MethodNotAllowed.into()).with("Allow", USUAL_METHODS).into()
}

/// What Pingora lets through, but a backend might read differently.
fn check_framing(session: &mut Session) -> Result<(), Refusal> {
    let request = session.req_header();
    let only = |name| {
        let mut values = request.headers.get_all(name).into_iter();
        values.next().map(|value| values.next().is_none().then_some(value.as_bytes()))
    };
    let is_chunked = |coding: &[u8]| coding.eq_ignore_ascii_case(b"chunked");
    let is_number = |length: &[u8]| length.iter().all(u8::is_ascii_digit);
    if (request.version == Version::HTTP_11 && !request.headers.contains_key(header::HOST))
        || only(header::TRANSFER_ENCODING).is_some_and(|coding| !coding.is_some_and(is_chunked))
        || only(header::CONTENT_LENGTH).is_some_and(|length| !length.is_some_and(is_number))
    {
        session.set_keepalive(None);
        return Err(Code::BadRequest.because("The request lacks a Host, or its length is ambiguous."));
    }
    Ok(())
}

fn redirect_to_https(
    context: &mut RequestContext,
    request: &RequestHeader,
    port: u16,
) -> Result<Next, Refusal> {
    context.trace.handler = Handler::Gateway;
    Path::parse_with_backslashes(Path::split(request.raw_path()).0)?;
    let host = host_name(context.client.host.as_bytes()).filter(|name| !name.is_empty());
    let host = host.ok_or(Code::BadRequest.because("The Host is malformed or too long."))?;
    let origin = if port == 443 { format!("https://{host}") } else { format!("https://{host}:{port}") };
    Ok(Reply::redirect(StatusCode::PERMANENT_REDIRECT, [origin.as_bytes(), request.raw_path()].concat())
        .into())
}
