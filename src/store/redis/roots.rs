//! The machine's root certificates, which the Redis client reads within its first TLS connection.
//!
//! That blocks its thread, and on a busy machine takes longer than the connection may.

use redis::{Client, ConnectionAddr};
use tokio::sync::OnceCell;

/// Has the client read them on another thread. It keeps them for the life of the process.
pub(super) async fn read_ahead() {
    static READ: OnceCell<()> = OnceCell::const_new();
    // The client has no call for this alone. It reads them, and then fails at the empty name.
    let nowhere =
        || ConnectionAddr::TcpTls { host: String::new(), port: 0, insecure: false, tls_params: None };
    let read = move || drop(Client::open(nowhere()).and_then(|client| client.get_connection()));
    READ.get_or_init(|| async { drop(tokio::task::spawn_blocking(read).await) }).await;
}
