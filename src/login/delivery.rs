//! Answering a login: the pair goes into the backend's answer, or into one of the gateway's own.

use http::{StatusCode, header};
use pingora::http::RequestHeader;

use super::flow::Conclusion;
use super::method::{BackendAnswer, Login};
use super::page::Submitted;
use crate::browser::{BackendCookies, Browser, WayBack, is_navigation, next_of_form, take_return};
use crate::edge::{Filled, RequestContext, SetCookies, merge};
use crate::http::{Edit, Fields, Reply};
use crate::oauth::pair_response;
use crate::refusal::{Code, Refusal};
use crate::token::{Issuer, Pair};

pub(super) struct Delivery<'a> {
    pub(super) context: &'a mut RequestContext,
    pub(super) request: &'a RequestHeader,
    pub(super) login: &'a Login,
    pub(super) browser: &'a Browser,
    pub(super) issuer: &'a Issuer,
}

impl Delivery<'_> {
    /// `body` is what the client submitted.
    pub(super) fn answer(
        mut self,
        conclusion: Result<Conclusion, Refusal>,
        body: &[u8],
    ) -> Result<Reply, Refusal> {
        let is_own_page =
            self.login.backend().is_none() && self.login.in_cookies && is_navigation(self.request);
        match conclusion {
            Ok(Conclusion::Answered(reply)) => Ok(reply),
            Ok(Conclusion::Held(challenge)) => {
                let of_own_form = is_own_page
                    .then(|| self.submitted(body).fields.get("next"))
                    .flatten()
                    .map(String::into_bytes);
                let next = of_own_form.or_else(|| next_of_form(self.request)).unwrap_or_default();
                Ok(challenge.ask(self.context, self.request, self.login.in_cookies, &next))
            }
            Ok(Conclusion::Opened(pair, answer)) => {
                self.context.cookies = SetCookies::default();
                if self.login.in_cookies {
                    self.browser.set_pair(self.context, self.request, &pair);
                }
                let filled = self.fill(&pair)?;
                Ok(match answer {
                    Some(answer) => self.extend(answer, filled),
                    None if is_own_page => self.submitted(body).accept(),
                    None => filled.into(),
                })
            }
            Err(refusal) if is_own_page && refusal.code == Code::LoginFailed => {
                Ok(self.submitted(body).reject())
            }
            Err(refusal) => Err(refusal),
        }
    }

    /// An OAuth client knows one shape, whatever `responses.pair` says.
    fn fill(&self, pair: &Pair) -> Result<Filled, Refusal> {
        let Some(client) = &self.login.site.client else {
            return Ok(self.context.edge.responses.pair(pair, !self.login.in_cookies));
        };
        Ok(Filled {
            status: StatusCode::OK,
            headers: Vec::new(),
            body: pair_response(self.issuer, client, pair)?,
        })
    }

    fn submitted<'s>(&'s mut self, body: &'s [u8]) -> Submitted<'s> {
        // It has been taken for a login, so it has not too many.
        let fields = Fields::parse(body).unwrap_or_default();
        Submitted { context: self.context, request: self.request, login: self.login, body, fields }
    }

    /// The backend's answer with the pair in it.
    fn extend(
        &mut self,
        BackendAnswer { mut reply, json, superseded }: BackendAnswer,
        filled: Filled,
    ) -> Reply {
        let (login, request) = (self.login, self.request);
        if login.in_cookies {
            let remembered = take_return(self.context, request);
            // With none, the gateway did not send the browser here, and the backend knows where it was going.
            if reply.header.status.is_redirection() && (remembered.is_some() || !login.shadow) {
                let next = next_of_form(request).filter(|_| remembered.is_some());
                WayBack::offer(next.into_iter().chain(remembered), &mut reply);
            }
        } else {
            let is_oauth = login.site.client.is_some();
            if json.is_none() || is_oauth {
                let _ = reply.header.set_status(StatusCode::OK).and(reply.header.set_reason_phrase(None));
                reply.header.remove_header(&header::LOCATION);
                reply.header.set("Content-Type", "application/json");
            }
            let mut body = json.unwrap_or_default();
            // OAuth clients take any `error` for a failure, also a backend's `"error": null`.
            if let Some(fields) = body.as_object_mut().filter(|_| is_oauth) {
                fields.shift_remove("error");
            }
            merge(&mut body, filled.body, !login.shadow);
            reply.rewrite(&body);
        }
        BackendCookies { names: superseded, ..login.backend_cookies.clone() }.clear(self.context, request);
        for (name, value) in filled.headers {
            match name.eq_ignore_ascii_case(b"set-cookie") {
                true => reply.header.add(name, value),
                false => reply.header.set(name, value),
            }
        }
        reply.uncacheable()
    }
}
