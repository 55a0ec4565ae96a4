//! What the OAuth endpoints share: the form, the client's authentication, and the shape of errors.

use http::{StatusCode, header};
use pingora::http::RequestHeader;
use pingora::proxy::Session;

use super::call::Call;
use super::{introspect, revoke, token};
use crate::authn::only_value;
use crate::edge::RequestContext;
use crate::http::{Reply, host_name, read_body};
use crate::oauth::{Client, Clients, OAuthError, OAuthRequest};
use crate::refusal::{Code, Refusal};
use crate::routing::OAuthEndpoint;
use crate::snapshot::Node;

/// Beside the largest access token, which a refresh token holds in base64.
const FORM_BYTES: usize = 16 << 10;

pub(in crate::endpoints) async fn answer(
    node: Node<'_>,
    context: &mut RequestContext,
    session: &mut Session,
    endpoint: OAuthEndpoint,
) -> Reply {
    let mut used_basic = false;
    let outcome = async {
        let limit = node.manager()?.rules.max_token_bytes / 3 * 4 + FORM_BYTES;
        let body = read_body(session, context.client.address, limit).await?;
        let request = session.req_header();
        let form = OAuthRequest::parse(only_value(request, &header::AUTHORIZATION)?, &body)?;
        used_basic = form.uses_basic();
        let client = authenticate(node.snapshot.clients(), context, &form)?;
        let call = Call { node, manager: node.manager()?, context, request, form: &form, client };
        match endpoint {
            OAuthEndpoint::Token => token::answer(call).await,
            OAuthEndpoint::Revoke => revoke::answer(call).await,
            OAuthEndpoint::Introspect => introspect::answer(call).await,
        }
    };
    match outcome.await {
        Ok(reply) => reply.with("Pragma", "no-cache"),
        Err(error) => {
            context.trace.error = Some(error.refusal.code);
            error.reply(context.id(), used_basic)
        }
    }
}

/// No cache may keep it, since it repeats the request's host.
pub(in crate::endpoints) fn metadata(
    node: Node<'_>,
    context: &RequestContext,
    request: &RequestHeader,
) -> Result<Reply, Refusal> {
    let (metadata, client) = (node.snapshot.oauth_metadata.as_ref().ok_or(Code::NoRoute)?, &context.client);
    if host_name(client.host.as_bytes()).is_none_or(|name| name.is_empty()) {
        return Err(Code::BadRequest.because("The Host is malformed or too long."));
    }
    Ok(Reply::json(StatusCode::OK, &metadata.document(client.scheme(), client.host(), request.uri.path())))
}

fn authenticate<'c>(
    clients: Option<&'c Clients>,
    context: &RequestContext,
    form: &OAuthRequest<'_>,
) -> Result<&'c Client, OAuthError> {
    let (clients, sent) = (clients.ok_or(OAuthError::INVALID_CLIENT)?, form.credential()?);
    let outcome = clients.authenticate(&sent, context.client.address, context.now);
    if matches!(outcome, Err(error) if error == OAuthError::INVALID_CLIENT) {
        // An id that is unknown may be a secret in the wrong field.
        context.audit_client("client_failed", clients.get(&sent.id).map(|client| &*client.grant.name));
    }
    outcome
}
