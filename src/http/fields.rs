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
                let pair = form.split(|&byte| byte == b'&').find(|pair| is_named(pair, name))?;
                let (_, value) = form_urlencoded::parse(pair).next()?;
                Some(value.into_owned())
            }
        }
    }
}

/// Decodes neither the value nor a key that is too long to be `name` with every byte escaped.
fn is_named(pair: &[u8], name: &str) -> bool {
    let key = &pair[..memchr::memchr(b'=', pair).unwrap_or(pair.len())];
    (name.len()..=3 * name.len()).contains(&key.len())
        && form_urlencoded::parse(key).any(|(key, _)| key == name)
}

impl FieldLimit {
    fn check(self, count: usize) -> Result<(), Refusal> {
        if count > self.0 { Err(self.1) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_of_a_form_is_the_first_of_its_name_however_that_is_escaped() {
        let code = |form: &[u8]| Fields::Form(form).get("code");
        assert_eq!(code(b"codes=1&a=code&code=2+%33=&code=4").as_deref(), Some("2 3="));
        assert_eq!(code(b"\xff\xff\xff\xff=1&%63%6f%64%65=2&code=3").as_deref(), Some("2"));
        assert_eq!(code(b"&code&code=1").as_deref(), Some(""));
        assert_eq!(code(b"cod=e&code%3d1&code+=2"), None);
    }
}
