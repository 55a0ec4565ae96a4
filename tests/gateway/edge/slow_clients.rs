//! Clients that trickle, stall or sit idle.

use std::io::{ErrorKind, Write};
use std::thread;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::config_for;
use super::peers::{Puppet, Wire};
use crate::support::{Authority, Backend, Client, Connection, Gateway, PATIENCE, Setup, eventually};

const UNFINISHED_HEAD: &[u8] = b"GET /public HTTP/1.1\r\nHost: app\r\nX-Slow: ";
const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

fn start(limits: &str) -> (Backend, Gateway) {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&format!("limits: {{ {limits} }}")));
    (backend, gateway)
}

fn having_sent(client: &Client, bytes: &[u8]) -> Connection {
    let mut connection = client.connect().unwrap();
    connection.write(bytes).unwrap();
    connection
}

/// Sends each a byte at a time, until the gateway has dropped them all.
#[track_caller]
fn trickle_until_dropped(mut connections: Vec<Connection>) {
    eventually("every trickling client to be dropped", || {
        thread::sleep(Duration::from_millis(100));
        connections.retain_mut(|connection| connection.write("x").is_ok());
        connections.is_empty()
    });
}

#[test]
fn a_client_that_trickles_its_headers_is_dropped_on_any_request_of_a_connection() {
    let (backend, gateway) = start("header_timeout: 1s, idle_timeout: 1h");
    let mut reused = gateway.connect().unwrap();
    reused.send(&gateway.get("/public")).unwrap().assert_status(200);
    reused.write(UNFINISHED_HEAD).unwrap();

    trickle_until_dropped(vec![having_sent(&gateway, UNFINISHED_HEAD), reused]);

    assert_eq!(backend.count(), 1);
}

#[test]
fn a_client_that_sends_nothing_or_half_a_preface_is_dropped() {
    let (_backend, gateway) = start("header_timeout: 1s, idle_timeout: 1h");

    for mut connection in [&[], &HTTP2_PREFACE[..10]].map(|bytes| having_sent(&gateway, bytes)) {
        connection.read_until_closed();
    }
}

#[test]
fn a_client_that_trickles_an_http2_header_block_is_dropped() {
    let (_backend, gateway) = start("header_timeout: 1s, idle_timeout: 2s");
    let headers_frame_of_4_kib = b"\0\x10\0\x01\x05\0\0\0\x01";

    trickle_until_dropped(vec![having_sent(&gateway, &[HTTP2_PREFACE, headers_frame_of_4_kib].concat())]);
}

#[test]
fn a_client_that_trickles_its_tls_handshake_is_dropped() {
    let (backend, certificate) = (Backend::sample(), Authority::new().issue(&["app.example"]));
    let config = "
        listen: { address: 127.0.0.1:0, tls: { cert: app.crt, key: app.key } }
        limits: { header_timeout: 1s, idle_timeout: 1h }";
    let setup = Setup::new(&backend.config(config));
    let gateway = setup.file("app.crt", certificate.cert).file("app.key", certificate.key).start();
    let handshake_record_of_4_kib = b"\x16\x03\x01\x10\0";

    trickle_until_dropped(vec![having_sent(&gateway, handshake_record_of_4_kib)]);
}

#[test]
fn two_thousand_trickling_clients_do_not_stall_the_others() {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).unwrap();
    let (_backend, gateway) = start("header_timeout: 1h");
    let mut crowd: Vec<_> = (0..2000).map(|_| having_sent(&gateway, UNFINISHED_HEAD)).collect();

    for _ in 0..5 {
        crowd.iter_mut().for_each(|connection| connection.write("x").unwrap());
        gateway.visit(&gateway.login("ann")).assert_status(200);
    }

    // They were held all along, not shed.
    for connection in crowd.iter_mut().step_by(100) {
        connection.write("\r\n\r\n").unwrap();
        connection.read_response().unwrap().assert_status(200);
    }
}

#[test]
fn a_pause_between_requests_answers_to_the_idle_timeout_alone() {
    let (_backend, gateway) = start("header_timeout: 1s, idle_timeout: 5s");
    let mut client = gateway.connect().unwrap();
    client.send(&gateway.get("/public")).unwrap().assert_status(200);

    thread::sleep(Duration::from_secs(2));

    client.send(&gateway.get("/public")).unwrap().assert_status(200);
    assert_eq!(client.read_until_closed(), "");
}

#[test]
fn an_idle_http2_connection_is_closed() {
    let (_backend, gateway) = start("idle_timeout: 1s");

    let frames = having_sent(&gateway, HTTP2_PREFACE).read_until_closed();

    assert_eq!(frames.as_bytes()[3], 4, "the server's first frame is SETTINGS");
}

#[test]
fn a_client_that_stalls_inside_a_body_is_dropped() {
    let (backend, gateway) = start("idle_timeout: 1s");

    for path in ["/public", "/api/login"] {
        let half = gateway.post(path).header("Content-Length", 8).body("half");
        let answer = having_sent(&gateway, &half.to_bytes()).read_until_closed();

        assert!(!answer.starts_with("HTTP/1.1 5"), "it is no fault of the backend: {answer}");
    }
    assert_eq!(backend.count(), 0);
}

#[test]
fn a_client_that_stops_reading_is_dropped() {
    let backend = Puppet::new();
    let gateway =
        Gateway::start(&config_for(&format!("'{}'", backend.url()), "limits: { idle_timeout: 1s }"));
    let _client = having_sent(&gateway, &gateway.get("/public").to_bytes());
    let mut server = backend.accept().0.reader.into_inner();
    server.set_write_timeout(Some(PATIENCE)).unwrap();

    server.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 1073741824\r\n\r\n").unwrap();
    let block = vec![0; 1 << 20];
    let error = (0..256).find_map(|_| server.write_all(&block).err()).expect("the gateway buffered it all");

    assert_ne!(error.kind(), ErrorKind::WouldBlock, "the gateway still holds the connection");
}
