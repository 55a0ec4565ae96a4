//! The client's side of every request: who sent it, the limits on it, and what each answer gets.

mod answer;
mod client;
mod config;
mod connection;
mod context;
mod cors;
mod head_counts;
mod responses;
mod settings;
mod template;
mod unread;

pub(crate) use self::client::Client;
pub(crate) use self::config::{CorsConfig, FailedLogins, Hsts, Limits, ResponsesConfig};
pub(crate) use self::connection::{Connection, Role};
pub(crate) use self::context::{Handler, RequestContext, SetCookies};
pub(crate) use self::head_counts::check_head_counts;
pub(crate) use self::responses::{Filled, Responses};
pub(crate) use self::settings::{Edge, EdgeConfig};
pub(crate) use self::template::merge;
