//! The built-in sign-in page, and its answers to its own form.

use http::StatusCode;
use pingora::http::RequestHeader;
use uuid::Uuid;

use super::method::Login;
use crate::browser::pages::{Page, SignInPage};
use crate::browser::{FormState, FormSubmission, WayBack, take_return, with_next};
use crate::edge::RequestContext;
use crate::http::{Fields, Reply};
use crate::refusal::Code;
use crate::routing::Path;
use crate::token::fingerprint;

/// In the page's query: a sign-in has just succeeded, so a browser with no session drops cookies.
const COOKIE_CHECK: &str = "cookie_check";
/// Of the characters in `next` that HTML escapes.
const MAX_MARKS: usize = 1024;

pub(crate) fn show_page(context: &mut RequestContext, request: &RequestHeader, login: &Login) -> Reply {
    // Without cookies, a browser would have nowhere to put the pair.
    if !login.in_cookies {
        return context.refuse(request, Code::MethodNotAllowed.into()).with("Allow", "POST");
    }
    let query = Fields::Form(Path::split(request.raw_path()).1);
    let next = query.get("next").unwrap_or_default();
    // The caller is of this login's realm or of none, and one of none may have been sent here to get one.
    let is_signed_in = context.trace.caller.as_ref().is_some_and(|token| token.realm().is_some());
    let (username, error) = match FormState::of(context, request) {
        Some(FormState::Failed(name)) => (name, Some("login_failed")),
        _ if is_signed_in => return go_on(context, request, next),
        None if query.get(COOKIE_CHECK).is_some() => (String::new(), Some("cookies_blocked")),
        None | Some(FormState::Shown) => (String::new(), None),
    };
    form(context, request, login, SignInPage { next, username, error, ..SignInPage::default() })
        .reply(StatusCode::OK)
}

impl Login {
    /// The form again, after a passkey that signs nobody in.
    pub(crate) fn refuse_passkey(
        &self,
        context: &mut RequestContext,
        request: &RequestHeader,
        next: String,
    ) -> Reply {
        context.trace.error = Some(Code::FactorInvalid);
        let page = SignInPage { next, error: Some("passkey_unknown"), ..SignInPage::default() };
        form(context, request, self, page).reply(StatusCode::BAD_REQUEST)
    }
}

/// A browser's POST to a login of the gateway's own.
pub(super) struct Submitted<'a> {
    pub(super) context: &'a mut RequestContext,
    pub(super) request: &'a RequestHeader,
    pub(super) login: &'a Login,
    pub(super) body: &'a [u8],
    pub(super) fields: Fields<'a>,
}

impl Submitted<'_> {
    pub(super) fn accept(self) -> Reply {
        let (next, is_our_form) = (self.field("next"), self.is_our_form());
        let mut reply = if is_our_form && FormState::of(self.context, self.request).is_none() {
            let check = format!("{}?{COOKIE_CHECK}=1", self.login.path());
            Reply::redirect(StatusCode::SEE_OTHER, with_next(&check, next.as_bytes()))
        } else {
            go_on(self.context, self.request, next)
        };
        if is_our_form {
            let submission = fingerprint([&self.login.index.to_be_bytes()[..], self.body].concat());
            reply.header.extensions_mut().insert(FormSubmission(submission));
        }
        reply
    }

    /// Redirects to the form, so that Back and Reload do not ask to send the password again.
    pub(super) fn reject(self) -> Reply {
        self.context.trace.error = Some(Code::LoginFailed);
        let (next, username) = (self.field("next"), self.field("username"));
        if self.is_our_form() && FormState::of(self.context, self.request).is_some() {
            FormState::store(Some(FormState::Failed(username)), self.context, self.request);
            return Reply::redirect(StatusCode::SEE_OTHER, with_next(self.login.path(), next.as_bytes()));
        }
        // Nothing shows that a cookie would carry the error across a redirect.
        let page = SignInPage { next, username, error: Some("login_failed"), ..SignInPage::default() };
        let reply = form(self.context, self.request, self.login, page).reply(StatusCode::UNAUTHORIZED);
        reply.with("WWW-Authenticate", "Bearer")
    }

    fn field(&self, name: &str) -> String {
        self.fields.get(name).unwrap_or_default()
    }

    /// A front end's own form may post here too.
    fn is_our_form(&self) -> bool {
        Uuid::try_parse(&self.field("form_id")).is_ok()
    }
}

fn form(context: &mut RequestContext, request: &RequestHeader, login: &Login, page: SignInPage) -> Page {
    FormState::store(Some(FormState::Shown), context, request);
    let is_here = login.path().as_bytes() == Path::split(request.raw_path()).0;
    let passkey_login = login.signs_in_by_passkey().then(|| login.path().to_owned());
    let action = (!is_here).then(|| login.path().to_owned());
    // Anybody chooses these two, and the page repeats them in escapes of six bytes.
    let marks = page.next.bytes().filter(|byte| b"\"'&/<>".contains(byte)).count();
    let is_kept = marks <= MAX_MARKS && page.next.len() <= context.edge.limits.url_bytes.0.0;
    let next = if is_kept { page.next } else { String::new() };
    let username = page.username.chars().take(FormState::MAX_NAME_CHARS).collect();
    Page::SignIn(SignInPage {
        next,
        username,
        action,
        passkey_login,
        form_id: Uuid::new_v4().to_string(),
        ..page
    })
}

pub(super) fn go_on(context: &mut RequestContext, request: &RequestHeader, next: String) -> Reply {
    if FormState::of(context, request).is_some() {
        FormState::store(None, context, request);
    }
    let mut reply = Reply::redirect(StatusCode::SEE_OTHER, "/");
    WayBack::offer(std::iter::once(next.into_bytes()).chain(take_return(context, request)), &mut reply);
    reply
}
