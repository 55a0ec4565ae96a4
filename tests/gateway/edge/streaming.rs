//! Bodies that flow through as they come: uploads, downloads and server-sent events.

use std::thread;
use std::time::Duration;

use super::config_for;
use super::peers::{Curl, Puppet, Wire};
use crate::support::{Backend, Call, Connection, Gateway, PASSWORD, Response};

const LAST_CHUNK: &str = "0\r\n\r\n";

fn start(timeouts: &str, yaml: &str) -> (Puppet, Gateway) {
    let backend = Puppet::new();
    let upstream = format!("{{ servers: '{}', timeouts: {{ {timeouts} }} }}", backend.url());
    (backend, Gateway::start(&config_for(&upstream, yaml)))
}

/// Sends the head of a request. Returns the client's end and the backend's.
fn open(gateway: &Gateway, backend: &Puppet, head: impl AsRef<[u8]>) -> (Connection, Connection) {
    let mut client = gateway.connect().unwrap();
    client.write(head).unwrap();
    (client, backend.accept().0)
}

fn begin_events(server: &mut Connection) {
    server
        .write("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n")
        .unwrap();
}

fn subscribe(gateway: &Gateway, backend: &Puppet, call: &Call) -> (Connection, Connection) {
    let (mut client, mut server) = open(gateway, backend, call.to_bytes());
    begin_events(&mut server);
    client.read_head().unwrap().assert_status(200);
    (client, server)
}

fn pass_event(server: &mut Connection, client: &mut Connection, data: &str) {
    let event = format!("data: {data}\n\n");
    server.write_chunk(&event);
    client.read_through(&event);
}

#[test]
fn large_bodies_cross_unchanged_in_both_directions() {
    let backend = Backend::start(|request| Response::new(200).with_body(&*request.body));
    let gateway = Gateway::start(&backend.config(""));
    let body: Vec<u8> = (0..=250).collect::<Vec<_>>().repeat(64 << 10);

    let upload = gateway.post("/public").body(&*body);
    assert!(upload.send().body == body);
    assert!(upload.header("Transfer-Encoding", "chunked").send().body == body);
}

#[test]
fn an_upload_reaches_the_backend_before_it_is_complete() {
    let (backend, gateway) = start("", "");
    let head = "POST /public HTTP/1.1\r\nHost: app\r\nTransfer-Encoding: chunked\r\n\r\n";
    let (mut client, mut server) = open(&gateway, &backend, head);

    for part in ["first", "second"] {
        client.write_chunk(part);
        server.read_through(part);
    }
    client.write_chunk("");
    server.read_through(LAST_CHUNK);
    server.write("HTTP/1.1 204 No Content\r\n\r\n").unwrap();

    client.read_response().unwrap().assert_status(204);
}

#[test]
fn an_upload_may_last_longer_than_any_timeout_while_it_moves() {
    let (backend, gateway) = start("read: 2s", "limits: { header_timeout: 2s, idle_timeout: 2s }");
    let head = "POST /public HTTP/1.1\r\nHost: app\r\nContent-Length: 20\r\n\r\n";
    let (mut client, mut server) = open(&gateway, &backend, head);

    for _ in 0..20 {
        thread::sleep(Duration::from_millis(200));
        client.write("x").unwrap();
        server.read_through("x");
    }
    server.write("HTTP/1.1 204 No Content\r\n\r\n").unwrap();

    client.read_response().unwrap().assert_status(204);
}

#[test]
fn a_client_that_expects_100_continue_is_told_to_go_on() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let body = format!("username=ann&password={PASSWORD}");

    for path in ["/public/upload", "/api/login"] {
        let mut client = gateway.connect().unwrap();
        let head = gateway.post(path).header("Expect", "100-continue").header("Content-Length", body.len());
        client.write(head.to_bytes()).unwrap();

        client.read_head().unwrap().assert_status(100);
        client.write(&body).unwrap();
        client.read_response().unwrap().assert_status(200);
        assert_eq!(backend.last().text(), body);
    }
}

#[test]
fn a_refused_upload_is_not_asked_for_its_body() {
    let (backend, gateway) = start("", "");
    let mut client = gateway.connect().unwrap();

    let head = gateway.post("/files").header("Expect", "100-continue").header("Content-Length", 1 << 30);
    client.write(head.to_bytes()).unwrap();

    client.read_head().unwrap().assert_status(401);
    assert!(!backend.has_caller());
}

#[test]
fn a_client_that_is_still_uploading_gets_to_read_its_refusal() {
    let (_backend, gateway) = start("", "");
    let mut client = gateway.connect().unwrap();

    // Many clients write all of a request before they read, and give up if that write fails.
    client.write(gateway.post("/files").body(vec![0; 8 << 20]).to_bytes()).unwrap();

    client.read_response().unwrap().assert_error(401, "token_missing");
}

#[test]
fn events_arrive_one_by_one_and_only_silence_times_out() {
    let (backend, gateway) = start("read: 2s", "limits: { header_timeout: 2s, idle_timeout: 2s }");
    let (mut client, mut server) = subscribe(&gateway, &backend, &gateway.get("/public/events"));

    for beat in 0..20 {
        pass_event(&mut server, &mut client, &beat.to_string());
        thread::sleep(Duration::from_millis(200));
    }

    assert!(!client.read_until_closed().contains(LAST_CHUNK), "a cut stream must not look complete");
}

#[test]
fn a_download_of_known_length_is_not_held_back() {
    let (backend, gateway) = start("", "");
    let (mut client, mut server) = open(&gateway, &backend, gateway.get("/public").to_bytes());

    server.write("HTTP/1.1 200 OK\r\nContent-Length: 1000000\r\n\r\nfirst part").unwrap();

    client.read_through("first part");
}

#[test]
fn a_client_that_leaves_frees_the_backend() {
    let (backend, gateway) = start("read: 1h", "");
    let (client, mut server) = subscribe(&gateway, &backend, &gateway.get("/public/events"));

    drop(client);

    assert_eq!(server.read_until_closed(), "");
}

#[test]
fn signing_out_closes_that_sessions_idle_event_stream_and_no_other() {
    let (backend, gateway) = start("read: 1h", "");
    let (leaving, staying) = (gateway.login("ann"), gateway.login("ann"));
    let events = |token| subscribe(&gateway, &backend, &gateway.get("/events").bearer(token));
    let (mut client, mut server) = events(&leaving.access);
    let (mut other_client, mut other_server) = events(&staying.access);

    gateway.logout(&leaving).assert_status(204);

    assert_eq!(client.read_until_closed(), "");
    assert_eq!(server.read_until_closed(), "");
    pass_event(&mut other_server, &mut other_client, "still here");
}

#[test]
fn signing_out_spares_a_change_that_the_backend_has_but_not_a_stream_that_answers_it() {
    let (backend, gateway) = start("read: 1h", "");
    let pair = gateway.login("ann");
    let post = || {
        let (client, mut server) =
            open(&gateway, &backend, gateway.post("/pay").bearer(&pair.access).body("10").to_bytes());
        server.read_through("10");
        (client, server)
    };
    let ((mut payer, mut bank), (mut listener, mut source)) = (post(), post());

    gateway.logout(&pair).assert_status(204);

    begin_events(&mut source);
    listener.read_head().unwrap().assert_status(200);
    assert_eq!(listener.read_until_closed(), "");
    bank.write("HTTP/1.1 204 No Content\r\n\r\n").unwrap();
    payer.read_response().unwrap().assert_status(204);
}

#[test]
fn signing_out_ends_a_long_poll_that_has_no_answer_yet() {
    let (backend, gateway) = start("read: 1h", "");
    let pair = gateway.login("ann");
    let (mut client, mut server) =
        open(&gateway, &backend, gateway.get("/poll").bearer(&pair.access).to_bytes());

    gateway.logout(&pair).assert_status(204);

    assert_eq!(server.read_until_closed(), "");
    assert!(!client.read_until_closed().contains("HTTP/1.1 2"));
}

#[test]
fn signing_out_closes_an_event_stream_over_http2() {
    let (backend, gateway) = start("read: 1h", "");
    let pair = gateway.login("ann");
    let curl = Curl::h2c(&gateway.url("/events")).bearer(&pair.access).args(&["--no-buffer"]).spawn();
    let (mut server, _) = backend.accept();
    begin_events(&mut server);
    server.write_chunk("data: hello\n\n");
    curl.wait_for_log("data: hello");

    gateway.logout(&pair).assert_status(204);

    assert_ne!(curl.wait().code, Some(Curl::TIMED_OUT));
    assert_eq!(server.read_until_closed(), "");
}
