//! The audit log's lines, each with the address and the request that it came from.

use super::Exchange;
use crate::gateway::Caller;
use crate::session::Opening;
use crate::telemetry;
use crate::token::{Pair, SessionId};

impl Exchange {
    pub(crate) fn audit(&self, event: &str, user: Option<&str>, session: Option<SessionId>) {
        let (address, session) = (self.client.address.to_string(), session.map(|id| id.to_string()));
        let fields = [
            ("userId", user),
            ("sessionId", session.as_deref()),
            ("address", Some(&address)),
            ("requestId", Some(self.id())),
        ];
        telemetry::audit(event, &fields);
    }

    pub(crate) fn audit_caller(&self, event: &str, caller: &Caller) {
        self.audit(event, Some(&caller.identity().user.id), caller.token.session());
    }

    pub(crate) fn audit_opening(&self, event: &str, opening: &Opening, pair: &Pair) {
        let user = opening.user.as_ref().map_or_else(|| pair.session.to_string(), |user| user.id.clone());
        self.audit(event, Some(&user), Some(pair.session));
    }
}
