//! A client's socket, in the shape that Pingora wants and with less weight than its own.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use pingora::protocols::Shutdown;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufWriter, ReadBuf};

use super::admission::Ticket;
use crate::http::{Batch, bare_stream};
use crate::proxy::{Returned, Traffic};

/// A head and a small body leave in one system call.
const WRITE_BUFFER: usize = 8 << 10;
const LINGER: Duration = Duration::from_secs(1);

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static> Socket for S {}

pub(super) struct Wire<S: Socket> {
    /// `None` only while it is being dropped.
    socket: Option<BufWriter<S>>,
    lingers: bool,
    ticket: Arc<Ticket>,
    /// During a flush, its turn after the send.
    sending: Option<Batch>,
}

impl<S: Socket> Wire<S> {
    pub(super) fn new(socket: S, ticket: Arc<Ticket>) -> Self {
        Self {
            socket: Some(BufWriter::with_capacity(WRITE_BUFFER, socket)),
            lingers: true,
            ticket,
            sending: None,
        }
    }

    fn with<T>(
        &mut self,
        call: impl FnOnce(Pin<&mut BufWriter<S>>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        self.socket
            .as_mut()
            .map_or(Poll::Ready(Err(io::ErrorKind::NotConnected.into())), |socket| call(Pin::new(socket)))
    }

    fn sending_with<T>(
        &mut self,
        call: impl FnOnce(Pin<&mut BufWriter<S>>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let outcome = self.with(call);
        Traffic::note_write(outcome.is_pending());
        outcome
    }
}

/// Closing a socket with unread input resets it, and the client may lose the refusal that it
/// was just sent. So what still comes is read and thrown away, for a moment.
impl<S: Socket> Drop for Wire<S> {
    fn drop(&mut self) {
        if self.socket.is_some() && Traffic::is_abandoning() {
            let (socket, ticket) = (self.socket.take(), Arc::clone(&self.ticket));
            let wire = Self { socket, lingers: self.lingers, ticket, sending: None };
            return Traffic::give_back(Returned::Unanswered(Box::new(wire)));
        }
        let Some(mut socket) = self.socket.take().filter(|_| self.lingers) else { return };
        let Some(lingering) = self.ticket.linger() else { return };
        tokio::spawn(tokio::time::timeout(LINGER, async move {
            let _lingering = lingering;
            socket.shutdown().await?;
            while poll_fn(|context| discard(&mut socket, context)).await? > 0 {
                Batch::wait().await;
            }
            io::Result::Ok(())
        }));
    }
}

/// The buffer is large, for few system calls, and on the stack, since thousands of sockets may linger.
fn discard(socket: &mut impl Socket, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
    let mut room = [MaybeUninit::uninit(); 64 << 10];
    let mut buffer = ReadBuf::uninit(&mut room);
    Pin::new(socket).poll_read(context, &mut buffer).map_ok(|()| buffer.filled().len())
}

impl<S: Socket> AsyncRead for Wire<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buffer.remaining();
        let outcome = self.with(|mut socket| {
            // Pingora does not flush part of a body of known length, but it does listen while it waits for more.
            if !socket.buffer().is_empty()
                && let Poll::Ready(Err(error)) = socket.as_mut().poll_flush(context)
            {
                return Poll::Ready(Err(error));
            }
            socket.poll_read(context, buffer)
        });
        self.lingers &= !(outcome.is_ready() && room > 0 && buffer.remaining() == room);
        Traffic::note_read(outcome.is_pending(), room - buffer.remaining());
        outcome
    }
}

impl<S: Socket> AsyncWrite for Wire<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if Traffic::is_abandoning() {
            return Poll::Ready(Ok(bytes.len()));
        }
        self.sending_with(|socket| socket.poll_write(context, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if Traffic::is_corked() {
            return Poll::Ready(Ok(()));
        }
        if self.sending.is_none() && self.socket.as_ref().is_some_and(|socket| !socket.buffer().is_empty()) {
            self.sending = Some(Batch::default());
        }
        ready!(self.sending_with(|socket| socket.poll_flush(context)))?;
        if let Some(turn) = &mut self.sending {
            ready!(turn.poll(context));
        }
        self.sending = None;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if Traffic::is_abandoning() {
            return Poll::Ready(Ok(()));
        }
        self.with(|socket| socket.poll_shutdown(context))
    }
}

#[async_trait]
impl<S: Socket> Shutdown for Wire<S> {
    async fn shutdown(&mut self) {
        let _ = tokio::time::timeout(LINGER, AsyncWriteExt::shutdown(self)).await;
    }
}

// What Pingora could learn from a socket, a request learns from its `Connection`, at no cost each time.
bare_stream!(Wire<S: Socket>);
