//! Several servers behind one upstream: turns, health checks and retries.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use super::config_for;
use super::peers::{Nginx, Puppet};
use crate::support::{Backend, Gateway, Request, Response, at_once, eventually, free_port};

fn gateway_to(servers: &[String], options: &str) -> Gateway {
    Gateway::start(&config_for(&format!("{{ servers: {servers:?}, {options} }}"), ""))
}

fn named(name: &'static str) -> Backend {
    Backend::start(move |_| Response::new(200).with_body(name))
}

/// Who answered each of six requests, in order.
fn six_answers(gateway: &Gateway) -> String {
    (0..6).map(|_| gateway.get("/public").send().assert_status(200).text()).collect()
}

#[test]
fn servers_take_turns() {
    let servers = [named("a"), named("b"), named("c")];
    let gateway = gateway_to(&servers.each_ref().map(Backend::url), "");

    let answers = six_answers(&gateway);

    assert!("abcabcabc".contains(&answers), "{answers}");
}

#[test]
fn a_server_that_fails_its_health_check_is_left_out_until_it_passes() {
    let healthy = Arc::new(AtomicBool::new(true));
    let is_healthy = healthy.clone();
    let moody = Backend::start(move |request| match request.path() {
        "/up" if !is_healthy.load(SeqCst) => Response::new(503),
        _ => Response::new(200).with_body("b"),
    });
    let steady = named("a");
    let gateway = gateway_to(&[steady.url(), moody.url()], "health: { path: /up, interval: 100ms }");
    eventually("both to serve", || six_answers(&gateway).contains("ab"));

    healthy.store(false, SeqCst);
    eventually("the sick server to be left out", || six_answers(&gateway) == "aaaaaa");

    healthy.store(true, SeqCst);
    eventually("it to be back", || six_answers(&gateway).contains("ab"));
}

#[test]
fn a_server_that_hangs_on_its_health_check_is_left_out() {
    let hanging = Backend::start(|request| {
        while request.path() == "/up" {
            thread::park();
        }
        Response::new(200).with_body("b")
    });
    let steady = named("a");
    let health = "health: { path: /up, interval: 200ms, timeout: 1s }";
    let gateway = gateway_to(&[steady.url(), hanging.url()], health);

    eventually("the hanging server to be left out", || six_answers(&gateway) == "aaaaaa");
}

#[test]
fn a_post_goes_to_another_server_when_the_first_cannot_be_reached() {
    let (dead, live) = (Backend::sample(), Backend::sample());
    dead.stop();
    let gateway = gateway_to(&[dead.url(), live.url()], "");
    let body = "x".repeat(200_000);

    for _ in 0..4 {
        gateway.post("/public").body(&*body).send().assert_status(200);
    }

    assert_eq!(live.requests().iter().map(|request| request.body.len()).collect::<Vec<_>>(), [200_000; 4]);
}

#[test]
fn a_login_goes_to_another_server_too() {
    let (dead, live) = (Backend::sample(), Backend::sample());
    dead.stop();
    let gateway =
        Gateway::start(&live.config(&format!("upstreams: {{ app: {:?} }}", [dead.url(), live.url()])));

    for _ in 0..4 {
        assert_eq!(gateway.login("ann").claims()["sub"], "1");
    }
}

#[test]
fn with_every_server_down_the_answer_is_502_until_one_is_back() {
    let servers = [named("a"), named("b")];
    servers.iter().for_each(Backend::stop);
    let gateway = gateway_to(&servers.each_ref().map(Backend::url), "");

    gateway.get("/public").send().assert_error(502, "upstream_failed");

    servers[1].restart();
    assert_eq!(six_answers(&gateway), "bbbbbb");
}

#[test]
fn a_request_that_may_have_been_acted_on_is_never_sent_twice() {
    let crashing = [(); 2].map(|()| Backend::raw(|_, _| Ok(())));
    let gateway = gateway_to(&crashing.each_ref().map(Backend::url), "");

    for (sent, method) in (1..).zip(["POST", "PATCH"]) {
        gateway.request(method, "/public/pay").body("100").send().assert_error(502, "upstream_failed");
        assert_eq!(crashing[0].count() + crashing[1].count(), sent, "{method}");
    }
}

#[test]
fn a_post_is_not_sent_again_when_a_reused_connection_drops() {
    let backend = Puppet::new();
    let gateway = gateway_to(&[backend.url()], "timeouts: { idle: 1m }");
    let mut client = gateway.connect().unwrap();
    client.write(gateway.get("/public").to_bytes()).unwrap();
    let (mut server, _) = backend.accept();
    server.write("HTTP/1.1 204 No Content\r\n\r\n").unwrap();
    client.read_response().unwrap().assert_status(204);

    client.write(gateway.post("/public/pay").body("100").to_bytes()).unwrap();
    assert_eq!(Request::read(&mut server.reader).unwrap().text(), "100");
    drop(server);

    client.read_response().unwrap().assert_error(502, "upstream_failed");
    assert!(!backend.has_caller());
}

#[test]
fn a_get_that_one_server_drops_is_answered_by_another() {
    let (crashing, live) = (Backend::raw(|_, _| Ok(())), named("a"));
    let gateway = gateway_to(&[crashing.url(), live.url()], "");

    assert_eq!(six_answers(&gateway), "aaaaaa");
    assert!(crashing.count() > 0);
}

#[test]
fn an_answer_that_breaks_off_is_neither_retried_nor_passed_off_as_whole() {
    let broken = Backend::raw(|_, stream| {
        stream.write_all(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n")
    });
    let gateway = gateway_to(&[broken.url()], "");

    let answer = gateway.get("/public").try_send();

    assert!(answer.as_ref().map_or(true, |answer| answer.status == 502), "{answer:?}");
    assert_eq!(broken.count(), 1);
}

#[test]
fn no_get_fails_when_one_of_two_servers_is_killed_under_load() {
    const CLIENTS: usize = 8;
    const REQUESTS_EACH: usize = 250;
    let addresses = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
    let (doomed, _survivor) =
        (Nginx::saying(&addresses[0], "doomed"), Nginx::saying(&addresses[1], "survivor"));
    let gateway = gateway_to(&addresses.map(|address| format!("http://{address}")), "");
    let call = gateway.get("/orders").bearer(&gateway.login("ann").access);
    let answered_by_doomed = AtomicUsize::new(0);

    at_once(CLIENTS, |_| {
        let mut connection = gateway.connect().unwrap();
        for _ in 0..REQUESTS_EACH {
            let answer = connection.send(&call).unwrap().assert_status(200);
            if answer.text() == "doomed" && answered_by_doomed.fetch_add(1, SeqCst) == 300 {
                doomed.process.kill();
            }
        }
    });

    assert!(!doomed.process.is_running());
}
