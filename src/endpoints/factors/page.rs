//! The page that asks for a factor or adds one, and the pages around it.

use std::sync::Arc;
use std::time::Duration;

use http::{StatusCode, header};
use pingora::http::RequestHeader;
use serde_json::json;

use super::api::Call;
use super::subject::{Subject, cookie, invitation, of_principal};
use crate::authn::Principal;
use crate::browser::pages::{FactorList, FactorPage, ListedFactor, Page, RecoveryCodesPage};
use crate::browser::{CHALLENGE_COOKIE, INVITATION_COOKIE, Jar, WayBack, is_local, with_next};
use crate::edge::RequestContext;
use crate::endpoints::pages::{display_name, present};
use crate::http::{Edit, Fields, Reply};
use crate::login::second_factor::{Candidate, Ceremony, Enrolment, HeldLogin, TotpSetup};
use crate::pipeline::{identify, logins_for};
use crate::refusal::{Code, Refusal};
use crate::routing::Path;
use crate::snapshot::Node;
use crate::token::{FactorMethod, Time};

const INVITATION_KEPT: Duration = Duration::from_secs(86_400);

/// What the page is opened for. Its forms carry it along in their query.
#[derive(Default)]
pub(super) struct View {
    pub(super) next: Option<String>,
    /// It is for the session, even if the browser also has a login waiting.
    is_step_up: bool,
    /// The only one that a route takes.
    pub(super) method: Option<FactorMethod>,
    add: Option<FactorMethod>,
    /// The factor is asked for because the user wants to change one.
    is_for_change: bool,
}

impl View {
    pub(super) fn of(request: &RequestHeader) -> Self {
        let query = Fields::Form(Path::split(request.raw_path()).1);
        let method = |key| query.get(key).and_then(|name| FactorMethod::named(&name));
        Self {
            next: query.get("next").filter(|next| is_local(next.as_bytes())),
            is_step_up: query.get("step_up").is_some(),
            method: method("method"),
            add: method("add"),
            is_for_change: query.get("change").is_some(),
        }
    }

    fn before_change(next: String) -> Self {
        Self { next: Some(next), is_step_up: true, is_for_change: true, ..Self::default() }
    }

    fn at(&self, path: &str) -> String {
        let parts = [
            ("step_up", self.is_step_up.then_some("1")),
            ("change", self.is_for_change.then_some("1")),
            ("method", self.method.map(FactorMethod::name)),
            ("add", self.add.map(FactorMethod::name)),
            ("next", self.next.as_deref()),
        ];
        let parts = parts.into_iter().filter_map(|(key, value)| Some((key, value?)));
        format!("{path}?{}", form_urlencoded::Serializer::new(String::new()).extend_pairs(parts).finish())
    }
}

/// `GET /auth/factors`.
pub(super) async fn overview(call: &Call<'_>, context: &mut RequestContext) -> Result<Reply, Refusal> {
    let Call { node, vault, request, is_form, .. } = *call;
    let view = View::of(request);
    if let Some(code) = Fields::Form(Path::split(request.raw_path()).1).get("invitation").filter(|_| is_form)
    {
        return Ok(accept_invitation(call, context, &code));
    }
    if let Some(challenge) =
        cookie(context, request, CHALLENGE_COOKIE).filter(|_| is_form && !view.is_step_up)
    {
        match HeldLogin::find(vault, context, &challenge).await {
            Ok(held) => {
                let candidate = held.candidate(&challenge, invitation(context, request));
                return show(call, context, &candidate, Some(challenge), None).await;
            }
            Err(refusal) if refusal.code != Code::ChallengeInvalid => return Err(refusal),
            Err(_) => {}
        }
    }

    let credential = identify(node, context, request, None).await?;
    let principal = match credential.caller.principal() {
        Err(refusal) if is_form && refusal.is_unauthorized() => return Ok(expired(call, context)),
        found => found?,
    };
    context.trace.caller = Some(Arc::clone(principal.token()));
    let candidate = of_principal(vault, context, request, principal)?;
    if !is_form {
        let Enrolment { factors, usable, enrollable, may_change, .. } =
            Ceremony { vault, context, candidate: &candidate }.enrolment().await?;
        let (mut body, may_enrol) = (factors.to_json(), factors.is_empty() && may_change);
        (body["methods"], body["enrol"]) =
            (json!(if may_enrol { enrollable } else { usable }), json!(may_enrol));
        return Ok(Reply::json(StatusCode::OK, &body));
    }
    if view.is_step_up {
        // The page may show a new secret, which an access token alone must not see.
        let (_, candidate) = Subject::prove(node, vault, context, request, &Fields::default()).await?;
        return show(call, context, &candidate, None, None).await;
    }
    // Back has led here from a sign-in that is finished.
    let mut reply = Reply::redirect(StatusCode::SEE_OTHER, account_path(call));
    WayBack::offer(view.next.map(String::into_bytes), &mut reply);
    Ok(reply)
}

/// The account page leads to the login, and that to the enrolment.
fn accept_invitation(call: &Call<'_>, context: &mut RequestContext, code: &str) -> Reply {
    let code: String =
        code.chars().filter(|c| c.is_ascii_alphanumeric() || "-_".contains(*c)).take(64).collect();
    let fields = Jar::of(context, call.request).set(INVITATION_COOKIE, &code, Some(INVITATION_KEPT));
    context.cookies.fields.extend(fields);
    Reply::redirect(StatusCode::SEE_OTHER, account_path(call))
}

/// What a form gets in place of `refusal`, where this page knows a better way forward.
pub(super) async fn after_refusal(
    call: &Call<'_>,
    context: &mut RequestContext,
    subject: &Subject,
    candidate: &Candidate,
    refusal: Refusal,
) -> Result<Reply, Refusal> {
    let challenge = match subject {
        Subject::Login { challenge } => Some(challenge.clone()),
        Subject::Session { .. } => None,
    };
    context.trace.error = Some(refusal.code);
    match refusal.code {
        Code::ChallengeInvalid => Ok(expired(call, context)),
        Code::SecondFactorRequired if challenge.is_none() => {
            let view = View::before_change(account_path(call).to_owned());
            Ok(Reply::redirect(StatusCode::SEE_OTHER, view.at(&call.vault.setting.path)))
        }
        Code::FactorInvalid | Code::RateLimited | Code::SecondFactorRequired => {
            show(call, context, candidate, challenge, Some(refusal)).await
        }
        _ => Err(refusal),
    }
}

async fn show(
    call: &Call<'_>,
    context: &RequestContext,
    candidate: &Candidate,
    challenge: Option<String>,
    refusal: Option<Refusal>,
) -> Result<Reply, Refusal> {
    let (ceremony, path) = (Ceremony { vault: call.vault, context, candidate }, &call.vault.setting.path);
    let Enrolment { factors, usable, enrollable, may_change, totp_allows_changes } =
        ceremony.enrolment().await?;
    let mut view = View::of(call.request);
    if challenge.is_some() {
        view = View { next: view.next, ..View::default() };
    }
    let adds = factors.is_empty()
        || view.add.is_some()
        || view.method.is_some_and(|wanted| !usable.contains(&wanted));
    let (step, mut methods) = match (adds, may_change) {
        (true, true) => ("factor_enrol", enrollable),
        (true, false) if factors.is_empty() => ("factor_uninvited", Vec::new()),
        (true, false) => {
            view = View::before_change(view.at(path));
            ("factor_verify", usable)
        }
        (false, _) => ("factor_verify", usable),
    };
    methods.retain(|method| view.add.or(view.method).is_none_or(|wanted| wanted == *method));
    methods.retain(|method| *method != FactorMethod::Totp || totp_allows_changes || !view.is_for_change);

    // A recovery code does not meet such a route, but lets its user add a new factor that does.
    let lost_url = view.method.filter(|_| step == "factor_verify").map(|method| {
        View { next: view.next.clone(), is_step_up: true, add: Some(method), ..View::default() }.at(path)
    });
    let takes_totp = methods.contains(&FactorMethod::Totp);
    let totp =
        if takes_totp && step == "factor_enrol" { Some(ceremony.begin_totp(true).await?) } else { None };
    let is_paused = refusal.is_some_and(|refusal| refusal.code == Code::RateLimited);
    let page = FactorPage {
        step: if step == "factor_enrol" && methods.is_empty() { "factor_unavailable" } else { step },
        user: Some(display_name(&candidate.user)),
        action: view.at(&format!("{path}/verify")),
        sign_in_url: sign_in_url(call, context, &view),
        next: view.next.unwrap_or_default(),
        takes_passkey: methods.contains(&FactorMethod::Passkey),
        totp: totp.map(|TotpSetup { secret, uri }| (secret, uri)),
        error: refusal.map(|_| match (factors.is_locked(), is_paused) {
            (true, _) => "codes_locked",
            (false, true) => "codes_paused",
            (false, false) => "code_invalid",
        }),
        wait: refusal
            .and_then(Refusal::retry_seconds)
            .filter(|_| !factors.is_locked())
            .map(|it| Duration::from_secs(it.into())),
        takes_totp,
        challenge,
        lost_url,
    };
    Ok(Page::Factor(page).reply(refusal.map_or(StatusCode::OK, |refusal| refusal.status)))
}

pub(super) fn expired(call: &Call<'_>, context: &mut RequestContext) -> Reply {
    context.trace.error = Some(Code::ChallengeInvalid);
    let sign_in_url = sign_in_url(call, context, &View::of(call.request));
    Page::Factor(FactorPage { step: "factor_expired", sign_in_url, ..FactorPage::default() })
        .reply(StatusCode::BAD_REQUEST)
}

fn sign_in_url(call: &Call<'_>, context: &RequestContext, view: &View) -> Option<String> {
    let logins = logins_for(call.node.snapshot, &context.client.host, None);
    let login = logins.into_iter().find(|login| login.in_cookies)?;
    Some(with_next(&login.page, view.next.as_deref().unwrap_or_default().as_bytes()))
}

pub(super) fn account_path<'c>(call: &Call<'c>) -> &'c str {
    call.node.snapshot.pages.as_ref().and_then(|pages| pages.account_path.as_deref()).unwrap_or("/")
}

/// There the user is offered to end their other sessions.
pub(super) fn after_change(call: &Call<'_>) -> String {
    format!("{}?changed=factors", account_path(call))
}

pub(super) fn recovery_codes(codes: Vec<String>, next: String) -> Reply {
    Page::RecoveryCodes(RecoveryCodesPage { codes, next }).reply(StatusCode::OK)
}

/// The codes, with a link to wherever `reply` would have led.
pub(super) async fn recovery_codes_before(
    call: &Call<'_>,
    context: &mut RequestContext,
    codes: Vec<String>,
    mut reply: Reply,
) -> Reply {
    present(call.node, context, call.request, &mut reply).await;
    let location = reply
        .header
        .headers
        .get(header::LOCATION)
        .map(|it| String::from_utf8_lossy(it.as_bytes()).into_owned());
    // In a link, a backend's `javascript:` would run.
    let location =
        location.filter(|it| ["/", "http://", "https://"].iter().any(|start| it.starts_with(start)));
    let next = location.or(View::of(call.request).next).unwrap_or_else(|| "/".to_owned());
    keeping_cookies(recovery_codes(codes, next), &reply)
}

pub(super) fn keeping_cookies(mut new: Reply, old: &Reply) -> Reply {
    old.header
        .headers
        .get_all(header::SET_COOKIE)
        .iter()
        .for_each(|field| new.header.add("Set-Cookie", field));
    new
}

/// `None` without `second_factor`, and for a session that can have none.
pub(crate) async fn list_for_account(
    node: Node<'_>,
    context: &RequestContext,
    request: &RequestHeader,
    principal: &Principal,
) -> Result<Option<FactorList>, Refusal> {
    let (Some(setting), manager) = (&node.snapshot.second_factor, node.manager()?) else { return Ok(None) };
    let vault = setting.vault(&manager);
    let Ok(candidate) = of_principal(vault, context, request, principal) else { return Ok(None) };
    let Enrolment { factors, enrollable, .. } =
        Ceremony { vault, context, candidate: &candidate }.enrolment().await?;
    let listed: Vec<_> = factors
        .list()
        .into_iter()
        .map(|factor| ListedFactor {
            method: factor.method.name(),
            agent: factor.agent.unwrap_or_default().to_owned(),
            age: Time::now().since(factor.added),
            id: factor.id,
        })
        .collect();
    Ok(Some(FactorList {
        may_remove: listed.len() > 1 || !setting.required.obliges(&candidate.user),
        addable: enrollable.into_iter().map(FactorMethod::name).collect(),
        recovery_codes_left: factors.recovery_codes_left(),
        factors: listed,
    }))
}
