//! The demo's backend. It has a JSON login, and otherwise believes the identity headers.

use minijinja::{Environment, context};
use pingora::http::ResponseHeader;
use pingora::protocols::http::ServerSession;
use pingora::protocols::l4::stream::Stream;
use pingora::{ErrorType, OrErr};
use serde_json::json;
use tokio::net::TcpListener;

use crate::http::Fields;

const PAGE: &str = include_str!("page.html");

pub(super) async fn serve(listener: TcpListener) {
    while let Ok((stream, _)) = listener.accept().await {
        tokio::spawn(answer(ServerSession::new_http1(Box::new(Stream::from(stream)))));
    }
}

async fn answer(mut session: ServerSession) -> pingora::Result<()> {
    if !session.read_request().await? {
        return Ok(());
    }
    let body = session.read_request_body().await?.unwrap_or_default();
    let header = |name| String::from_utf8_lossy(session.get_header_bytes(name)).into_owned();
    let (kind, text) = match session.req_header().uri.path() {
        "/api/login" => ("application/json", login(&Fields::parse(&body).unwrap_or_default()).to_string()),
        path if path.starts_with("/api/") => {
            let caller = json!({ "id": header("x-user-id"), "name": header("x-user-name"), "roles": header("x-user-roles") });
            ("application/json", json!({ "path": path, "caller": caller }).to_string())
        }
        path => {
            let [id, name, roles] = ["x-user-id", "x-user-name", "x-user-roles"].map(header);
            let page =
                Environment::new().render_named_str("page.html", PAGE, context! { path, id, name, roles });
            ("text/html; charset=utf-8", page.or_err(ErrorType::InternalError, "the sample page")?)
        }
    };
    let mut response = ResponseHeader::build(200, None)?;
    response.insert_header("Content-Type", kind)?;
    response.set_content_length(text.len())?;
    session.set_keepalive(None);
    session.write_response_header(Box::new(response)).await?;
    session.write_response_body(text.into(), true).await?;
    session.finish_body().await
}

/// Like many, it answers HTTP 200 either way.
fn login(fields: &Fields<'_>) -> serde_json::Value {
    match (fields.get("username").as_deref(), fields.get("password").as_deref()) {
        (Some("ann"), Some("demo")) => {
            json!({ "code": 200, "data": { "id": "ann", "name": "ann", "roles": ["admin"] } })
        }
        (Some("bob"), Some("demo")) => {
            json!({ "code": 200, "data": { "id": "bob", "name": "bob", "roles": ["user"] } })
        }
        _ => json!({ "code": 500, "message": "wrong name or password" }),
    }
}
