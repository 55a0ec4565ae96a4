//! The servers behind the gateway: where they are, which are well, and the gateway's own calls to them.

mod call;
mod key_fetcher;
mod pool;
mod server;
mod upkeep;

pub(crate) use call::Failure;
pub(crate) use key_fetcher::{KeyFetcher, KeyOrigin};
pub(crate) use pool::{Backend, Pool, Settings};
pub(crate) use server::{Server, Transport, parse_authorities};
