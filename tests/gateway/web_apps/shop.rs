//! A server-rendered app with a form login and a session cookie, whose state a test can change.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::json;

use super::browser::Browser;
use crate::support::{Backend, Client, Gateway, PASSWORD, Request, Response, SECRET, eventually};

/// `login.keep` for the shop, as a line for [`Shop::config`].
pub(super) const KEEP: &str = "keep: { cookies: [sid], gone: [{ cookie_cleared: sid }] }";

pub(super) struct Shop {
    pub(super) backend: Backend,
    pub(super) state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub(super) struct State {
    /// User names by the value of the `sid` cookie.
    pub(super) sessions: HashMap<String, String>,
    /// Everybody's roles.
    pub(super) roles: Vec<String>,
    /// Given at /profile in place of the user.
    pub(super) profile: Option<Response>,
    /// While set, requests with the query `slow` get no answer.
    pub(super) stalled: bool,
}

impl Shop {
    pub(super) fn start() -> Self {
        let state = Arc::new(Mutex::new(State { roles: vec!["user".to_owned()], ..State::default() }));
        let shared = state.clone();
        let backend = Backend::start(move |request| {
            if request.target.ends_with("?slow") {
                eventually("the test to let the answer go", || !shared.lock().stalled);
            }
            shared.lock().answer(request)
        });
        Self { backend, state }
    }

    /// Browser mode, with further keys for `login` (in flow style) and for the top level.
    pub(super) fn config(&self, login: &str, rest: &str) -> String {
        let tokens =
            if rest.contains("tokens:") { String::new() } else { format!("tokens: {{ secret: {SECRET} }}") };
        let cookies = if rest.contains("cookies:") { "" } else { "cookies: { enabled: true }" };
        let user = "profile: { path: /profile }, user: { id: /name, name: /name, roles: /roles }";
        let login = format!("login: {{ path: /login, success: {{ status: 302 }}, {user}, {login} }}");
        self.backend.config(&[&login, cookies, &tokens, rest].join("\n"))
    }

    pub(super) fn gateway(&self, login: &str) -> Gateway {
        Gateway::start(&self.config(login, ""))
    }

    /// The `sid` cookie of the latest request.
    pub(super) fn last_sid(&self) -> Option<String> {
        self.backend.last().cookie("sid").map(str::to_owned)
    }

    pub(super) fn profile_calls(&self) -> usize {
        self.backend.requests().iter().filter(|request| request.path() == "/profile").count()
    }
}

#[track_caller]
pub(super) fn sign_in(site: &Client, user: &str) -> Browser {
    Browser::signed_in(site, "/login", user)
}

pub(super) fn redirect(location: &str) -> Response {
    Response::new(302).with_header("Location", location)
}

pub(super) fn html(body: &str) -> Response {
    Response::new(200).with_header("Content-Type", "text/html; charset=utf-8").with_body(body)
}

impl State {
    fn answer(&mut self, request: &Request) -> Response {
        let user = request.cookie("sid").and_then(|sid| self.sessions.get(sid)).cloned();
        match (&*request.method, request.path(), user) {
            ("POST", "/login", _) if request.field("password").as_deref() == Some(PASSWORD) => {
                let cookie = self.new_session(request.field("username").unwrap());
                let answer = redirect("/home").with_header("Set-Cookie", cookie);
                answer.with_header("Set-Cookie", "theme=dark; Path=/")
            }
            ("GET", "/login", Some(_)) => redirect("/home"),
            (_, "/login", _) => html(r#"<form method="post" action="/login"></form>"#),
            (_, "/profile", _) if self.profile.is_some() => self.profile.clone().unwrap(),
            (_, "/profile", None) => redirect("/login"),
            (_, "/profile", Some(user)) => {
                Response::new(200).with_json(json!({ "name": user, "roles": self.roles }))
            }
            (_, "/rotate", Some(user)) => html("rotated").with_header("Set-Cookie", self.new_session(user)),
            (_, "/move", Some(user)) => html("moved")
                .with_header("Set-Cookie", self.new_session(user))
                .with_header("Set-Cookie", "sid=; Max-Age=0; Path=/old"),
            (_, "/forget", _) => redirect("/login").with_header("Set-Cookie", "sid=; Max-Age=0; Path=/"),
            (_, "/broken", _) => Response::new(500),
            (_, _, user) => {
                let page = html(&format!("Hello {}", user.as_deref().unwrap_or("stranger")));
                page.with_header("Cache-Control", "public, max-age=600")
            }
        }
    }

    fn new_session(&mut self, user: String) -> String {
        let sid = format!("backend-secret-{}", fastrand::u64(..));
        self.sessions.insert(sid.clone(), user);
        format!("sid={sid}; Path=/; HttpOnly")
    }
}
