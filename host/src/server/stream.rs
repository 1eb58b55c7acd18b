//! A client's connection, plain or TLS, that gives up on a client who stops reading.

use super::session::ServerState;
use crate::api::limits;
use smallvec::SmallVec;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Sleep, sleep, timeout};

const JOINED_BYTES: usize = 512;

pub(super) trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

pub(super) struct Stream {
    transport: Box<dyn Transport>,
    patience: Duration,
    server: Arc<ServerState>,
    /// Runs while a write makes no progress.
    stalled: Option<Pin<Box<Sleep>>>,
    /// The bytes read since its owner last reset this.
    pub received: usize,
    /// Whether hyper refused a request that it could not parse. Its reply has no body, so it was held back.
    pub owes_refusal: bool,
}

impl Stream {
    pub fn new(transport: impl Transport + 'static, patience: Duration, server: Arc<ServerState>) -> Stream {
        Stream { transport: Box::new(transport), patience, server, stalled: None, received: 0, owes_refusal: false }
    }

    /// Says goodbye, then discards what the client still sends. To close with unread input would reset the connection,
    /// and the client would lose the reply that tells it why.
    pub async fn linger(mut self) {
        let discard = async {
            let _ = self.shutdown().await;
            let mut scrap = vec![0; 64 << 10];
            while let Ok(Ok(1..)) = timeout(limits::LINGER_PAUSE, self.read(&mut scrap)).await {}
        };
        let _ = timeout(limits::LINGER, discard).await;
    }

    fn watch<T>(&mut self, cx: &mut Context<'_>, poll: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        if poll.is_ready() {
            self.stalled = None;
            return poll;
        }
        if self.patience > limits::LINGER_PAUSE && self.server.stopping.is_set() {
            // A subscriber that has stopped reading must not hold up the shutdown.
            (self.patience, self.stalled) = (limits::LINGER_PAUSE, None);
        }
        let patience = self.patience;
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

/// Every error that this server writes has a body, so a whole 4xx reply without one is hyper's.
fn is_bare_refusal(bytes: &[u8]) -> bool {
    bytes.starts_with(b"HTTP/1.1 4")
        && bytes.len() < 200
        && str::from_utf8(bytes).is_ok_and(|head| head.ends_with("\r\n\r\n") && head.contains("content-length: 0\r\n"))
}

impl AsyncRead for Stream {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.transport).poll_read(cx, buffer))?;
        self.received = self.received.saturating_add(buffer.filled().len() - before);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.transport).poll_write(cx, bytes);
        self.watch(cx, poll)
    }

    /// Hyper writes here, a head and a body at a time.
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match parts {
            [head] if is_bare_refusal(head) => {
                self.owes_refusal = true;
                Poll::Ready(Ok(head.len()))
            }
            // The kernel takes one small buffer faster than two.
            [head, body] if head.len() + body.len() <= JOINED_BYTES => {
                let mut joined = SmallVec::<[u8; JOINED_BYTES]>::from_slice(head);
                joined.extend_from_slice(body);
                self.poll_write(cx, &joined)
            }
            _ => {
                let poll = Pin::new(&mut self.transport).poll_write_vectored(cx, parts);
                self.watch(cx, poll)
            }
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.transport).poll_flush(cx) {
            Poll::Pending => self.watch(cx, Poll::Pending),
            ready => ready,
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.transport).poll_shutdown(cx);
        self.watch(cx, poll)
    }
}
