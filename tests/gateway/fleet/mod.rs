//! Several gateways on one Redis, and the operator's tools: session admin, keys and the audit log.

mod admin_api;
mod credentials;
mod ending;
mod failover;
mod outages;
mod revocation;
mod rig;
mod rotation;
mod topologies;
