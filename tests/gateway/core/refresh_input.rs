//! What a refresh accepts, and that what it refuses changes nothing.

use aws_lc_rs::rsa::{
    OAEP_SHA256_MGF1SHA256, OaepPrivateDecryptingKey, OaepPublicEncryptingKey, PrivateDecryptingKey,
};
use serde_json::json;

use super::records::Records;
use super::{expired, known_secret, sample, sample_on};
use crate::support::{Backend, Key, Pair, Setup, jwt, on_both_stores};

#[test]
fn the_body_may_take_any_common_form_under_any_content_type() {
    let (_backend, gateway) = sample("");
    let pair = gateway.login("ann");
    let bodies = [
        r#"{"refreshToken": "TOKEN"}"#,
        r#"{"refresh_token": "TOKEN", "device": 7}"#,
        r#"{"RefreshToken": "TOKEN"}"#,
        r#""TOKEN""#,
        "TOKEN",
        "TOKEN\r\n",
        "refreshToken=TOKEN",
        "grant_type=refresh_token&refresh_token=TOKEN",
    ];
    for body in bodies {
        for kind in ["application/json", "application/x-www-form-urlencoded", "text/plain"] {
            let call = gateway.post("/auth/refresh").bearer(&pair.access).header("Content-Type", kind);
            assert_eq!(
                call.body(body.replace("TOKEN", &pair.refresh)).send().status,
                200,
                "{body} as {kind}"
            );
        }
    }
    let chunked = gateway.post("/auth/refresh").bearer(&pair.access).header("Transfer-Encoding", "chunked");
    chunked.body(pair.refresh).send().assert_status(200);
}

#[test]
fn an_expired_access_token_serves_but_a_missing_or_forged_one_does_not() {
    let (_backend, gateway) = sample(&known_secret(""));
    let pair = gateway.login("ann");
    let forged = Pair { access: jwt::hs256("x".repeat(40), &pair.claims()), ..pair.clone() };

    gateway.post("/auth/refresh").body(&*pair.refresh).send().assert_error(401, "token_missing");
    gateway.refresh(&forged).assert_error(401, "token_invalid");
    gateway.logout(&forged).assert_error(401, "token_invalid");

    gateway.visit(&gateway.refresh(&expired(&pair)).pair()).assert_status(200);
}

#[test]
fn a_refresh_token_works_only_with_its_own_sessions_access_token() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, "");
        let records = Records { store, gateway: &gateway };
        let pairs = [gateway.login("ann"), gateway.login("ann"), gateway.login("bob")];
        let before = pairs.each_ref().map(|pair| records.get(pair).unwrap());

        for (access, refresh) in [(0, 1), (0, 2), (2, 0)] {
            let crossed =
                Pair { access: pairs[access].access.clone(), refresh: pairs[refresh].refresh.clone() };
            gateway.refresh(&crossed).assert_error(401, "refresh_invalid");
        }

        assert_eq!(pairs.each_ref().map(|pair| records.get(pair).unwrap()), before);
    });
}

#[test]
fn every_bad_refresh_token_gets_the_same_answer_and_changes_nothing() {
    on_both_stores(|store| {
        let (backend, gateway) = sample_on(store, "");
        let records = Records { store, gateway: &gateway };
        let (pair, bob) = (gateway.login("ann"), gateway.login("bob"));
        let (before, calls) = (records.get(&pair).unwrap(), backend.count());
        let mut flipped = jwt::from_base64url(&pair.refresh);
        flipped[100] ^= 1;
        let bad = [
            bob.refresh,
            jwt::base64url(flipped),
            jwt::base64url([0; 256]),
            jwt::base64url([0xff; 256]),
            pair.refresh[..100].to_owned(),
            pair.access.clone(),
            "not base64 at all: é".to_owned(),
        ];

        let messages = bad.map(|refresh| {
            let answer = gateway.refresh(&Pair { access: pair.access.clone(), refresh });
            answer.assert_error(401, "refresh_invalid").json()["message"].clone()
        });

        assert!(messages.iter().all(|message| *message == messages[0]), "{messages:?}");
        assert_eq!((records.get(&pair).unwrap(), backend.count()), (before, calls));
    });
}

#[test]
fn the_token_is_rsa_oaep_and_the_public_key_alone_cannot_make_one() {
    let backend = Backend::sample();
    let gateway = Setup::new(&backend.config("")).shared_keys().start();
    let pair = gateway.login("ann");
    let key = PrivateDecryptingKey::from_pkcs8(Key::refresh().der()).unwrap();
    let public = OaepPublicEncryptingKey::new(key.public_key()).unwrap();
    let refresh_with = |plaintext: &[u8]| {
        let mut sealed = [0; 256];
        let refresh =
            jwt::base64url(public.encrypt(&OAEP_SHA256_MGF1SHA256, plaintext, &mut sealed, None).unwrap());
        gateway.refresh(&Pair { access: pair.access.clone(), refresh })
    };

    let (private, mut opened) = (OaepPrivateDecryptingKey::new(key).unwrap(), [0; 256]);
    let sealed = jwt::from_base64url(&pair.refresh);
    let plaintext = private.decrypt(&OAEP_SHA256_MGF1SHA256, &sealed, &mut opened, None).unwrap();
    assert_eq!(plaintext[1..17], *uuid::Uuid::parse_str(&pair.session_id()).unwrap().as_bytes());

    refresh_with(plaintext).assert_status(200);
    // The last byte of the generation.
    plaintext[24] += 1;
    refresh_with(plaintext).assert_error(401, "refresh_invalid");
    refresh_with(&plaintext[..25]).assert_error(401, "refresh_invalid");
}

#[test]
fn a_body_with_no_token_or_over_16_kib_is_refused_and_changes_nothing() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, "");
        let records = Records { store, gateway: &gateway };
        let pair = gateway.login("ann");
        let before = records.get(&pair).unwrap();
        let call = gateway.post("/auth/refresh").bearer(&pair.access);
        let padded = |size: usize| {
            let json = json!({ "refreshToken": pair.refresh }).to_string();
            call.clone().body(format!("{json:size$}"))
        };

        for body in ["", "{}", r#"{"refreshToken": 7}"#, r#"{"refreshToken": null}"#] {
            call.clone().body(body).send().assert_error(400, "bad_request");
        }
        padded(16 * 1024 + 1).send().assert_error(413, "too_large");
        padded(16 * 1024 + 1).header("Transfer-Encoding", "chunked").send().assert_error(413, "too_large");
        assert_eq!(records.get(&pair).unwrap(), before);

        padded(16 * 1024).send().assert_status(200);
    });
}
