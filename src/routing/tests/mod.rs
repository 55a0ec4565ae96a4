mod ignore_case;
mod lints;
mod login_query;
mod segments;
mod steps;

use std::path::Path;

use http::{HeaderMap, HeaderValue};

use super::{Mode, OwnPaths, RequestLine, Route, RouteConfig, RouteSetting, Router, compile};
use crate::config::{Report, Source, parse};
use crate::upstream::Upstreams;

/// The routes of a YAML list, all to upstream 0, and the report on them.
fn routes(list: &str) -> (Vec<Route>, Report) {
    #[derive(serde::Deserialize)]
    struct File {
        routes: Vec<RouteConfig>,
    }
    let (file, report) = parse::<File>(Source::new(Path::new("gateway.yaml"), &format!("routes: {list}")));
    let setting = RouteSetting {
        mode: Mode::Enforce,
        upstreams: &Upstreams::default(),
        forward_auth: true,
        trusted: Vec::new(),
        issues_tokens: true,
    };
    let routes = compile(&file.unwrap().routes, &setting, report.root());
    assert!(!report.root().has_faults(), "{}", report.finish().0);
    (routes.into_iter().map(|route| Route { upstream: Some(0), ..route }).collect(), report)
}

fn router(list: &str) -> Router {
    Router::new(routes(list).0, OwnPaths::default(), usize::MAX)
}

fn warnings(list: &str) -> String {
    routes(list).1.finish().0.to_string()
}

/// From a method and a target, such as `GET /`.
fn line(request: &str) -> RequestLine {
    let (method, target) = request.split_once(' ').unwrap();
    let host = HeaderValue::from_static("app.example");
    RequestLine::new(&method.parse().unwrap(), &host, target.as_bytes(), &HeaderMap::new())
}
