//! `/auth/account`, where users see and end their own sessions and API keys.

use std::cmp::Reverse;
use std::sync::Arc;

use http::{Method, StatusCode};
use pingora::proxy::Session;

use super::display_name;
use super::own_keys::{Made, OwnKeys};
use crate::authn::Principal;
use crate::browser::pages::{AccountPage, ListedSession, Page};
use crate::edge::RequestContext;
use crate::endpoints::factors::list_for_account;
use crate::http::{Fields, Reply, read_body};
use crate::pipeline::{check_factor, identify};
use crate::refusal::{Code, Refusal};
use crate::routing::Path;
use crate::session::{Record, SessionManager};
use crate::snapshot::Node;
use crate::token::{SessionId, Time};

const MAX_BODY: usize = 2 << 10;
const MAX_LISTED: usize = 100;

pub(crate) async fn answer(
    node: Node<'_>,
    context: &mut RequestContext,
    session: &mut Session,
) -> Result<Reply, Refusal> {
    let body = read_body(session, context.client.address, MAX_BODY).await?;
    let request = session.req_header();
    // A cookie gets its CSRF check here.
    let credential = identify(node, context, request, None).await?;
    let principal = credential.caller.principal()?;
    // Another issuer's user may have the id of one of ours.
    if principal.session().is_none() {
        return Err(Code::Forbidden.because("Only the gateway's own users have an account here."));
    }
    context.trace.caller = Some(Arc::clone(principal.token()));
    check_factor(node, principal).await?;
    let account = Account { manager: node.manager()?, principal, keys: OwnKeys::of(node, principal) };

    if request.method != Method::POST {
        let query = Fields::Form(Path::split(request.raw_path()).1);
        let notice = match query.get("ended").or(query.get("changed")).as_deref() {
            Some("factors") => Some("factors_changed"),
            Some("one") => Some("ended_one"),
            Some("others") => Some("ended_others"),
            Some("key") => Some("revoked_key"),
            _ => None,
        };
        let factors = list_for_account(node, context, request, principal).await?;
        return Ok(
            Page::Account(AccountPage { notice, factors, ..account.page(None).await? }).reply(StatusCode::OK)
        );
    }
    let form = Fields::parse(&body)?;
    if let Some(keys) = account.keys.as_ref().filter(|_| form.get("key_name").is_some()) {
        // No redirect can follow, since nothing keeps the key's text.
        let made = keys.create(context, &form).await?;
        let status = if made.is_ok() { StatusCode::OK } else { StatusCode::BAD_REQUEST };
        return Ok(Page::Account(account.page(Some(made)).await?).reply(status));
    }
    let query = match form.get("end").unwrap_or_default().as_str() {
        "" if let Some((keys, id)) = account.keys.as_ref().zip(form.get("revoke_key")) => {
            if keys.revoke(context, &id).await? { "?ended=key" } else { "" }
        }
        "others" => account.end_others(context).await.map(|()| "?ended=others")?,
        id => {
            let id =
                id.parse().map_err(|_| Code::BadRequest.because("`end` is a session id or `others`."))?;
            if account.end(context, id).await? { "?ended=one" } else { "" }
        }
    };
    let path = node.snapshot.pages.as_ref().and_then(|it| it.account_path.as_ref()).ok_or(Code::NoRoute)?;
    Ok(Reply::redirect(StatusCode::SEE_OTHER, format!("{path}{query}")))
}

struct Account<'a> {
    manager: SessionManager,
    principal: &'a Principal,
    keys: Option<OwnKeys<'a>>,
}

impl Account<'_> {
    /// Among several realms, a session with this id but another realm, or none, may be somebody else's.
    async fn sessions(&self) -> Result<Vec<(SessionId, Record)>, Refusal> {
        let SessionManager { sessions, rules } = &self.manager;
        let mut all = sessions.list_all(rules, &self.principal.identity().user.id, None, Time::now()).await?;
        all.retain(|(_, it)| !rules.realms.are_several() || rules.realm_of(it) == self.principal.realm());
        Ok(all)
    }

    async fn page(&self, made: Option<Made>) -> Result<AccountPage, Refusal> {
        let (mut all, now) = (self.sessions().await?, Time::now());
        let is_current = |id: SessionId| Some(id) == self.principal.session();
        all.sort_by_key(|(id, record)| Reverse((is_current(*id), record.created)));
        let unlisted = all.len().saturating_sub(MAX_LISTED);
        let listed = all.into_iter().take(MAX_LISTED).map(|(id, record)| ListedSession {
            id,
            is_current: is_current(id),
            age: now.since(record.created),
            agent: record.agent,
            address: record.address,
        });
        let user = display_name(&self.principal.identity().user);
        let sessions = listed.collect();
        let api_keys = match &self.keys {
            Some(keys) => keys.section(made).await?,
            None => None,
        };
        Ok(AccountPage { user, sessions, unlisted, api_keys, ..AccountPage::default() })
    }

    /// Says whether it was one of theirs. Somebody else's looks like one that has ended already.
    async fn end(&self, context: &RequestContext, id: SessionId) -> Result<bool, Refusal> {
        if !self.sessions().await?.iter().any(|(own, _)| *own == id) {
            return Ok(false);
        }
        self.manager.sessions.end(&self.manager.rules, id, None, Time::now()).await?;
        let user = &self.principal.identity().user.id;
        context.audit("account_revoke", Some(user), self.principal.realm(), Some(id));
        Ok(true)
    }

    async fn end_others(&self, context: &RequestContext) -> Result<(), Refusal> {
        let SessionManager { sessions, rules } = &self.manager;
        if rules.realms.are_several() && self.principal.realm().is_none() {
            // To select by no realm would be to select them all.
            for (id, _) in self.sessions().await? {
                if Some(id) != self.principal.session() {
                    sessions.end(rules, id, None, Time::now()).await?;
                }
            }
        } else {
            sessions.end_user(rules, &self.principal.sessions(true), Time::now()).await?;
        }
        context.audit_token("logout_others", self.principal.token());
        Ok(())
    }
}
