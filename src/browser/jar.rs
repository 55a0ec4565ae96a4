//! The gateway's own cookies.

use std::borrow::Cow;
use std::time::Duration;

use http::{HeaderMap, HeaderValue};
use pingora::http::RequestHeader;

use crate::edge::RequestContext;
use crate::http::{Cookie, sent, sent_starting};

pub(crate) const ACCESS_COOKIE: &str = "tg_access";
pub(crate) const REFRESH_COOKIE: &str = "tg_refresh";
/// Where to go after signing in.
pub(crate) const RETURN_COOKIE: &str = "tg_return";
/// Where the backend has set its own cookies.
pub(super) const SCOPES_COOKIE: &str = "tg_scopes";
/// How the built-in sign-in form last fared.
pub(crate) const FORM_COOKIE: &str = "tg_form";
/// The login that waits for its second factor.
pub(crate) const CHALLENGE_COOKIE: &str = "tg_challenge";
/// An invitation to enrol, from its link until the login.
pub(crate) const INVITATION_COOKIE: &str = "tg_invitation";
/// The app's own session cookies, for a caller who has no session yet.
pub(crate) const SEALED_COOKIE: &str = "tg_sealed";
/// Binds a sign-in at a provider to the browser.
pub(super) const OIDC_KEY_COOKIE: &str = "tg_oidc";
/// Counts such sign-ins, to break a redirect loop.
pub(super) const OIDC_COUNT_COOKIE: &str = "tg_oidc_count";
/// With its name and attributes, a cookie stays under the 4,096 bytes that browsers keep.
const CHUNK: usize = 3900;

pub(crate) fn is_gateway_cookie(cookie: &Cookie<'_>) -> bool {
    let name = cookie.name.strip_prefix("__Host-").unwrap_or(cookie.name);
    [
        ACCESS_COOKIE,
        REFRESH_COOKIE,
        RETURN_COOKIE,
        SCOPES_COOKIE,
        FORM_COOKIE,
        CHALLENGE_COOKIE,
        INVITATION_COOKIE,
        SEALED_COOKIE,
        OIDC_KEY_COOKIE,
        OIDC_COUNT_COOKIE,
    ]
    .contains(&name.split_once('.').map_or(name, |(stem, _)| stem))
}

/// The gateway's cookies in one request, and the `Set-Cookie` values that change them.
#[derive(Clone, Copy)]
pub(crate) struct Jar<'a> {
    pub(crate) request: &'a HeaderMap,
    pub(crate) https: bool,
}

impl<'a> Jar<'a> {
    pub(crate) fn of(context: &RequestContext, request: &'a RequestHeader) -> Self {
        Self { request: &request.headers, https: context.client.https }
    }
    /// On HTTPS only `__Host-` cookies count, which a sibling site or plain HTTP cannot plant.
    fn prefix(self) -> &'static str {
        if self.https { "__Host-" } else { "" }
    }

    /// The numbered parts of our cookie `name`: `name`, `name.1`, `name.2` and so on.
    fn parts(self, name: &str) -> impl Iterator<Item = (usize, &'a [u8])> {
        sent_starting(self.request, [self.prefix(), name]).filter_map(move |cookie| {
            let number = match cookie.name.strip_prefix(self.prefix())?.strip_prefix(name)? {
                "" => 0,
                number => number.strip_prefix('.')?.parse().ok()?,
            };
            Some((number, cookie.value))
        })
    }

    pub(crate) fn get(self, name: &str) -> Option<Cow<'a, [u8]>> {
        let (_, first) =
            self.parts(name).find(|(number, _)| *number == 0).filter(|(_, value)| !value.is_empty())?;
        if first.len() != CHUNK {
            return Some(first.into());
        }
        let parts: Vec<_> = self.parts(name).collect();
        let mut whole = first.to_vec();
        for wanted in 1.. {
            let Some((_, next)) = parts.iter().find(|(number, _)| *number == wanted) else { break };
            whole.extend_from_slice(next);
            if next.len() != CHUNK {
                break;
            }
        }
        Some(whole.into())
    }

    /// The values of all cookies that are named `stem.SUFFIX`.
    pub(super) fn family(self, stem: &str) -> impl Iterator<Item = &'a [u8]> {
        let start = format!("{}{stem}.", self.prefix());
        sent(self.request).filter(move |cookie| cookie.name.starts_with(&start)).map(|cookie| cookie.value)
    }

    /// Also expires the parts of a longer value that the browser still has. Empty text clears it.
    pub(crate) fn set(self, name: &str, value: &str, lifetime: Option<Duration>) -> Vec<HeaderValue> {
        let field = |number: usize, chunk: &[u8], lifetime: Option<Duration>| {
            let suffix = if number == 0 { String::new() } else { format!(".{number}") };
            let max_age =
                lifetime.map(|lifetime| format!("; Max-Age={}", lifetime.as_secs())).unwrap_or_default();
            let (prefix, chunk, secure) =
                (self.prefix(), String::from_utf8_lossy(chunk), if self.https { "; Secure" } else { "" });
            HeaderValue::try_from(format!(
                "{prefix}{name}{suffix}={chunk}; Path=/{max_age}; HttpOnly; SameSite=Lax{secure}"
            ))
            .ok()
        };
        let chunks = value.as_bytes().chunks(CHUNK);
        let mut stale: Vec<usize> = self.parts(name).map(|(number, _)| number).chain([0]).collect();
        stale.retain(|number| (chunks.len()..64).contains(number));
        stale.sort_unstable();
        stale.dedup();
        let expired = stale.into_iter().filter_map(|number| field(number, b"", Some(Duration::ZERO)));
        chunks
            .enumerate()
            .filter_map(|(number, chunk)| field(number, chunk, lifetime))
            .chain(expired)
            .collect()
    }

    pub(crate) fn clear_pair(self) -> Vec<HeaderValue> {
        [ACCESS_COOKIE, REFRESH_COOKIE].into_iter().flat_map(|name| self.set(name, "", None)).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::http::cookies::SetCookie;
    use crate::testing::{headers, seeded};
    use crate::token::Time;

    proptest! {
        #![proptest_config(seeded(50))]

        #[test]
        fn a_cookie_of_any_length_replaces_one_of_any_other(
            lengths in prop::collection::vec(prop_oneof![1..13_000_usize, Just(3900), Just(7800)], 2..4),
            https: bool,
        ) {
            let (mut browser, mut request) = (std::collections::BTreeMap::new(), HeaderMap::new());
            for (length, letter) in lengths.into_iter().zip(["a", "b", "c"]) {
                let value = letter.repeat(length);
                for field in (Jar { request: &request, https }).set(ACCESS_COOKIE, &value, Some(Duration::from_secs(60))) {
                    prop_assert!(field.len() <= 4096);
                    let cookie = SetCookie::parse(&field, Time::default());
                    let text = format!("{}={}", cookie.name, cookie.value);
                    browser.insert(cookie.name.to_owned(), (!cookie.clears(Time::default())).then_some(text));
                }
                request = headers(&[("cookie", &browser.values().flatten().cloned().collect::<Vec<_>>().join("; "))]);
                let read = Jar { request: &request, https }.get(ACCESS_COOKIE);
                prop_assert_eq!(read.as_deref(), Some(value.as_bytes()));
            }
        }
    }
}
