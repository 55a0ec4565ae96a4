//! Small HTTP helpers that know nothing of the config.

mod answer;
mod bare_stream;
mod batching;
mod body;
mod budget;
mod charset;
mod cookie_date;
pub(crate) mod cookies;
mod failures;
mod fields;
mod headers;
mod host;
mod json;
mod reply;

pub(crate) use self::answer::Answer;
pub(crate) use self::bare_stream::bare_stream;
pub(crate) use self::batching::Batch;
pub(crate) use self::body::{declared_length, invite_body, read_body, while_client_waits};
pub(crate) use self::budget::{Budget, Share};
pub(crate) use self::cookies::{Cookie, CookieNames, SetCookie, sent, sent_starting};
pub(crate) use self::failures::Failures;
pub(crate) use self::fields::{FieldLimit, Fields};
pub(crate) use self::headers::{Edit, canonical, check_settable, has_item, list_items, split_url};
pub(crate) use self::host::{host_name, network};
pub(crate) use self::reply::{Reply, forbid_storing, is_for_cdns, is_grpc, is_grpc_type};
