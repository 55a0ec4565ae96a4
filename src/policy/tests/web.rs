//! Clients, cookies and a backend's answers.

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use proptest::prelude::*;
use serde_json::json;

use super::seeded;
use crate::config::{self, Either};
use crate::policy::cookies::{ACCESS, Jar, SetCookie};
use crate::policy::{Answer, Client, Condition, Locator, UserSource};
use crate::token::Time;

proptest! {
    #![proptest_config(seeded(50))]

    #[test]
    fn a_cookie_of_any_length_replaces_one_of_any_other(
        lengths in prop::collection::vec(prop_oneof![1..13_000_usize, Just(3900), Just(7800)], 2..4),
        https: bool,
    ) {
        let (mut browser, mut request) = (std::collections::BTreeMap::new(), HeaderMap::new());
        for (length, letter) in lengths.into_iter().zip(["a", "b", "c"]) {
            let value = letter.repeat(length);
            for field in (Jar { request: &request, https }).set(ACCESS, &value, Some(Duration::from_secs(60))) {
                prop_assert!(field.len() <= 4096);
                let cookie = SetCookie::parse(&field, Time::default());
                let text = format!("{}={}", cookie.name, cookie.value);
                browser.insert(cookie.name.to_owned(), (!cookie.clears(Time::default())).then_some(text));
            }
            request = headers(&[("cookie", &browser.values().flatten().cloned().collect::<Vec<_>>().join("; "))]);
            let read = Jar { request: &request, https }.get(ACCESS);
            prop_assert_eq!(read.as_deref(), Some(value.as_bytes()));
        }
    }
}

#[test]
fn forwarding_headers_count_only_as_far_as_the_proxies_are_trusted() {
    let sent =
        headers(&[("x-forwarded-for", "192.0.2.1, 192.0.2.2, 10.0.0.2"), ("x-forwarded-proto", "https")]);
    let seen = |peer: &str| {
        let (host, trusted) = (HeaderValue::from_static("app.example"), ["10.0.0.0/8".parse().unwrap()]);
        let client = Client::new(peer.parse().unwrap(), false, host, &sent, &trusted);
        format!("{} {}", client.address, client.origin())
    };
    assert_eq!(seen("192.0.2.9"), "192.0.2.9 http://app.example");
    assert_eq!(seen("10.0.0.1"), "192.0.2.2 https://app.example");
    assert_eq!(seen("::ffff:10.0.0.1"), "192.0.2.2 https://app.example");
}

#[test]
fn each_stack_has_its_way_to_clear_a_cookie() {
    let clears = |field| SetCookie::parse(&HeaderValue::from_static(field), Time::now()).clears(Time::now());
    assert!(clears("s=\"\"; Path=/"));
    assert!(clears("s=deleted; Max-Age=0"));
    assert!(clears("s=deleted; expires=Thu, 01-Jan-1970 00:00:01 GMT"));
    assert!(clears("s=x; expires=Mon, 11 Oct 1999 22:00:00 GMT"));
    assert!(!clears("s=x; expires=Thu, 01 Jan 1970 00:00:00 GMT; Max-Age=60"));
    assert!(!clears("s=x; Path=/"));
}

#[test]
fn a_location_is_matched_absolute_or_relative() {
    let condition = config::Condition { location: Some("/app/login?error".into()), ..Default::default() };
    let condition = Condition::new(&condition).unwrap();
    let holds = |location| {
        let headers = headers(&[("location", location)]);
        condition.holds(&Answer::new(StatusCode::FOUND, &headers, b"", Time::default()), b"/app/login")
    };
    assert!(holds("https://app.example/app/login?error=1") && holds("login;jsessionid=1?error"));
    assert!(!holds("/app/login") && !holds("/app/home?error"));
}

#[test]
fn the_user_is_read_from_wherever_the_answer_names_them() {
    let at = |text: &str| Locator::new(&Either::Short(text.into())).unwrap();
    let source = UserSource {
        id: at("/data/id"),
        name: Some(at("header:X-Name")),
        roles: Some(at("/data/grants/*/role")),
        extra: vec![("tenant".into(), at("/data/none"))],
    };
    let body = "\u{feff}{\"data\": {\"id\": 9007199254740993, \"grants\": [{\"role\": \"a\"}, {\"role\": [\"b\"]}]}}";
    let headers = headers(&[("x-name", "Zoë")]);
    let user = source.read(&Answer::new(StatusCode::OK, &headers, body.as_bytes(), Time::default())).unwrap();
    assert_eq!(json!(user), json!({ "id": "9007199254740993", "name": "Zoë", "roles": ["a", "b"] }));
}

fn headers(fields: &[(&'static str, &str)]) -> HeaderMap {
    fields
        .iter()
        .map(|&(name, value)| (HeaderName::from_static(name), value.as_bytes().try_into().unwrap()))
        .collect()
}
