//! `tokengate keys generate`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[test]
fn each_algorithm_gives_private_files_that_a_gateway_signs_with() {
    let backend = Backend::sample();
    for algorithm in ["ES256", "ES384", "RS256", "EdDSA", "HS256"] {
        let signing = match algorithm {
            "HS256" => "secret: { file: keys/secret }",
            _ => "signing_keys: keys/signing.pem",
        };
        let setup =
            Setup::new(&backend.config(&format!("tokens: {{ {signing}, refresh_keys: keys/refresh.pem }}")));

        let arguments = ["keys", "generate", "--dir", "keys", "--algorithm", &algorithm.to_lowercase()];
        let output = setup.cli(&arguments).assert_success().assert_mentions("refresh_keys");

        for file in fs::read_dir(setup.path("keys")).unwrap().flatten() {
            assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file:?}");
            let content = fs::read_to_string(file.path()).unwrap();
            assert!(content.lines().all(|line| !output.text().contains(line)), "{output:?}");
        }
        let gateway = setup.start();
        let pair = gateway.refresh(&gateway.login("ann")).pair();
        assert_eq!(jwt::header(&pair.access)["alg"], algorithm);
    }
}

#[test]
fn a_key_that_exists_is_never_replaced_or_given_a_new_partner() {
    let setup = Setup::empty().file("keys/refresh.pem", "precious");

    setup.cli(&["keys", "generate", "--dir", "keys"]).assert_code(1).assert_mentions("refresh.pem");

    assert_eq!(setup.read("keys/refresh.pem"), "precious");
    assert!(!setup.path("keys/signing.pem").exists());
}
