//! The backend's own session cookie, held by the gateway and replayed to it.

use std::{fs, thread};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::browser::Browser;
use super::shop::{KEEP, Shop, sign_in};
use crate::support::{Backend, Gateway, PASSWORD, Redis, Response, Setup, eventually, on_both_stores};

/// The `sid` that the backend gets with this browser's next request.
fn replayed(shop: &Shop, browser: &mut Browser) -> String {
    browser.fetch("/orders").assert_status(200);
    shop.last_sid().unwrap()
}

/// Runs `meanwhile` between the backend's receiving a request for `path` and its answering.
fn answered_late(shop: &Shop, mut tab: Browser, path: &str, meanwhile: impl FnOnce()) -> Response {
    let target = format!("{path}?slow");
    shop.state.lock().stalled = true;
    thread::scope(|scope| {
        let late = scope.spawn(|| tab.fetch(&target));
        eventually("the slow request to arrive", || shop.backend.last().target == target);
        meanwhile();
        shop.state.lock().stalled = false;
        late.join().unwrap()
    })
}

#[test]
fn the_backends_cookie_is_hidden_from_the_browser_and_replayed_with_its_others() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);
    let mut browser = Browser::new(&gateway);

    let login = browser.post_login("/login", "ann");

    assert!(!format!("{login:?}{}", browser.claims()).contains("backend-secret"));
    assert_eq!(browser.fetch("/orders").text(), "Hello ann");
    assert_eq!(shop.backend.last().cookie("theme"), Some("dark"));
    assert_eq!(browser.fetch("/public/news").text(), "Hello ann");
    assert!(!gateway.log().contains("backend-secret"));
}

#[test]
fn a_clients_copy_of_the_cookie_is_dropped() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);
    let bobs = replayed(&shop, &mut sign_in(&gateway, "bob"));
    let mut ann = sign_in(&gateway, "ann");
    ann.cookies.insert("sid".to_owned(), bobs.clone());

    assert_eq!(ann.fetch("/orders").text(), "Hello ann");

    assert!(!shop.backend.last().header("Cookie").unwrap().contains(&bobs));
}

#[test]
fn a_cookie_that_the_login_does_not_change_is_taken_from_the_request() {
    let backend = Backend::start(|request| match request.method.as_str() {
        "POST" => Response::new(204),
        _ if request.cookie("sid").is_some() => Response::new(200),
        _ => Response::new(200).with_header("Set-Cookie", "sid=from-the-form; Path=/"),
    });
    let login = "login: { path: /login, success: { status: 204 }, keep: { cookies: sid } }";
    let gateway = Gateway::start(&backend.config(&format!("{login}\ncookies: {{ enabled: true }}")));
    let mut browser = Browser::new(&gateway);
    browser.load("/login");
    assert!(browser.has("sid"));

    browser.post_login("/login", "ann");

    assert!(!browser.has("sid"));
    browser.fetch("/orders").assert_status(200);
    assert_eq!(backend.last().cookie("sid"), Some("from-the-form"));
}

#[test]
fn it_is_replayed_to_the_logins_upstream_alone() {
    let (shop, other) = (Shop::start(), Backend::sample());
    let upstreams = format!("upstreams: {{ app: '{}', other: '{}' }}", shop.backend.url(), other.url());
    let routes = "routes: [{ path: /other/**, upstream: other }, { path: /**, upstream: app }]";
    let config = shop.config(&format!("upstream: app, {KEEP}"), &format!("{upstreams}\n{routes}"));
    let gateway = Gateway::start(&config);

    sign_in(&gateway, "ann").fetch("/other/page").assert_status(200);

    assert_eq!(other.last().header("Cookie"), Some("theme=dark"));
}

#[test]
fn a_bearer_client_gets_it_replayed_too() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);
    let token = &sign_in(&gateway, "ann").cookies["tg_access"];

    assert_eq!(gateway.get("/orders").bearer(token).send().text(), "Hello ann");
}

#[test]
fn it_follows_the_backends_change_through_a_refresh_and_a_restart() {
    on_both_stores(|store| {
        let shop = Shop::start();
        let mut gateway = Setup::new(&shop.config(KEEP, "")).store(store).start();
        let mut browser = sign_in(&gateway, "ann");
        let first = replayed(&shop, &mut browser);

        assert_eq!(browser.fetch("/rotate").assert_status(200).set_cookie("sid"), None);

        let second = replayed(&shop, &mut browser);
        assert_ne!(second, first);
        browser.let_access_expire();
        assert_eq!(replayed(&shop, &mut browser), second);
        gateway.restart();
        browser.site = gateway.client();
        assert_eq!(replayed(&shop, &mut browser), second);
    });
}

#[test]
fn a_change_on_one_node_reaches_the_other() {
    let (shop, redis) = (Shop::start(), Redis::start());
    let [one, two] = [(); 2].map(|()| Setup::new(&shop.config(KEEP, "")).redis(&redis).start());
    let mut on_one = sign_in(&one, "ann");
    let mut on_two = Browser { site: two.client(), ..on_one.clone() };
    let first = replayed(&shop, &mut on_two);

    on_one.fetch("/rotate").assert_status(200);

    let second = replayed(&shop, &mut on_one);
    assert_ne!(second, first);
    eventually("the other node to follow", || replayed(&shop, &mut on_two) == second);
}

#[test]
fn replaying_it_needs_no_store() {
    let (shop, redis) = (Shop::start(), Redis::start());
    let gateway = Setup::new(&shop.config(KEEP, "")).redis(&redis).start();
    let mut browser = sign_in(&gateway, "ann");

    redis.pause();

    assert_eq!(browser.fetch("/orders").text(), "Hello ann");
}

#[test]
fn a_node_that_cannot_load_it_answers_503_rather_than_forwarding_without() {
    let (shop, redis) = (Shop::start(), Redis::start());
    let [one, two] = [(); 2].map(|()| Setup::new(&shop.config(KEEP, "")).redis(&redis).start());
    let mut on_two = Browser { site: two.client(), ..sign_in(&one, "ann") };

    redis.kill();

    on_two.fetch("/orders").assert_error(503, "store_unavailable");
}

#[test]
fn neither_store_holds_it_in_the_clear() {
    let (shop, redis) = (Shop::start(), Redis::with_args(&["--rdbcompression", "no"]));
    let embedded = shop.gateway(KEEP);
    let shared = Setup::new(&shop.config(KEEP, "")).redis(&redis).start();
    for gateway in [&embedded, &shared] {
        sign_in(gateway, "annabel").fetch("/rotate").assert_status(200);
    }
    redis.query::<()>(&["SAVE"]);
    let redis_dir = redis.query::<(String, String)>(&["CONFIG", "GET", "dir"]).1;

    for dir in [embedded.setup.path("data"), redis_dir.into()] {
        let files =
            fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
        let bytes: Vec<_> = files.flat_map(|file| fs::read(file).unwrap()).collect();
        let stored = String::from_utf8_lossy(&bytes);
        assert!(stored.contains("annabel"), "these are not the store's files");
        assert!(!stored.contains("backend-secret"));
        // One of three offsets lines up with any base64 of the whole.
        for piece in ["backend-secr", "ackend-secre", "ckend-secret"] {
            assert!(!stored.contains(&STANDARD_NO_PAD.encode(piece)));
        }
    }
}

#[test]
fn it_survives_the_retirement_of_the_key_that_encrypted_it() {
    let shop = Shop::start();
    let secret = crate::support::SECRET;
    let with_keys =
        |keys| shop.config(KEEP, &format!("tokens: {{ secret: {secret}, refresh_keys: {keys} }}"));
    let [old, new] = [(); 2].map(|()| crate::support::Key::generate("RS256").pem());
    let mut gateway = Setup::new(&with_keys("old.pem")).file("old.pem", old).file("new.pem", new).start();
    let mut browser = sign_in(&gateway, "ann");

    gateway.reload(&with_keys("[new.pem, old.pem]"));
    browser.let_access_expire();
    browser.fetch("/orders").assert_status(200);
    gateway.setup.write_config(&with_keys("new.pem"));
    gateway.restart();

    browser.site = gateway.client();
    assert_eq!(browser.fetch("/orders").text(), "Hello ann");
}

#[test]
fn when_the_backend_says_that_its_session_is_gone_ours_ends() {
    on_both_stores(|store| {
        let shop = Shop::start();
        let gateway = Setup::new(&shop.config(KEEP, "")).store(store).start();
        let (mut browser, mut elsewhere) = (sign_in(&gateway, "ann"), sign_in(&gateway, "ann"));
        let mut copy = browser.clone();

        browser.open("/forget").assert_shows("/login", "<form");

        copy.fetch("/orders").assert_error(401, "session_ended");
        elsewhere.fetch("/orders").assert_status(200);
    });
}

#[test]
fn a_late_answer_neither_undoes_a_change_nor_ends_the_session() {
    on_both_stores(|store| {
        let shop = Shop::start();
        let gateway = Setup::new(&shop.config(KEEP, "")).store(store).start();
        let mut browser = sign_in(&gateway, "ann");

        for path in ["/rotate", "/forget"] {
            let mut newest = String::new();
            let late = answered_late(&shop, browser.clone(), path, || {
                browser.fetch("/rotate").assert_status(200);
                newest = replayed(&shop, &mut browser);
            });

            assert!(!late.headers.has("Set-Cookie"), "{late:?}");
            assert_eq!(replayed(&shop, &mut browser), newest);
        }
    });
}

#[test]
fn a_late_change_does_not_revive_an_ended_session() {
    on_both_stores(|store| {
        let shop = Shop::start();
        let gateway = Setup::new(&shop.config(KEEP, "")).store(store).start();
        let mut browser = sign_in(&gateway, "ann");

        let late = answered_late(&shop, browser.clone(), "/rotate", || {
            drop(browser.clone().post("/auth/logout", &[]))
        });

        assert!(!format!("{late:?}").contains("backend-secret"));
        browser.let_access_expire();
        browser.fetch("/orders").assert_error(401, "session_ended");
    });
}

#[test]
fn signing_in_over_another_user_keeps_the_new_users_cookie() {
    let shop = Shop::start();
    let gateway = shop.gateway(KEEP);
    let mut browser = sign_in(&gateway, "ann");

    browser.post("/login", &[("username", "bob"), ("password", PASSWORD)]);

    assert_eq!(browser.me()["id"], "bob");
    assert_eq!(browser.fetch("/orders").text(), "Hello bob");
}

#[test]
fn in_shadow_mode_nothing_is_hidden_so_the_gateway_can_be_taken_away() {
    let shop = Shop::start();
    let gateway = Gateway::start(&shop.config(KEEP, "mode: shadow"));
    let mut browser = sign_in(&gateway, "ann");
    assert_eq!(browser.me()["id"], "ann");
    let first = browser.cookies["sid"].clone();

    browser.fetch("/rotate").assert_status(200);

    assert_ne!(browser.cookies["sid"], first);
    assert_eq!(replayed(&shop, &mut browser), browser.cookies["sid"]);
    browser.site = crate::support::Client::new(shop.backend.address);
    assert_eq!(browser.fetch("/orders").text(), "Hello ann");
}
