//! The last step of every answer of the gateway's own.
//!
//! Logins and refusals are below the snapshot, and know neither the routes nor the templates. So
//! they attach what they mean to the reply, as extensions of its header, and it is carried out here.

use http::{HeaderMap, Method, header};
use pingora::http::RequestHeader;

use super::{choice, one_session, refusal};
use crate::browser::pages::Page;
use crate::browser::{FormSubmission, WayBack, wants_page};
use crate::edge::RequestContext;
use crate::http::{Edit, Reply};
use crate::pipeline::way_back;
use crate::refusal::Refusal;
use crate::routing::{Ends, RequestLine, Router};
use crate::snapshot::Node;

pub(crate) async fn present(
    node: Node<'_>,
    context: &mut RequestContext,
    request: &RequestHeader,
    reply: &mut Reply,
) {
    let Some(pages) = &node.snapshot.pages else { return };
    let mut attached = std::mem::take(reply.header.extensions_mut());
    if let Some(submission) = attached.remove::<FormSubmission>() {
        Box::pin(one_session::settle(node, context, submission)).await;
    }
    if let Some(WayBack(targets)) = attached.remove() {
        send_back(&node.snapshot.router, context, request, &targets, reply);
    }
    // A `responses.error` that redirects is the operator's own error page. Any other is for scripts.
    if let Some(refusal) = attached.remove::<Refusal>()
        && wants_page(request)
        && !reply.header.status.is_redirection()
    {
        let _ = reply.header.set_status(refusal.status);
        attached.insert(Page::Refusal(refusal::page(node.snapshot, pages, context, request, refusal)));
    }
    if let Some(Page::SignIn(form)) = attached.get_mut() {
        form.choices = choice::choices(node.snapshot, context, &form.next, |login| login.oidc().is_some());
    }
    if let Some(page) = attached.get::<Page>() {
        pages.render(page, request, context.id(), reply);
    }
}

fn send_back(
    router: &Router,
    context: &RequestContext,
    request: &RequestHeader,
    targets: &[Vec<u8>],
    reply: &mut Reply,
) {
    if let Some(target) = targets.iter().find_map(|target| way_back(router, context, target)) {
        reply.header.set("Location", target);
    } else if leads_to_logout(router, context, request, reply).unwrap_or(false) {
        reply.header.set("Location", "/");
    }
}

/// A backend follows a `next` of its own, which may be its logout.
fn leads_to_logout(
    router: &Router,
    context: &RequestContext,
    request: &RequestHeader,
    reply: &Reply,
) -> Option<bool> {
    let here = url::Url::parse(&format!("http://{}{}", context.client.host(), request.uri.path())).ok()?;
    let there = here.join(reply.header.headers.get(header::LOCATION)?.to_str().ok()?).ok()?;
    let target = &there[url::Position::BeforePath..url::Position::AfterQuery];
    let line = RequestLine::new(&Method::GET, &context.client.host, target.as_bytes(), &HeaderMap::new());
    Some(there.host() == here.host() && line.plan(router).ok()?.ends(Ends::Current))
}
