//! Requests from other origins: which are let in, and what the browser is told.

use http::header::{self, HeaderMap, HeaderName, HeaderValue};

use super::client::Client;
use crate::config::Problem;

pub(crate) struct Cors {
    /// Lower case; `*`, or an origin whose host may start with `*.`.
    pub(crate) origins: Vec<String>,
    pub(crate) methods: Option<HeaderValue>,
    pub(crate) headers: Option<HeaderValue>,
    pub(crate) expose: HeaderValue,
    pub(crate) credentials: bool,
    pub(crate) max_age: u64,
}

impl Cors {
    pub(crate) fn parse_origin(text: &str) -> Result<String, Problem> {
        let origin = text.trim_end_matches('/').to_ascii_lowercase();
        let origin = match origin.split_once("://") {
            Some(("https", _)) => origin.trim_end_matches(":443"),
            Some(("http", _)) => origin.strip_suffix(":80").unwrap_or(&origin),
            _ => &origin,
        };
        let host = origin.split_once("://").map(|(_, host)| host.strip_prefix("*.").unwrap_or(host));
        if origin == "*"
            || host.and_then(|host| super::host_name(host.as_bytes())).is_some_and(|name| !name.is_empty())
        {
            return Ok(origin.to_owned());
        }
        Err(Problem::new(
            format!("`{text}` is not an origin"),
            "write a scheme and a host, such as https://app.example",
        ))
    }

    /// Whether the config names this origin. `*` lets scripts read, but names nobody.
    pub(crate) fn names(&self, origin: &HeaderValue) -> bool {
        let origin = origin.to_str().unwrap_or_default();
        self.origins.iter().any(|allowed| match allowed.split_once('*') {
            Some(("", _)) => false,
            Some((scheme, domain)) => {
                origin.strip_prefix(scheme).is_some_and(|host| host.ends_with(domain) && !host.contains('/'))
            }
            None => allowed == origin,
        })
    }

    /// The headers for an answer to this request; none for an origin that is not allowed.
    pub(crate) fn grant(&self, request: &HeaderMap) -> Vec<(HeaderName, HeaderValue)> {
        let allowed = match request.get(header::ORIGIN) {
            Some(origin) if self.names(origin) => origin.clone(),
            Some(_) if self.origins.iter().any(|allowed| allowed == "*") => HeaderValue::from_static("*"),
            _ => return Vec::new(),
        };
        let mut headers = vec![
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, allowed),
            (header::ACCESS_CONTROL_EXPOSE_HEADERS, self.expose.clone()),
        ];
        if self.credentials {
            headers.push((header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true")));
        }
        headers
    }

    pub(crate) fn is_preflight(method: &http::Method, request: &HeaderMap) -> bool {
        method == http::Method::OPTIONS
            && request.contains_key(header::ORIGIN)
            && request.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
    }

    /// What a preflight's answer has beside [`Cors::grant`].
    pub(crate) fn preflight(&self, request: &HeaderMap) -> Vec<(HeaderName, HeaderValue)> {
        let or_asked = |listed: &Option<HeaderValue>, asked| listed.as_ref().or(request.get(asked)).cloned();
        let headers = [
            (
                header::ACCESS_CONTROL_ALLOW_METHODS,
                or_asked(&self.methods, header::ACCESS_CONTROL_REQUEST_METHOD),
            ),
            (
                header::ACCESS_CONTROL_ALLOW_HEADERS,
                or_asked(&self.headers, header::ACCESS_CONTROL_REQUEST_HEADERS),
            ),
            (header::ACCESS_CONTROL_MAX_AGE, Some(self.max_age.into())),
            (
                header::VARY,
                Some(HeaderValue::from_static(
                    "Access-Control-Request-Method, Access-Control-Request-Headers",
                )),
            ),
        ];
        headers.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

/// Whether a browser sent this on behalf of another origin. With neither header, no browser did.
pub(crate) fn is_cross_origin(headers: &HeaderMap, client: &Client) -> bool {
    match (headers.get("sec-fetch-site"), headers.get(header::ORIGIN)) {
        (Some(site), _) => site != "same-origin" && site != "none",
        // Behind a proxy that ends TLS unannounced, our own pages are https while we see http.
        (None, Some(origin)) => match origin.to_str().unwrap_or_default().split_once("://") {
            Some((scheme, host)) => {
                !host.eq_ignore_ascii_case(client.host()) || (client.https && scheme != "https")
            }
            None => true,
        },
        (None, None) => false,
    }
}
