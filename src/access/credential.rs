//! Finding a request's access token: in a header, in the query or in a cookie.

use std::borrow::Cow;
use std::sync::Arc;

use http::{HeaderValue, Method, header};
use pingora::http::RequestHeader;

use super::browser;
use crate::exchange::{Exchange, TokenHeader};
use crate::gateway::{Caller, Snapshot};
use crate::policy::cookies::ACCESS;
use crate::policy::{Code, Path, Permit, Plan, Refusal};

pub(crate) struct Credential {
    pub(super) source: Source,
    /// The token, if it is genuine.
    pub(super) shown: Option<Arc<Caller>>,
    /// Whether it is good now.
    pub(super) standing: Result<(), Refusal>,
    /// Its text, where it has to be forwarded and is not in the header already.
    pub(super) text: Option<Vec<u8>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Source {
    Nowhere,
    Header,
    Query,
    Cookie,
}

impl Credential {
    /// Only a request that cannot be understood is an error. A bad token is a credential too.
    pub(crate) async fn of(
        exchange: &mut Exchange,
        request: &RequestHeader,
        plan: &Plan<'_>,
    ) -> Result<Self, Refusal> {
        let sent = match header_token(&exchange.snapshot, request)? {
            Some(text) => Self::check(exchange, Source::Header, text).await,
            None => match query_token(request, plan) {
                Some(text) => {
                    Self { text: Some(text.clone()), ..Self::check(exchange, Source::Query, &text).await }
                }
                None => Self::refused(Source::Nowhere, Code::TokenMissing.into()),
            },
        };
        // Beside our cookie a front end may send the backend's token, or one that this route has no use for.
        let is_wanted = |caller: &Arc<Caller>| match caller.identity().issuer.as_deref() {
            None => true,
            issuer => plan.route.is_some_and(|route| route.takes_issuer(issuer)),
        };
        if !sent.shown.as_ref().is_some_and(is_wanted)
            && exchange.snapshot.cookies.is_some()
            && let Some(text) = exchange.jar(request).get(ACCESS)
        {
            let cookie = browser::credential(exchange, request, plan, &text).await;
            if cookie.shown.is_some() || sent.source == Source::Nowhere {
                return Ok(cookie);
            }
        }
        Ok(sent)
    }

    pub(super) async fn check(exchange: &Exchange, source: Source, text: &[u8]) -> Self {
        let (gateway, snapshot) = (exchange.gateway, &exchange.snapshot);
        match snapshot.callers.recognise(text, gateway.sessions.as_ref(), exchange.now).await {
            Ok(caller) => {
                let standing = gateway.standing(snapshot, &caller.token, exchange.now);
                Self { source, shown: Some(caller), standing, text: None }
            }
            Err(refusal) => Self::refused(source, refusal),
        }
    }

    pub(super) fn refused(source: Source, refusal: Refusal) -> Self {
        Self { source, shown: None, standing: Err(refusal), text: None }
    }

    pub(crate) fn caller(&self) -> Result<&Arc<Caller>, Refusal> {
        self.standing.and_then(|()| self.shown.as_ref().ok_or(Code::TokenMissing.into()))
    }

    pub(super) fn token_header(&self, snapshot: &Snapshot, plan: &Plan<'_>, permit: Permit) -> TokenHeader {
        let forwards = snapshot.forward_token && permit.is_identified();
        if self.source != Source::Header {
            let bearer = |text: &Vec<u8>| HeaderValue::from_bytes(&[b"Bearer ", &text[..]].concat()).ok();
            return self
                .text
                .as_ref()
                .filter(|_| forwards)
                .and_then(bearer)
                .map_or(TokenHeader::Pass, TokenHeader::Replace);
        }
        // In shadow mode all but a gateway token may be what the backend goes by today.
        let is_spent = match self.caller() {
            Ok(caller) => caller.token.session().is_some(),
            Err(refusal) => refusal.code == Code::SessionEnded,
        };
        if forwards || (!is_spent && snapshot.is_shadow(plan)) {
            TokenHeader::Pass
        } else {
            TokenHeader::Remove
        }
    }
}

/// The token of a refresh or a logout: genuine, but perhaps expired. Showing it is no use of it.
pub(crate) async fn shown_token(
    exchange: &Exchange,
    request: &RequestHeader,
) -> Result<(Arc<Caller>, Source), Refusal> {
    let header = header_token(&exchange.snapshot, request)?.map(|text| (Cow::from(text), Source::Header));
    let cookie = exchange
        .snapshot
        .cookies
        .and_then(|_| exchange.jar(request).get(ACCESS))
        .map(|text| (text, Source::Cookie));
    let mut refusal = Code::TokenMissing.into();
    for (text, source) in header.into_iter().chain(cookie) {
        match exchange.snapshot.callers.verify(&text).await {
            Ok(_) if source == Source::Cookie && browser::is_foreign(exchange, request) => {
                return Err(Refusal::CROSS_ORIGIN);
            }
            Ok(caller) if caller.token.session().is_some() && !caller.token.is_premature(exchange.now) => {
                return Ok((caller, source));
            }
            _ => refusal = Code::TokenInvalid.into(),
        }
    }
    Err(refusal)
}

/// `Bearer` may be in any letter case, or left out. A value in another scheme is no token.
fn header_token<'r>(snapshot: &Snapshot, request: &'r RequestHeader) -> Result<Option<&'r [u8]>, Refusal> {
    let only = |name| {
        let mut values = request.headers.get_all(name).into_iter();
        match (values.next(), values.next()) {
            (value, None) => Ok(value),
            _ => Err(Code::BadRequest.because("The request has more than one credential header.")),
        }
    };
    let mut value = only(&header::AUTHORIZATION)?;
    if snapshot.token_header.name != header::AUTHORIZATION {
        value = only(&snapshot.token_header.name)?;
    }
    let value = value.map_or(&[][..], |value| value.as_bytes().trim_ascii());
    let (scheme, rest) = value.split_at(memchr::memchr2(b' ', b'\t', value).unwrap_or(value.len()));
    let token = if scheme.eq_ignore_ascii_case(b"bearer") {
        Some(rest.trim_ascii())
    } else {
        rest.is_empty().then_some(value)
    };
    Ok(token.filter(|token| !token.is_empty()))
}

fn query_token(request: &RequestHeader, plan: &Plan<'_>) -> Option<Vec<u8>> {
    let name = plan.route?.query_token.as_deref().filter(|_| request.method == Method::GET)?;
    let mut pairs = form_urlencoded::parse(Path::split(request.raw_path()).1);
    pairs.find(|(key, _)| key == name).map(|(_, token)| token.into_owned().into_bytes())
}
