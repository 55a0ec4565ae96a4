//! WebSockets, with tungstenite on both sides.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tungstenite::client::IntoClientRequest;
use tungstenite::handshake::{HandshakeError, derive_accept_key};
use tungstenite::protocol::Role;
use tungstenite::{Error, Message, WebSocket};

use super::config_for;
use super::peers::Wire;
use crate::support::{Authority, Backend, Client, Gateway, PASSWORD, Pair, Redis, Setup, sleep_until};

type Socket = WebSocket<TcpStream>;

fn echo_server() -> Backend {
    Backend::raw(|request, stream| {
        let accept = derive_accept_key(request.header("Sec-WebSocket-Key").unwrap().as_bytes());
        let head = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade";
        stream.write_all(format!("{head}\r\nSec-WebSocket-Accept: {accept}\r\n\r\n").as_bytes())?;
        let mut socket = WebSocket::from_raw_socket(stream, Role::Server, None);
        while let Ok(message) = socket.read() {
            if !message.is_close() {
                socket.send(message).map_err(io::Error::other)?;
            }
        }
        Ok(())
    })
}

fn setup(backend: &Backend, yaml: &str) -> Setup {
    Setup::new(&config_for(&format!("'{}'", backend.url()), yaml))
}

/// The socket, or the status that refused the handshake.
fn connect(gateway: &Gateway, target: &str, headers: &[(&'static str, &str)]) -> Result<Socket, u16> {
    let mut request = format!("ws://{}{target}", gateway.address).into_client_request().unwrap();
    for (name, value) in headers {
        request.headers_mut().append(*name, value.parse().unwrap());
    }
    match tungstenite::client(request, gateway.connect().unwrap().reader.into_inner()) {
        Ok((socket, _)) => Ok(socket),
        Err(HandshakeError::Failure(Error::Http(refusal))) => Err(refusal.status().as_u16()),
        Err(error) => panic!("{error}"),
    }
}

fn connect_as(gateway: &Gateway, pair: &Pair, target: &str) -> Result<Socket, u16> {
    connect(gateway, target, &[("Authorization", &format!("Bearer {}", pair.access))])
}

fn secure(stream: TcpStream, authority: &Authority, name: &'static str) -> impl Read + Write + use<> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority.pem().as_bytes()).unwrap()).unwrap();
    let builder =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    let config = builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let client = ClientConnection::new(Arc::new(config.with_no_client_auth()), name.try_into().unwrap());
    StreamOwned::new(client.unwrap(), stream)
}

#[track_caller]
fn assert_echoes(socket: &mut WebSocket<impl Read + Write>, message: impl Into<Message>) {
    let message = message.into();
    socket.send(message.clone()).unwrap();
    assert!(socket.read().unwrap() == message);
}

#[track_caller]
fn assert_closes(socket: &mut WebSocket<impl Read + Write>) {
    match socket.read() {
        Err(Error::Io(error)) => assert_ne!(error.kind(), ErrorKind::WouldBlock, "it is still open"),
        Err(_) | Ok(Message::Close(_)) => {}
        Ok(message) => panic!("it is still open: {message}"),
    }
}

#[test]
fn a_signed_in_client_talks_to_the_backend_and_closes_cleanly() {
    let backend = echo_server();
    let gateway = setup(&backend, "limits: { body_bytes: 1KiB }").start();

    let mut socket = connect_as(&gateway, &gateway.login("ann"), "/chat").unwrap();

    assert_eq!(backend.last().header("X-User-Id"), Some("ann"));
    assert_eq!(backend.last().header("Authorization"), None);
    assert_echoes(&mut socket, "hello");
    // Messages are no request body, and so have no limit.
    assert_echoes(&mut socket, vec![7; 1 << 20]);
    socket.close(None).unwrap();
    assert!(socket.read().unwrap().is_close());
}

#[test]
fn a_socket_works_over_tls_and_closes_with_its_session() {
    let (backend, authority) = (echo_server(), Authority::new());
    let certificate = authority.issue(&["app.example"]);
    let listen = "listen: [127.0.0.1:0, { address: 127.0.0.1:0, tls: { cert: app.crt, key: app.key } }]";
    let gateway =
        setup(&backend, listen).file("app.crt", certificate.cert).file("app.key", certificate.key).start();
    let pair = gateway.login("ann");
    let mut request = "wss://app.example/chat".into_client_request().unwrap();
    request.headers_mut().append("Authorization", pair.access.parse().unwrap());
    let stream = Client::new(gateway.listener(1)).connect().unwrap().reader.into_inner();

    let (mut socket, _) = tungstenite::client(request, secure(stream, &authority, "app.example")).unwrap();

    assert_echoes(&mut socket, vec![7; 1 << 20]);
    gateway.logout(&pair).assert_status(204);
    assert_closes(&mut socket);
}

#[test]
fn the_handshake_is_judged_like_any_request() {
    let backend = echo_server();
    let gateway = setup(&backend, "").start();

    assert_eq!(connect(&gateway, "/chat", &[]).err(), Some(401));
    assert_eq!(connect_as(&gateway, &gateway.login("bob"), "/admin/chat").err(), Some(403));
    assert_eq!(backend.count(), 0);
}

#[test]
fn a_browser_is_known_by_its_cookie_but_not_from_another_site() {
    let backend = echo_server();
    let gateway = setup(&backend, "cookies: { enabled: true }").start();
    let login = gateway.try_login("ann", PASSWORD);
    let cookies =
        ["tg_access", "tg_refresh"].map(|name| login.set_cookie(name).unwrap().split(';').next().unwrap());
    let from =
        |origin: &str| connect(&gateway, "/chat", &[("Cookie", &cookies.join("; ")), ("Origin", origin)]);

    assert_echoes(&mut from(&gateway.url("")).unwrap(), "hello");
    assert_eq!(backend.last().header("X-User-Id"), Some("ann"));
    assert_eq!(backend.last().header("Cookie"), None);

    assert_eq!(from("https://other.example").err(), Some(403));
}

#[test]
fn a_query_token_works_where_the_route_allows_it_and_reaches_neither_backend_nor_log() {
    let backend = echo_server();
    let gateway = setup(&backend, "routes: [{ path: /chat, query_token: ticket }, { path: /** }]").start();
    let token = gateway.login("ann").access;

    let mut socket = connect(&gateway, &format!("/chat?room=1&ticket={token}&v=%32"), &[]).unwrap();
    assert_echoes(&mut socket, "hello");
    drop(socket);
    assert_eq!(backend.last().target, "/chat?room=1&v=%32");
    assert_eq!(backend.last().header("X-User-Id"), Some("ann"));

    assert_eq!(connect(&gateway, &format!("/other?ticket={token}"), &[]).err(), Some(401));
    assert_eq!(connect(&gateway, "/chat?ticket=junk", &[]).err(), Some(401));
    gateway.post(format!("/chat?ticket={token}")).send().assert_error(401, "token_missing");
    gateway.process.wait_for_nth_log(3, "/chat");
    assert!(!gateway.log().contains(&token));
}

#[test]
fn signing_out_closes_that_sessions_idle_sockets_and_no_others() {
    let backend = echo_server();
    let gateway = setup(&backend, "").start();
    let (leaving, staying) = (gateway.login("ann"), gateway.login("ann"));
    let mut doomed = ["/chat", "/public/chat"].map(|path| connect_as(&gateway, &leaving, path).unwrap());
    let mut other = connect_as(&gateway, &staying, "/chat").unwrap();

    gateway.logout(&leaving).assert_status(204);

    doomed.iter_mut().for_each(assert_closes);
    assert_echoes(&mut other, "still here");
}

#[test]
fn signing_out_on_one_node_closes_the_socket_on_another() {
    let (backend, redis) = (echo_server(), Redis::start());
    let [first, second] = [(); 2].map(|()| setup(&backend, "").redis(&redis).start());
    let pair = first.login("ann");
    let mut socket = connect_as(&second, &pair, "/chat").unwrap();

    first.logout(&pair).assert_status(204);

    assert_closes(&mut socket);
}

#[test]
fn a_socket_outlives_its_access_token_and_still_closes_with_its_session() {
    let backend = echo_server();
    let gateway = setup(&backend, "tokens: { access_ttl: 3s, leeway: 0s }").start();
    let pair = gateway.login("ann");
    let mut socket = connect_as(&gateway, &pair, "/chat").unwrap();

    sleep_until(pair.expires() + 2);
    assert_echoes(&mut socket, "still here");

    gateway.logout(&pair).assert_status(204);
    assert_closes(&mut socket);
}

#[test]
fn a_socket_survives_a_reload_and_holds_a_stop_only_for_the_drain_timeout() {
    let backend = echo_server();
    let gateway = setup(&backend, "limits: { drain_timeout: 1s }").start();
    let mut socket = connect_as(&gateway, &gateway.login("ann"), "/chat").unwrap();

    gateway.reload(&(gateway.setup.read("gateway.yaml") + "hsts: 1d"));
    assert_echoes(&mut socket, "still here");

    gateway.process.terminate().assert_success();
    assert_closes(&mut socket);
}

#[test]
fn a_silent_socket_answers_to_the_stream_timeout_alone() {
    let backend = echo_server();
    let yaml = "
        limits: { header_timeout: 1s, idle_timeout: 1s, stream_timeout: 5s }
        routes: [{ path: /**, access: public }]";
    let upstream = format!("{{ servers: '{}', timeouts: {{ read: 1s }} }}", backend.url());
    let gateway = Gateway::start(&config_for(&upstream, yaml));
    let mut socket = connect(&gateway, "/chat", &[]).unwrap();

    thread::sleep(Duration::from_millis(2500));

    assert_echoes(&mut socket, "still here");
    assert_closes(&mut socket);
}

#[test]
fn an_upgrade_that_the_backend_declines_opens_no_tunnel() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let mut client = gateway.connect().unwrap();

    let upgrade = gateway.get("/public").header("Connection", "Upgrade").header("Upgrade", "websocket");
    client.send(&upgrade).unwrap().assert_status(200);
    // The gateway may have closed already.
    let _ = client.write(gateway.get("/admin").header("Connection", "close").to_bytes());

    assert!(!client.read_until_closed().contains("200 OK"));
    assert_eq!(backend.count(), 1);
}

#[test]
fn an_upgrade_to_h2c_is_not_offered_to_the_backend() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));

    let upgrade =
        gateway.get("/public").header("Connection", "Upgrade, HTTP2-Settings").header("Upgrade", "h2c");
    upgrade.header("HTTP2-Settings", "AAMAAABk").send().assert_status(200);

    assert_eq!(backend.last().header("Upgrade"), None);
}

#[test]
fn a_socket_closes_when_its_session_expires() {
    let backend = echo_server();
    let gateway = setup(&backend, "tokens: { access_ttl: 2s, leeway: 0s, max_ttl: 3s }").start();

    let mut socket = connect_as(&gateway, &gateway.login("ann"), "/chat").unwrap();

    assert_closes(&mut socket);
}
