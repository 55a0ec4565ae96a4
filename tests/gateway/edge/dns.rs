//! Upstreams that are given by name. nss_wrapper gives the gateway a hosts file of its own.

use super::config_for;
use super::peers::Nginx;
use crate::support::{Gateway, Setup, eventually, free_port};

/// nss_wrapper hands a name that its file lacks to the system's resolver. This one has a label too long
/// for a DNS query, so no name server is ever asked.
const NAME: &str = "a-label-of-more-than-sixty-three-bytes-which-no-dns-query-can-carry.test";

fn hosts(addresses: &[&str]) -> String {
    let entries: String = addresses.iter().map(|address| format!("{address} {NAME}\n")).collect();
    format!("127.0.0.1 localhost\n{entries}")
}

/// A gateway for which the name has these addresses, and a backend that says where it was called.
fn start(addresses: &[&str]) -> (Gateway, Nginx) {
    let port = free_port();
    let backend = Nginx::saying(&format!("127.0.0.2:{port}; listen 127.0.0.3:{port}"), "$server_addr");
    let setup =
        Setup::new(&config_for(&format!("{{ servers: 'http://{NAME}:{port}', dns_interval: 100ms }}"), ""));
    let path = setup.path("hosts");
    let setup = setup.file("hosts", hosts(addresses)).env("LD_PRELOAD", "libnss_wrapper.so");
    let gateway = setup.env("NSS_WRAPPER_HOSTS", path.to_str().unwrap()).start();
    assert!(!gateway.log().contains("cannot be preloaded"), "install nss_wrapper, as `make test` does");
    (gateway, backend)
}

fn who_answers(gateway: &Gateway) -> String {
    gateway.get("/public").send().text()
}

#[test]
fn a_name_that_does_not_resolve_yet_does_not_stop_the_start() {
    let (gateway, _backend) = start(&[]);
    gateway.get("/public").send().assert_error(502, "upstream_failed");
    gateway.wait_for_log(NAME);

    gateway.setup.write("hosts", hosts(&["127.0.0.2"]));

    eventually("the name to resolve", || who_answers(&gateway) == "127.0.0.2");
}

#[test]
fn a_name_that_moves_is_followed() {
    let (gateway, _backend) = start(&["127.0.0.2"]);
    assert_eq!(who_answers(&gateway), "127.0.0.2");

    gateway.setup.write("hosts", hosts(&["127.0.0.3"]));

    eventually("the move", || who_answers(&gateway) == "127.0.0.3");
    assert_eq!([(); 4].map(|()| who_answers(&gateway)), ["127.0.0.3"; 4]);
}

#[test]
fn every_address_of_a_name_takes_a_turn() {
    let (gateway, _backend) = start(&["127.0.0.2", "127.0.0.3"]);

    let mut answers = [(); 2].map(|()| who_answers(&gateway));

    answers.sort();
    assert_eq!(answers, ["127.0.0.2", "127.0.0.3"]);
}

#[test]
fn a_name_that_stops_resolving_keeps_its_last_address() {
    let (gateway, _backend) = start(&["127.0.0.2"]);
    assert_eq!(who_answers(&gateway), "127.0.0.2");

    gateway.setup.write("hosts", hosts(&[]));

    gateway.wait_for_log("does not resolve");
    assert_eq!(who_answers(&gateway), "127.0.0.2");
}
