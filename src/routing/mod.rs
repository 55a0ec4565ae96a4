//! Which routes have a say in a request. Who is calling plays no part, and there is no I/O.

mod accept;
mod asked_keys;
mod case;
mod compile;
mod condition;
mod config;
mod endpoint;
mod factor_rule;
mod lint;
mod overrides;
mod own_paths;
mod path;
mod pattern;
mod percent;
mod plan;
mod query;
mod readings;
mod request_line;
mod require;
mod route;
mod router;
mod second_path;
mod segments;
mod steps;
mod table;
#[cfg(test)]
mod tests;
mod tree;
mod upgrades;

#[cfg(test)]
pub(crate) use self::accept::Accept;
pub(crate) use self::accept::CredentialKind;
pub(crate) use self::compile::{RouteSetting, compile};
pub(crate) use self::condition::{Condition, ConditionConfig, HeadVerdict};
pub(crate) use self::config::{Ends, Expectation, Mode, RateKey, RateLimit, RouteConfig, TestConfig};
pub(crate) use self::endpoint::{Endpoint, FactorEndpoint, OAuthEndpoint};
pub(crate) use self::overrides::method_overrides;
pub(crate) use self::own_paths::{Own, OwnPaths};
pub(crate) use self::path::Path;
pub(crate) use self::pattern::Pattern;
pub(crate) use self::plan::{Plan, Target};
pub(crate) use self::request_line::RequestLine;
pub(crate) use self::require::{Capture, Placeholder};
pub(crate) use self::route::{Hosts, Prefix, Route};
pub(crate) use self::router::Router;
pub(crate) use self::second_path::DESTINATION;
pub(crate) use self::steps::StepCount;
