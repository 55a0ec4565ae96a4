//! An HTTP/1.1 client that sends exactly what it is given.

use std::fmt::Display;
use std::io::{self, BufReader, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;

use super::{Headers, PATIENCE, Response};

/// Calls one address in plain HTTP. It is `Copy`, so threads can take one each.
#[derive(Clone, Copy)]
pub(crate) struct Client {
    pub(crate) address: SocketAddr,
}

impl Client {
    pub(crate) fn new(address: SocketAddr) -> Self {
        Self { address }
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub(crate) fn request(&self, method: &str, target: impl AsRef<[u8]>) -> Call {
        let (method, target) = (method.to_owned(), target.as_ref().to_vec());
        Call { client: *self, method, target, headers: Headers::default(), body: Vec::new() }
    }

    pub(crate) fn get(&self, target: impl AsRef<[u8]>) -> Call {
        self.request("GET", target)
    }

    pub(crate) fn post(&self, target: impl AsRef<[u8]>) -> Call {
        self.request("POST", target)
    }

    /// A connection for several calls, or for bytes written by hand.
    pub(crate) fn connect(&self) -> io::Result<Connection> {
        let stream = TcpStream::connect_timeout(&self.address, PATIENCE)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Connection { reader: BufReader::new(stream) })
    }
}

/// A request under construction. `Host` and `Content-Length` are added unless they are given.
#[derive(Clone)]
#[must_use]
pub(crate) struct Call {
    client: Client,
    method: String,
    target: Vec<u8>,
    headers: Headers,
    body: Vec<u8>,
}

impl Call {
    /// Adds a header, even a repeated one. `Transfer-Encoding: chunked` sends the body in chunks.
    pub(crate) fn header(mut self, name: &str, value: impl Display) -> Self {
        self.headers.push(name, value);
        self
    }

    pub(crate) fn bearer(self, token: &str) -> Self {
        self.header("Authorization", format!("Bearer {token}"))
    }

    pub(crate) fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub(crate) fn json(self, json: Value) -> Self {
        self.header("Content-Type", "application/json").body(json.to_string())
    }

    pub(crate) fn form(self, fields: &[(&str, &str)]) -> Self {
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        self.header("Content-Type", "application/x-www-form-urlencoded").body(body)
    }

    /// Sends it on a connection of its own.
    #[track_caller]
    pub(crate) fn send(&self) -> Response {
        match self.try_send() {
            Ok(response) => response,
            Err(error) => panic!("{} {:.200}: {error}", self.method, String::from_utf8_lossy(&self.target)),
        }
    }

    pub(crate) fn try_send(&self) -> io::Result<Response> {
        self.client.connect()?.send(self)
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut headers = self.headers.clone();
        if !headers.has("Host") {
            headers.0.insert(0, ("Host".to_owned(), self.client.address.to_string()));
        }
        let line = [self.method.as_bytes(), b" ", &self.target, b" HTTP/1.1"].concat();
        let measure = !self.body.is_empty() || matches!(&*self.method, "POST" | "PUT" | "PATCH");
        headers.encode(&line, &self.body, measure)
    }
}

pub(crate) struct Connection {
    pub(crate) reader: BufReader<TcpStream>,
}

impl Connection {
    pub(crate) fn send(&mut self, call: &Call) -> io::Result<Response> {
        // A refusal may come, and the connection close, before all of the request is written.
        let written = self.write(call.to_bytes());
        let response = if call.method == "HEAD" { self.read_head() } else { self.read_response() };
        response.map_err(|error| written.err().unwrap_or(error))
    }

    pub(crate) fn write(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.reader.get_mut().write_all(bytes.as_ref())
    }

    /// The next status and headers, interim ones included. The body stays in `reader`.
    pub(crate) fn read_head(&mut self) -> io::Result<Response> {
        Response::read_head(&mut self.reader)
    }

    /// The next final answer, whole.
    pub(crate) fn read_response(&mut self) -> io::Result<Response> {
        let mut response = self.read_head()?;
        while matches!(response.status, 100 | 102 | 103) {
            response = self.read_head()?;
        }
        response.read_body(&mut self.reader)?;
        Ok(response)
    }
}
