//! More clients than there are files or places for.

use std::io::{ErrorKind, Read};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::{Domain, Socket, Type};

use crate::support::{
    ADMIN, Authority, BINARY, Backend, Call, Client, Connection, Gateway, PATIENCE, Process, Response, Setup,
    at_once, eventually, run,
};

/// The preface and an empty SETTINGS frame.
const HTTP2_HELLO: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

fn start_with_1024_files(config: &str) -> Gateway {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let (setup, mut command) = (Setup::new(config), Command::new("sh"));
    command.args(["-c", "ulimit -n 1024 && exec \"$0\" run", BINARY]).current_dir(setup.path(""));
    let gateway = Gateway::attach(setup, Process::spawn(&mut command));
    gateway.wait_until_ready();
    gateway
}

fn is_served(call: &Call) -> bool {
    call.try_send().is_ok_and(|answer| answer.status == 200)
}

fn is_closed(connection: &mut Connection) -> bool {
    connection.reader.get_ref().set_nonblocking(true).unwrap();
    let outcome = connection.reader.read_to_end(&mut Vec::new());
    connection.reader.get_ref().set_nonblocking(false).unwrap();
    !outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

/// It answers with a head, and then holds the body back until the connection closes.
fn streaming_backend() -> Backend {
    Backend::raw(|_, stream| {
        std::io::Write::write_all(
            stream,
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n",
        )?;
        stream.read(&mut [0]).map(drop)
    })
}

fn open_stream(mut connection: Connection, gateway: &Gateway) -> (Response, Connection) {
    connection.write(gateway.get("/public").to_bytes()).unwrap();
    (connection.read_head().unwrap(), connection)
}

#[test]
fn with_1024_files_1100_idle_clients_hurt_nobody() {
    let backend = Backend::sample();
    let gateway =
        start_with_1024_files(&backend.config(&format!("{ADMIN}\nlimits: {{ header_timeout: 5m }}")));
    gateway.wait_for_log("the limit of 1024 open files allows 392 busy connections, not the 20000");

    let _idle: Vec<_> = (0..1100).map(|_| gateway.connect().unwrap()).collect();

    gateway.admin().get("/readyz").send().assert_status(200);
    eventually("an idle client to give way", || is_served(&gateway.get("/public")));
    at_once(50, |_| eventually("each to be served", || is_served(&gateway.get("/public"))));
    assert!(!gateway.log().contains("cannot accept") && !gateway.log().contains("status=502"));
}

#[test]
fn with_every_file_in_use_clients_get_503_and_probes_answer() {
    let backend = streaming_backend();
    let gateway = start_with_1024_files(&backend.config(ADMIN));

    let streams: Vec<_> = (0..600).map(|_| open_stream(gateway.connect().unwrap(), &gateway)).collect();

    let count = |status| streams.iter().filter(|(answer, _)| answer.status == status).count();
    assert_eq!((count(200), count(503)), (392, 208));
    gateway.admin().get("/readyz").send().assert_status(200);
}

#[test]
fn http2_streams_cannot_take_the_files_of_the_probes() {
    let backend = streaming_backend();
    let gateway = start_with_1024_files(&backend.config(ADMIN));
    // A HEADERS frame that ends its stream, for GET http://a/public.
    let get =
        |id: u32| [b"\0\0\x0e\x01\x05", &id.to_be_bytes()[..], b"\x82\x86\x04\x07/public\x01\x01a"].concat();
    let hundred: Vec<u8> = (0..100).flat_map(|stream| get(2 * stream + 1)).collect();

    let mut clients: Vec<_> = (0..12).map(|_| gateway.connect().unwrap()).collect();
    clients.iter_mut().for_each(|client| client.write([HTTP2_HELLO, &hundred].concat()).unwrap());

    gateway.wait_for_log("no open file is left for its backend");
    gateway.admin().get("/readyz").send().assert_status(200);
    assert!(!gateway.log().contains("status=502"));
}

#[test]
fn each_kind_of_idle_connection_gives_way() {
    let (backend, certificate) = (Backend::sample(), Authority::new().issue(&["app.example"]));
    let config = backend.config(
        "limits: { connections: 1, header_timeout: 5m, idle_timeout: 5m }\n\
         listen: [127.0.0.1:0, { address: 127.0.0.1:0, tls: { cert: app.crt, key: app.key } }]",
    );
    let setup = Setup::new(&config).file("app.crt", &certificate.cert).file("app.key", &certificate.key);
    let whole = b"GET /public HTTP/1.1\r\nHost: a\r\n\r\n";
    let kinds: [(usize, &[u8]); 5] =
        [(0, b""), (0, whole), (0, &whole[..9]), (0, HTTP2_HELLO), (1, b"\x16\x03\x01")];
    for (listener, sent) in kinds {
        let gateway = setup.start();
        let mut idle = Client::new(gateway.listener(listener)).connect().unwrap();
        idle.write(sent).unwrap();

        eventually("the idle connection to give way", || {
            is_served(&gateway.get("/public")) && is_closed(&mut idle)
        });
    }
}

#[test]
fn the_longest_idle_gives_way_and_no_more_than_are_needed() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("limits: { connections: 2 }"));
    let mut open = [(); 2].map(|()| {
        let mut connection = gateway.connect().unwrap();
        connection.send(&gateway.get("/public")).unwrap().assert_status(200);
        std::thread::sleep(std::time::Duration::from_secs(2));
        connection
    });

    gateway.get("/public").send().assert_status(200);

    eventually("the first to close", || is_closed(&mut open[0]));
    open[1].send(&gateway.get("/public")).unwrap().assert_status(200);
}

/// Linux gives loopback the whole of 127.0.0.0/8.
#[cfg(target_os = "linux")]
#[test]
fn one_address_has_its_own_limit_unless_it_is_a_trusted_proxy() {
    let backend = streaming_backend();
    let gateway = Gateway::start(
        &backend.config("limits: { connections_per_address: 2 }\ntrusted_proxies: [127.0.0.3/32]"),
    );
    let connect = |host: u8| {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, host], 0)).into()).unwrap();
        socket.connect(&gateway.address.into()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Connection { reader: std::io::BufReader::new(TcpStream::from(socket)) }
    };

    let mut streams = Vec::from([1, 1, 1, 2, 3, 3, 3].map(|host| open_stream(connect(host), &gateway)));

    let statuses: Vec<_> = streams.iter().map(|(answer, _)| answer.status).collect();
    assert_eq!(statuses, [200, 200, 503, 200, 200, 200, 200]);
    streams.remove(0);
    eventually("its place to be free", || open_stream(connect(1), &gateway).0.status == 200);
}

#[test]
fn an_address_at_its_limit_replaces_its_own_idle_connection() {
    let backend = Backend::sample();
    let gateway =
        Gateway::start(&backend.config("limits: { connections_per_address: 1, header_timeout: 5m }"));
    let mut idle = gateway.connect().unwrap();

    eventually("it to give way", || is_served(&gateway.get("/public")) && is_closed(&mut idle));
}

#[test]
fn one_address_leaves_16_mib_of_answers_unread_and_the_rest_are_dropped() {
    let gateway = Gateway::start(&Backend::sample().config(""));
    let no_window = b"\0\0\x06\x04\0\0\0\0\0\0\x04\0\0\0\0";
    // GET http://a/
    let get =
        |number: u8| [b"\0\0\x06\x01\x05\0\0\0", &[2 * number + 1][..], b"\x82\x86\x84\x01\x01a"].concat();
    let hundred: Vec<u8> = (0..100).flat_map(get).collect();

    let mut connections = [(); 3].map(|()| gateway.connect().unwrap());
    for connection in &mut connections {
        connection.write([HTTP2_HELLO, no_window, &hundred].concat()).unwrap();
    }

    // A request is logged when it ends. 255 fit, at a little over 64 KiB each.
    gateway.process.wait_for_nth_log(45, "status=401");
    let mut curl = Command::new("curl");
    curl.args(["-q", "-s", "--noproxy", "*", "--http2-prior-knowledge"]).arg(gateway.url("/orders"));
    assert!(run(&mut curl).stdout.contains("token_missing"));
    gateway.wait_for_log("/orders");
    assert_eq!(gateway.process.lines_with("status=401").len(), 46);
}
