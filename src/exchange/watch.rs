//! Noticing that the session behind a long request has ended or expired.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::task::JoinHandle;

use crate::gateway::{Caller, Gateway};
use crate::token::Time;

/// An ordinary request that happens to be under way at a logout is left to finish.
const LEAST_AGE: Duration = Duration::from_millis(300);
const RETRY: Duration = Duration::from_secs(10);

pub(super) struct Watch {
    caller: Arc<Caller>,
    /// `None` while the request is left alone.
    pub(super) since: Option<Time>,
    /// The session does not expire before this. An expiry is in no log, so then the store is asked.
    lasts_until: Time,
    /// It gives the next such time, or none for a session that is over.
    asking: Option<JoinHandle<Option<Time>>>,
}

impl Watch {
    pub(super) fn new(caller: Arc<Caller>, since: Time) -> Self {
        Self { lasts_until: caller.token.expires(), caller, since: Some(since), asking: None }
    }

    pub(super) fn is_over(&mut self, gateway: &'static Gateway, now: Time) -> bool {
        let token = &self.caller.token;
        if self.since.is_none_or(|since| now.since(since) < LEAST_AGE) {
            return false;
        }
        if let Some(answer) = self.asking.take_if(|task| task.is_finished()).and_then(FutureExt::now_or_never)
        {
            let Some(until) = answer.unwrap_or(Some(now + RETRY)) else { return true };
            self.lasts_until = until;
        }
        // An adopted app's token has no record until its first refresh.
        let is_due = now > self.lasts_until && token.is_expired(now) && token.generation().is_some();
        if let (true, None, Some(sessions), Some(session)) =
            (is_due, &self.asking, &gateway.sessions, token.session())
        {
            self.asking = Some(tokio::spawn(async move {
                sessions.record(session, now).await.map_or(Some(now + RETRY), |record| Some(record?.expires))
            }));
        }
        gateway.has_ended(token)
    }
}
