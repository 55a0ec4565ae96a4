//! Agreement with an independent library, PyJWT, in both directions.

use once_cell::sync::Lazy;
use serde::Deserialize;
use serde_json::{Value, json};

use super::provider::{Provider, trusting, visit};
use crate::support::{Backend, Gateway, Key, Output, Setup, jwt, now, python, run};

/// A token in one algorithm. Those of the RSA families share a key, as do the HMAC ones.
#[derive(Deserialize)]
struct Minted {
    algorithm: String,
    token: String,
    /// The secret, or the public key in PEM.
    key: String,
    /// It has no `alg`. A secret has no JWK.
    jwk: Option<Value>,
}

static MINTED: Lazy<Vec<Minted>> = Lazy::new(|| {
    let claims = json!({ "iss": "pyjwt", "aud": "app", "sub": "7", "exp": now() + 3600 });
    let minted = Vec::deserialize(pyjwt(&["mint", &claims.to_string()]).assert_success().json()).unwrap();
    assert_eq!(minted.len(), 13);
    minted
});

#[test]
fn tokens_of_every_algorithm_pass_under_a_secret_or_a_public_key() {
    let backend = Backend::sample();

    for minted in MINTED.iter() {
        let gateway = under_its_key(&backend, minted, "");

        visit(&gateway, &minted.token).assert_status(200);
        assert_eq!(backend.last().header("X-User-Issuer"), Some("pyjwt"));
        for other in MINTED.iter().filter(|other| other.key != minted.key) {
            visit(&gateway, &other.token).assert_error(401, "token_invalid");
        }
    }
}

#[test]
fn tokens_of_every_asymmetric_algorithm_pass_under_a_jwks_until_they_are_altered() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    idp.publish(&MINTED.iter().filter_map(|minted| minted.jwk.clone()).collect::<Vec<_>>());
    let gateway = under_the_jwks(&backend, &idp);

    for Minted { token, .. } in MINTED.iter().filter(|minted| minted.jwk.is_some()) {
        visit(&gateway, token).assert_status(200);

        let payload = token.split('.').nth(1).unwrap();
        let altered = jwt::claims(token).to_string().replace(r#""sub":"7""#, r#""sub":"1""#);
        visit(&gateway, &token.replace(payload, &jwt::base64url(altered))).assert_error(401, "token_invalid");
    }
}

#[test]
fn a_jwk_that_names_its_algorithm_serves_no_other() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let labelled = ["RS256", "PS256"].map(|name| {
        let mut jwk = minted(name).jwk.clone().unwrap();
        jwk["alg"] = "RS256".into();
        jwk
    });
    idp.publish(&labelled);
    let gateway = under_the_jwks(&backend, &idp);

    visit(&gateway, &minted("RS256").token).assert_status(200);
    visit(&gateway, &minted("PS256").token).assert_error(401, "token_invalid");
}

#[test]
fn algorithms_narrows_what_a_key_allows() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    idp.publish(&["RS256", "PS256"].map(|name| minted(name).jwk.clone().unwrap()));
    let fetched = format!(
        "{{ issuer: pyjwt, audience: app, jwks_url: '{}/keys', algorithms: PS256 }}",
        idp.server.url()
    );

    for gateway in
        [under_its_key(&backend, minted("PS256"), "algorithms: PS256"), trusting(&backend, &fetched).start()]
    {
        visit(&gateway, &minted("PS256").token).assert_status(200);
        visit(&gateway, &minted("RS256").token).assert_error(401, "token_invalid");
    }
}

#[test]
fn a_public_key_is_never_taken_for_a_secret_and_none_is_no_algorithm() {
    let (backend, idp, rsa) = (Backend::sample(), Provider::start(), minted("RS256"));
    let (jwk, claims) = (rsa.jwk.clone().unwrap(), jwt::claims(&rsa.token));
    let modulus = jwt::from_base64url(jwk["n"].as_str().unwrap());
    idp.publish(&[jwk]);
    let unsigned = jwt::assemble(&json!({ "alg": "none" }), &claims, |_| Vec::new());

    for gateway in [under_its_key(&backend, rsa, ""), under_the_jwks(&backend, &idp)] {
        visit(&gateway, &rsa.token).assert_status(200);
        for forged in [&jwt::hs256(&rsa.key, &claims), &jwt::hs256(&modulus, &claims), &unsigned] {
            visit(&gateway, forged).assert_error(401, "token_invalid");
        }
    }
}

#[test]
fn a_certificate_will_do_for_a_public_key() {
    let (backend, key) = (Backend::sample(), Key::generate("ES384"));
    let pair = rcgen::KeyPair::from_pem(&key.pem()).unwrap();
    let certificate = rcgen::CertificateParams::default().self_signed(&pair).unwrap();
    let setup = trusting(&backend, "{ issuer: idp, audience: app, public_key: idp.crt }");
    let gateway = setup.file("idp.crt", certificate.pem()).start();

    let claims = jwt::claims_with(json!({ "iss": "idp", "aud": "app" }));
    visit(&gateway, &jwt::signed(&key, Some("any"), &claims)).assert_status(200);
}

#[test]
fn pyjwt_verifies_our_tokens_through_our_jwks_in_each_algorithm() {
    let backend = Backend::sample();

    for algorithm in ["ES256", "ES384", "RS256", "EdDSA"] {
        let setup = Setup::new(&backend.config("tokens: { signing_keys: sign.pem }")).shared_keys();
        let gateway = setup.file("sign.pem", Key::generate(algorithm).pem()).start();
        let pair = gateway.login("ann");

        let verified = pyjwt(&["verify", &gateway.url("/auth/jwks.json"), &pair.access]);

        assert_eq!(verified.assert_success().json(), pair.claims());
        assert_eq!(jwt::header(&pair.access)["alg"], algorithm);
    }
}

fn minted(algorithm: &str) -> &'static Minted {
    MINTED.iter().find(|minted| minted.algorithm == algorithm).unwrap()
}

fn under_its_key(backend: &Backend, minted: &Minted, options: &str) -> Gateway {
    let source = if minted.jwk.is_some() { "public_key: key" } else { "secret: { file: key }" };
    let entry = format!("{{ issuer: pyjwt, audience: app, {source}, {options} }}");
    trusting(backend, &entry).file("key", &minted.key).start()
}

fn under_the_jwks(backend: &Backend, idp: &Provider) -> Gateway {
    trusting(backend, &format!("{{ issuer: pyjwt, audience: app, jwks_url: '{}/keys' }}", idp.server.url()))
        .start()
}

fn pyjwt(args: &[&str]) -> Output {
    run(python().arg("tests/gateway/takeover/pyjwt_peer.py").args(args).env("no_proxy", "127.0.0.1"))
}
