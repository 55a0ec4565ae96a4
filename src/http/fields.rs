//! The fields of a query, or of a body that the gateway reads itself.

use serde_json::Value;

use super::json::Screened;
use crate::refusal::{Code, Refusal};
use crate::token::text_of;

/// The most pairs of a form or values of JSON, and the refusal of more.
#[derive(Clone, Copy)]
pub(crate) struct FieldLimit(pub(crate) usize, pub(crate) Refusal);

/// For what a proxy thread reads. PHP and ASP.NET take 1,000.
const USUAL: FieldLimit =
    FieldLimit(1024, Code::BadRequest.because("The request has more than 1,024 fields."));

pub(crate) enum Fields<'a> {
    Json(Value),
    Form(&'a [u8]),
}

impl Default for Fields<'_> {
    fn default() -> Self {
        Self::Form(b"")
    }
}

impl<'a> Fields<'a> {
    /// A body as JSON or else as a form, whatever its `Content-Type` says.
    pub(crate) fn parse(body: &'a [u8]) -> Result<Self, Refusal> {
        Self::parse_up_to(body, USUAL)
    }

    pub(crate) fn parse_up_to(body: &'a [u8], limit: FieldLimit) -> Result<Self, Refusal> {
        let body = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
        let json = match body.trim_ascii_start().first() {
            Some(b'{' | b'[') => {
                let screened = Screened::new(body);
                limit.check(screened.values)?;
                screened.parse()
            }
            _ => serde_json::from_slice(body).ok(),
        };
        json.map_or_else(|| Self::form(body, limit), |json| Ok(Self::Json(json)))
    }

    /// For a query of which every field is to be looked at.
    pub(crate) fn whole_query(query: &'a [u8]) -> Result<Self, Refusal> {
        Self::form(query, USUAL)
    }

    fn form(form: &'a [u8], limit: FieldLimit) -> Result<Self, Refusal> {
        limit.check(1 + memchr::memchr_iter(b'&', form).count())?;
        Ok(Self::Form(form))
    }

    /// The text of each top-level field whose name is wanted.
    pub(crate) fn all(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
        match self {
            Self::Json(json) => {
                let fields = json.as_object().into_iter().flatten();
                fields.filter(|(name, _)| is_wanted(name)).filter_map(|(_, value)| text_of(value)).collect()
            }
            Self::Form(form) => {
                let fields = form_urlencoded::parse(form);
                fields.filter(|(name, _)| is_wanted(name)).map(|(_, value)| value.into_owned()).collect()
            }
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<String> {
        match self {
            Self::Json(json) => text_of(json.get(name)?),
            Self::Form(form) => {
                let long_enough = form.split(|&byte| byte == b'&').filter(|pair| pair.len() >= name.len());
                let (_, value) = long_enough.flat_map(form_urlencoded::parse).find(|(key, _)| key == name)?;
                Some(value.into_owned())
            }
        }
    }
}

impl FieldLimit {
    fn check(self, count: usize) -> Result<(), Refusal> {
        if count > self.0 { Err(self.1) } else { Ok(()) }
    }
}
