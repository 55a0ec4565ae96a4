//! A session from login to logout.

use serde_json::json;
use uuid::Uuid;

use super::{expired, known_secret, sample, sample_on};
use crate::support::{PASSWORD, on_both_stores};

#[test]
fn a_user_signs_in_calls_refreshes_and_signs_out() {
    on_both_stores(|store| {
        let (backend, gateway) = sample_on(store, "");
        gateway.get("/orders").send().assert_error(401, "token_missing");
        assert_eq!(backend.count(), 0);

        let first = gateway.login("ann");
        gateway.visit(&first).assert_status(200);
        assert_eq!(backend.last().header("X-User-Id"), Some("1"));

        let second = gateway.refresh(&first).assert_status(200).pair();
        assert_eq!(second.session_id(), first.session_id());
        assert_ne!(second.refresh, first.refresh);
        gateway.visit(&second).assert_status(200);
        gateway.visit(&first).assert_status(200);

        let calls = backend.count();
        gateway.logout(&second).assert_status(204);
        for pair in [&first, &second] {
            gateway.visit(pair).assert_error(401, "session_ended");
            gateway.get("/auth/me").bearer(&pair.access).send().assert_error(401, "session_ended");
            gateway.refresh(pair).assert_error(401, "session_ended");
        }
        assert_eq!(backend.count(), calls);
    });
}

#[test]
fn the_pair_has_the_documented_shape() {
    let (_backend, gateway) = sample("");
    let login = gateway.try_login("ann", PASSWORD);
    let refresh = gateway.refresh(&login.pair());

    for answer in [login, refresh] {
        assert_eq!(answer.header("Cache-Control"), Some("no-store"));
        assert_eq!(
            (&answer.json()["tokenType"], &answer.json()["expiresIn"]),
            (&json!("Bearer"), &json!(900))
        );
        let claims = answer.pair().claims();
        let named = ["iss", "aud", "sub", "name", "roles"].map(|name| &claims[name]);
        assert_eq!(json!(named), json!(["tokengate", "tokengate", "1", "ann", ["admin"]]));
        assert_eq!(answer.pair().expires() - claims["iat"].as_u64().unwrap(), 900);
        assert_eq!(Uuid::parse_str(&answer.pair().session_id()).unwrap().get_version_num(), 4);
    }
}

#[test]
fn me_names_the_caller() {
    let (_backend, gateway) = sample("");
    let pair = gateway.login("ann");

    let me = gateway.get("/auth/me").bearer(&pair.access).send().assert_status(200);
    assert_eq!(
        me.json(),
        json!({ "id": "1", "name": "ann", "roles": ["admin"], "sessionId": pair.session_id() })
    );
    assert_eq!(me.header("Cache-Control"), Some("no-store"));
    gateway.get("/auth/me").send().assert_error(401, "token_missing");
}

#[test]
fn logout_ends_one_session_and_may_be_repeated() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, "");
        let (phone, laptop) = (gateway.login("ann"), gateway.login("ann"));

        gateway.logout(&phone).assert_status(204);
        gateway.logout(&phone).assert_status(204);

        gateway.visit(&phone).assert_error(401, "session_ended");
        gateway.visit(&laptop).assert_status(200);
        gateway.refresh(&laptop).assert_status(200);
    });
}

#[test]
fn logout_everywhere_ends_the_users_sessions_and_no_others() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, "");
        let (phone, laptop, bob) = (gateway.login("ann"), gateway.login("ann"), gateway.login("bob"));

        gateway.post("/auth/logout?all=true").bearer(&phone.access).send().assert_status(204);

        for pair in [&phone, &laptop] {
            gateway.visit(pair).assert_error(401, "session_ended");
            gateway.refresh(pair).assert_error(401, "session_ended");
        }
        gateway.visit(&bob).assert_status(200);
        gateway.visit(&gateway.login("ann")).assert_status(200);
    });
}

#[test]
fn a_dead_token_can_end_its_own_session_but_not_the_others() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, &known_secret(""));
        let (phone, laptop) = (gateway.login("ann"), gateway.login("ann"));
        let everywhere = |token: &str| gateway.post("/auth/logout?all=true").bearer(token).send();

        everywhere(&expired(&phone).access).assert_error(401, "token_expired");
        gateway.logout(&expired(&phone)).assert_status(204);
        gateway.visit(&phone).assert_error(401, "session_ended");
        everywhere(&phone.access).assert_error(401, "session_ended");

        gateway.visit(&laptop).assert_status(200);
    });
}

#[test]
fn auth_prefix_moves_the_gateways_routes_and_leaves_other_paths_to_the_backend() {
    let (backend, gateway) = sample("auth_prefix: /api/session");
    let pair = gateway.login("ann");

    let me = gateway.get("/api/session/me").bearer(&pair.access).send();
    assert_eq!(me.json()["name"], "ann");
    for path in ["/auth/me", "/api/session/captcha"] {
        gateway.get(path).bearer(&pair.access).send().assert_status(200);
        assert_eq!(backend.last().target, path);
    }
    gateway.post("/api/session/logout").bearer(&pair.access).send().assert_status(204);
    gateway.visit(&pair).assert_error(401, "session_ended");
}
