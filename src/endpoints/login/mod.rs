//! Signing in.

mod accounts;
mod backend;
mod page;
mod redact;
mod throttle;

use pingora::proxy::Session;

pub(crate) use self::page::show as show_page;
use crate::access::browser;
use crate::exchange::{Exchange, Passage, Reply, read_body};
use crate::gateway::{Login, Method};
use crate::policy::{Code, Refusal};

const MAX_BACKEND_BODY: usize = 1 << 20;
const MAX_ACCOUNTS_BODY: usize = 16 << 10;

/// `passage` leads to the backend's login, where there is one.
pub(crate) async fn sign_in(
    exchange: &mut Exchange,
    session: &mut Session,
    login: &Login,
    passage: Option<Passage>,
    max_body: usize,
) -> Result<Reply, Refusal> {
    // Otherwise another site could sign a browser in to an account of its own choosing.
    let is_forged = login.in_cookies && browser::is_foreign(exchange, session.req_header());
    if is_forged && !(exchange.snapshot.shadow && passage.is_some()) {
        return Err(Refusal::CROSS_ORIGIN);
    }
    match (&login.method, passage) {
        (Method::Accounts(accounts), _) => {
            let body = read_body(session, max_body.min(MAX_ACCOUNTS_BODY)).await?;
            accounts::sign_in(exchange, session.req_header(), login, accounts, &body).await
        }
        (Method::Backend(backend), Some(passage)) => {
            let body = read_body(session, max_body.min(MAX_BACKEND_BODY)).await?;
            let call = backend::Call { request: session.req_header(), login, backend, passage: &passage };
            call.sign_in(exchange, body).await
        }
        (Method::Backend(_), None) => Err(Code::NoRoute.into()),
    }
}
