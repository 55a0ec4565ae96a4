//! Browser mode: the pair in cookies, the way to the login page and back, and pages for people.

mod backend_cookies;
mod config;
mod jar;
mod mode;
mod navigation;
mod oidc_cookies;
pub(crate) mod pages;
mod redirects;
pub(crate) mod referrer_policy;
mod sign_in_form;

pub(crate) use self::backend_cookies::BackendCookies;
pub(crate) use self::config::CookiesConfig;
pub(crate) use self::jar::{
    ACCESS_COOKIE, CHALLENGE_COOKIE, INVITATION_COOKIE, Jar, REFRESH_COOKIE, SEALED_COOKIE, is_gateway_cookie,
};
pub(crate) use self::mode::Browser;
pub(crate) use self::navigation::{is_navigation, wants_page};
pub(crate) use self::oidc_cookies::{BrowserKey, SignInCount};
pub(crate) use self::redirects::{
    MAX_RETURN, WayBack, is_local, next_of_form, page_of_form, remember_return, take_return, to_login_page,
    with_next,
};
pub(crate) use self::sign_in_form::{FormState, FormSubmission};
