//! GUIDs that the app hands out RSA-encrypted.

use aws_lc_rs::rsa::{
    OAEP_SHA1_MGF1SHA1, OAEP_SHA256_MGF1SHA256, OaepPublicEncryptingKey, Pkcs1PublicEncryptingKey,
    PrivateDecryptingKey,
};
use base64::Engine;
use base64::engine::GeneralPurpose;
use base64::engine::general_purpose::{STANDARD, URL_SAFE, URL_SAFE_NO_PAD};
use once_cell::sync::Lazy;
use uuid::Uuid;

use super::app::App;
use crate::support::{Key, Pair, Setup};

const PADDINGS: [&str; 3] = ["oaep_sha1", "oaep_sha256", "insecure_pkcs1"];

static APP_KEY: Lazy<Key> = Lazy::new(|| Key::generate("RS256"));

#[test]
fn each_padding_works_with_either_key_format_and_either_alphabet() {
    let app = App::start();

    for padding in PADDINGS {
        for key_file in [APP_KEY.pem(), dotnet_xml(&APP_KEY)] {
            let gateway = setup(&app, "", padding).file("app.key", key_file).start();
            for alphabet in [STANDARD, URL_SAFE, URL_SAFE_NO_PAD] {
                let pair = sealed(app.sign_in_long_ago(42), padding, &alphabet);

                let fresh = gateway.refresh(&pair).pair();

                assert_eq!(fresh.refresh, pair.refresh, "the app must still be able to read it");
                gateway.visit(&gateway.refresh(&fresh).pair()).assert_status(200);
            }
        }
    }
}

#[test]
fn the_guid_inside_may_be_text_in_utf16_or_its_sixteen_bytes() {
    let app = App::start();
    let gateway = setup(&app, "", "oaep_sha256").start();
    let spellings: [fn(&str) -> Vec<u8>; 2] = [
        |guid| guid.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |guid| Uuid::parse_str(guid).unwrap().to_bytes_le().into(),
    ];

    for spell in spellings {
        let pair = app.sign_in_long_ago(42);
        let refresh = STANDARD.encode(encrypt(&APP_KEY, "oaep_sha256", &spell(&pair.refresh)));

        gateway.refresh(&Pair { refresh, ..pair }).assert_status(200);
    }
}

#[test]
fn a_token_whose_plus_signs_were_not_escaped_in_a_form_still_works() {
    let app = App::start();
    let gateway = setup(&app, "", "oaep_sha1").start();
    let pair = sealed(app.sign_in_long_ago(42), "oaep_sha1", &STANDARD);

    let call = gateway.post("/auth/refresh").header("Content-Type", "application/x-www-form-urlencoded");
    let fresh = call.bearer(&pair.access).body(format!("refreshToken={}", pair.refresh)).send().pair();

    gateway.refresh(&fresh).assert_status(200);
}

#[test]
fn with_rotation_the_gateways_own_tokens_work_beside_the_apps() {
    let app = App::start();
    // The hardest case: one key and one padding for both kinds of token.
    let gateway = setup(&app, "rotate: true, refresh_keys: app.key", "oaep_sha256").start();
    let pair = sealed(app.sign_in_long_ago(42), "oaep_sha256", &STANDARD);

    let fresh = gateway.refresh(&pair).pair();

    assert_ne!(fresh.refresh, pair.refresh);
    gateway.visit(&gateway.refresh(&fresh).pair()).assert_status(200);
}

#[test]
fn every_failure_looks_the_same_and_changes_nothing() {
    let app = App::start();
    let (pair, other) = (app.sign_in_long_ago(42), app.sign_in_long_ago(7));

    for (padding, wrong_padding) in PADDINGS.into_iter().zip(PADDINGS.into_iter().cycle().skip(1)) {
        let gateway = setup(&app, "", padding).start();
        let seal = |key, padding, text: &str| STANDARD.encode(encrypt(key, padding, text.as_bytes()));
        let good = seal(&APP_KEY, padding, &pair.refresh);
        let failures = [
            ("the wrong padding", seal(&APP_KEY, wrong_padding, &pair.refresh)),
            ("the wrong key", seal(Key::refresh(), padding, &pair.refresh)),
            ("no GUID inside", seal(&APP_KEY, padding, "hello")),
            ("an unknown GUID", seal(&APP_KEY, padding, &Uuid::new_v4().to_string())),
            ("another session's GUID", seal(&APP_KEY, padding, &other.refresh)),
            ("the bare GUID, as read from Redis", pair.refresh.clone()),
            ("a number above the modulus", STANDARD.encode([0xff; 256])),
            ("half a token", good[..172].to_owned()),
            ("no base64", "!!!".to_owned()),
        ];
        let before = app.snapshot();

        let answers = failures.map(|(what, refresh)| {
            let answer =
                gateway.refresh(&Pair { refresh, ..pair.clone() }).assert_error(401, "refresh_invalid");
            let mut headers = answer.headers.0.clone();
            headers.retain(|(name, _)| !["date", "x-request-id"].contains(&&*name.to_lowercase()));
            (what, (answer.json()["message"].clone(), headers))
        });

        for (what, answer) in &answers {
            assert_eq!(answer, &answers[0].1, "{padding}: {what}");
        }
        assert_eq!(app.snapshot(), before);
    }
}

#[test]
fn check_warns_of_pkcs1_and_knows_it_only_by_its_insecure_name() {
    let app = App::start();

    setup(&app, "", "insecure_pkcs1").cli(&["check"]).assert_success().assert_mentions("insecure_pkcs1");
    setup(&app, "", "pkcs1").cli(&["check"]).assert_code(1).assert_mentions("insecure_pkcs1");
}

#[test]
fn check_refuses_a_key_that_cannot_decrypt() {
    let app = App::start();
    let public_xml = format!("{}</RSAKeyValue>", dotnet_xml(&APP_KEY).split_once("<P>").unwrap().0);

    for key_file in [public_xml, APP_KEY.public_pem(), Key::signing().pem()] {
        let output = setup(&app, "", "oaep_sha1").file("app.key", key_file).cli(&["check"]);

        output.assert_code(1).assert_mentions("app.key");
    }
}

fn setup(app: &App, tokens: &str, padding: &str) -> Setup {
    let adopt = format!("adopt: {{ prefix: 'app:', encryption: {{ keys: app.key, padding: {padding} }} }}");
    app.setup(tokens, &adopt).file("app.key", APP_KEY.pem())
}

/// The pair as the app hands it out. In the standard alphabet, it is sure to hold a `+` and a `/`.
fn sealed(pair: Pair, padding: &str, alphabet: &GeneralPurpose) -> Pair {
    let mut attempts = std::iter::repeat_with(|| encrypt(&APP_KEY, padding, pair.refresh.as_bytes()));
    let telling = attempts.find(|bytes| ['+', '/'].iter().all(|&sign| STANDARD.encode(bytes).contains(sign)));
    Pair { refresh: alphabet.encode(telling.unwrap()), ..pair }
}

fn encrypt(key: &Key, padding: &str, plaintext: &[u8]) -> Vec<u8> {
    let public = PrivateDecryptingKey::from_pkcs8(key.der()).unwrap().public_key();
    let mut buffer = vec![0; public.key_size_bytes()];
    let ciphertext = if padding == "insecure_pkcs1" {
        Pkcs1PublicEncryptingKey::new(public).unwrap().encrypt(plaintext, &mut buffer)
    } else {
        let digest = if padding == "oaep_sha1" { &OAEP_SHA1_MGF1SHA1 } else { &OAEP_SHA256_MGF1SHA256 };
        OaepPublicEncryptingKey::new(public).unwrap().encrypt(digest, plaintext, &mut buffer, None)
    };
    ciphertext.unwrap().to_vec()
}

/// What `File.WriteAllText(path, rsa.ToXmlString(true), Encoding.UTF8)` writes, byte order mark and all.
fn dotnet_xml(key: &Key) -> String {
    let info = pkcs8::PrivateKeyInfo::try_from(key.der()).unwrap();
    let rsa = pkcs1::RsaPrivateKey::try_from(info.private_key).unwrap();
    let numbers = [
        ("Modulus", rsa.modulus),
        ("Exponent", rsa.public_exponent),
        ("P", rsa.prime1),
        ("Q", rsa.prime2),
        ("DP", rsa.exponent1),
        ("DQ", rsa.exponent2),
        ("InverseQ", rsa.coefficient),
        ("D", rsa.private_exponent),
    ];
    let elements =
        numbers.map(|(name, number)| format!("<{name}>{}</{name}>", STANDARD.encode(number.as_bytes())));
    format!("\u{feff}<RSAKeyValue>{}</RSAKeyValue>", elements.concat())
}
