//! What the built-in sign-in form remembers from one request to the next, having no script.

use percent_encoding::{NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};
use pingora::http::RequestHeader;

use super::jar::{FORM_COOKIE, Jar};
use crate::edge::RequestContext;

const SHOWN: &str = "shown";
const FAILED: &str = "failed.";

/// The form's cookie. That it comes back at all shows that the browser keeps cookies.
pub(crate) enum FormState {
    Shown,
    /// The password for this name was wrong.
    Failed(String),
}

/// It travels with the answer to a successful sign-in, and is the same for two clicks on one form.
#[derive(Clone, PartialEq)]
pub(crate) struct FormSubmission(pub(crate) String);

impl FormState {
    /// Of a name that the form shows again.
    pub(crate) const MAX_NAME_CHARS: usize = 256;

    pub(crate) fn of(context: &RequestContext, request: &RequestHeader) -> Option<Self> {
        let value = Jar::of(context, request).get(FORM_COOKIE)?;
        let name = value.strip_prefix(FAILED.as_bytes()).map(percent_decode);
        Some(name.map_or(Self::Shown, |name| Self::Failed(name.decode_utf8_lossy().into_owned())))
    }

    /// `None` forgets it.
    pub(crate) fn store(state: Option<Self>, context: &mut RequestContext, request: &RequestHeader) {
        let value = match state {
            None => String::new(),
            Some(Self::Shown) => SHOWN.to_owned(),
            Some(Self::Failed(name)) => {
                let name: String = name.chars().take(Self::MAX_NAME_CHARS).collect();
                format!("{FAILED}{}", utf8_percent_encode(&name, NON_ALPHANUMERIC))
            }
        };
        let fields = Jar::of(context, request).set(FORM_COOKIE, &value, None);
        context.cookies.fields.extend(fields);
    }
}
