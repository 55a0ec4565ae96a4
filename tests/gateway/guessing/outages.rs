//! What the throttle does when the store or the backend fails.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{PROXIED, login_from};
use crate::support::*;

const LIMITS: &str = "limits: { failed_logins: { per_address: 4, per_account: 3 } }";

#[track_caller]
fn assert_no_guess_is_tried(gateway: &Gateway, backend: &Backend) {
    let before = backend.count();
    for password in ["wrong", PASSWORD].repeat(20) {
        gateway.try_login("ann", password).assert_error(503, "store_unavailable");
    }
    assert_eq!(backend.count(), before);
}

#[test]
fn a_guess_that_a_full_redis_cannot_count_is_not_tried() {
    for redis in [Redis::start(), Redis::version_6(&[])] {
        let backend = Backend::sample();
        let gateway = Setup::new(&backend.config(LIMITS)).redis(&redis).start();
        let pair = gateway.login("bob");
        gateway.try_login("ann", "wrong");
        redis.fill();

        assert_no_guess_is_tried(&gateway, &backend);

        gateway.visit(&pair).assert_status(200);
        redis.make_room();
        gateway.login("ann");
    }
}

#[test]
fn a_guess_that_a_full_disk_cannot_count_is_not_tried() {
    let backend = Backend::sample();
    let disk = Disk::under(Setup::new(&backend.config(LIMITS)));
    let gateway = disk.start();
    let pair = gateway.login("bob");
    disk.fill();
    // The write-ahead log may have room left.
    eventually("the store to be full", || gateway.try_login("bob", PASSWORD).status == 503);

    assert_no_guess_is_tried(&gateway, &backend);

    gateway.visit(&pair).assert_status(200);
    disk.make_room();
    gateway.login("ann");
}

#[test]
fn a_backend_that_answers_500_to_everybody_locks_no_office_out() {
    on_both_stores(|store| {
        let is_down = Arc::new(AtomicBool::new(true));
        let flag = Arc::clone(&is_down);
        let backend = Backend::start(move |request| {
            if flag.load(Ordering::SeqCst) { Response::new(500) } else { sample_app(request) }
        });
        let gateway = Setup::new(&backend.config(LIMITS)).store(store).start();

        (0..20).for_each(|colleague| {
            drop(gateway.try_login(&format!("user{colleague}"), PASSWORD).assert_status(500))
        });
        is_down.store(false, Ordering::SeqCst);

        gateway.login("user0");
    });
}

#[test]
fn a_backend_that_answers_500_to_a_wrong_password_is_still_throttled() {
    let backend = Backend::start(|_| Response::new(500));
    let gateway = Gateway::start(&backend.config(&format!("{LIMITS}\n{PROXIED}")));

    let by_account = [1, 2, 3, 4]
        .map(|host| login_from(&gateway, &format!("192.0.2.{host}"), "ann", "wrong").send().status);
    let with_no_account = [(); 5].map(|()| gateway.post("/api/login").body("<name>ann</name>").send().status);

    assert_eq!((by_account, with_no_account), ([500, 500, 500, 429], [500, 500, 500, 500, 429]));
}

#[test]
fn an_address_has_2000_logins_that_decide_nothing_and_the_log_tells_of_the_last() {
    let (backend, redis) = (Backend::start(|_| Response::new(500)), Redis::start());
    let gateway = Setup::new(&backend.config(LIMITS)).redis(&redis).start();

    for number in 0..2000 {
        gateway.try_login(&format!("user{number}"), "wrong").assert_status(500);
    }

    gateway.wait_for_log("used up the undecided logins of this address");
    gateway.try_login("ann", PASSWORD).assert_error(429, "rate_limited");
}

#[test]
fn no_burst_passes_the_limit_on_any_number_of_nodes() {
    let (backend, redis) = (Backend::sample(), Redis::start());
    let nodes =
        [(); 2].map(|()| Setup::new(&backend.config(&format!("{LIMITS}\n{PROXIED}"))).redis(&redis).start());

    at_once(60, |n| login_from(&nodes[n % 2], &format!("192.0.2.{n}"), "ann", "wrong").send());

    assert!((1..=3).contains(&backend.count()), "{} guesses were tried", backend.count());
}

#[test]
fn right_passwords_that_come_together_pass_a_limit_that_is_nearly_reached() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = Setup::new(&backend.config(LIMITS)).store(store).start();
        (0..2).for_each(|_| drop(gateway.try_login("ann", "wrong")));

        at_once(12, |_| gateway.login("ann"));

        assert_eq!([(); 2].map(|()| gateway.try_login("ann", "wrong").status), [200, 429]);
    });
}

#[test]
fn an_answer_that_cannot_be_used_still_counts_for_its_account() {
    let backend = Backend::start(|_| Response::new(200).with_body(vec![b'x'; 2 << 20]));
    let gateway = Gateway::start(&backend.config(LIMITS));

    assert_eq!([(); 4].map(|()| gateway.try_login("ann", "wrong").status), [502, 502, 502, 429]);
    gateway.wait_for_log("used up the failures of the account");
}

#[test]
fn a_backends_own_429_locks_nobody_out() {
    let backend = Backend::start(|_| Response::new(429));
    let gateway = Gateway::start(&backend.config(LIMITS));

    (0..6).for_each(|_| drop(gateway.try_login("ann", PASSWORD)));
    assert_eq!(backend.count(), 6);
}

#[test]
fn a_password_cannot_be_tried_by_a_get_of_the_login() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));

    gateway.get("/api/login?j_username=ann&j_password=x").send().assert_error(400, "bad_request");
    gateway
        .get("/api/login")
        .form(&[("username", "ann"), ("password", "x")])
        .send()
        .assert_error(400, "bad_request");
    assert_eq!(backend.count(), 0);
    for query in ["password=changed", "action=rp&login=ann&key=k"] {
        gateway.get(format!("/api/login?{query}")).send().assert_status(200);
    }
}

#[test]
fn a_form_that_is_also_json_counts_for_its_account() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(LIMITS));
    (0..3).for_each(|_| drop(gateway.try_login("bob", "wrong")));

    gateway.post("/api/login").body(r#""&username=bob&password=x&""#).send().assert_status(429);
}
