//! What the gateway prepares only once it is needed holds up no other request.

use std::fs::{self, File};
use std::process::Command;
use std::thread;

use crate::support::{Authority, Backend, PASSWORD, Setup, run};

#[test]
fn others_are_served_while_the_first_login_reads_the_machines_root_certificates() {
    let backend = Backend::sample();
    let setup = Setup::new(&backend.config("threads: 1")).file("roots.pem", Authority::new().pem());
    let [roots, saved] = ["roots.pem", "saved.pem"].map(|name| setup.path(name));
    let gateway = setup.env("SSL_CERT_FILE", roots.to_str().unwrap()).start();
    fs::rename(&roots, &saved).unwrap();
    run(Command::new("mkfifo").arg(&roots));

    thread::scope(|scope| {
        let login = scope.spawn(|| gateway.try_login("ann", PASSWORD));
        // It opens when the gateway opens the other end, and the gateway then waits for it to close.
        let slow_disk = File::create(&roots).unwrap();

        gateway.get("/public").send().assert_status(200);

        fs::rename(&saved, &roots).unwrap();
        drop(slow_disk);
        login.join().unwrap().pair();
    });
}
