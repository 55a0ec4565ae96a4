//! A connection to Redis that has a deadline on every call and mends itself.
//!
//! The crate's own manager neither follows Sentinel nor reconnects after a timeout or
//! `READONLY`. Here any such failure drops the connection, and the next call makes a new one.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use futures_util::future::select_ok;
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionInfo, ErrorKind, FromRedisValue, IntoConnectionInfo,
    RedisError, RedisResult, TlsCertificates, cmd,
};
use tokio::sync::Mutex;
use tokio::time::timeout;
use url::Url;

use crate::session::store::{Result, StoreError};

/// For one call, with any connecting that it needs.
const DEADLINE: Duration = Duration::from_millis(1200);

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
    current: ArcSwapOption<Connection>,
    connecting: Mutex<()>,
}

enum Connection {
    Single(MultiplexedConnection),
    Master { connection: MultiplexedConnection, sentinel: MultiplexedConnection, at: (String, u16) },
    Cluster(ClusterConnection),
}

impl Link {
    pub(crate) fn new(address: Address) -> Self {
        Self { address, current: ArcSwapOption::empty(), connecting: Mutex::new(()) }
    }

    pub(crate) async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        self.with_connection(async |connection| match connection {
            Connection::Single(connection) | Connection::Master { connection, .. } => {
                command.query_async(&mut connection.clone()).await
            }
            Connection::Cluster(connection) => command.query_async(&mut connection.clone()).await,
        })
        .await
    }

    /// Fails once the sentinels name another master. The old one may go on taking writes for
    /// some seconds, and they would be lost.
    pub(super) async fn check_master(&self) -> Result<()> {
        let Topology::Sentinel { master, .. } = &self.address.topology else { return Ok(()) };
        self.with_connection(async |connection| match connection {
            Connection::Master { sentinel, at, .. }
                if locate(&mut sentinel.clone(), master).await? != *at =>
            {
                Err((ErrorKind::Io, "the master has changed").into())
            }
            _ => Ok(()),
        })
        .await
    }

    pub(super) fn disconnect(&self) {
        self.current.store(None);
    }

    async fn with_connection<T>(&self, call: impl AsyncFnOnce(&Connection) -> RedisResult<T>) -> Result<T> {
        let mut used = None;
        let outcome = timeout(DEADLINE, async { call(&**used.insert(self.connection().await?)).await }).await;
        let error = match outcome {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => error,
            Err(_) => (ErrorKind::Io, "no answer in time").into(),
        };
        if !matches!(error.code(), Some("WRONGTYPE" | "OOM")) {
            // Unless another call has replaced it already.
            self.current.compare_and_swap(&used, None);
        }
        let denied = error.kind() == ErrorKind::AuthenticationFailed || is_denial(&error);
        let message = format!("Redis at {}: {error}", self.address);
        Err(if denied { StoreError::Denied(message) } else { StoreError::Unavailable(message) })
    }

    async fn connection(&self) -> RedisResult<Arc<Connection>> {
        if let Some(connection) = self.current.load_full() {
            return Ok(connection);
        }
        let _one_at_a_time = self.connecting.lock().await;
        if let Some(connection) = self.current.load_full() {
            return Ok(connection);
        }
        let connection = Arc::new(self.address.connect().await?);
        self.current.store(Some(Arc::clone(&connection)));
        Ok(connection)
    }
}

/// A cluster client wraps the servers' refusals in an error of its own, so this goes by the text.
fn is_denial(error: &RedisError) -> bool {
    let text = error.to_string();
    ["NOAUTH", "WRONGPASS", "NOPERM", "NoPerm", "uthentication"].iter().any(|word| text.contains(word))
}

impl Address {
    async fn connect(&self) -> RedisResult<Connection> {
        match &self.topology {
            Topology::Single(url) => Ok(Connection::Single(self.open(self.server(url)?).await?)),
            Topology::Sentinel { sentinels, master } => {
                let attempts = sentinels.iter().map(|url| Box::pin(self.connect_through(url, master)));
                Ok(select_ok(attempts).await?.0)
            }
            Topology::Cluster(nodes) => {
                let nodes = nodes.iter().map(|url| self.server(url)).collect::<RedisResult<Vec<_>>>()?;
                let mut builder = ClusterClient::builder(nodes)
                    .tcp_settings(no_delay())
                    .connection_timeout(DEADLINE / 3)
                    .response_timeout(DEADLINE / 2)
                    .retries(3)
                    .min_retry_wait(10)
                    .max_retry_wait(100);
                if let Some(certificates) = self.certificates() {
                    builder = builder.certs(certificates);
                }
                Ok(Connection::Cluster(builder.build()?.get_async_connection().await?))
            }
        }
    }

    /// The master is reached as its sentinel is, with TLS or without, and in the URL's database.
    async fn connect_through(&self, url: &Url, master: &str) -> RedisResult<Connection> {
        let mut without_database = url.clone();
        without_database.set_path("");
        let mut sentinel = self.open(without_database.into_connection_info()?).await?;
        let at = locate(&mut sentinel, master).await?;
        let host = if at.0.contains(':') { format!("[{}]", at.0) } else { at.0.clone() };
        let located = format!("{}://{host}:{}{}", url.scheme(), at.1, url.path());
        let located =
            located.parse().map_err(|_| (ErrorKind::Parse, "a sentinel named an unusable address"))?;
        let mut connection = self.open(self.server(&located)?).await?;
        let role: Vec<redis::Value> = cmd("ROLE").query_async(&mut connection).await?;
        if role.first() != Some(&redis::Value::BulkString(b"master".into())) {
            return Err((ErrorKind::Io, "a failover is under way").into());
        }
        Ok(Connection::Master { connection, sentinel, at })
    }

    /// A server that holds data, with the credentials that were given apart from its URL.
    fn server(&self, url: &Url) -> RedisResult<ConnectionInfo> {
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

    async fn open(&self, info: ConnectionInfo) -> RedisResult<MultiplexedConnection> {
        let info = info.set_tcp_settings(no_delay());
        let client = match self.certificates() {
            Some(certificates) => Client::build_with_tls(info, certificates)?,
            None => Client::open(info)?,
        };
        let untimed = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        client.get_multiplexed_async_connection_with_config(&untimed).await
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        self.ca.clone().map(|ca| TlsCertificates { client_tls: None, root_cert: Some(ca) })
    }
}

async fn locate(sentinel: &mut MultiplexedConnection, master: &str) -> RedisResult<(String, u16)> {
    let found: Option<_> =
        cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(master).query_async(sentinel).await?;
    found.ok_or_else(|| (ErrorKind::InvalidClientConfig, "the sentinels know no master of this name").into())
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
