//! The gateway's own answers that an HTTP/2 client gives no window. One connection can ask for a hundred.

use std::net::IpAddr;
use std::pin::pin;
use std::time::Duration;

use pingora::{Error, ErrorType};

use crate::http::Budget;

static UNREAD: Budget = Budget::new(64 << 20);
/// What a stream holds besides its answer.
const STREAM: usize = 64 << 10;
/// An answer that is read needs no share, and so is sent whatever others hold.
const GRACE: Duration = Duration::from_millis(100);

/// Gives up on `sending` if it has to wait, and there is no room for that.
pub(super) async fn within_budget<T>(
    client: IpAddr,
    bytes: usize,
    sending: impl Future<Output = pingora::Result<T>>,
) -> pingora::Result<T> {
    let mut sending = pin!(sending);
    if let Ok(sent) = tokio::time::timeout(GRACE, &mut sending).await {
        return sent;
    }
    let _share =
        UNREAD.take(client, STREAM + bytes).map_err(|_| Error::new_down(ErrorType::WriteTimedout))?;
    sending.await
}
