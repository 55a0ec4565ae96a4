//! What each route does. Scripts get JSON, and forms a page.

use http::{StatusCode, header};
use pingora::http::RequestHeader;
use pingora::proxy::Session;
use serde_json::{Value, json};

use super::page::{self, View};
use super::subject::{Subject, client_of, cookie};
use crate::authn::Carrier;
use crate::authz::is_from_untrusted_origin;
use crate::browser::{CHALLENGE_COOKIE, INVITATION_COOKIE, Jar, WayBack, wants_page};
use crate::edge::RequestContext;
use crate::endpoints::end_replaced;
use crate::http::{Fields, Reply, read_body};
use crate::login::second_factor::{Candidate, Ceremony, Evidence, TotpSetup, Vault};
use crate::oauth::pair_response;
use crate::refusal::{Code, Refusal};
use crate::routing::FactorEndpoint;
use crate::snapshot::Node;

const MAX_BODY: usize = 32 << 10;

pub(crate) async fn answer(
    node: Node<'_>,
    context: &mut RequestContext,
    session: &mut Session,
    endpoint: FactorEndpoint,
) -> Result<Reply, Refusal> {
    let body = read_body(session, context.client.address, MAX_BODY).await?;
    let (request, manager) = (session.req_header(), node.manager()?);
    let vault = node.snapshot.second_factor.as_ref().ok_or(Code::NoRoute)?.vault(&manager);
    let is_form = node.snapshot.pages.is_some() && wants_page(request);
    let call = Call { node, vault, request, body: &body, fields: Fields::parse(&body)?, is_form };
    match endpoint {
        FactorEndpoint::Overview => page::overview(&call, context).await,
        FactorEndpoint::SignIn => call.sign_in(context).await,
        _ => call.for_subject(context, endpoint).await,
    }
}

pub(super) struct Call<'a> {
    pub(super) node: Node<'a>,
    pub(super) vault: Vault<'a>,
    pub(super) request: &'a RequestHeader,
    body: &'a [u8],
    fields: Fields<'a>,
    pub(super) is_form: bool,
}

impl Call<'_> {
    async fn for_subject(
        &self,
        context: &mut RequestContext,
        endpoint: FactorEndpoint,
    ) -> Result<Reply, Refusal> {
        let (subject, candidate) =
            match Subject::prove(self.node, self.vault, context, self.request, &self.fields).await {
                Err(refusal) if self.is_form && refusal.code == Code::ChallengeInvalid => {
                    return Ok(page::expired(self, context));
                }
                found => found?,
            };
        let ceremony = Ceremony { vault: self.vault, context, candidate: &candidate };
        let outcome = match endpoint {
            FactorEndpoint::Totp => {
                let TotpSetup { secret, uri } = ceremony.begin_totp(false).await?;
                Ok(Reply::json(StatusCode::OK, &json!({ "secret": secret, "uri": uri })))
            }
            FactorEndpoint::Passkey => {
                let is_new = self.flag("enrol") || ceremony.enrolment().await?.factors.is_empty();
                let options =
                    if is_new { ceremony.begin_new_passkey().await } else { ceremony.begin_passkey().await };
                Ok(Reply::json(StatusCode::OK, &options?))
            }
            FactorEndpoint::Verify => self.verify(context, &subject, &candidate).await,
            FactorEndpoint::Remove => {
                let id = self.fields.get("id").ok_or(Code::BadRequest.because("Send the factor's `id`."))?;
                let changed = || Reply::redirect(StatusCode::SEE_OTHER, page::after_change(self));
                ceremony
                    .remove(&id)
                    .await
                    .map(|()| if self.is_form { changed() } else { Reply::new(StatusCode::NO_CONTENT) })
            }
            FactorEndpoint::RecoveryCodes => {
                ceremony.renew_recovery_codes().await.map(|codes| match self.is_form {
                    true => page::recovery_codes(codes, page::after_change(self)),
                    false => Reply::json(StatusCode::OK, &json!({ "recoveryCodes": codes })),
                })
            }
            FactorEndpoint::Overview | FactorEndpoint::SignIn => Err(Code::NoRoute.into()),
        };
        match outcome {
            Err(refusal) if self.is_form => {
                page::after_refusal(self, context, &subject, &candidate, refusal).await
            }
            outcome => outcome,
        }
    }

    async fn verify(
        &self,
        context: &mut RequestContext,
        subject: &Subject,
        candidate: &Candidate,
    ) -> Result<Reply, Refusal> {
        let Self { node, vault, request, body, .. } = *self;
        let logins = node.logins()?;
        let evidence = self.evidence()?;
        let (mut is_new, mut recovery_codes) = (false, Vec::new());
        let reply = match subject {
            Subject::Login { challenge } => {
                let passed = Ceremony { vault, context, candidate }.verify(evidence).await?;
                (is_new, recovery_codes) = (passed.is_new, passed.recovery_codes);
                let reply = logins.release(vault, context, (request, body), challenge, passed.factor).await?;
                self.end_replaced(context).await?;
                reply
            }
            Subject::Session { access, carrier, refresh } => {
                let pass = async {
                    let passed = Ceremony { vault, context, candidate }.verify(evidence).await?;
                    (is_new, recovery_codes) = (passed.is_new, passed.recovery_codes);
                    Ok(Some(passed.factor))
                };
                let pair =
                    logins.refresh_with_factor(context, request, (access, *carrier), refresh, pass).await?;
                if *carrier == Carrier::Cookie {
                    node.snapshot.browser.set_pair(context, request, &pair);
                }
                match client_of(node, access) {
                    _ if self.is_form && *carrier == Carrier::Cookie => self.go_on(is_new),
                    Some(client) => Reply::json(
                        StatusCode::OK,
                        &pair_response(&logins.manager.rules.issuer, client, &pair)?,
                    ),
                    None => context.edge.responses.pair(&pair, *carrier != Carrier::Cookie).into(),
                }
            }
        };
        for name in [Some(CHALLENGE_COOKIE), is_new.then_some(INVITATION_COOKIE)].into_iter().flatten() {
            if cookie(context, request, name).is_some() {
                let fields = Jar::of(context, request).set(name, "", None);
                context.cookies.fields.extend(fields);
            }
        }
        Ok(match (recovery_codes.is_empty(), self.is_form && context.cookies.pair.is_some()) {
            (true, _) => reply,
            (false, true) => page::recovery_codes_before(self, context, recovery_codes, reply).await,
            (false, false) => with_recovery_codes(reply, recovery_codes),
        })
    }

    /// After a step-up in a browser.
    fn go_on(&self, has_changed: bool) -> Reply {
        let home = if has_changed { page::after_change(self) } else { page::account_path(self).to_owned() };
        let mut reply = Reply::redirect(StatusCode::SEE_OTHER, home);
        WayBack::offer(View::of(self.request).next.map(String::into_bytes), &mut reply);
        reply
    }

    /// With no `credential` it begins, and with one it ends.
    async fn sign_in(&self, context: &mut RequestContext) -> Result<Reply, Refusal> {
        let Self { node, vault, request, body, .. } = *self;
        let logins = node.logins()?;
        let login = logins.passkey_login(context, self.fields.get("login").as_deref())?;
        if login.in_cookies && is_from_untrusted_origin(context, request) {
            return Err(Refusal::CSRF);
        }
        let Some(credential) = self.credential() else {
            return Ok(Reply::json(StatusCode::OK, &vault.begin_sign_in(context).await?));
        };
        let passed = match vault
            .finish_sign_in(context, &self.fields.get("challenge").unwrap_or_default(), &credential)
            .await
        {
            Err(refusal)
                if self.is_form && matches!(refusal.code, Code::FactorInvalid | Code::ChallengeInvalid) =>
            {
                return Ok(login.refuse_passkey(
                    context,
                    request,
                    self.fields.get("next").unwrap_or_default(),
                ));
            }
            found => found?,
        };
        let reply = logins.sign_in_by_passkey(context, (request, body), login, passed).await?;
        self.end_replaced(context).await.map(|()| reply)
    }

    async fn end_replaced(&self, context: &RequestContext) -> Result<(), Refusal> {
        let Self { node, request, .. } = *self;
        if let Ok(old) =
            node.snapshot.authenticator.authenticate(node.liveness(), context, request, None).await
        {
            end_replaced(&node.manager()?, context, &old).await;
        }
        Ok(())
    }

    fn evidence(&self) -> Result<Evidence, Refusal> {
        let agent = self
            .request
            .headers
            .get(header::USER_AGENT)
            .map(|it| String::from_utf8_lossy(it.as_bytes()).into_owned());
        let passkey =
            self.credential().map(|credential| Evidence::Passkey(credential, agent.unwrap_or_default()));
        let code = || {
            self.fields
                .get("code")
                .filter(|code| !code.trim().is_empty())
                .map(|code| Evidence::Code(code, View::of(self.request).method))
        };
        passkey.or_else(code).ok_or(Code::BadRequest.because("Send a `code`, or a passkey's `credential`."))
    }

    /// A form has it as text.
    fn credential(&self) -> Option<Value> {
        match &self.fields {
            Fields::Json(json) if json["credential"].is_object() => Some(json["credential"].clone()),
            fields => fields.get("credential").map(|text| {
                // Only bytes that are not UTF-8 make it longer than the body.
                match (text.len() <= MAX_BODY).then(|| Fields::parse(text.as_bytes())) {
                    Some(Ok(Fields::Json(json))) => json,
                    _ => Value::Null,
                }
            }),
        }
    }

    fn flag(&self, name: &str) -> bool {
        matches!(&self.fields, Fields::Json(json) if json[name] == true)
            || self.fields.get(name).is_some_and(|it| it == "true")
    }
}

/// An answer that has no room for them, such as a redirect, gives way.
fn with_recovery_codes(mut reply: Reply, codes: Vec<String>) -> Reply {
    let mut body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    if !body.is_object() {
        (reply, body) = (page::keeping_cookies(Reply::json(StatusCode::OK, &Value::Null), &reply), json!({}));
    }
    body["recoveryCodes"] = codes.into();
    reply.rewrite(&body);
    reply
}
