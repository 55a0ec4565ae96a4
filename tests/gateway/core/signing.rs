//! Signing keys, and what is published of them.

use std::process::Command;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA384, RsaKeyPair};
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use super::{known_secret, mint, sample};
use crate::support::{Backend, Gateway, Key, SECRET, Setup, jwt, run};

fn signing_with(backend: &Backend, pem: &str) -> Gateway {
    Setup::new(&backend.config("tokens: { signing_keys: sign.pem }"))
        .file("sign.pem", pem)
        .shared_keys()
        .start()
}

fn jwks(gateway: &Gateway) -> Value {
    gateway.get("/auth/jwks.json").send().assert_status(200).json()
}

#[test]
fn each_kind_of_key_signs_tokens_that_its_published_half_verifies() {
    let backend = Backend::sample();
    for algorithm in ["RS256", "ES256", "ES384", "EdDSA"] {
        let key = Key::generate(algorithm);
        let gateway = signing_with(&backend, &key.pem());
        let pair = gateway.refresh(&gateway.login("ann")).pair();
        gateway.visit(&pair).assert_status(200);

        let header = jwt::header(&pair.access);
        assert_eq!(header["alg"], algorithm);
        assert_eq!(jwks(&gateway), json!({ "keys": [key.jwk(header["kid"].as_str().unwrap())] }));

        let published: JwkSet = serde_json::from_value(jwks(&gateway)).unwrap();
        let public = DecodingKey::from_jwk(&published.keys[0]).unwrap();
        let mut validation = Validation::new(algorithm.parse().unwrap());
        validation.set_audience(&["tokengate"]);
        assert_eq!(
            jsonwebtoken::decode::<Value>(&pair.access, &public, &validation).unwrap().claims["sub"],
            "1"
        );
    }
}

#[test]
fn keys_in_openssls_older_formats_load_too() {
    let backend = Backend::sample();
    let commands: [(&[&str], _); 2] = [
        (&["genrsa", "-traditional", "2048"], "RS256"),
        (&["ecparam", "-name", "prime256v1", "-genkey"], "ES256"),
    ];
    for (args, algorithm) in commands {
        let gateway =
            signing_with(&backend, &run(Command::new("openssl").args(args)).assert_success().stdout);

        let pair = gateway.login("ann");

        assert_eq!(jwt::header(&pair.access)["alg"], algorithm);
        gateway.visit(&pair).assert_status(200);
    }
}

#[test]
fn with_no_keys_given_it_signs_with_es256() {
    let (_backend, gateway) = sample("");

    assert_eq!(jwt::header(&gateway.login("ann").access)["alg"], "ES256");
    assert_eq!(jwks(&gateway)["keys"].as_array().unwrap().len(), 1);
}

#[test]
fn a_secret_signs_hs256_and_is_never_published() {
    let (_backend, gateway) = sample(&known_secret(""));

    let token = gateway.login("ann").access;

    let (message, signature) = token.rsplit_once('.').unwrap();
    assert_eq!(jwt::from_base64url(signature), jwt::hmac_sha256(SECRET, message.as_bytes()));
    assert_eq!(jwks(&gateway), json!({ "keys": [] }));
}

#[test]
fn the_first_key_signs_and_all_keys_and_secrets_verify() {
    let (backend, first, second) = (Backend::sample(), Key::generate("EdDSA"), Key::generate("ES256"));
    let config = backend.config(&known_secret("signing_keys: [first.pem, second.pem]"));
    let gateway = Setup::new(&config).file("first.pem", first.pem()).file("second.pem", second.pem()).start();

    assert_eq!(jwt::header(&gateway.login("ann").access)["alg"], "EdDSA");
    for token in [jwt::signed(&second, None, &jwt::claims_with(json!({}))), mint(json!({}))] {
        gateway.get("/orders").bearer(&token).send().assert_status(200);
    }
    assert_eq!(jwks(&gateway)["keys"].as_array().unwrap().len(), 2);
}

#[test]
fn the_algorithm_comes_from_the_key_and_never_from_the_token() {
    let (backend, key, stranger) = (Backend::sample(), Key::generate("RS256"), Key::generate("RS256"));
    let gateway = signing_with(&backend, &key.pem());
    let claims = jwt::claims_with(json!({}));
    let kid = jwks(&gateway)["keys"][0]["kid"].as_str().unwrap().to_owned();
    let tokens = [
        jwt::hs256(key.public_pem(), &claims),
        jwt::assemble(&json!({ "alg": "none" }), &claims, |_| Vec::new()),
        jwt::assemble(&json!({ "alg": "ES256", "kid": kid }), &claims, |message| key.sign(message)),
        jwt::assemble(&json!({ "alg": "RS384", "kid": kid }), &claims, |message| {
            let (pair, mut signature) = (RsaKeyPair::from_pkcs8(key.der()).unwrap(), vec![0; 256]);
            pair.sign(&RSA_PKCS1_SHA384, &SystemRandom::new(), message, &mut signature).unwrap();
            signature
        }),
        jwt::signed(&stranger, Some(&kid), &claims),
        jwt::assemble(&json!({ "alg": "RS256", "jwk": stranger.jwk("own") }), &claims, |text| {
            stranger.sign(text)
        }),
    ];

    for token in tokens {
        gateway.get("/orders").bearer(&token).send().assert_error(401, "token_invalid");
    }
    assert_eq!(backend.count(), 0);
    gateway.get("/orders").bearer(&jwt::signed(&key, Some(&kid), &claims)).send().assert_status(200);
}

#[test]
fn a_secret_is_used_as_meant_wherever_it_is_written() {
    let (backend, secret) = (Backend::sample(), "pa$$word-$HOME-and-enough-more-for-32-bytes");
    for written in [secret, "{ file: secret.txt }", "'${JWT_SECRET}'"] {
        let config = backend.config(&format!("tokens:\n  secret: {written}"));
        let setup = Setup::new(&config).file("secret.txt", format!("{secret}\r\n")).env("JWT_SECRET", secret);
        let gateway = setup.shared_keys().start();

        let token = jwt::hs256(secret, &jwt::claims_with(json!({})));

        assert_eq!(gateway.get("/orders").bearer(&token).send().status, 200, "{written}");
    }
}
