//! The small request bodies that the gateway reads itself.

use std::net::IpAddr;

use bytes::Bytes;
use http::header;
use pingora::http::RequestHeader;
use pingora::proxy::Session;

use super::budget::{Budget, Share};
use super::headers::has_item;
use crate::refusal::{Code, Refusal};

/// Anyone may begin a login and not finish it, so bodies share this much memory until their requests end.
static LARGE_BODIES: Budget = Budget::new(64 << 20);
/// Logins with a captcha's answer or a form's state have their own, and go on while the rest is taken.
static MEDIUM_BODIES: Budget = Budget::new(16 << 20);

/// An ordinary login or refresh needs no share at all.
const SMALL: usize = 2 << 10;
const MEDIUM: usize = 16 << 10;
/// Each piece is work. Past this many, they must have this many bytes on average.
const LEAST_PIECE: usize = 512;

/// A body with its share of memory, which it gives back when the last copy of it is dropped.
#[derive(Default)]
struct Budgeted {
    bytes: Vec<u8>,
    share: Option<Share>,
}

impl Budgeted {
    /// `most` is the size that it will not grow beyond.
    fn extend(&mut self, piece: &[u8], most: usize, client: IpAddr) -> Result<(), Refusal> {
        let needed = self.bytes.len() + piece.len();
        if needed > self.bytes.capacity() {
            // Each growth copies all of it, so a large one grows fourfold.
            let wanted =
                needed.next_power_of_two().max(if needed > MEDIUM { 4 * self.bytes.capacity() } else { 0 });
            let capacity = wanted.min(most.max(needed));
            let budget = if capacity > MEDIUM { &LARGE_BODIES } else { &MEDIUM_BODIES };
            self.share = None;
            if capacity > SMALL {
                self.share = Some(budget.take(client, capacity)?);
            }
            self.bytes.reserve_exact(capacity - self.bytes.len());
        }
        self.bytes.extend_from_slice(piece);
        Ok(())
    }
}

impl AsRef<[u8]> for Budgeted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) fn declared_length(request: &RequestHeader) -> Option<usize> {
    request.headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// Sends `100 Continue` to a client that waits for it.
pub(crate) async fn invite_body(session: &mut Session) -> pingora::Result<()> {
    if has_item(&session.req_header().headers, &header::EXPECT, "100-continue") && !session.is_body_done() {
        session.write_continue_response().await?;
    }
    Ok(())
}

/// The whole of it must arrive within the time for which a client may be silent.
pub(crate) async fn read_body(session: &mut Session, client: IpAddr, limit: usize) -> Result<Bytes, Refusal> {
    const BROKEN: Refusal = Code::BadRequest.because("The request body did not arrive whole.");
    let declared = declared_length(session.req_header());
    if declared.is_some_and(|length| length > limit) {
        return Err(Code::TooLarge.into());
    }
    let timeout = session.get_read_timeout().unwrap_or(std::time::Duration::from_secs(60));
    let read = async {
        invite_body(session).await.map_err(|_| BROKEN)?;
        let (mut body, mut pieces) = (Budgeted::default(), 0);
        while let Some(piece) = session.read_request_body().await.map_err(|_| BROKEN)? {
            if body.bytes.len() + piece.len() > limit {
                return Err(Code::TooLarge.into());
            }
            body.extend(&piece, declared.unwrap_or(limit), client)?;
            pieces += 1;
            if pieces > LEAST_PIECE + body.bytes.len() / LEAST_PIECE {
                return Err(
                    Code::BadRequest.because("The request body comes in too many pieces. Send larger ones.")
                );
            }
        }
        Ok(Bytes::from_owner(body))
    };
    tokio::time::timeout(timeout, read).await.map_err(|_| BROKEN)?
}

/// Runs `work` for a request whose body has been read, and drops it if the client leaves first.
pub(crate) async fn while_client_waits<T>(
    session: &mut Session,
    work: impl Future<Output = Result<T, Refusal>>,
) -> Result<T, Refusal> {
    tokio::select! {
        biased;
        outcome = work => outcome,
        _ = session.read_body_or_idle(true) => Err(Refusal::CLIENT_LEFT),
    }
}
