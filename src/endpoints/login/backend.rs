//! Signing in through the backend's own login.

use bytes::Bytes;
use http::{StatusCode, header};
use pingora::http::RequestHeader;
use serde_json::Value;

use super::{redact, throttle};
use crate::access::profile::{self, MAX_ANSWER, Page};
use crate::access::{browser, keep};
use crate::exchange::{Edit, Exchange, Passage, Reply};
use crate::gateway::{BackendLogin, Login};
use crate::policy::cookies::Names;
use crate::policy::{Answer, Code, Locator, Refusal, merge};
use crate::session::{Kept, Opening};
use crate::telemetry::METRICS;
use crate::token::{Pair, Time, text_of};

pub(super) struct Call<'a> {
    pub(super) request: &'a RequestHeader,
    pub(super) login: &'a Login,
    pub(super) backend: &'a BackendLogin,
    pub(super) passage: &'a Passage,
}

impl Call<'_> {
    pub(super) async fn sign_in(&self, exchange: &mut Exchange, body: Bytes) -> Result<Reply, Refusal> {
        let (request, passage) = (self.request, self.passage);
        let accounts = throttle::accounts(self.login, request, &body);
        let attempt = if passage.shadow { None } else { Some(throttle::begin(exchange, &accounts).await?) };
        let mut outbound = request.clone();
        exchange
            .outbound(passage, exchange.caller.as_deref(), &mut outbound)
            .map_err(|_| Code::BadRequest)?;
        let page =
            Page::new(exchange.call(passage, outbound, body, MAX_ANSWER).await?, passage.path(request));

        let answer = page.answer();
        let failed = self.backend.failure.as_ref().is_some_and(|failure| failure.holds(&answer, page.path()));
        let opened = if !page.is_readable() {
            // It may be a success, with the backend's credential in it.
            Err(self.unusable("it is over 1 MiB, or in a coding that cannot be read"))
        } else if failed || !self.backend.success.proves_success(&answer, page.path()) {
            if !failed
                && self.backend.success.needs_body()
                && answer.status.is_success()
                && answer.json().is_none()
            {
                log::warn!(
                    "the answer to a login at {} counts as a failure: it is not JSON, or names no charset that fits",
                    self.login.path()
                );
            }
            // These say that the app was not reached, and an outage must lock nobody out.
            let was_judged = !matches!(answer.status.as_u16(), 502..=504);
            throttle::fail(exchange, attempt.filter(|_| was_judged)).await;
            Ok(None)
        } else {
            drop(attempt);
            self.open(exchange, &answer).await.map(Some)
        };
        let opened = if passage.shadow { opened.unwrap_or(None) } else { opened? };

        let json = answer.json().filter(|json| json.is_object()).cloned();
        let is_recoded = json.is_some() && str::from_utf8(answer.body).is_err();
        let mut reply = page.reply;
        if let Some(json) = json.as_ref().filter(|_| is_recoded && opened.is_some()) {
            reply.header.set("Content-Type", "application/json; charset=utf-8");
            reply.rewrite(json);
        }
        exchange.inbound(passage, &mut reply.header);
        Ok(match opened {
            Some((pair, kept)) => self.deliver(exchange, reply, json, &pair, kept.as_ref()),
            None => reply,
        })
    }

    /// Makes a session of a successful answer.
    async fn open(&self, exchange: &Exchange, answer: &Answer<'_>) -> Result<(Pair, Option<Kept>), Refusal> {
        let has_room = answer.json().is_some_and(Value::is_object)
            || (!self.passage.shadow && (answer.body.is_empty() || answer.status.is_redirection()));
        if !self.login.in_cookies && !has_room {
            return Err(self.unusable("it is not a JSON object, so the pair cannot be added to it"));
        }
        let upstream = self.passage.upstream(&exchange.snapshot).pool.settings.name.clone();
        let mut cookies = keep::browser_cookies(self.request, Some(answer));
        let bearer =
            self.token_at(self.backend.keep.as_ref().and_then(|keep| keep.bearer.as_ref()), answer)?;

        let mut page = None;
        if let Some(profile) = &self.backend.profile {
            let bearer = self.token_at(profile.bearer.as_ref(), answer)?;
            let fresh = Kept { cookies: cookies.clone(), bearer, ..Kept::default() };
            let passage = Passage::internal(self.backend.upstream);
            page = Some(
                profile::fetch(exchange, self.request, self.backend, &passage, None, Some(&fresh)).await?,
            );
        }
        let profile = page.as_ref().map(Page::answer);
        if let Some(profile) = &profile {
            if !profile.status.is_success() {
                return Err(
                    self.unusable(&format!("the profile answered with status {}", profile.status.as_u16()))
                );
            }
            keep::apply(&mut cookies, profile);
        }
        let user = self.backend.user.as_ref().map(|source| source.read(profile.as_ref().unwrap_or(answer)));
        let kept = self.backend.keep.as_ref().map(|keep| {
            cookies.retain(|name, _| keep.cookies.contains(name));
            Kept { upstream, host: exchange.client.host().to_owned(), cookies, bearer }
        });

        let opening = Opening {
            user: user.transpose().map_err(|reason| self.unusable(&reason))?,
            persistent: self.outlives_browser(answer),
            kept,
            ..exchange.opening(self.request, self.login.via())
        };
        let (sessions, rules) = exchange.sessions()?;
        let pair = sessions.begin(&rules, &opening, Time::now()).await?;
        if opening.kept.is_some() {
            // From here on this node can replay it even if the store goes down.
            sessions.held(&rules, pair.session, Time::now()).await?;
        }
        METRICS.logins.count(true);
        exchange.audit_opening("login", &opening, &pair);
        Ok((pair, opening.kept))
    }

    /// The backend's answer with the pair in it, and its own credential out of it.
    fn deliver(
        &self,
        exchange: &mut Exchange,
        mut reply: Reply,
        json: Option<Value>,
        pair: &Pair,
        kept: Option<&Kept>,
    ) -> Reply {
        let (login, shadow) = (self.login, self.passage.shadow);
        let filled = exchange.snapshot.responses.pair(pair, !login.in_cookies);
        exchange.cookies.clear();
        if login.in_cookies {
            browser::set_pair(exchange, self.request, pair);
            let target = browser::take_return(exchange, self.request);
            if let Some(target) = target.filter(|_| reply.header.status.is_redirection()) {
                reply.header.set("Location", browser::next_of_form(self.request).unwrap_or(target));
            }
        }

        let mut body = json.clone();
        if let Some((keep, kept)) = self.backend.keep.as_ref().zip(kept).filter(|_| !shadow) {
            keep::hide(&mut reply.header, &keep.cookies);
            let in_browser = keep::browser_cookies(self.request, None)
                .into_keys()
                .filter(|name| keep.cookies.contains(name));
            exchange.cookies.extend(
                exchange.jar(self.request).expire(&Names(in_browser.collect()), &login.cookie_scopes),
            );
            redact::kept(&mut reply.header, body.as_mut(), kept);
        }
        if !login.in_cookies {
            if body.is_none() {
                let _ = reply.header.set_status(StatusCode::OK).and(reply.header.set_reason_phrase(None));
                reply.header.remove_header(&header::LOCATION);
                reply.header.set("Content-Type", "application/json");
            }
            merge(body.get_or_insert_default(), filled.body, !shadow);
        }
        if let Some(body) = body.filter(|body| json.as_ref() != Some(body)) {
            reply.rewrite(&body);
        }
        for (name, value) in filled.headers {
            match name.eq_ignore_ascii_case(b"set-cookie") {
                true => reply.header.add(name, value),
                false => reply.header.set(name, value),
            }
        }
        reply.uncacheable()
    }

    fn token_at(&self, pointer: Option<&String>, answer: &Answer<'_>) -> Result<Option<String>, Refusal> {
        let Some(locator) = pointer.cloned().map(Locator::Pointer) else { return Ok(None) };
        let found = locator.find(answer).map_err(|reason| self.unusable(&reason))?;
        let token =
            found.as_ref().and_then(text_of).map(|token| token.trim_start_matches("Bearer ").to_owned());
        token
            .filter(|token| !token.is_empty())
            .map(Some)
            .ok_or_else(|| self.unusable(&locator.absence(answer)))
    }

    /// Whether the backend's own session would have. One that sets no cookie has no say.
    fn outlives_browser(&self, answer: &Answer<'_>) -> bool {
        let mut named = self.login.backend_cookies.clone();
        named.0.extend(self.backend.success.cookie.clone());
        let set = answer.cookies().filter(|cookie| !cookie.clears(answer.now));
        let lasting: Vec<bool> = set
            .filter(|it| named.0.is_empty() || named.contains(it.name))
            .map(|it| it.is_persistent())
            .collect();
        lasting.contains(&true) || (lasting.is_empty() && named.0.is_empty())
    }

    fn unusable(&self, reason: &str) -> Refusal {
        log::error!("the answer to a login at {} made no session: {reason}", self.login.path());
        Code::UpstreamFailed.into()
    }
}
