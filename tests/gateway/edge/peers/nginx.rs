//! nginx, as a backend and as the proxy in front.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Process, eventually};

pub(crate) struct Nginx {
    pub(crate) process: Process,
    _dir: TempDir,
}

impl Nginx {
    /// One process that serves the blocks in `http`, with `files` beside its config.
    #[track_caller]
    pub(crate) fn start(http: &str, files: &[(&str, &str)]) -> Self {
        let dir = TempDir::new().unwrap();
        let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let scratch = scratch.map(|kind| format!("{kind}_temp_path {kind};")).concat();
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
             http {{ access_log off; {scratch}\n{http}\n}}"
        );
        for (name, content) in files.iter().chain(&[("nginx.conf", &*config)]) {
            fs::write(dir.path().join(name), content).unwrap();
        }
        let process = Process::spawn(
            Command::new("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(dir.path()),
        );
        // The pid file is written once every socket listens.
        eventually("nginx to listen", || {
            assert!(process.is_running(), "nginx did not start");
            dir.path().join("nginx.pid").exists()
        });
        Self { process, _dir: dir }
    }

    /// A backend that answers 200 with `text`, in which nginx expands its variables.
    #[track_caller]
    pub(crate) fn saying(listen: &str, text: &str) -> Self {
        Self::start(&format!("server {{ listen {listen}; return 200 '{text}'; }}"), &[])
    }
}
