//! From a [`Page`] to HTML, and the headers that go with it.

use std::path::PathBuf;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use memchr::memmem;
use minijinja::{Environment, Value, context};
use pingora::http::RequestHeader;

use super::config::{PagesConfig, read_logo};
use super::language::Language;
use super::page::Page;
use super::templates;
use super::templates::BUILT_IN;
use super::words::words;
use crate::config::Scope;
use crate::http::{Edit, Reply};
use crate::token::FactorMethod;

/// The only script that a page may run.
const PASSKEY_SCRIPT: &str = include_str!("templates/passkey.js");

pub(crate) struct Pages {
    title: Option<String>,
    logo: Option<Value>,
    /// The operator's templates, and their folder.
    custom: Option<(Environment<'static>, PathBuf)>,
    pub(crate) logout_path: String,
    pub(crate) account_path: Option<String>,
    factors_path: Option<String>,
    has_passkeys: bool,
}

impl Pages {
    /// `None` outside browser mode. `factor_methods` is `None` without `second_factor`.
    pub(crate) fn compile(
        config: &PagesConfig,
        browser_mode: bool,
        factor_methods: Option<&[FactorMethod]>,
        auth_prefix: &str,
        scope: Scope<'_>,
    ) -> Option<Self> {
        if !browser_mode {
            config.require_browser_mode(scope);
            return None;
        }
        let logo = config.logo.as_ref().and_then(|path| read_logo(path, scope.at("logo")));
        let custom = config.dir.as_ref().and_then(|dir| {
            templates::load(dir, scope.at("dir")).map(|templates| (templates, scope.resolve(dir)))
        });
        let pages = Self {
            title: config.title.clone(),
            logo: logo.map(Value::from_safe_string),
            custom,
            logout_path: format!("{auth_prefix}/logout"),
            account_path: (config.account || factor_methods.is_some())
                .then(|| format!("{auth_prefix}/account")),
            factors_path: factor_methods.map(|_| format!("{auth_prefix}/factors")),
            has_passkeys: factor_methods.is_some_and(|methods| methods.contains(&FactorMethod::Passkey)),
        };
        pages.try_custom_templates(scope.at("dir"));
        Some(pages)
    }

    /// A misspelt value or a missing include shows only when a template runs.
    fn try_custom_templates(&self, scope: Scope<'_>) {
        let Some((custom, dir)) = &self.custom else { return };
        for (page, language) in Page::samples().iter().flat_map(|page| Language::ALL.map(|it| (page, it))) {
            scope.check(self.html(custom, page, language, "").map_err(|it| templates::problem(dir, &it)));
        }
    }

    /// Makes `page` the body of `reply`, whose status and other headers stay.
    pub(crate) fn render(&self, page: &Page, request: &RequestHeader, request_id: &str, reply: &mut Reply) {
        let language = Language::wanted_by(&request.headers);
        let custom = self.custom.as_ref().and_then(|(custom, dir)| {
            let warn = |error: &minijinja::Error| {
                let fault = templates::problem(dir, error).message;
                log::warn!("the built-in page was shown: {fault} (request {request_id})");
            };
            self.html(custom, page, language, request_id).inspect_err(warn).ok()
        });
        let html = match custom.map_or_else(|| self.html(&BUILT_IN, page, language, request_id), Ok) {
            Ok(html) => html,
            Err(error) => return log::error!("a page was not shown: {error} (request {request_id})"),
        };
        // An app that works in frames should show its errors there too.
        let is_framed =
            request.headers.get("sec-fetch-dest").is_some_and(|it| it == "iframe" || it == "frame");
        let ancestors = if is_framed && matches!(page, Page::Refusal(_)) { "'self'" } else { "'none'" };
        let header = &mut reply.header;
        header.set("Content-Type", "text/html; charset=utf-8");
        header.set("Content-Language", language.tag());
        header.set("Content-Security-Policy", self.policy(&html, ancestors));
        header.set("X-Content-Type-Options", "nosniff");
        // Under a stricter one, a form's `Origin` would be `null`.
        header.set("Referrer-Policy", "same-origin");
        header.add("Vary", "Accept-Language");
        reply.body = html.into();
    }

    fn html(
        &self,
        templates: &Environment<'_>,
        page: &Page,
        language: Language,
        request_id: &str,
    ) -> Result<String, minijinja::Error> {
        templates.get_template(page.template())?.render(context! {
            t => words(language),
            lang => language.tag(),
            title => self.title.as_deref(),
            logo => self.logo.clone(),
            request_id,
            logout_path => self.logout_path.as_str(),
            account_path => self.account_path.as_deref(),
            factors_path => self.factors_path.as_deref(),
            passkey_script => self.has_passkeys.then(|| Value::from_safe_string(PASSKEY_SCRIPT.to_owned())),
            ..page.values(language)
        })
    }

    /// Allows the page's own `<style>` elements, which escaped text cannot add to, and no script but ours.
    fn policy(&self, html: &str, ancestors: &str) -> String {
        let styles =
            html.split("<style").skip(1).filter_map(|rest| rest.split_once('>')?.1.split_once("</style>"));
        let hashes: String = styles
            .map(|(style, _)| format!(" 'sha256-{}'", STANDARD.encode(digest(&SHA256, style.as_bytes()))))
            .collect();
        let assets = match self.custom {
            Some(_) => format!("style-src 'self'{hashes}; img-src 'self' data:; font-src 'self' data:"),
            None => format!("style-src{hashes}; img-src data:"),
        };
        let script = match memmem::find(html.as_bytes(), PASSKEY_SCRIPT.as_bytes()).is_some() {
            true => format!(
                "; script-src 'sha256-{}'; connect-src 'self'",
                STANDARD.encode(digest(&SHA256, PASSKEY_SCRIPT.as_bytes()))
            ),
            false => String::new(),
        };
        format!("default-src 'none'; {assets}{script}; base-uri 'none'; frame-ancestors {ancestors}")
    }
}
