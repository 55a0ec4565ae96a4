//! Both ends of a connection in the test's own hands.

use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::net::TcpListener;

use crate::support::{Connection, PATIENCE, Request, wait_for};

/// A backend whose every step is taken by the test itself.
pub(crate) struct Puppet(TcpListener);

impl Puppet {
    pub(crate) fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.0.local_addr().unwrap())
    }

    /// The next connection and the head of its first request. The body is left unread.
    #[track_caller]
    pub(crate) fn accept(&self) -> (Connection, Request) {
        let (stream, _) = wait_for("the gateway to connect", || self.0.accept().ok());
        stream.set_nonblocking(false).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut reader = BufReader::new(stream);
        let request = Request::read_head(&mut reader).unwrap();
        (Connection { reader }, request)
    }

    pub(crate) fn has_caller(&self) -> bool {
        self.0.accept().is_ok()
    }
}

pub(crate) trait Wire {
    /// Writes `data` as one chunk. An empty one ends the body.
    fn write_chunk(&mut self, data: &str);

    /// Reads up to and including `text`.
    fn read_through(&mut self, text: &str);

    /// Waits for the peer to close, and returns what it sent until then.
    fn read_until_closed(&mut self) -> String;
}

impl Wire for Connection {
    #[track_caller]
    fn write_chunk(&mut self, data: &str) {
        self.write(format!("{:x}\r\n{data}\r\n", data.len())).unwrap();
    }

    #[track_caller]
    fn read_through(&mut self, text: &str) {
        let (mut seen, last) = (Vec::new(), *text.as_bytes().last().unwrap());
        while !seen.ends_with(text.as_bytes()) {
            let read = self.reader.read_until(last, &mut seen);
            assert!(matches!(read, Ok(1..)), "{read:?} before {text:?}: {}", String::from_utf8_lossy(&seen));
        }
    }

    #[track_caller]
    fn read_until_closed(&mut self) -> String {
        let mut rest = Vec::new();
        if let Err(error) = self.reader.read_to_end(&mut rest) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the connection is still open");
        }
        String::from_utf8_lossy(&rest).into_owned()
    }
}
