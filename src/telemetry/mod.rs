//! Logs and metrics. Nothing here makes a request wait.

mod line;
mod logger;
mod metrics;
mod sink;
mod timed_store;

pub(crate) use logger::{Access, audit, configure, flush};
pub(crate) use metrics::{METRICS, RouteMetrics};
pub(crate) use timed_store::Timed;
