//! Listeners, threads and the store.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use super::{issues_tokens, redis, tls};
use crate::config::{self, Config, Either, Scope};
use crate::gateway::process::{Listener, Process, Storage};
use crate::gateway::{DEFAULT_ADDRESS, Snapshot};

/// A node that hears nothing new still asks the store this often, with room to spare.
const LEAST_STALENESS: Duration = Duration::from_secs(1);

pub(super) fn compile(config: &Config, root: Scope<'_>, previous: Option<&Snapshot>) -> Process {
    let data_dir = root.resolve(config.data_dir.as_deref().unwrap_or(Path::new("data")));
    let mut process = Process {
        listeners: listeners(config, root.at("listen")),
        admin: config.admin.as_ref().map(|admin| *admin.listen),
        threads: config.threads.and_then(|threads| threads.0.0),
        upgrade_socket: config
            .upgrade_socket
            .as_ref()
            .map_or_else(|| data_dir.join("upgrade.sock"), |path| root.resolve(path)),
        storage: storage(&config.store, root.at("store"), &data_dir).filter(|_| issues_tokens(config)),
        data_dir,
    };
    if process
        .listeners
        .iter()
        .any(|listener| Some(listener.address) == process.admin && listener.address.port() != 0)
    {
        root.at("admin")
            .at("listen")
            .fault("clients connect to this address too", "give the admin listener its own port");
    }
    if let Some(running) = previous.map(|snapshot| &snapshot.process) {
        if running.storage.is_none() && process.storage.is_some() {
            root.fault(
                "this config issues tokens, and the running gateway has no store",
                "restart the gateway",
            );
        }
        let changed = process.revert_to(running);
        if !changed.is_empty() {
            let fix = "restart the gateway to apply it";
            root.warn(format!("a change to {} needs a restart", changed.join(", ")), fix);
        }
    }
    process
}

fn listeners(config: &Config, scope: Scope<'_>) -> Vec<Listener> {
    let plain = |address: SocketAddr| Listener { address, tls: None, redirect: false, https_port: None };
    let Some(entries) = &config.listen else { return vec![plain(DEFAULT_ADDRESS)] };
    if entries.is_empty() {
        scope.fault("`listen` is empty", "give an address, such as 127.0.0.1:8080");
    }
    let mut listeners: Vec<Listener> = Vec::new();
    for (entry, scope) in scope.each(entries) {
        let listener = match entry {
            Either::Short(address) => plain(**address),
            Either::Full(full) => Listener {
                address: *full.address,
                tls: full.tls.as_ref().and_then(|certificates| tls::compile(certificates, scope.at("tls"))),
                redirect: full.redirect_to_https,
                https_port: full.https_port.map(Into::into),
            },
        };
        if listener.redirect && listener.tls.is_some() {
            scope
                .at("redirect_to_https")
                .fault("a TLS listener would redirect to itself", "put this on the plain listener");
        }
        if listener.address.port() != 0 && listeners.iter().any(|other| other.address == listener.address) {
            scope.fault(format!("{} is listed twice", listener.address), "remove one of the two");
        }
        listeners.push(listener);
    }
    listeners
}

fn storage(config: &config::Store, scope: Scope<'_>, data_dir: &Path) -> Option<Storage> {
    if config.max_staleness.is_some_and(|limit| *limit < LEAST_STALENESS) {
        scope.at("max_staleness").fault("a healthy node would count as stale", "give 1s or more");
    }
    let Some(redis) = &config.redis else { return Some(Storage::Embedded(data_dir.join("sessions.db"))) };
    let prefix = config.prefix.clone().unwrap_or_else(|| "tokengate:".to_owned());
    Some(Storage::Redis { address: redis::address(redis, scope.at("redis"))?, prefix })
}
