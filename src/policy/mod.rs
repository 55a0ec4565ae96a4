//! Who may reach what, and what is said to whom. Data and a time in, a value out: no I/O.

mod answer;
mod client;
pub(crate) mod cookies;
mod cors;
mod decision;
mod identity_headers;
mod lint;
mod overrides;
mod path;
mod pattern;
mod plan;
mod refusal;
mod route;
mod table;
mod template;
#[cfg(test)]
mod tests;
mod user_source;

pub(crate) use answer::{Answer, Condition};
pub(crate) use client::{Client, host_name, network};
pub(crate) use cors::{Cors, is_cross_origin};
pub(crate) use decision::{Permit, decide};
pub(crate) use identity_headers::{Field, IdentityHeaders, canonical};
pub(crate) use lint::{Finding, lint};
pub(crate) use overrides::method_overrides;
pub(crate) use path::Path;
pub(crate) use pattern::Pattern;
pub(crate) use plan::{Endpoint, LoginDoor, Own, OwnPath, Plan, Policy, Request, Target};
pub(crate) use refusal::{Code, Refusal};
pub(crate) use route::{Hosts, Prefix, Route};
pub(crate) use template::{Template, merge};
pub(crate) use user_source::{Locator, UserSource};
