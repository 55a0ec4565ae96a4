//! A gateway's directory and environment, before and between its runs.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use serde_yaml::Value;
use tempfile::TempDir;

use super::{Gateway, Key, Output, Process, Redis, Store, eventually, run};

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_tokengate");

/// Long enough for `tokens.secret`.
pub(crate) const SECRET: &str = "a-test-secret-of-well-over-32-bytes-0123456789";

/// A config line that turns on the admin listener with [`ADMIN_TOKEN`].
pub(crate) const ADMIN: &str =
    "admin: { listen: 127.0.0.1:0, token: an-admin-token-of-well-over-32-bytes-0123 }";
pub(crate) const ADMIN_TOKEN: &str = "an-admin-token-of-well-over-32-bytes-0123";

/// A temporary directory with a gateway.yaml. Its clones share the directory.
#[derive(Clone)]
pub(crate) struct Setup {
    dir: Arc<TempDir>,
    env: Vec<(String, String)>,
    redis_url: Option<String>,
    shared_keys: bool,
}

impl Setup {
    /// `yaml` may be indented as a whole. `listen` and `threads` are appended if it has none.
    pub(crate) fn new(yaml: &str) -> Self {
        let setup = Self::empty();
        setup.write_config(yaml);
        setup
    }

    /// With no gateway.yaml.
    pub(crate) fn empty() -> Self {
        Self { dir: Arc::new(TempDir::new().unwrap()), env: Vec::new(), redis_url: None, shared_keys: false }
    }

    pub(crate) fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(name, content);
        self
    }

    pub(crate) fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Adds [`Key::signing`] and [`Key::refresh`] where `tokens` names no keys of that kind.
    pub(crate) fn shared_keys(mut self) -> Self {
        self.shared_keys = true;
        self.write("shared-signing.pem", Key::signing().pem());
        self.write("shared-refresh.pem", Key::refresh().pem());
        self.write_config(&self.read("gateway.yaml"));
        self
    }

    /// Keeps sessions in this Redis, under the shared keys, so that several gateways act as one.
    pub(crate) fn redis(mut self, redis: &Redis) -> Self {
        self.redis_url = Some(redis.url());
        self.shared_keys()
    }

    pub(crate) fn store(self, store: &Store) -> Self {
        match store {
            Store::Embedded => self,
            Store::Redis(redis) => self.redis(redis),
        }
    }

    /// Runs the gateway and waits until it is ready.
    #[track_caller]
    pub(crate) fn start(&self) -> Gateway {
        let gateway = self.spawn();
        gateway.wait_until_ready();
        gateway
    }

    /// Runs the gateway and waits only until it listens.
    #[track_caller]
    pub(crate) fn spawn(&self) -> Gateway {
        self.spawn_with(&["run"])
    }

    /// Likewise with other arguments, such as `run --upgrade`.
    #[track_caller]
    pub(crate) fn spawn_with(&self, args: &[&str]) -> Gateway {
        Gateway::attach(self.clone(), Process::spawn(&mut self.command(args)))
    }

    /// Runs a gateway that must end its start with exit 1.
    #[track_caller]
    pub(crate) fn fail_to_start(&self) -> Output {
        let process = Process::spawn(&mut self.command(&["run"]));
        eventually("the start to fail", || {
            assert!(process.lines_with("tokengate is ready").is_empty(), "the gateway started");
            !process.is_running()
        });
        process.wait().assert_code(1)
    }

    /// Runs `tokengate ARGS` to its end, beside gateway.yaml.
    #[track_caller]
    pub(crate) fn cli(&self, args: &[&str]) -> Output {
        run(&mut self.command(args))
    }

    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(BINARY);
        command.args(args).current_dir(self.dir.path());
        command.env_remove("NOTIFY_SOCKET").envs(self.env.iter().cloned());
        command
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    #[track_caller]
    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Replaces a file in one step, so that a running gateway never sees half of it.
    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let (path, draft) = (self.path(name), self.path(&format!("{name}.draft")));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&draft, content).unwrap();
        fs::rename(draft, path).unwrap();
    }

    /// Replaces gateway.yaml, completed in the same way as the first.
    pub(crate) fn write_config(&self, yaml: &str) {
        let yaml = add_missing(dedent(yaml), &[("listen", "127.0.0.1:0"), ("threads", "2")]);
        self.write("gateway.yaml", if self.shared_keys { self.with_keys_and_store(&yaml) } else { yaml });
    }

    fn with_keys_and_store(&self, yaml: &str) -> String {
        let mut config: Value = serde_yaml::from_str(yaml).unwrap();
        if config["tokens"]["secret"].is_null() && config["tokens"]["signing_keys"].is_null() {
            config["tokens"]["signing_keys"] = "shared-signing.pem".into();
        }
        if config["tokens"]["refresh_keys"].is_null() {
            config["tokens"]["refresh_keys"] = "shared-refresh.pem".into();
        }
        if let Some(url) = &self.redis_url {
            config["store"]["redis"] = url.as_str().into();
        }
        serde_yaml::to_string(&config).unwrap()
    }
}

/// Removes a leading blank line and the first line's indentation from every line that has it.
pub(super) fn dedent(text: &str) -> String {
    let text = text.strip_prefix('\n').unwrap_or(text);
    let indent = &text[..text.len() - text.trim_start_matches(' ').len()];
    let lines = text.trim_end_matches(' ').split_inclusive('\n');
    lines.map(|line| line.strip_prefix(indent).unwrap_or(line)).collect()
}

/// Appends the top-level keys that `yaml` lacks, so that its own lines keep their numbers.
pub(super) fn add_missing(mut yaml: String, defaults: &[(&str, &str)]) -> String {
    if !yaml.is_empty() && !yaml.ends_with('\n') {
        yaml.push('\n');
    }
    for (key, value) in defaults {
        if !yaml.lines().any(|line| line.trim_start_matches('\u{feff}').starts_with(&format!("{key}:"))) {
            yaml += &format!("{key}: {value}\n");
        }
    }
    yaml
}
