//! The legacy JSON API that most tests stand the gateway in front of.

use serde_json::json;

use super::setup::{add_missing, dedent};
use super::{Backend, Request, Response};

/// Every sample user's password.
pub(crate) const PASSWORD: &str = "correct-horse-battery";

/// `POST /api/login` signs in `ann` (id 1, role admin), `bob` (id 2, role user) and any other name (which
/// is its own id, role user). It refuses with HTTP 200 and `{"code": 500}`. All else is echoed.
pub(crate) fn sample_app(request: &Request) -> Response {
    if (&*request.method, request.path()) != ("POST", "/api/login") {
        let echo = json!({ "method": request.method, "target": request.target, "body": request.text() });
        return Response::new(200).with_json(echo);
    }
    let name = request.field("username").filter(|_| request.field("password").as_deref() == Some(PASSWORD));
    let user = match name.as_deref() {
        None => return Response::new(200).with_json(json!({ "code": 500, "msg": "wrong password" })),
        Some("ann") => json!({ "id": 1, "name": "ann", "roles": ["admin"] }),
        Some("bob") => json!({ "id": 2, "name": "bob", "roles": ["user"] }),
        Some(name) => json!({ "id": name, "name": name, "roles": ["user"] }),
    };
    Response::new(200).with_json(json!({ "code": 200, "data": user }))
}

const LOGIN: &str = "
  path: /api/login
  success: { json: { /code: 200 } }
  user: { id: /data/id, name: /data/name, roles: /data/roles }";

const ROUTES: &str = "
  - { path: /public/**, access: public }
  - { path: /admin/**, roles: [admin] }
  - { path: /** }";

impl Backend {
    pub(crate) fn sample() -> Self {
        Self::start(sample_app)
    }

    /// `yaml`, plus whichever it lacks of `upstreams` (this backend, as `app`), `login` (the sample app's)
    /// and `routes` (`/public/**` open, `/admin/**` for admins, the rest for anyone signed in).
    pub(crate) fn config(&self, yaml: &str) -> String {
        let upstreams = format!("{{ app: \"{}\" }}", self.url());
        add_missing(dedent(yaml), &[("upstreams", &upstreams), ("login", LOGIN), ("routes", ROUTES)])
    }
}
