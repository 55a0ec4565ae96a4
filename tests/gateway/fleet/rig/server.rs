//! One Redis server, open or locked down as docs/fleet.md advises.

use std::fs;
use std::ops::Deref;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

/// Somewhere for gateways to keep their sessions.
pub(crate) trait Deployment {
    /// Points a gateway at it, under the shared keys.
    fn join(&self, setup: Setup) -> Setup;
}

impl Deployment for Redis {
    fn join(&self, setup: Setup) -> Setup {
        setup.redis(self)
    }
}

/// A value for `store.redis`.
impl Deployment for Value {
    fn join(&self, setup: Setup) -> Setup {
        let mut config: Value = serde_yaml::from_str(&setup.read("gateway.yaml")).unwrap();
        config["store"]["redis"] = self.clone();
        setup.write_config(&yaml_of(&config));
        setup.shared_keys()
    }
}

/// JSON is YAML, given a line to each top-level key.
fn yaml_of(config: &Value) -> String {
    config.as_object().unwrap().iter().map(|(key, value)| format!("{key}: {value}\n")).collect()
}

#[track_caller]
pub(crate) fn keys(redis: &Redis, pattern: &str) -> Vec<String> {
    redis.query(&["KEYS", pattern])
}

pub(crate) enum Security {
    Open,
    /// TLS, a password, and an ACL user with only the documented rights. The folder holds the certificates.
    Locked(TempDir),
}

impl Security {
    /// Of the default user, which only the tests and the servers themselves know.
    pub(super) const PASSWORD: &str = "servers-own-password";

    pub(crate) fn locked() -> Self {
        let (dir, authority) = (TempDir::new().unwrap(), Authority::new());
        let Certificate { cert, key } = authority.issue(&["127.0.0.1"]);
        for (name, pem) in [("ca", authority.pem()), ("cert", cert), ("key", key)] {
            fs::write(dir.path().join(name), pem).unwrap();
        }
        Self::Locked(dir)
    }

    /// Adds what a gateway needs to get in to a value for `store.redis`.
    pub(super) fn unlock(&self, mut redis: Value) -> Value {
        if let Self::Locked(dir) = self {
            redis["username"] = "tokengate".into();
            redis["password"] = "PASSWORD".into();
            redis["ca"] = json!(dir.path().join("ca"));
        }
        redis
    }

    /// A server that holds data. `args` are split at spaces.
    pub(crate) fn server(&self, args: &str) -> Server {
        let mut server = self.launch(&format!("--repl-diskless-sync-delay 0 {args}"));
        if let Self::Locked(_) = self {
            let manual = fs::read_to_string("docs/fleet.md").unwrap();
            let rule = manual.lines().find(|line| line.starts_with("ACL SETUSER tokengate ")).unwrap();
            server.run(rule);
            server.run(&format!("CONFIG SET masterauth {}", Self::PASSWORD));
        }
        server.address = self.unlock(json!({ "url": server.url }));
        server
    }

    pub(super) fn launch(&self, args: &str) -> Server {
        let mut args: Vec<_> = args.split_whitespace().map(str::to_owned).collect();
        let mut tls_port = None;
        if let Self::Locked(dir) = self {
            let port = *tls_port.insert(free_port());
            let flags = format!(
                "--requirepass {} --tls-port {port} --tls-auth-clients no --tls-replication yes --tls-cluster yes",
                Self::PASSWORD
            );
            args.extend(flags.split(' ').map(str::to_owned));
            for (flag, name) in [("ca-cert", "ca"), ("cert", "cert"), ("key", "key")] {
                args.extend([format!("--tls-{flag}-file"), dir.path().join(name).display().to_string()]);
            }
        }
        let redis = Redis::with_args(&args.iter().map(String::as_str).collect::<Vec<_>>());
        let url = tls_port.map_or_else(|| redis.url(), |port| format!("rediss://127.0.0.1:{port}"));
        Server { public_port: tls_port.unwrap_or(redis.port), url, address: Value::Null, redis }
    }
}

/// It derefs to the [`Redis`], which the test reaches without TLS.
pub(crate) struct Server {
    /// Where gateways and other servers reach it.
    pub(super) public_port: u16,
    pub(super) url: String,
    /// A value for `store.redis`.
    pub(crate) address: Value,
    redis: Redis,
}

impl Server {
    /// One command, split at spaces.
    #[track_caller]
    pub(crate) fn run(&self, command: &str) {
        self.query::<redis::Value>(&command.split_whitespace().collect::<Vec<_>>());
    }

    /// Whether a section of `INFO` or `CLUSTER INFO` has this `name:value` line.
    pub(super) fn reports(&self, command: [&str; 2], line: &str) -> bool {
        self.query::<String>(&command).lines().any(|reported| reported == line)
    }

    /// Waits until its replica has all that it has been told so far.
    #[track_caller]
    pub(crate) fn wait_for_replica(&self) {
        let number = |info: &str, before: &str| -> Option<u64> {
            info.split_once(before)?.1.split([',', '\r']).next()?.parse().ok()
        };
        let info = || self.query::<String>(&["INFO", "replication"]);
        let written = number(&info(), "master_repl_offset:");
        eventually("the replica to catch up", || number(&info(), "state=online,offset=") >= written);
    }

    /// What the ACL has refused.
    pub(crate) fn denials(&self) -> Vec<redis::Value> {
        self.query(&["ACL", "LOG"])
    }
}

impl Deref for Server {
    type Target = Redis;

    fn deref(&self) -> &Redis {
        &self.redis
    }
}
