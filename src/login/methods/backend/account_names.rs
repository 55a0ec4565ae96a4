//! Which accounts a backend's login is for, as far as the throttle can tell.

use bytes::Bytes;
use pingora::http::RequestHeader;
use serde_json::Value;
use smallvec::SmallVec;

use super::loose_fields::{in_loose_json, in_parts};
use crate::http::{FieldLimit, Fields, declared_length};
use crate::refusal::{Code, Refusal};
use crate::routing::Path;
use crate::session::PARSER_THREAD;
use crate::token::text_of;

/// In lower case, with no `_` or `-`.
const ACCOUNT_FIELDS: [&str; 9] =
    ["username", "user", "email", "login", "account", "userid", "loginname", "jusername", "log"];

/// A larger body is read on another thread, since a megabyte of JSON takes as long as a thousand requests.
const SMALL_BODY: usize = 4 << 10;
const MAX_WAITING: usize = 64;
/// A JSON value of two bytes may take hundreds in memory. A captcha's record of the mouse has some thousands.
const MAX_FIELDS: FieldLimit =
    FieldLimit(32_768, Code::BadRequest.because("The request has more than 32,768 fields."));
/// Enough to show that they are too many.
const MAX_NAMES: usize = 32;

/// Every name that the backend might take for the account. Some read it from the query too.
pub(crate) async fn account_names(
    account_field: Option<&str>,
    request: &RequestHeader,
    body: &Bytes,
) -> Result<Vec<String>, Refusal> {
    let query = Path::split(request.raw_path()).1;
    if query.len() + body.len() <= SMALL_BODY {
        return find_names(account_field, query, body);
    }
    let (field, query, body) = (account_field.map(str::to_owned), query.to_vec(), body.clone());
    PARSER_THREAD.run(MAX_WAITING, move || find_names(field.as_deref(), &query, &body)).await?
}

/// Whether a GET could be a login to a backend that reads its fields from anywhere.
pub(crate) fn carries_password(request: &RequestHeader) -> Result<bool, Refusal> {
    let query = Path::split(request.raw_path()).1;
    let is_password =
        |name: &str| ["pass", "pwd"].iter().any(|part| name.to_ascii_lowercase().contains(part));
    let has_body = declared_length(request).is_some_and(|length| length > 0)
        || request.headers.contains_key("transfer-encoding");
    // Alone, such a key is a notice, as in `?password=changed`.
    let has_password = Fields::whole_query(query)?.all(is_password).iter().any(|value| !value.is_empty());
    Ok(has_body || (has_password && !find_names(None, query, b"")?.is_empty()))
}

fn find_names(account_field: Option<&str>, query: &[u8], body: &[u8]) -> Result<Vec<String>, Refusal> {
    let is_account = |name: &str| is_account_field(name, account_field);
    let fields = Fields::parse_up_to(body, MAX_FIELDS)?;
    let mut names = fields.all(is_account);
    names.extend(Fields::whole_query(query)?.all(is_account));
    if let Fields::Json(json) = &fields {
        match account_field {
            Some(pointer) => names.extend(json.pointer(pointer).into_iter().flat_map(texts)),
            None => names.extend(in_json(json)),
        }
        // A JSON string can hold a whole form, which is all that the backend may see in it.
        names.extend(Fields::Form(body).all(is_account));
    } else {
        let last = account_field.and_then(|pointer| pointer.rsplit('/').next());
        names.extend(in_loose_json(body, |name| is_account_field(name, last)));
    }
    names.extend(in_parts(body, is_account)?);
    names.retain(|name| !name.trim().is_empty());
    names.sort();
    names.dedup();
    names.truncate(MAX_NAMES);
    Ok(names)
}

fn is_account_field(name: &str, account_field: Option<&str>) -> bool {
    // PHP ends a name at a NUL, drops the spaces before it, and reads other spaces, dots and `[` as `_`.
    let name = name.split('\0').next().unwrap_or_default().trim_ascii().trim_end_matches("[]");
    if let Some(field) = account_field {
        let blur = |byte: u8| if b" .[".contains(&byte) { b'_' } else { byte.to_ascii_lowercase() };
        return name.bytes().map(blur).eq(field
            .trim_start_matches('/')
            .trim_end_matches("[]")
            .bytes()
            .map(blur));
    }
    // Forms nest a field as `user[email]` or `Input.Email`.
    let last = name.trim_end_matches(']').rsplit(['[', '.']).next().unwrap_or_default();
    is_usual_field(last) || (last.len() < name.len() && is_usual_field(name))
}

fn is_usual_field(name: &str) -> bool {
    let letters = name.bytes().filter(|byte| !b"_- .[".contains(byte)).map(|byte| byte.to_ascii_lowercase());
    let letters: SmallVec<[u8; 16]> = letters.take(16).collect();
    ACCOUNT_FIELDS.iter().any(|field| field.as_bytes() == letters.as_slice())
}

/// The outermost fields that name an account, and below them only the plainest: `tenant.account` names
/// nobody beside `username`, but a made-up `log` must not hide `user.email`.
fn in_json(json: &Value) -> Vec<String> {
    let (mut level, mut names) = (vec![json], Vec::new());
    while !level.is_empty() {
        let is_outermost = names.is_empty();
        let counts = |name: &str| match is_outermost {
            true => is_account_field(name, None),
            false => ["username", "email"].iter().any(|plain| name.eq_ignore_ascii_case(plain)),
        };
        let fields = level.iter().filter_map(|value| value.as_object()).flatten();
        names.extend(fields.clone().filter(|(name, _)| counts(name)).flat_map(|(_, value)| texts(value)));
        // A list beside the account is of other people.
        let items = level.iter().filter_map(|value| value.as_array()).flatten().filter(|_| names.is_empty());
        level = fields.map(|(_, value)| value).chain(items).collect();
    }
    names
}

/// Some backends look up each name of a list.
fn texts(value: &Value) -> impl Iterator<Item = String> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    items.iter().filter_map(text_of).filter(|name| !name.trim().is_empty())
}
