//! A connection to Redis that has a deadline on every call and mends itself.
//!
//! The crate's own manager neither follows Sentinel nor reconnects after a timeout or
//! `READONLY`. Here any such failure drops the connection, and the next call makes a new one.

use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, io};

use arc_swap::ArcSwapOption;
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::cluster_routing::{Route, RoutingInfo, SingleNodeRoutingInfo, SlotAddr};
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionInfo, ErrorKind, FromRedisValue, IntoConnectionInfo,
    RedisError, RedisResult, TlsCertificates,
};
use tokio::sync::{Mutex, Semaphore};
use tokio::time::timeout;
use url::Url;

use super::roots;
use super::sentinel::{Master, Sentinels};
use crate::store::{Result, StoreError};

/// For one call, with any connecting that it needs.
const DEADLINE: Duration = Duration::from_millis(1200);

/// How many calls may be under way, waiting for a connection or for an answer. More are refused at once.
const MAX_CALLS: usize = 16_384;

#[derive(Clone, PartialEq)]
pub(crate) struct Address {
    pub(crate) topology: Topology,
    pub(crate) username: Option<String>,
    pub(crate) password: Option<String>,
    pub(crate) ca: Option<Vec<u8>>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Topology {
    Single(Url),
    Sentinel { sentinels: Vec<Url>, master: String },
    Cluster(Vec<Url>),
}

pub(crate) struct Link {
    address: Address,
    sentinels: OnceLock<Arc<Sentinels>>,
    current: ArcSwapOption<Connection>,
    connecting: Mutex<()>,
    calls: Semaphore,
}

/// One connection that is never replaced, for commands that carry a server's own state, as a cursor does.
pub(super) struct Pinned<'a> {
    link: &'a Link,
    connection: Arc<Connection>,
}

enum Connection {
    Single(MultiplexedConnection),
    Master(Master),
    Cluster(ClusterConnection),
}

impl Link {
    pub(crate) fn new(address: Address) -> Self {
        Self {
            address,
            sentinels: OnceLock::new(),
            current: ArcSwapOption::empty(),
            connecting: Mutex::new(()),
            calls: Semaphore::new(MAX_CALLS),
        }
    }

    /// If the connection turns out closed, as Redis and firewalls close idle ones, the command is
    /// sent again on a new one. So it may run twice, as it would if the client repeated its call.
    pub(crate) async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        self.send(command, true).await
    }

    /// For a caller that must learn of every break, since the next server may know less.
    pub(super) async fn query_once<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        self.send(command, false).await
    }

    pub(super) fn disconnect(&self) {
        self.current.store(None);
    }

    pub(super) async fn pin(&self) -> Result<Pinned<'_>> {
        self.prepare().await;
        let connection = in_time(self.connection()).await.map_err(|error| self.failure(&error))?;
        Ok(Pinned { link: self, connection })
    }

    async fn send<T: FromRedisValue>(&self, command: &Cmd, may_repeat: bool) -> Result<T> {
        let Ok(_call) = self.calls.try_acquire() else {
            return Err(self.failure(&(ErrorKind::Io, "too many calls are waiting").into()));
        };
        self.prepare().await;
        let mut used = None;
        let call = async {
            match used.insert(self.connection().await?).query(command).await {
                Err(error) if may_repeat && error.is_connection_dropped() => {
                    self.current.compare_and_swap(&used, None);
                    used.insert(self.connection().await?).query(command).await
                }
                outcome => outcome,
            }
        };
        let outcome = in_time(call).await;
        outcome.map_err(|error| {
            if !matches!(error.code(), Some("WRONGTYPE" | "OOM")) {
                // Unless another call has replaced it already.
                self.current.compare_and_swap(&used, None);
            }
            self.failure(&error)
        })
    }

    /// What is no fault of Redis, and so comes before a call's deadline begins.
    async fn prepare(&self) {
        if self.current.load().is_none() && self.address.uses_tls() {
            Box::pin(roots::read_ahead()).await;
        }
    }

    fn failure(&self, error: &RedisError) -> StoreError {
        let message = format!("Redis at {}: {error}", self.address);
        if is_denial(error) { StoreError::Denied(message) } else { StoreError::Unavailable(message) }
    }

    async fn connection(&self) -> RedisResult<Arc<Connection>> {
        if let Some(connection) = self.current.load_full() {
            return Ok(connection);
        }
        let _one_at_a_time = self.connecting.lock().await;
        if let Some(connection) = self.current.load_full() {
            return Ok(connection);
        }
        let connection = Arc::new(self.connect().await?);
        self.current.store(Some(Arc::clone(&connection)));
        Ok(connection)
    }

    async fn connect(&self) -> RedisResult<Connection> {
        let address = &self.address;
        match &address.topology {
            Topology::Single(url) => Ok(Connection::Single(address.open(address.server(url)?).await?)),
            Topology::Sentinel { sentinels, master } => {
                let sentinels = self.sentinels.get_or_init(|| Sentinels::new(address, sentinels, master));
                Ok(Connection::Master(sentinels.connect().await?))
            }
            Topology::Cluster(nodes) => {
                let nodes = nodes.iter().map(|url| address.server(url)).collect::<RedisResult<Vec<_>>>()?;
                let mut builder = ClusterClient::builder(nodes)
                    .tcp_settings(no_delay())
                    .connection_timeout(DEADLINE / 3)
                    .response_timeout(DEADLINE / 2)
                    .retries(3)
                    .min_retry_wait(10)
                    .max_retry_wait(100);
                if let Some(certificates) = address.certificates() {
                    builder = builder.certs(certificates);
                }
                Ok(Connection::Cluster(builder.build()?.get_async_connection().await?))
            }
        }
    }
}

impl Pinned<'_> {
    pub(super) fn is_cluster(&self) -> bool {
        matches!(*self.connection, Connection::Cluster(_))
    }

    /// On a cluster, the command goes to the master of `slot`.
    pub(super) async fn query<T: FromRedisValue>(&self, command: &Cmd, slot: u16) -> Result<T> {
        let call = async {
            let Connection::Cluster(cluster) = &*self.connection else {
                return self.connection.query(command).await;
            };
            let master = SingleNodeRoutingInfo::SpecificNode(Route::new(slot, SlotAddr::Master));
            let answer =
                cluster.clone().route_command(command.clone(), RoutingInfo::SingleNode(master)).await?;
            Ok(T::from_redis_value(answer.extract_error()?)?)
        };
        in_time(call).await.map_err(|error| self.link.failure(&error))
    }
}

async fn in_time<T>(call: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    timeout(DEADLINE, call).await.unwrap_or_else(|_| Err((ErrorKind::Io, "no answer in time").into()))
}

impl Connection {
    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Master(master) if master.is_deposed() => {
                Err(io::Error::new(io::ErrorKind::BrokenPipe, "the master has changed").into())
            }
            Self::Single(connection) | Self::Master(Master { connection, .. }) => {
                command.query_async(&mut connection.clone()).await
            }
            Self::Cluster(connection) => command.query_async(&mut connection.clone()).await,
        }
    }
}

/// A cluster client wraps the servers' refusals in an error of its own, so this goes by the text.
fn is_denial(error: &RedisError) -> bool {
    let text = error.to_string();
    // A server at `maxclients` says so in answer to `AUTH`, which the client reports as a failed login.
    !text.contains("max number of clients")
        && (error.kind() == ErrorKind::AuthenticationFailed
            || ["NOAUTH", "WRONGPASS", "NOPERM", "NoPerm", "uthentication"]
                .iter()
                .any(|word| text.contains(word)))
}

impl Address {
    /// A server that holds data, with the credentials that were given apart from its URL.
    pub(super) fn server(&self, url: &Url) -> RedisResult<ConnectionInfo> {
        let info = url.clone().into_connection_info()?;
        let mut settings = info.redis_settings().clone().set_skip_set_lib_name();
        if let Some(username) = &self.username {
            settings = settings.set_username(username);
        }
        if let Some(password) = &self.password {
            settings = settings.set_password(password);
        }
        Ok(info.set_redis_settings(settings))
    }

    pub(super) async fn open(&self, info: ConnectionInfo) -> RedisResult<MultiplexedConnection> {
        let info = info.set_tcp_settings(no_delay());
        let client = match self.certificates() {
            Some(certificates) => Client::build_with_tls(info, certificates)?,
            None => Client::open(info)?,
        };
        let untimed = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        client.get_multiplexed_async_connection_with_config(&untimed).await
    }

    fn uses_tls(&self) -> bool {
        let urls = match &self.topology {
            Topology::Single(url) => std::slice::from_ref(url),
            Topology::Sentinel { sentinels: urls, .. } | Topology::Cluster(urls) => urls,
        };
        urls.iter().any(|url| url.scheme() == "rediss")
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        self.ca.clone().map(|ca| TlsCertificates { client_tls: None, root_cert: Some(ca) })
    }
}

fn no_delay() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}

/// Shows no credentials.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = |url: &Url| match url.host_str() {
            Some(host) => format!("{host}:{}", url.port().unwrap_or(6379)),
            None => url.path().to_owned(),
        };
        let places = |urls: &[Url]| urls.iter().map(place).collect::<Vec<_>>().join(", ");
        match &self.topology {
            Topology::Single(url) => f.write_str(&place(url)),
            Topology::Sentinel { sentinels, master } => {
                write!(f, "`{master}` (sentinels {})", places(sentinels))
            }
            Topology::Cluster(nodes) => write!(f, "cluster {}", places(nodes)),
        }
    }
}
