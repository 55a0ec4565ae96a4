//! SIGTERM lets requests finish, and waits for nothing else.

use std::sync::mpsc;
use std::thread;

use parking_lot::Mutex;

use super::sample;
use crate::support::{Backend, Gateway, Response, Signal, eventually};

/// A backend that holds each answer back until it is sent a word, or the sender is dropped.
fn stalling() -> (Backend, mpsc::Sender<&'static str>) {
    let (release, released) = mpsc::channel();
    let released = Mutex::new(released);
    let answer = move |_: &_| Response::new(200).with_body(released.lock().recv().unwrap_or(""));
    (Backend::start(answer), release)
}

fn await_clean_exit(gateway: &Gateway) {
    eventually("the gateway to exit", || !gateway.process.is_running());
    gateway.process.wait().assert_success();
}

#[test]
fn an_idle_gateway_exits_without_waiting_out_the_drain() {
    for signal in [Signal::TERM, Signal::INT] {
        let (_backend, gateway) = sample("limits: { drain_timeout: 10m, idle_timeout: 10m }");
        let mut kept_alive = gateway.connect().unwrap();
        kept_alive.send(&gateway.get("/public/a")).unwrap().assert_status(200);

        gateway.signal(signal);

        await_clean_exit(&gateway);
    }
}

#[test]
fn a_request_under_way_finishes_while_new_ones_are_turned_away() {
    let (backend, release) = stalling();
    let gateway = Gateway::start(&backend.config("limits: { drain_timeout: 10m }"));
    let call = gateway.get("/public/slow");
    let slow = thread::spawn(move || call.send());
    eventually("the request to reach the backend", || backend.count() == 1);

    gateway.signal(Signal::TERM);
    eventually("the port to close", || gateway.connect().is_err());
    release.send("finished").unwrap();

    assert_eq!(slow.join().unwrap().assert_status(200).text(), "finished");
    await_clean_exit(&gateway);
}

#[test]
fn a_request_that_never_finishes_holds_the_exit_only_for_drain_timeout() {
    let (backend, _release) = stalling();
    let gateway = Gateway::start(&backend.config("limits: { drain_timeout: 1s }"));
    let mut stuck = gateway.connect().unwrap();
    stuck.write(gateway.get("/public/stuck").to_bytes()).unwrap();
    eventually("the request to reach the backend", || backend.count() == 1);

    gateway.signal(Signal::TERM);

    await_clean_exit(&gateway);
}
