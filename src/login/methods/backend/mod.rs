//! Signing in through the backend's own login.

mod account_names;
mod config;
mod loose_fields;
mod lost_session;
mod method;
mod profile;
mod recheck;
mod redact;

pub(crate) use self::account_names::{account_names, carries_password};
pub(crate) use self::config::BackendKeys;
pub(crate) use self::lost_session::Inquiry;
pub(crate) use self::profile::identify_by_cookie;
pub(crate) use self::redact::PLACEHOLDER;
