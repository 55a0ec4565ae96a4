//! The Redis store. Each command and script touches one key, so all of it is legal on a cluster.

mod keys;
mod link;
mod roots;
mod scan;
mod scripts;
mod sentinel;

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::try_join_all;
use redis::{Cmd, FromRedisValue, cmd};

use self::keys::Keys;
pub(crate) use self::link::{Address, Link, Topology};
use self::scripts::script;
use super::{Count, IndexEntry, Key, LogEntry, Result, Store, Visitor, escape, never};
use crate::token::Time;

const PAGE: usize = 1000;
const BLOCK_MILLIS: u64 = 250;

type StreamEntry = (String, HashMap<String, Vec<u8>>);

pub(crate) struct RedisStore {
    prefix: String,
    link: Link,
    /// A blocking read would hold up every command behind it on a shared connection.
    follower: Link,
    /// The time of the last sweep. Indexes are trimmed up to it, since a caller's clock may have jumped.
    swept: AtomicU64,
    has_checked_eviction: AtomicBool,
}

impl RedisStore {
    pub(crate) fn new(address: &Address, prefix: &str) -> Self {
        Self {
            prefix: prefix.to_owned(),
            link: Link::new(address.clone()),
            follower: Link::new(address.clone()),
            swept: AtomicU64::new(0),
            has_checked_eviction: AtomicBool::new(false),
        }
    }

    fn key(&self, name: impl std::fmt::Display) -> String {
        format!("{}{name}", self.prefix)
    }

    fn counter(&self, name: &str) -> String {
        self.key(format_args!("count:{name}"))
    }

    fn index(&self, user: &str) -> String {
        self.key(format_args!("user:{}", escape(user)))
    }

    async fn query<T: FromRedisValue>(&self, command: &mut Cmd) -> Result<T> {
        self.link.query(command).await
    }

    /// Up to a page of the log, from just past the entry `after`.
    async fn log_page(&self, after: Option<&str>) -> Result<Vec<StreamEntry>> {
        let from = after.map_or_else(|| "-".to_owned(), |id| format!("({id}"));
        self.query(cmd("XRANGE").arg(self.key("log")).arg(from).arg("+").arg("COUNT").arg(PAGE)).await
    }

    async fn warn_of_eviction(&self) {
        // A server that will not tell is no fault.
        let policy: Result<Option<String>> =
            self.query(&mut script(scripts::EVICTION_POLICY, self.key("log"))).await;
        if let Some(policy) = policy.ok().flatten().filter(|policy| policy != "noeviction") {
            log::warn!(
                "Redis has maxmemory-policy {policy}, so when it is full it signs users out and forgets \
                 logouts and lockouts; set maxmemory-policy noeviction"
            );
        }
    }
}

fn until((_, fields): &StreamEntry) -> Option<Time> {
    str::from_utf8(fields.get("until")?).ok()?.parse().ok().map(Time::from_millis)
}

/// Lifetimes are sent as spans, so that Redis's clock need not agree with ours.
fn lifetime(expires: Time, now: Time) -> u64 {
    expires.since(now).as_millis().max(1) as u64
}

#[async_trait]
impl Store for RedisStore {
    async fn get(&self, keys: &[Key], _: Time) -> Result<Vec<Option<Vec<u8>>>> {
        try_join_all(keys.iter().map(|key| async { self.query(cmd("GET").arg(self.key(key.name()))).await }))
            .await
    }

    async fn swap(
        &self,
        key: &Key,
        old: Option<&[u8]>,
        new: &[u8],
        expires: Time,
        now: Time,
    ) -> Result<bool> {
        let old = old.unwrap_or_default();
        let lifetime = (expires < never()).then(|| lifetime(expires, now));
        self.query(script(scripts::SWAP, self.key(key.name())).arg(old).arg(new).arg(lifetime)).await
    }

    async fn delete(&self, key: &Key, old: &[u8], _: Time) -> Result<bool> {
        self.query(script(scripts::DELETE, self.key(key.name())).arg(old)).await
    }

    async fn count(&self, name: &str, step: i64, window: Duration, now: Time) -> Result<Count> {
        let mut command = script(scripts::COUNT, self.counter(name));
        let (value, remaining): (u64, u64) =
            self.query(command.arg(step).arg(lifetime(now + window, now))).await?;
        Ok(Count { value, remaining: Duration::from_millis(remaining) })
    }

    async fn clear_counter(&self, name: &str, _: Time) -> Result<bool> {
        // `DEL` is not among the documented rights, and this does the same.
        self.query(cmd("PEXPIRE").arg(self.counter(name)).arg(0)).await
    }

    async fn clear_counters(&self, now: Time) -> Result<usize> {
        let (mut keys, mut cleared) = (Keys::under(&self.link, self.counter("")).await?, 0);
        while let Some(names) = keys.next_page().await? {
            let found = try_join_all(names.iter().map(|name| self.clear_counter(name, now))).await?;
            cleared += found.into_iter().filter(|found| *found).count();
        }
        Ok(cleared)
    }

    async fn index_add(&self, user: &str, entry: IndexEntry, now: Time) -> Result<()> {
        let dead = IndexEntry::bound(now.min(Time::from_millis(self.swept.load(Ordering::Relaxed))));
        let mut command = script(scripts::INDEX_ADD, self.index(user));
        self.query(command.arg(entry.encode()).arg(lifetime(entry.ends, now)).arg(dead)).await
    }

    async fn index_page(
        &self,
        user: &str,
        after: Option<IndexEntry>,
        limit: usize,
    ) -> Result<Vec<IndexEntry>> {
        let from = after.map_or_else(|| "-".to_owned(), |entry| format!("({}", entry.encode()));
        let mut command = cmd("ZRANGE");
        command.arg(self.index(user)).arg(from).arg(&["+", "BYLEX", "LIMIT", "0"]).arg(limit);
        let entries: Vec<String> = self.query(&mut command).await?;
        Ok(entries.iter().filter_map(|entry| IndexEntry::decode(entry)).collect())
    }

    async fn index_remove(&self, user: &str, entry: IndexEntry) -> Result<()> {
        self.query(cmd("ZREM").arg(self.index(user)).arg(entry.encode())).await
    }

    async fn append(&self, event: &[u8], until: Time) -> Result<()> {
        self.query(script(scripts::APPEND, self.key("log")).arg(event).arg(until.millis())).await
    }

    async fn read_log(&self, cursor: Option<&str>, wait: bool) -> Result<Vec<LogEntry>> {
        let mut command = cmd("XREAD");
        command.arg("COUNT").arg(PAGE);
        if wait {
            command.arg("BLOCK").arg(BLOCK_MILLIS);
        }
        command.arg("STREAMS").arg(self.key("log")).arg(cursor.unwrap_or("0"));
        let streams: Result<Option<Vec<(String, Vec<StreamEntry>)>>> =
            self.follower.query_once(&command).await;
        // What broke one connection has likely broken the other, which no login should find out.
        let streams = streams.inspect_err(|_| self.link.disconnect())?;
        let entries = streams.into_iter().flatten().flat_map(|(_, entries)| entries);
        Ok(entries
            .map(|(cursor, mut fields)| LogEntry {
                cursor,
                event: fields.remove("event").unwrap_or_default(),
            })
            .collect())
    }

    async fn get_as_follower(&self, key: &Key, _: Time) -> Result<Option<Vec<u8>>> {
        self.follower.query_once(cmd("GET").arg(self.key(key.name()))).await
    }

    /// Keys expire by themselves; only the log needs trimming.
    async fn sweep(&self, now: Time) -> Result<()> {
        self.swept.store(now.millis(), Ordering::Relaxed);
        if !self.has_checked_eviction.swap(true, Ordering::Relaxed) {
            self.warn_of_eviction().await;
        }
        let mut after = None;
        loop {
            let entries = self.log_page(after.as_deref()).await?;
            let is_due = |entry: &&StreamEntry| until(entry).is_some_and(|until| until <= now);
            let due: Vec<&String> = entries.iter().filter(is_due).map(|(id, _)| id).collect();
            if !due.is_empty() {
                self.query::<()>(cmd("XDEL").arg(self.key("log")).arg(due)).await?;
            }
            after = entries.get(PAGE - 1).map(|(id, _)| id.clone());
            if after.is_none() {
                return Ok(());
            }
        }
    }

    async fn last_known_time(&self) -> Result<Option<Time>> {
        let millis: u64 = self.query(&mut script(scripts::TIME, self.key("clock_probe"))).await?;
        Ok(Some(Time::from_millis(millis)))
    }

    async fn scan(&self, now: Time, visit: Visitor<'_>) -> Result<usize> {
        scan::scan(self, now, visit).await
    }
}
