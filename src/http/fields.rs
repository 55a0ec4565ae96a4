//! The fields of a query, or of a body that the gateway reads itself.

use memchr::{memchr_iter, memchr3_iter};
use serde_json::Value;

use crate::refusal::{Code, Refusal};
use crate::token::text_of;

/// Each takes a proxy thread a hundred times as long as a byte does. PHP and ASP.NET take 1,000.
const MAX_FIELDS: usize = 1024;
const TOO_MANY: Refusal = Code::BadRequest.because("The request has too many fields.");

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
        Self::parse_up_to(body, MAX_FIELDS)
    }

    /// Fields are counted by their punctuation, before any is built. JSON's nested values count too.
    pub(crate) fn parse_up_to(body: &'a [u8], most: usize) -> Result<Self, Refusal> {
        let body = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
        let may_nest = matches!(body.trim_ascii_start().first(), Some(b'{' | b'['));
        if has_more_pairs(body, most)
            || (may_nest && memchr3_iter(b',', b'{', b'[', body).nth(most).is_some())
        {
            return Err(TOO_MANY);
        }
        Ok(serde_json::from_slice(body).map_or(Self::Form(body), Self::Json))
    }

    /// For a query of which every field is to be looked at.
    pub(crate) fn whole_query(query: &'a [u8]) -> Result<Self, Refusal> {
        if has_more_pairs(query, MAX_FIELDS) { Err(TOO_MANY) } else { Ok(Self::Form(query)) }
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

fn has_more_pairs(form: &[u8], most: usize) -> bool {
    memchr_iter(b'&', form).nth(most - 1).is_some()
}
