//! Handing the listeners from one process to the next.

use std::sync::{Arc, Barrier};
use std::thread;

use super::load::Load;
use crate::support::{
    ADMIN_TOKEN, Backend, Gateway, Process, Response, Setup, Signal, eventually, free_port, on_both_stores,
};

/// Both processes must name the same ports.
fn on_fixed_ports(backend: &Backend) -> Setup {
    let admin = format!("admin: {{ listen: 127.0.0.1:{}, token: {ADMIN_TOKEN} }}", free_port());
    Setup::new(&backend.config(&format!("listen: 127.0.0.1:{}\n{admin}", free_port())))
}

fn hand_over(old: &Gateway) -> Gateway {
    let successor = Process::spawn(&mut old.setup.command(&["run", "--upgrade"]));
    successor.wait_for_log("SIGQUIT");
    old.signal(Signal::QUIT);
    let new = Gateway::attach(old.setup.clone(), successor);
    new.wait_until_ready();
    new
}

#[test]
fn two_upgrades_under_load_fail_no_request_and_keep_sessions() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let mut gateway = on_fixed_ports(&backend).store(store).start();
        let (pair, ended) = (gateway.login("ann"), gateway.login("bob"));
        gateway.logout(&ended).assert_status(204);

        Load::survives(gateway.client(), &pair, |load| {
            for _ in 0..2 {
                let new = hand_over(&gateway);
                gateway.process.wait().assert_success();
                gateway = new;
                load.let_some_pass();
            }
        });

        gateway.refresh(&pair).assert_status(200);
        gateway.visit(&ended).assert_error(401, "session_ended");
        gateway.admin().get("/readyz").send().assert_status(200);
    });
}

#[test]
fn the_old_process_finishes_its_requests_before_it_exits() {
    let gate = Arc::new(Barrier::new(2));
    let held = gate.clone();
    let backend = Backend::start(move |_| {
        held.wait();
        Response::new(200)
    });
    let old = on_fixed_ports(&backend).start();
    let call = old.get("/public/report");
    let answer = thread::spawn(move || call.send());
    eventually("the request to arrive", || backend.count() == 1);

    let _new = hand_over(&old);
    gate.wait();

    answer.join().unwrap().assert_status(200);
    old.process.wait().assert_success();
}

#[test]
fn a_successor_that_cannot_start_leaves_the_old_process_serving() {
    let backend = Backend::sample();
    let old = on_fixed_ports(&backend).start();
    let client = old.client();
    old.setup.write("faulty.yaml", old.setup.read("gateway.yaml") + "mod: shadow\n");

    old.cli(&["run", "--upgrade", "-c", "faulty.yaml"]).assert_code(1);
    old.signal(Signal::QUIT);

    old.wait_for_log("upgrade failed");
    client.visit(&client.login("ann")).assert_status(200);
    let _new = hand_over(&old);
    old.process.wait().assert_success();
    client.visit(&client.login("ann")).assert_status(200);
}
