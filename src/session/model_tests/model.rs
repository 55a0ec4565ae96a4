//! The refresh table and the expiry rules, written from their description and sharing no code
//! with the gateway. Times are milliseconds.

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub(super) access: u64,
    pub(super) idle: u64,
    pub(super) max: u64,
    pub(super) leeway: u64,
    pub(super) grace: u64,
    pub(super) rotate: bool,
}

/// Why a refresh went as it did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Row {
    Ended,
    IdleTooLong,
    TooOld,
    AboveTheRecord,
    CurrentInGrace,
    PreviousInGrace,
    Current,
    CurrentWithoutRotation,
    AnswerLost,
    PreviousAfterSighting,
    Older,
}

pub(super) const ROWS: usize = Row::Older as usize + 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Answer {
    Pair(Grant),
    SessionEnded,
    RefreshReused,
    RefreshInvalid,
}

/// What a pair says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Grant {
    pub(super) generation: u64,
    pub(super) access_expires: u64,
    pub(super) session_expires: u64,
}

pub(super) struct Session {
    pub(super) user: &'static str,
    /// Every pair that it was given, oldest first.
    pub(super) grants: Vec<Grant>,
    created: u64,
    state: State,
    before_last_refresh: Option<State>,
    lost_a_write: bool,
    /// `None` where nothing is promised.
    revoked: Option<bool>,
}

#[derive(Clone, Copy, Default)]
struct State {
    generation: u64,
    expires: u64,
    grace_until: u64,
    seen: bool,
}

impl Session {
    pub(super) fn login(user: &'static str, settings: &Settings, now: u64) -> Self {
        let mut session = Self {
            user,
            grants: Vec::new(),
            created: now,
            state: State::default(),
            before_last_refresh: None,
            lost_a_write: false,
            revoked: Some(false),
        };
        session.grant(settings, now);
        session
    }

    pub(super) fn refresh(&mut self, presented: u64, settings: &Settings, now: u64) -> (Row, Answer) {
        let (row, before) = (self.row(presented, settings, now), self.state);
        let grace_until = now + settings.grace;
        match row {
            Row::Ended | Row::IdleTooLong | Row::TooOld => return (row, Answer::SessionEnded),
            Row::PreviousAfterSighting | Row::Older => {
                self.logout();
                return (row, Answer::RefreshReused);
            }
            Row::AboveTheRecord | Row::Current => {
                self.state = State { generation: presented + 1, grace_until, seen: false, ..before };
            }
            Row::AnswerLost => self.state.grace_until = grace_until,
            Row::CurrentInGrace | Row::PreviousInGrace | Row::CurrentWithoutRotation => {}
        }
        self.before_last_refresh = Some(before);
        (row, Answer::Pair(self.grant(settings, now)))
    }

    fn row(&self, presented: u64, settings: &Settings, now: u64) -> Row {
        let State { generation: n, expires, grace_until, seen } = self.state;
        match presented {
            _ if self.revoked == Some(true) => Row::Ended,
            _ if now >= self.created + settings.max => Row::TooOld,
            _ if now >= expires => Row::IdleTooLong,
            _ if !settings.rotate => Row::CurrentWithoutRotation,
            g if g > n => Row::AboveTheRecord,
            g if g == n && now < grace_until => Row::CurrentInGrace,
            g if g == n => Row::Current,
            g if g == n - 1 && now < grace_until => Row::PreviousInGrace,
            g if g == n - 1 && !seen => Row::AnswerLost,
            g if g == n - 1 => Row::PreviousAfterSighting,
            _ => Row::Older,
        }
    }

    /// Expiries are whole seconds: the idle one is never early, and a token's is never late.
    fn grant(&mut self, settings: &Settings, now: u64) -> Grant {
        let session_expires = (now + settings.idle).next_multiple_of(1000).min(self.created + settings.max);
        let access_expires = (now + settings.access).min(session_expires) / 1000 * 1000;
        let grant = Grant { generation: self.state.generation, access_expires, session_expires };
        self.state.expires = session_expires;
        self.grants.push(grant);
        grant
    }

    pub(super) fn sight(&mut self, generation: u64) {
        self.state.seen |= generation == self.state.generation;
    }

    pub(super) fn logout(&mut self) {
        self.revoked = Some(true);
    }

    /// After a lost write the store does not know how long a session's last token passes, so it
    /// may have left its user's index by then.
    pub(super) fn logout_all(&mut self, now: u64) {
        if self.is_live(now) || !self.lost_a_write {
            self.logout();
        } else if self.revoked == Some(false) {
            self.revoked = None;
        }
    }

    /// Takes back the last refresh, as a failover may, and returns the expiry that holds again.
    pub(super) fn lose_write(&mut self, now: u64) -> Option<u64> {
        self.state =
            self.before_last_refresh.take().filter(|before| self.is_live(now) && now < before.expires)?;
        self.lost_a_write = true;
        Some(self.state.expires)
    }

    pub(super) fn is_live(&self, now: u64) -> bool {
        self.revoked == Some(false) && now < self.state.expires
    }

    /// Whether the access token of a grant passes, if that is promised either way.
    pub(super) fn admits(&self, grant: &Grant, settings: &Settings, now: u64) -> Option<bool> {
        if now >= grant.access_expires + settings.leeway {
            Some(false)
        } else {
            self.revoked.map(|revoked| !revoked)
        }
    }
}
