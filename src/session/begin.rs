//! Beginning a session.

use std::sync::Arc;

use super::kept::Kept;
use super::pool::{self, Ticket};
use super::record::{Loaded, Record, Via};
use super::{ATTEMPTS, Error, Result, Rules, Sessions};
use crate::token::{Envelope, Pair, SessionId, Time, User};

const MAX_AGENT_CHARS: usize = 256;

pub(crate) struct Opening {
    /// `None` where nothing names the user, whose id is then the session's.
    pub(crate) user: Option<User>,
    pub(crate) via: Via,
    pub(crate) address: String,
    pub(crate) agent: String,
    pub(crate) persistent: bool,
    pub(crate) kept: Option<Kept>,
}

impl Opening {
    pub(super) fn record(&self, rules: &Rules, session: SessionId, now: Time) -> Result<Record> {
        let ends = now + rules.issuer.lifetimes.max;
        Ok(Record {
            user: self.user.clone().unwrap_or_else(|| User { id: session.to_string(), ..User::default() }),
            via: self.via.clone(),
            created: now,
            refreshed: now,
            expires: ends,
            ends,
            leeway: rules.issuer.lifetimes.leeway.as_millis() as u64,
            lingers: None,
            generation: 0,
            advanced: None,
            seen: false,
            max_exp: Time::default(),
            address: self.address.clone(),
            agent: self.agent.chars().take(MAX_AGENT_CHARS).collect(),
            persistent: self.persistent,
            kept: self.kept.as_ref().map(|kept| kept.hide(rules, session)).transpose()?,
            revision: 0,
        })
    }
}

impl Sessions {
    pub(crate) async fn begin(&self, rules: &Arc<Rules>, opening: &Opening, now: Time) -> Result<Pair> {
        let ticket = pool::KEYS.admit(rules.crypto_queue)?;
        for _ in 0..ATTEMPTS {
            let session = SessionId::random();
            let mut record = opening.record(rules, session, now)?;
            let exp = record.slide(&rules.issuer.lifetimes, now);
            let pair = self.issue(&ticket, rules, session, &record, exp, now).await?;
            // The index first, so that no record exists which ending the user's sessions would miss.
            self.store.index_add(&record.user.id, record.index_entry(session), now).await?;
            // Such an ending may have come in between and marked the place. Then take another.
            if self.save(&Loaded::absent(session), &record, now).await? {
                self.limit_sessions(rules, &record.user.id, session, now).await?;
                return Ok(pair);
            }
        }
        Err(Error::contended())
    }

    pub(super) async fn issue(
        &self,
        ticket: &Ticket,
        rules: &Arc<Rules>,
        session: SessionId,
        record: &Record,
        exp: Time,
        now: Time,
    ) -> Result<Pair> {
        let (rules, user) = (Arc::clone(rules), record.user.clone());
        let envelope = Envelope { session, generation: record.generation };
        let sign = move || {
            let access = rules.issuer.access_token(&user, envelope, now, exp)?;
            if access.len() > rules.max_token_bytes {
                return Err(Error::TooLarge(access.len()));
            }
            Ok((access, rules.issuer.refresh_token(envelope)?))
        };
        let (access, refresh) = ticket.run(sign).await??;
        self.issued.note();
        let (session_expires, persistent) = (record.expires, record.persistent);
        Ok(Pair { session, access, refresh, issued: now, access_expires: exp, session_expires, persistent })
    }
}
