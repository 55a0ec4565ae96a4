//! Upstreams over HTTPS, HTTP/2, IPv6 and unix sockets.

use tempfile::TempDir;

use super::config_for;
use super::peers::Nginx;
use crate::support::{Authority, Gateway, Setup, free_port};

/// An HTTPS backend and its URL. It answers with the protocol and the name that it was called by.
fn https_backend(authority: &Authority, names: &[&str]) -> (Nginx, String) {
    let (port, certificate) = (free_port(), authority.issue(names));
    let server = format!(
        "server {{
            listen 127.0.0.1:{port} ssl http2; ssl_certificate app.crt; ssl_certificate_key app.key;
            return 200 '$server_protocol $ssl_server_name';
        }}"
    );
    let nginx = Nginx::start(&server, &[("app.crt", &certificate.cert), ("app.key", &certificate.key)]);
    (nginx, format!("https://127.0.0.1:{port}"))
}

fn gateway_to(url: &str, options: &str, authority: &Authority) -> Gateway {
    let config = config_for(&format!("{{ servers: '{url}', {options} }}"), "");
    Setup::new(&config).file("ca.pem", authority.pem()).start()
}

#[test]
fn an_https_upstream_is_verified_against_its_own_ca_and_name() {
    let authority = Authority::new();
    let (_backend, url) = https_backend(&authority, &["app.internal"]);
    let gateway = gateway_to(&url, "ca: ca.pem, host: app.internal", &authority);

    assert_eq!(gateway.get("/public").send().text(), "HTTP/1.1 app.internal");
}

#[test]
fn an_https_upstream_given_by_address_is_verified_against_that_address() {
    let authority = Authority::new();
    let (_right, right) = https_backend(&authority, &["127.0.0.1"]);
    let (_wrong, wrong) = https_backend(&authority, &["app.internal"]);

    gateway_to(&right, "ca: ca.pem", &authority).get("/public").send().assert_status(200);
    // The name that the client asks for is no ground for trust.
    let gateway = gateway_to(&wrong, "ca: ca.pem", &authority);
    gateway.get("/public").header("Host", "app.internal").send().assert_error(502, "upstream_failed");
}

#[test]
fn an_unknown_issuer_is_refused_unless_verification_is_turned_off() {
    let (_backend, url) = https_backend(&Authority::new(), &["127.0.0.1"]);
    let stranger = Authority::new();

    for options in ["", "ca: ca.pem"] {
        let gateway = gateway_to(&url, options, &stranger);
        gateway.get("/public").send().assert_error(502, "upstream_failed");
        gateway.wait_for_log("invalid peer certificate");
    }
    let careless = gateway_to(&url, "insecure_skip_verify: true", &stranger);
    careless.get("/public").send().assert_status(200);
    careless.wait_for_log("insecure_skip_verify");
}

#[test]
fn a_connection_verified_under_one_ca_is_not_lent_to_an_upstream_with_another() {
    let authority = Authority::new();
    let (_backend, url) = https_backend(&authority, &["127.0.0.1"]);
    let setup = Setup::new(&format!(
        "
        upstreams:
          trusting: {{ servers: '{url}', ca: right.pem, timeouts: {{ idle: 1m }} }}
          wary: {{ servers: '{url}', ca: wrong.pem }}
        routes:
          - {{ path: /trusting, access: public, upstream: trusting }}
          - {{ path: /wary, access: public, upstream: wary }}"
    ));
    let gateway = setup.file("right.pem", authority.pem()).file("wrong.pem", Authority::new().pem()).start();
    let mut client = gateway.connect().unwrap();

    client.send(&gateway.get("/trusting")).unwrap().assert_status(200);
    client.send(&gateway.get("/wary")).unwrap().assert_error(502, "upstream_failed");
}

#[test]
fn a_ca_file_with_no_certificate_is_a_config_error() {
    let setup = Setup::new(&config_for("{ servers: 'https://127.0.0.1', ca: ca.pem }", ""));

    setup.file("ca.pem", "not PEM").cli(&["check"]).assert_code(1).assert_mentions("ca.pem");
}

#[test]
fn http2_is_spoken_over_tls_when_asked_for() {
    let authority = Authority::new();
    let (_backend, url) = https_backend(&authority, &["app.internal"]);
    let gateway = gateway_to(&url, "ca: ca.pem, host: app.internal, http2: true", &authority);

    assert_eq!(gateway.get("/public").send().text(), "HTTP/2.0 app.internal");
}

#[test]
fn an_http1_client_reaches_an_h2c_backend() {
    let port = free_port();
    let echo = "$server_protocol $host $request_uri $http_x_user_id";
    let _backend = Nginx::saying(&format!("127.0.0.1:{port} http2"), echo);
    let gateway = Gateway::start(&config_for(&format!("'h2c://127.0.0.1:{port}'"), ""));

    let call = gateway.get("/a%2Fb?c").header("Host", "app.example").bearer(&gateway.login("ann").access);

    assert_eq!(call.send().text(), "HTTP/2.0 app.example /a%2Fb?c ann");
}

#[test]
fn an_http_1_0_client_gets_no_chunks_from_either_kind_of_backend() {
    for (scheme, option) in [("http", ""), ("h2c", "http2")] {
        let port = free_port();
        // With `ssi`, nginx declares no length.
        let server =
            format!("server {{ listen 127.0.0.1:{port} {option}; ssi on; ssi_types *; return 200 hello; }}");
        let _backend = Nginx::start(&server, &[]);
        let gateway = Gateway::start(&config_for(&format!("'{scheme}://127.0.0.1:{port}'"), ""));
        assert_eq!(gateway.get("/public").send().header("Transfer-Encoding"), Some("chunked"));

        let mut connection = gateway.connect().unwrap();
        connection.write("GET /public HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").unwrap();

        let answer = connection.read_response().unwrap();
        assert_eq!((answer.header("Transfer-Encoding"), &*answer.text()), (None, "hello"), "{scheme}");
    }
}

#[test]
fn a_backend_may_listen_on_a_unix_socket() {
    let dir = TempDir::new().unwrap();
    let socket = format!("unix:{}/app.sock", dir.path().display());
    let _backend = Nginx::saying(&socket, "$host $http_x_user_id");
    let gateway = Gateway::start(&config_for(&format!("'{socket}'"), ""));

    let call = gateway.get("/orders").header("Host", "app.example").bearer(&gateway.login("ann").access);

    assert_eq!(call.send().text(), "app.example ann");
}

#[test]
fn a_backend_may_listen_on_ipv6() {
    let address = format!("[::1]:{}", free_port());
    let _backend = Nginx::saying(&address, "$server_addr");
    let gateway = Gateway::start(&config_for(&format!("'http://{address}'"), ""));

    assert_eq!(gateway.get("/public").send().text(), "::1");
}
