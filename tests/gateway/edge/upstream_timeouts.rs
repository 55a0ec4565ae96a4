//! How long the gateway waits for a backend.

use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::config_for;
use super::peers::{Puppet, Wire};
use crate::support::{Backend, Gateway, sample_app};

fn gateway_to(url: &str, timeouts: &str, yaml: &str) -> Gateway {
    Gateway::start(&config_for(&format!("{{ servers: '{url}', timeouts: {timeouts} }}"), yaml))
}

fn slow_backend() -> Backend {
    Backend::start(|request| {
        thread::sleep(Duration::from_secs(2));
        sample_app(request)
    })
}

#[test]
fn a_silent_backend_is_a_504_unless_the_route_allows_more_time() {
    let backend = slow_backend();
    let routes = "
        routes:
          - { path: /report, access: public, timeouts: { read: 1m } }
          - { path: /**, access: public }";
    let gateway = gateway_to(&backend.url(), "{ read: 300ms }", routes);

    gateway.get("/page").send().assert_error(504, "upstream_timeout");
    gateway.get("/report").send().assert_status(200);

    assert_eq!(backend.count(), 2, "a request that timed out is not sent again");
}

#[test]
fn a_login_times_out_like_any_request() {
    let backend = slow_backend();
    let upstreams =
        format!("upstreams: {{ app: {{ servers: '{}', timeouts: {{ read: 300ms }} }} }}", backend.url());
    let gateway = Gateway::start(&backend.config(&upstreams));

    gateway.try_login("ann", "anything").assert_error(504, "upstream_timeout");
}

#[test]
fn a_backend_that_never_accepts_is_a_504() {
    let listener = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    listener.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    listener.listen(1).unwrap();
    let address = listener.local_addr().unwrap().as_socket().unwrap();
    // Once the backlog is full, further attempts get no answer at all.
    let connect = |_| TcpStream::connect_timeout(&address, Duration::from_millis(200)).ok();
    let _backlog: Vec<_> = (0..8).map_while(connect).collect();
    let gateway = gateway_to(&format!("http://{address}"), "{ connect: 200ms }", "");

    let began = Instant::now();
    gateway.get("/public").send().assert_error(504, "upstream_timeout");

    assert!(began.elapsed() < Duration::from_secs(5), "that was the default timeout");
}

#[test]
fn a_backend_that_stops_reading_an_upload_is_a_504() {
    let backend = Puppet::new();
    let gateway = gateway_to(&backend.url(), "{ write: 300ms }", "");

    gateway.post("/public").body(vec![0; 32 << 20]).send().assert_error(504, "upstream_timeout");
}

#[test]
fn an_unused_connection_to_the_backend_is_closed() {
    let backend = Puppet::new();
    let gateway = gateway_to(&backend.url(), "{ idle: 200ms }", "");
    let mut client = gateway.connect().unwrap();

    client.write(gateway.get("/public").to_bytes()).unwrap();
    let (mut server, _) = backend.accept();
    server.write("HTTP/1.1 204 No Content\r\n\r\n").unwrap();

    client.read_response().unwrap().assert_status(204);
    assert_eq!(server.read_until_closed(), "");
}
