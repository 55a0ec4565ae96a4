//! A backend's answer, and the conditions that the config puts to it.

use std::borrow::Cow;
use std::io::Read;

use encoding_rs::{Encoding, UTF_8};
use http::{HeaderMap, StatusCode, header};
use indexmap::IndexMap;
use once_cell::sync::OnceCell;
use serde_json::Value;

use super::cookies::{SetCookie, name_matches};
use super::path::Path;
use super::pattern::Pattern;
use crate::config::{self, Problem};
use crate::token::Time;

pub(crate) struct Answer<'a> {
    pub(crate) status: StatusCode,
    pub(crate) headers: &'a HeaderMap,
    /// With no content coding; empty if it has not been read.
    pub(crate) body: &'a [u8],
    pub(crate) now: Time,
    json: OnceCell<Option<Value>>,
}

impl<'a> Answer<'a> {
    pub(crate) fn new(status: StatusCode, headers: &'a HeaderMap, body: &'a [u8], now: Time) -> Self {
        Self { status, headers, body, now, json: OnceCell::new() }
    }

    /// Undoes a body's content coding. `None` for an unknown or broken one, or past `limit` bytes.
    pub(crate) fn inflate(headers: &HeaderMap, body: &[u8], limit: usize) -> Option<Vec<u8>> {
        let coding = headers.get(header::CONTENT_ENCODING).map(|value| value.as_bytes().to_ascii_lowercase());
        let reader: Box<dyn Read> = match coding.as_deref() {
            _ if body.is_empty() => Box::new(body),
            None | Some(b"identity") => Box::new(body),
            Some(b"gzip" | b"x-gzip") => Box::new(flate2::read::MultiGzDecoder::new(body)),
            Some(b"deflate") => Box::new(flate2::read::ZlibDecoder::new(body)),
            Some(_) => return None,
        };
        let mut plain = Vec::new();
        reader.take(limit as u64 + 1).read_to_end(&mut plain).ok()?;
        (plain.len() <= limit).then_some(plain)
    }

    /// The text, and whether any of it was undecodable. UTF-8 comes before the label, which is often wrong.
    pub(crate) fn text(&self) -> (Cow<'a, str>, bool) {
        let labelled = || {
            let kind = self.headers.get(header::CONTENT_TYPE)?.to_str().ok()?.to_ascii_lowercase();
            let label = kind.split_once("charset=")?.1.split(';').next()?;
            Encoding::for_label(label.trim_matches('"').as_bytes())
        };
        let encoding = str::from_utf8(self.body).is_err().then(labelled).flatten();
        encoding.unwrap_or(UTF_8).decode_with_bom_removal(self.body)
    }

    /// Whatever type its `Content-Type` names.
    pub(crate) fn json(&self) -> Option<&Value> {
        let parse = || match self.text() {
            (text, false) => serde_json::from_str(&text).ok(),
            (_, true) => None,
        };
        self.json.get_or_init(parse).as_ref()
    }

    pub(crate) fn cookies(&self) -> impl Iterator<Item = SetCookie<'a>> {
        SetCookie::all(self.headers, self.now)
    }

    /// The value that each name is left with, or `None` if it is cleared. Clearing a name for
    /// another path or domain does not undo setting it.
    pub(crate) fn final_cookies(&self) -> IndexMap<&'a str, Option<Cow<'a, str>>> {
        let last: IndexMap<_, _> =
            self.cookies().map(|cookie| ((cookie.name, cookie.scope), cookie)).collect();
        let mut values = IndexMap::new();
        for cookie in last.into_values() {
            let value = values.entry(cookie.name).or_default();
            if !cookie.clears(self.now) {
                *value = Some(cookie.value);
            }
        }
        values
    }

    /// What the answer finally does to cookies of this name: whether it sets one, and whether it clears one.
    fn changes(&self, pattern: &str) -> (bool, bool) {
        let mut matching = self.final_cookies();
        matching.retain(|name, _| name_matches(pattern, name));
        let sets = matching.values().any(Option::is_some);
        (sets, !sets && !matching.is_empty())
    }
}

#[derive(Clone)]
pub(crate) struct Condition {
    statuses: Vec<StatusCode>,
    json: Vec<(String, Value)>,
    /// A pattern for the path, and how the query must begin.
    location: Option<(Pattern, Option<String>)>,
    pub(crate) cookie: Option<String>,
    cookie_cleared: Option<String>,
}

impl Condition {
    pub(crate) fn new(config: &config::Condition) -> Result<Self, Problem> {
        let config::Condition { status, json, location, cookie, cookie_cleared } = config;
        if status.is_empty()
            && json.is_empty()
            && location.is_none()
            && cookie.is_none()
            && cookie_cleared.is_none()
        {
            return Err(Problem::new(
                "this condition is empty, so it would always hold",
                "give a status, json, location or cookie",
            ));
        }
        let parse_location = |text: &String| {
            let (path, query) = text
                .split_once('?')
                .map_or((text.as_str(), None), |(path, query)| (path, Some(query.to_owned())));
            Ok((Pattern::parse(path)?, query))
        };
        Ok(Self {
            statuses: status.iter().map(|status| **status).collect(),
            json: json.iter().map(|(pointer, value)| (pointer.0.0.clone(), value.clone())).collect(),
            location: location.as_ref().map(parse_location).transpose()?,
            cookie: cookie.clone(),
            cookie_cleared: cookie_cleared.clone(),
        })
    }

    pub(crate) fn needs_body(&self) -> bool {
        !self.json.is_empty()
    }

    /// `base` is the request's path, against which a relative `Location` is read.
    pub(crate) fn holds(&self, answer: &Answer<'_>, base: &[u8]) -> bool {
        (self.statuses.is_empty() || self.statuses.contains(&answer.status))
            && self.cookie.as_ref().is_none_or(|name| answer.changes(name).0)
            && self.cookie_cleared.as_ref().is_none_or(|name| answer.changes(name).1)
            && self
                .location
                .as_ref()
                .is_none_or(|(pattern, query)| leads_to(answer, base, pattern, query.as_deref()))
            && self.json.iter().all(|(pointer, wanted)| {
                answer.json().and_then(|json| json.pointer(pointer)).is_some_and(|found| same(found, wanted))
            })
    }

    /// As [`Condition::holds`], but an error is no success unless its status is named.
    pub(crate) fn proves_success(&self, answer: &Answer<'_>, base: &[u8]) -> bool {
        (!self.statuses.is_empty() || answer.status.as_u16() < 400) && self.holds(answer, base)
    }
}

/// `200` equals `"200"`: backends waver between the two, and a `${VARIABLE}` is always text.
fn same(found: &Value, wanted: &Value) -> bool {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    found == wanted || text(found) == text(wanted)
}

fn leads_to(answer: &Answer<'_>, base: &[u8], pattern: &Pattern, query: Option<&str>) -> bool {
    let resolve = || {
        let base = url::Url::parse(&format!("http://backend{}", String::from_utf8_lossy(base))).ok()?;
        base.join(&String::from_utf8_lossy(answer.headers.get(header::LOCATION)?.as_bytes())).ok()
    };
    resolve().is_some_and(|url| {
        // A servlet container appends `;jsessionid=` for a client that has not shown a cookie yet.
        let path = url.path().split(';').next().unwrap_or_default();
        Path::parse(path.as_bytes()).is_ok_and(|path| pattern.matches(&path))
            && query.is_none_or(|start| url.query().is_some_and(|query| query.starts_with(start)))
    })
}
