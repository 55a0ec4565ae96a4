//! The protocols that a request may switch its connection to.

use http::request::Parts;
use http::{HeaderValue, Version, header};

use super::plan::Plan;
use crate::config::Problem;
use crate::http::{has_item, list_items};

/// Each would carry further requests, which the gateway could not judge.
const NEVER: [&str; 6] = ["http", "https", "h2", "h2c", "h3", "tls"];

/// An entry of a route's `upgrades`.
pub(super) fn parse(text: &str) -> Result<HeaderValue, Problem> {
    let is_token = |part: &str| http::HeaderName::from_bytes(part.as_bytes()).is_ok();
    let value = HeaderValue::from_str(text).ok().filter(|_| text.splitn(2, '/').all(is_token));
    let value = value.ok_or_else(|| {
        Problem::new("this is not a protocol's name", "write it as in the Upgrade header, such as SPDY/3.1")
    })?;
    // Drafts had names such as `h2c-14`.
    let name = text.split(['/', '-']).next().unwrap_or_default();
    if NEVER.iter().any(|never| name.eq_ignore_ascii_case(never)) {
        let message = format!("a tunnel of `{text}` would let requests past the routes");
        return Err(Problem::new(message, "remove it; such clients go on in HTTP/1.1"));
    }
    Ok(value)
}

impl Plan<'_> {
    /// The first protocol that the request asks for and the route of every reading allows. All allow WebSocket.
    pub(crate) fn upgrade(&self, request: &Parts) -> Option<HeaderValue> {
        let mut asked = list_items(&request.headers, &header::UPGRADE).peekable();
        asked.peek()?;
        if request.version != Version::HTTP_11 || !has_item(&request.headers, &header::CONNECTION, "upgrade")
        {
            return None;
        }
        asked.find_map(|asked| {
            if asked.eq_ignore_ascii_case(b"websocket") {
                return Some(HeaderValue::from_static("websocket"));
            }
            let is_asked = |listed: &&HeaderValue| listed.as_bytes().eq_ignore_ascii_case(asked);
            let all_list_it = self.matched.iter().all(|route| route.upgrades.iter().any(|it| is_asked(&it)));
            self.route?.upgrades.iter().find(is_asked).filter(|_| all_list_it).cloned()
        })
    }
}
