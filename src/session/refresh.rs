//! Refreshing: prove that the two tokens belong together, then take one step in the store.

use std::sync::Arc;

use super::adopt::Adoptee;
use super::pool::{self, Ticket};
use super::record::{Record, State};
use super::rotation::{Turn, turn};
use super::{ATTEMPTS, Error, Opening, Result, Rules, Sessions};
use crate::token::{LegacyDecryptor, Pair, SessionId, Time, Verified};

/// A refresh token that matches its access token. Only [`Sessions::prove`] makes one.
pub(crate) struct Proof<'a> {
    pub(crate) session: SessionId,
    access: &'a Verified,
    generation: u64,
    adoptee: Option<Adoptee>,
    ticket: Ticket,
}

impl Sessions {
    /// Changes nothing, and gives every kind of mismatch the same error.
    pub(crate) async fn prove<'a>(
        &self,
        rules: &Arc<Rules>,
        access: &'a Verified,
        token: &str,
    ) -> Result<Proof<'a>> {
        let session = access.session().ok_or(Error::Invalid)?;
        let ticket = pool::KEYS.admit(rules.crypto_queue)?;
        let (keys, text) = (Arc::clone(rules), token.to_owned());
        let open = move || {
            let envelope = keys.issuer.refresh_keys.open(&text);
            let adoption = keys.adoption.as_ref().filter(|_| envelope.is_none());
            (envelope, adoption.map(|adoption| LegacyDecryptor::guid(&adoption.decryptors, &text)))
        };
        let (generation, adoptee) = match (ticket.run(open).await?, &rules.adoption) {
            ((Some(envelope), _), _) if envelope.session == session => (envelope.generation, None),
            ((None, Some(guid)), Some(adoption)) => (0, Some(adoption.look_up(guid, token, access).await?)),
            _ => return Err(Error::Invalid),
        };
        Ok(Proof { session, access, generation, adoptee, ticket })
    }

    /// `client` describes the caller, should the session be one to adopt; its user, if it has
    /// one, replaces the session's.
    pub(crate) async fn refresh(
        &self,
        rules: &Arc<Rules>,
        proof: Proof<'_>,
        client: &Opening,
        now: Time,
    ) -> Result<Pair> {
        let (session, lifetimes) = (proof.session, &rules.issuer.lifetimes);
        // This process may remember an ending that the store lost in a failover.
        if self.revocations.has_ended(proof.access) {
            self.end(rules, session, Some(proof.access), now).await?;
            return Err(Error::Ended);
        }
        for _ in 0..ATTEMPTS {
            let loaded = self.load(session, now).await?;
            let mut record = match (&loaded.state, &proof.adoptee) {
                (State::Live(record), _) => (**record).clone(),
                (State::Absent, Some(adoptee)) => {
                    self.adopt(rules, proof.access, adoptee, client, now).await?
                }
                (State::Absent | State::Expired | State::Ended { .. }, _) => return Err(Error::Ended),
            };
            let turn = turn(&mut record, proof.generation, lifetimes, now);
            if turn == Turn::Theft {
                self.end(rules, session, Some(proof.access), now).await?;
                return Err(Error::Reused);
            }
            // After a lost write, or from an adopted app, it may outlive all that the record knows of.
            record.max_exp = record.max_exp.max(proof.access.expires());
            let exp = record.slide(lifetimes, now);
            if record.expires <= now {
                return Err(Error::Ended);
            }
            record.user = client.user.clone().unwrap_or(record.user);
            record.rehide_kept(rules, session)?;
            if !self.save(&loaded, &record, now).await? {
                continue;
            }
            if matches!(loaded.state, State::Absent) {
                self.limit_sessions(rules, &record.user.id, session, now).await?;
            }
            if turn == Turn::Recovered {
                log::info!(
                    "session {session}: the answer to its last refresh was lost; issuing that generation again"
                );
            }
            let issuing = self.issue(&proof.ticket, rules, session, &record, exp, now);
            let mut pair = tokio::join!(self.index_again(session, &record, now), issuing).1?;
            if let (Some(adoptee), Some(adoption)) = (proof.adoptee, &rules.adoption) {
                adoption.slide(&adoptee, record.expires.since(now)).await?;
                if !lifetimes.rotate && record.generation == 0 {
                    pair.refresh = adoptee.token;
                }
            }
            return Ok(pair);
        }
        Err(Error::contended())
    }

    /// On a cluster the index may lose a write that the record keeps, and then ending the user's
    /// sessions would miss this one. The refresh does not depend on the index's shard.
    async fn index_again(&self, session: SessionId, record: &Record, now: Time) {
        if let Err(error) = self.store.index_add(&record.user.id, record.index_entry(session), now).await {
            log::debug!("session {session} was not indexed again: {error}");
        }
    }
}
