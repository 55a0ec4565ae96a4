//! A keep-alive HTTP/1.1 server that remembers what it was sent.

use std::collections::HashMap;
use std::io::{self, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use super::{Request, Response, free_port};

/// Answers on the socket, and says whether the connection takes another request.
type Handler = dyn Fn(&Request, &mut TcpStream) -> io::Result<bool> + Send + Sync;

pub(crate) struct Backend {
    pub(crate) address: SocketAddr,
    shared: Arc<Shared>,
    acceptor: Mutex<Option<JoinHandle<()>>>,
}

struct Shared {
    handler: Box<Handler>,
    requests: Mutex<Vec<Request>>,
    open: Mutex<HashMap<usize, TcpStream>>,
    stopping: AtomicBool,
}

impl Backend {
    /// Each connection has its own thread, so `answer` may block.
    pub(crate) fn start(answer: impl Fn(&Request) -> Response + Send + Sync + 'static) -> Self {
        Self::with(Box::new(move |request, stream| {
            let response = answer(request);
            stream.write_all(&encode(request, &response))?;
            Ok(!request.headers.says("Connection", "close") && !response.headers.says("Connection", "close"))
        }))
    }

    /// For streams, upgrades and broken answers: `answer` writes the bytes, then the connection closes.
    pub(crate) fn raw(
        answer: impl Fn(&Request, &mut TcpStream) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::with(Box::new(move |request, stream| answer(request, stream).map(|()| false)))
    }

    fn with(handler: Box<Handler>) -> Self {
        let shared =
            Shared { handler, requests: Mutex::default(), open: Mutex::default(), stopping: false.into() };
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let backend = Self { address, shared: Arc::new(shared), acceptor: Mutex::default() };
        backend.restart();
        backend
    }

    /// `http://127.0.0.1:PORT`.
    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.shared.requests.lock().clone()
    }

    /// How many requests have arrived.
    pub(crate) fn count(&self) -> usize {
        self.shared.requests.lock().len()
    }

    #[track_caller]
    pub(crate) fn last(&self) -> Request {
        self.shared.requests.lock().last().expect("the backend has had no request").clone()
    }

    /// Closes the port and every connection, as a crash would.
    pub(crate) fn stop(&self) {
        let Some(acceptor) = self.acceptor.lock().take() else { return };
        self.shared.stopping.store(true, Ordering::SeqCst);
        // Wakes the acceptor, unless another connection has just done so.
        let _ = TcpStream::connect(self.address);
        acceptor.join().unwrap();
        for (_, stream) in self.shared.open.lock().drain() {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }

    /// Serves again on the same port.
    pub(crate) fn restart(&self) {
        self.stop();
        self.shared.stopping.store(false, Ordering::SeqCst);
        let (listener, shared) = (TcpListener::bind(self.address).unwrap(), self.shared.clone());
        *self.acceptor.lock() = Some(thread::spawn(move || accept(&listener, &shared)));
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        self.stop();
    }
}

fn accept(listener: &TcpListener, shared: &Arc<Shared>) {
    for stream in listener.incoming().flatten() {
        if shared.stopping.load(Ordering::SeqCst) {
            return;
        }
        let (id, shared) = (fastrand::usize(..), shared.clone());
        shared.open.lock().insert(id, stream.try_clone().unwrap());
        thread::spawn(move || {
            // An error here is the peer going away, which is its right.
            let _ = serve(stream, &shared);
            shared.open.lock().remove(&id);
        });
    }
}

fn serve(stream: TcpStream, shared: &Shared) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let mut request = Request::read_head(&mut reader)?;
        if request.headers.says("Expect", "100-continue") {
            reader.get_mut().write_all(b"HTTP/1.1 100 Continue\r\n\r\n")?;
        }
        request.read_body(&mut reader)?;
        shared.requests.lock().push(request.clone());
        if !(shared.handler)(&request, reader.get_mut())? {
            return Ok(());
        }
    }
}

fn encode(request: &Request, response: &Response) -> Vec<u8> {
    let reason = http::StatusCode::from_u16(response.status).unwrap().canonical_reason();
    let line = format!("HTTP/1.1 {} {}", response.status, reason.unwrap_or_default());
    let mut bytes = response.headers.encode(line.as_bytes(), &response.body, response.may_have_body());
    if request.method == "HEAD" {
        bytes.truncate(memchr::memmem::find(&bytes, b"\r\n\r\n").unwrap() + 4);
    }
    bytes
}
