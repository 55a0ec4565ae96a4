//! Messages that two parsers could read differently are refused or normalised, never passed on.

use std::io::Write;

use super::peers::Wire;
use crate::support::{Backend, Gateway, Response};

const POST: &str = "POST /public HTTP/1.1\r\nHost: app\r\n";
const HELLO_IN_CHUNKS: &str = "5\r\nhello\r\n0\r\n\r\n";

fn start() -> (Backend, Gateway) {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    (backend, gateway)
}

#[track_caller]
fn exchange(gateway: &Gateway, request: &str) -> Response {
    let mut client = gateway.connect().unwrap();
    client.write(request).unwrap();
    client.read_response().unwrap_or_else(|error| panic!("{error} after {request:?}"))
}

#[test]
fn a_head_with_no_single_meaning_gets_400() {
    let (backend, gateway) = start();

    for fields in [
        "Content-Length: 5\r\nContent-Length: 15",
        "Content-Length: 5, 15",
        "Content-Length: +5",
        "Content-Length: -1",
        "Content-Length: 0x5",
        "Content-Length: 99999999999999999999",
        "Content-Length : 5",
        "Transfer-Encoding : chunked",
        "Transfer-Encoding: xchunked",
        "Transfer-Encoding: chunked, identity",
        "Transfer-Encoding: gzip, chunked",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked",
        "Transfer-Encoding:\r\n chunked",
        "X-Note: a\rTransfer-Encoding: chunked",
        "X-Note: a\0b",
        "Host: other",
    ] {
        let answer = exchange(&gateway, &format!("{POST}{fields}\r\n\r\n{HELLO_IN_CHUNKS}"));
        assert_eq!((answer.status, backend.count()), (400, 0), "{fields:?}");
    }
}

#[test]
fn chunks_in_http_1_0_get_400() {
    let (backend, gateway) = start();

    let request =
        format!("POST /public HTTP/1.0\r\nHost: app\r\nTransfer-Encoding: chunked\r\n\r\n{HELLO_IN_CHUNKS}");

    assert_eq!((exchange(&gateway, &request).status, backend.count()), (400, 0));
}

#[test]
fn a_length_beside_chunks_is_dropped_and_the_connection_is_not_used_again() {
    let (backend, gateway) = start();
    let mut client = gateway.connect().unwrap();

    client
        .write(format!("{POST}Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n{HELLO_IN_CHUNKS}"))
        .unwrap();

    client.read_response().unwrap().assert_status(200);
    assert_eq!(client.read_until_closed(), "");
    assert_eq!((&*backend.last().text(), backend.last().header("Content-Length")), ("hello", None));
}

#[test]
fn a_repeated_equal_length_reaches_the_backend_once() {
    let (backend, gateway) = start();

    for fields in ["Content-Length: 5\r\nContent-Length: 5", "Content-Length: 5, 5"] {
        if exchange(&gateway, &format!("{POST}{fields}\r\n\r\nhello")).status != 400 {
            assert_eq!(backend.last().headers.all("Content-Length"), ["5"], "{fields:?}");
        }
    }
}

#[test]
fn broken_chunks_never_make_a_whole_request() {
    let (backend, gateway) = start();

    for body in [
        "x\r\nhello\r\n",
        "-5\r\nhello\r\n",
        "3\r\nhello\r\n",
        "5\nhello\n",
        "10000000000000005\r\nhello\r\n",
    ] {
        let answer = exchange(&gateway, &format!("{POST}Transfer-Encoding: chunked\r\n\r\n{body}0\r\n\r\n"));
        assert_eq!((answer.status, backend.count()), (400, 0), "{body:?}");
    }
}

#[test]
fn a_body_stays_a_body_whatever_it_holds_and_whatever_connection_names() {
    let (backend, gateway) = start();
    let inner = "GET /admin HTTP/1.1\r\nHost: app\r\nX-User-Id: 1\r\n\r\n";

    for call in [
        gateway.get("/public"),
        gateway.post("/public").header("Connection", "Content-Length"),
        gateway
            .post("/public")
            .header("Connection", "Transfer-Encoding")
            .header("Transfer-Encoding", "chunked"),
    ] {
        if call.body(inner).send().status != 400 {
            assert_eq!((backend.last().path(), &*backend.last().text()), ("/public", inner));
        }
    }
    assert!(backend.requests().iter().all(|request| request.path() == "/public"));
}

#[test]
fn the_body_of_a_refused_request_is_not_read_as_the_next_one() {
    let (backend, gateway) = start();
    let mut client = gateway.connect().unwrap();

    let refused = gateway.post("/orders").body(gateway.get("/public/inner").to_bytes());
    client.send(&refused).unwrap().assert_error(401, "token_missing");
    // The gateway may have closed already.
    let _ = client.write(gateway.get("/orders").header("Connection", "close").to_bytes());

    assert!(!client.read_until_closed().contains("200 OK"));
    assert_eq!(backend.count(), 0);
}

#[test]
fn a_backend_answer_with_two_lengths_is_a_502() {
    let backend = Backend::raw(|_, stream| {
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 5\r\n\r\nhello")
    });
    let gateway = Gateway::start(&backend.config(""));

    gateway.get("/public").send().assert_error(502, "upstream_failed");
}
