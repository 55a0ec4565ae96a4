//! Planning is bounded for every request, and the bound is out of real clients' way.

use http::{HeaderValue, Method};
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;

use super::routes;
use crate::refusal::Refusal;
use crate::routing::overrides::TOO_MANY_VARIANTS;
use crate::routing::readings::TOO_MANY_SEGMENTS;
use crate::routing::steps::{MAX_STEPS, TOO_AMBIGUOUS};
use crate::routing::{Hosts, Own, OwnPaths, RequestLine, Router, StepCount};
use crate::testing::{headers, seeded};

const MAX_URL: usize = 8 << 10;
/// The count includes the piece of work that is refused. The dearest is to fold 8 KiB of letters outside ASCII.
const BOUND: usize = MAX_STEPS + 9 * MAX_URL;
/// With this in front, a path has all 64 readings.
const EVERY_READING: &str = "/A/;x%2f";
const USUAL_ROUTES: &str = "[{ path: /index.php, query: { action: purge } }, { path: /Admin/**, methods: DELETE },
    { path: /api/*/files/** }, { path: /app/**, strip_prefix: /app }, { path: /**/private/** }, { path: /** }]";

fn router(list: &str) -> Router {
    let ((routes, report), mut own) = (routes(list), OwnPaths::default());
    let query = [("k0".to_owned(), "v0".to_owned())];
    own.add_with_query("/a", &query, Own::Login(0), &Hosts::default(), report.root());
    own.close("/a/a.php", &query, vec![0]);
    Router::new(routes, own, MAX_URL)
}

/// The steps that planning took, and its refusal or veto.
fn count(
    router: &Router,
    method: &str,
    target: &str,
    fields: &[(&'static str, &str)],
) -> (usize, Option<Refusal>) {
    let (method, host) = (method.parse::<Method>().unwrap(), HeaderValue::from_static("app.example"));
    let steps = router.steps();
    let plan =
        RequestLine::new(&method, &host, target.as_bytes(), &headers(fields)).plan_within(router, &steps);
    (steps.taken(), plan.map_or_else(Some, |plan| plan.veto))
}

fn overrides(count: usize) -> String {
    (0..count).map(|number| format!("M{number}")).collect::<Vec<_>>().join(",")
}

fn tables() -> impl Strategy<Value = String> {
    let steps = vec(select(&["a", "a", "A", "é", "*", "**", "**", "**", "a;x", "a%2Fa", ""][..]), 1..12);
    let query = weighted(0.4, (0..3, 0..8));
    let route =
        (steps, query, select(&["", ", methods: POST", ", host: '*.example'", ", ignore_case: true"][..]));
    let route = route.prop_map(|(steps, query, more)| {
        let query = query.map(|(key, value)| format!(", query: {{ k{key}: v{value} }}")).unwrap_or_default();
        format!("{{ path: '/{}'{query}{more} }}", steps.join("/"))
    });
    vec(route, 0..40).prop_map(|routes| {
        format!("[{}{{ path: /** }}]", routes.join(", ") + if routes.is_empty() { "" } else { ", " })
    })
}

/// Runs of pieces, cut to fit the longest URL.
fn runs(pieces: &'static [&'static str], longest: usize) -> impl Strategy<Value = String> {
    vec((select(pieces), prop_oneof![0..4_usize, 0..170_usize, 0..4000_usize]), 0..4).prop_map(move |runs| {
        let text: String = runs.into_iter().map(|(piece, count)| piece.repeat(count)).collect();
        text[..text.floor_char_boundary(longest)].to_owned()
    })
}

fn targets() -> impl Strategy<Value = String> {
    let path = runs(&["/a", "/a", "/A", "/", "%2Fa", ";x", "%3B", "é", "/É", "%ff", "a"], 6000);
    let query =
        runs(&["k0=v0&", "K1=V1&k1=v2&", "k2=v3&k2=v4&k2=v5&", "a&", ";.", "é=É&", "_method=PUT&"], 2000);
    (select(&["/a", "/a/a.php", EVERY_READING, EVERY_READING][..]), path, query)
        .prop_map(|(start, path, query)| format!("{start}{path}?{query}"))
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn planning_takes_a_bounded_number_of_steps(
        table in tables(),
        requests in vec((select(&["GET", "POST", "MOVE"][..]), targets(), select(&[0, 0, 1, 7, 63, 5000][..]), targets()), 4),
    ) {
        let router = router(&table);
        for (method, target, names, second) in requests {
            let second = second.replace('é', "%C3%A9").replace('É', "%C3%89");
            let fields = [("x-http-method-override", &*overrides(names)), ("destination", &format!("http://other.example{second}"))];
            let (steps, _) = count(&router, method, &target, &fields);
            prop_assert!(steps <= BOUND, "{} steps", steps);
        }
    }

    /// Without this, the bound could be kept by refusing everything.
    #[test]
    fn no_table_makes_a_path_of_a_dozen_segments_too_ambiguous(
        table in tables(),
        path in vec(select(&["/a", "/A", "/é", "/a%2Fa", "/"][..]), 1..12),
    ) {
        let (steps, refusal) = count(&router(&table), "POST", &format!("{}?k0=v1&k1=v1", path.concat()), &[("x-http-method", "PUT")]);
        prop_assert_ne!(refusal, Some(TOO_AMBIGUOUS), "{} steps", steps);
    }
}

#[test]
fn the_largest_requests_of_real_clients_are_planned() {
    let router = router(USUAL_ROUTES);
    let deep = format!("/dav{}/", "/Projects%20%E6%96%87%E4%BB%B6".repeat(250));
    for (method, target, fields) in [
        ("GET", format!("/img/{}", "QUJDREVGR0hJSktM/".repeat(470)), vec![]),
        ("GET", format!("/Search;q={};jsessionid=AB/", "a%2Fb%20%E6%96%87%E4%BB%B6".repeat(60)), vec![]),
        ("POST", format!("/app/{}", "%D0%96".repeat(1300)), vec![("x-http-method-override", "PUT")]),
        ("GET", format!("/index.php?{}action=purge", "ids[]=1&".repeat(1000)), vec![]),
        ("MOVE", deep.clone(), vec![("destination", &*format!("https://other.example{deep}"))]),
    ] {
        assert_eq!(count(&router, method, &target, &fields).1, None, "{method} {target:.40}");
    }
}

#[test]
fn each_limit_has_its_own_refusal_and_the_cheap_ones_come_first() {
    let router = router(USUAL_ROUTES);
    let get =
        |target: &str, names| count(&router, "GET", target, &[("x-http-method-override", &overrides(names))]);
    let (steps, refusal) = get(&format!("{EVERY_READING}{}", "/a".repeat(4000)), 63);
    assert_eq!((steps, refusal), (0, Some(TOO_MANY_SEGMENTS)));
    assert_eq!(get(&"/a".repeat(512), 63).1, None);
    assert_eq!(get(&format!("/{}", "%2Fa".repeat(512)), 1).1, Some(TOO_MANY_SEGMENTS));
    let (_, refusal) = count(&router, "MOVE", "/a", &[("destination", &"/a".repeat(513))]);
    assert!(refusal.is_some_and(|it| it.status == 414 && it.message.contains("Destination")), "{refusal:?}");
    assert_eq!(get("/a", 65), (0, Some(TOO_MANY_VARIANTS)));
    assert_eq!(get(&format!("{EVERY_READING}{}", "/private".repeat(500)), 63).1, Some(TOO_AMBIGUOUS));
}

#[test]
fn all_plans_of_one_request_share_its_allowance() {
    let (router, target) = (router(USUAL_ROUTES), format!("{EVERY_READING}{}", "/a".repeat(150)));
    let fitting = MAX_STEPS / count(&router, "GET", &target, &[]).0;
    let (line, steps) = (super::line(&format!("GET {target}")), StepCount::default());
    let planned = (0..10).take_while(|_| line.plan_counted(&router, &steps).is_ok()).count();
    assert_eq!(planned, fitting);
    assert_eq!(super::line("GET /").plan_counted(&router, &steps).err(), Some(TOO_AMBIGUOUS));
}

#[test]
fn method_overrides_share_the_work_on_the_path() {
    let (router, target) = (router(USUAL_ROUTES), format!("{EVERY_READING}{}", "/a".repeat(150)));
    let [one, many] =
        [1, 63].map(|names| count(&router, "GET", &target, &[("x-http-method", &overrides(names))]));
    assert_eq!((one.1, many.1), (None, None));
    assert!(many.0 < one.0 + 5000, "{one:?} {many:?}");
}

#[test]
fn thousands_of_routes_with_one_pattern_refuse_no_plain_request() {
    let list: Vec<_> =
        (0..20_000).map(|number| format!("{{ path: /**, host: '*.t{number}.example' }}")).collect();
    let router = router(&format!("[{}, {{ path: /** }}]", list.join(", ")));
    assert_eq!(count(&router, "MOVE", "/Files/a/", &[("destination", "/Files/b/")]).1, None);
}

#[test]
fn a_routes_query_is_also_read_as_php_does() {
    let router = router(USUAL_ROUTES);
    for query in ["+action=purge", "action[]=purge", "action=view&action%00=purge"] {
        let plan = super::line(&format!("GET /index.php?{query}")).plan(&router).unwrap();
        assert_eq!(plan.guards.iter().map(|route| route.rank).collect::<Vec<_>>(), [5, 0], "{query}");
    }
}
