//! curl, for TLS and HTTP/2.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Authority, Headers, Output, PATIENCE, Process, Response, run};

#[must_use]
pub(crate) struct Curl {
    command: Command,
    dir: TempDir,
}

impl Curl {
    /// The exit code for a certificate that does not verify.
    pub(crate) const UNTRUSTED: i32 = 60;
    pub(crate) const TIMED_OUT: i32 = 28;

    pub(crate) fn new(url: &str) -> Self {
        let mut command = Command::new("curl");
        command.args(["--disable", "--silent", "--show-error", "--include", "--globoff", "--noproxy", "*"]);
        command.args(["--max-time", &PATIENCE.as_secs().to_string(), url]);
        Self { command, dir: TempDir::new().unwrap() }
    }

    /// HTTP/2 in the clear.
    pub(crate) fn h2c(url: &str) -> Self {
        Self::new(url).args(&["--http2-prior-knowledge"])
    }

    /// Calls `address` under the name `host`, trusting `authority` alone.
    pub(crate) fn https(authority: &Authority, host: &str, address: SocketAddr, target: &str) -> Self {
        let port = address.port();
        let mut curl = Self::new(&format!("https://{host}:{port}{target}"));
        let ca = curl.dir.path().join("ca.pem");
        fs::write(&ca, authority.pem()).unwrap();
        curl.command.arg("--cacert").arg(ca).args(["--connect-to", &format!("::{address}")]);
        curl
    }

    pub(crate) fn args(mut self, args: &[&str]) -> Self {
        self.command.args(args);
        self
    }

    pub(crate) fn header(self, name: &str, value: &str) -> Self {
        self.args(&["--header", &format!("{name}: {value}")])
    }

    pub(crate) fn bearer(self, token: &str) -> Self {
        self.header("Authorization", &format!("Bearer {token}"))
    }

    /// Makes it a POST.
    pub(crate) fn body(self, body: impl AsRef<[u8]>) -> Self {
        let path = self.dir.path().join("body");
        fs::write(&path, body).unwrap();
        self.args(&["--data-binary", &format!("@{}", path.display())])
    }

    #[track_caller]
    pub(crate) fn run(mut self) -> Output {
        run(&mut self.command)
    }

    /// For a call that needs no file: neither a body nor an authority.
    #[track_caller]
    pub(crate) fn spawn(mut self) -> Process {
        Process::spawn(&mut self.command)
    }

    /// The final answer, with the protocol that carried it under the header `:version`.
    #[track_caller]
    pub(crate) fn send(self) -> Response {
        let output = self.run();
        parse(&output.stdout).unwrap_or_else(|| panic!("curl got no answer: {output:?}"))
    }
}

fn parse(text: &str) -> Option<Response> {
    let (head, body) = text.split_once("\r\n\r\n")?;
    let mut lines = head.lines();
    let mut words = lines.next()?.split(' ');
    let (version, status) = (words.next()?, words.next()?.parse().ok()?);
    if status < 200 {
        return parse(body);
    }
    let fields = lines.filter_map(|line| line.split_once(": ")).chain([(":version", version)]);
    let headers = Headers(fields.map(|(name, value)| (name.to_owned(), value.to_owned())).collect());
    Some(Response { status, headers, body: body.into() })
}
