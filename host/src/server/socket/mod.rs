//! The pipelined WebSocket protocol of `docs/socket.md`.
//!
//! One task serves a socket, and a request passes through up to four places:
//!
//! ```text
//! read, and poll once --+--------------+--> filling --> settling --> written
//!                       +--> parked ---+
//! ```
//!
//! Most requests end at their first poll, with a result that is not yet durable. The others are parked, and later
//! requests pass them. Replies gather in the filling delivery while the delivery before it waits for the disk, so forty
//! requests that arrive together cost one read, one wait and one write. `express` spares the simplest even the poll.
//! Reading goes in turns, and `pace` shares those between spaces.

mod binary;
mod delivery;
mod express;
#[cfg(test)]
mod fuzz;
mod handshake;
mod json;
mod pace;
mod requests;
mod watches;

pub(super) use handshake::{Upgrade, handshake};
pub(super) use pace::permits;

use super::load::Held;
use super::metrics::Protocol;
use super::stream::Stream;
use super::wire::invalid;
use crate::api::limits;
use crate::{Error, ErrorCode, Result};
use bytes::{Buf, Bytes};
use delivery::{Answer, Delivery, Encoding};
use express::Express;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{SinkExt, StreamExt};
use pace::Pace;
use requests::Requests;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};

/// How long a socket may go on starting requests before other tasks get a turn.
const TURN: Duration = Duration::from_micros(500);
/// The clock is read once for this many requests.
const REQUESTS_PER_LOOK: u32 = 8;
/// Writing now and then is how the server learns of a peer that vanished, and it keeps proxies from hanging up.
const PING_EVERY: Duration = Duration::from_secs(30);

/// Serves a socket to its end. `unread` is what arrived behind the handshake.
pub(super) async fn serve(upgrade: Upgrade, mut stream: Stream, unread: Vec<u8>) {
    let session = &*upgrade.session;
    let config = WebSocketConfig::default()
        .read_buffer_size(limits::SMALL_REQUEST_BYTES / 2)
        .max_message_size(Some(limits::BODY_BYTES))
        .max_frame_size(Some(limits::BODY_BYTES));
    stream.received = 0;
    let requests = Requests::new(session);
    let mut socket = Socket {
        link: WebSocketStream::from_partially_read(stream, unread, Role::Server, Some(config)).await,
        requests: &requests,
        arriving: None,
        message: Unread { encoding: Encoding::Json, bytes: Bytes::new() },
        express: Express::default(),
        pace: Pace::new(&session.tenant.busy_sockets),
        parked: FuturesUnordered::new(),
        filling: Delivery::default(),
        settling: None,
        outbox: VecDeque::new(),
        unwritten: 0,
        backlog: None,
        closing: None,
    };
    let (mut revoked, mut stopping) = (pin!(session.grant.revoked.wait()), pin!(session.server.stopping.wait()));
    let mut moved = pin!(session.space.gone());
    let mut pings = tokio::time::interval_at(tokio::time::Instant::now() + PING_EVERY, PING_EVERY);
    let ended = poll_fn(|cx| {
        if socket.closing.is_none() {
            if revoked.as_mut().poll(cx).is_ready() {
                socket.close(CloseCode::Policy, session.grant.check().err());
            } else if stopping.as_mut().poll(cx).is_ready() || moved.as_mut().poll(cx).is_ready() {
                socket.closing = Some((CloseCode::Away, None));
            }
        }
        while pings.poll_tick(cx).is_ready() {
            socket.outbox.push_back(Message::Ping(Bytes::new()));
        }
        socket.poll(cx)
    })
    .await;

    let Socket { mut link, parked, closing, backlog, arriving, pace, .. } = socket;
    drop((parked, backlog, arriving, pace));
    requests.abort_all();
    match (ended, closing) {
        (Ok(()), Some((code, error))) => {
            if let Some(error) = error {
                let _ = link.feed(delivery::last_words(&error)).await;
            }
            let _ = link.send(Message::Close(Some(CloseFrame { code, reason: Default::default() }))).await;
            link.into_inner().linger().await;
        }
        // This sends the answer to the client's close frame.
        _ => _ = link.flush().await,
    }
}

/// The connection is lost, or the client has closed it.
struct Gone;

/// What is left of the message being read.
struct Unread {
    encoding: Encoding,
    bytes: Bytes,
}

struct Socket<'a> {
    link: WebSocketStream<Stream>,
    requests: &'a Requests<'a>,
    /// Counts a large message that has partly arrived.
    arriving: Option<Held>,
    message: Unread,
    express: Express,
    pace: Pace<'a>,
    parked: FuturesUnordered<BoxFuture<'a, Result<Answer>>>,
    filling: Delivery,
    settling: Option<(Delivery, BoxFuture<'a, Result<()>>)>,
    outbox: VecDeque<Message>,
    /// The bytes put in `outbox` since all was last flushed.
    unwritten: usize,
    /// Counts the replies while there is a backlog of them.
    backlog: Option<Held>,
    /// Set once no more messages will be read: how to close, and the error to send first.
    closing: Option<(CloseCode, Option<Error>)>,
}

impl Socket<'_> {
    /// Is ready when the socket is closing and has answered all that it read.
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Gone>> {
        // Writing first makes room, and gets old replies out before new work delays them.
        self.settle(cx);
        let _ = self.write(cx)?;
        let paused = self.read(cx)?;
        while self.buffered() < limits::SOCKET_REPLY_CEILING
            && let Poll::Ready(Some(answer)) = self.parked.poll_next_unpin(cx)
        {
            self.finish(answer);
        }
        let events_wait = self.take_events(cx);
        let held_back =
            paused || events_wait || (self.buffered() >= limits::SOCKET_REPLY_CEILING && !self.parked.is_empty());
        let before = self.buffered();
        self.settle(cx);
        let written = self.write(cx)?.is_ready();
        if held_back && (self.buffered() < before || self.may_read()) {
            cx.waker().wake_by_ref();
        }
        let quota = &self.requests.session.tenant.load.buffered;
        self.backlog = (self.buffered() > limits::SMALL_REQUEST_BYTES).then(|| quota.force(self.buffered()));
        let answered = self.message.bytes.is_empty() && self.parked.is_empty() && self.settling.is_none();
        if self.closing.is_some() && answered && written { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    /// Takes the subscriptions' events while there is room. Tells whether it stopped for lack of that.
    fn take_events(&mut self, cx: &mut Context<'_>) -> bool {
        while self.closing.is_none() {
            if self.buffered() >= limits::SOCKET_REPLY_BYTES {
                return true;
            }
            let Some(event) = self.requests.watches.poll(cx) else { break };
            self.filling.push(&event);
        }
        false
    }

    fn buffered(&self) -> usize {
        self.filling.bytes() + self.settling.as_ref().map_or(0, |(delivery, _)| delivery.bytes()) + self.unwritten
    }

    fn is_full(&self) -> bool {
        self.parked.len() >= limits::SOCKET_REQUESTS
    }

    /// A full socket reads on while it has an open transaction, since its commit may be what the parked requests need.
    fn may_read(&self) -> bool {
        self.buffered() < limits::SOCKET_REPLY_BYTES && (!self.is_full() || self.requests.has_open_transaction())
    }

    /// Starts the requests that have arrived. Tells whether it stopped for lack of room, and so will not be woken.
    fn read(&mut self, cx: &mut Context<'_>) -> Result<bool, Gone> {
        let Poll::Ready(permit) = self.pace.poll_turn(cx) else { return Ok(false) };
        let (began, mut count) = (Instant::now(), 0);
        let mut is_over = false;
        let mut turn_is_over = || {
            count += 1;
            is_over |= count % REQUESTS_PER_LOOK == 0 && began.elapsed() > TURN;
            is_over
        };
        loop {
            if self.message.bytes.is_empty() && self.closing.is_some() {
                break;
            }
            if turn_is_over() {
                self.pace.queue(permit, cx);
                break;
            }
            if !self.may_read() {
                return Ok(true);
            }
            if !self.message.bytes.is_empty() {
                let parked = self.parked.len();
                if self.run_express(&mut turn_is_over) {
                    self.start_next();
                }
                // A heavy space's request is parked before it has run. To read on would start requests much faster
                // than they end, until the space refused them as overloaded.
                if self.parked.len() > parked && self.requests.session.space.is_heavy() {
                    self.pace.queue(permit, cx);
                    break;
                }
            } else if self.receive(cx)?.is_pending() {
                break;
            }
        }
        Ok(false)
    }

    fn receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Gone>> {
        let received = self.link.poll_next_unpin(cx);
        let arrived = self.link.get_ref().received;
        if arrived > limits::SMALL_REQUEST_BYTES {
            let quota = &self.requests.session.tenant.load.buffered;
            if let Err(error) = self.arriving.get_or_insert_with(|| quota.hold()).grow_to(arrived) {
                self.close(CloseCode::Again, Some(error));
                return Poll::Ready(Ok(()));
            }
        }
        let (encoding, bytes) = match ready!(received) {
            Some(Ok(Message::Text(text))) => (Encoding::Json, text.into()),
            Some(Ok(Message::Binary(bytes))) => (Encoding::Binary, bytes),
            Some(Ok(control @ (Message::Ping(_) | Message::Pong(_)))) => {
                // A control frame may come between the frames of a message. Its header and mask take 6 bytes.
                self.link.get_mut().received = arrived.saturating_sub(control.len() + 6);
                return Poll::Ready(Ok(()));
            }
            Some(Err(tungstenite::Error::Capacity(_))) => {
                let message = format!("a message is larger than the limit of {} bytes", limits::BODY_BYTES);
                self.close(CloseCode::Size, Some(ErrorCode::TooLarge.error(message)));
                return Poll::Ready(Ok(()));
            }
            Some(Err(error @ tungstenite::Error::Utf8(_))) => {
                self.close(CloseCode::Invalid, Some(invalid(error)));
                return Poll::Ready(Ok(()));
            }
            _ => return Poll::Ready(Err(Gone)),
        };
        self.link.get_mut().received = 0;
        let bytes = match self.arriving.take() {
            Some(held) => held.cover(bytes),
            None => bytes,
        };
        self.express.unforeseen = bytes.len();
        self.message = Unread { encoding, bytes };
        Poll::Ready(Ok(()))
    }

    /// Tells whether it stopped at a request that must take the usual way.
    fn run_express(&mut self, mut turn_is_over: impl FnMut() -> bool) -> bool {
        if self.message.encoding == Encoding::Json || self.is_full() {
            return true;
        }
        let (elsewhere, mut may_go_on) = (self.buffered() - self.filling.bytes(), true);
        let taken = self.express.run(self.requests.session, &self.message.bytes, &mut self.filling, |delivery| {
            may_go_on = elsewhere + delivery.bytes() < limits::SOCKET_REPLY_BYTES && !turn_is_over();
            may_go_on
        });
        self.message.bytes.advance(taken);
        may_go_on && !self.message.bytes.is_empty()
    }

    fn start_next(&mut self) {
        let (encoding, bytes) = (self.message.encoding, &mut self.message.bytes);
        let request = match encoding {
            Encoding::Json => Ok(json::split(bytes)),
            Encoding::Binary => binary::split(bytes).map(Some),
        };
        let request = match request {
            Ok(Some(request)) => request,
            Ok(None) => return,
            Err(error) => return self.finish(Err(error)),
        };
        let mut answer = Box::pin(self.requests.answer(encoding, request, self.is_full()));
        // `parked` polls it again with a waker of its own.
        match answer.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(answer) => self.finish(answer),
            Poll::Pending => self.parked.push(answer),
        }
    }

    /// Takes a request's answer, or the error of something that was not a request.
    fn finish(&mut self, answer: Result<Answer>) {
        let session = self.requests.session;
        let failure = answer.as_ref().map_or_else(Some, |answer| answer.outcome.as_ref().err());
        session.server.metrics.count(Protocol::Socket, failure.map(Error::code));
        session.tenant.requests.add(0, 1);
        match answer {
            Ok(answer) => self.filling.push(&answer),
            Err(error) => self.close(CloseCode::Invalid, Some(error)),
        }
    }

    /// Reads no further, and aborts the open transactions that have not asked to commit.
    fn close(&mut self, code: CloseCode, error: Option<Error>) {
        self.closing.get_or_insert((code, error));
        (self.message.bytes, self.arriving) = (Bytes::new(), None);
        self.requests.abort_all();
    }

    /// Moves the deliveries that are durable to the outbox.
    fn settle(&mut self, cx: &mut Context<'_>) {
        loop {
            if self.settling.is_none() && !self.filling.is_empty() {
                let settled = Box::pin(self.requests.session.space.settled(self.filling.seq));
                self.settling = Some((std::mem::take(&mut self.filling), settled));
            }
            let Some(Poll::Ready(settled)) = self.settling.as_mut().map(|(_, settled)| settled.as_mut().poll(cx))
            else {
                return;
            };
            for message in self.settling.take().into_iter().flat_map(|(delivery, _)| delivery.into_messages(&settled)) {
                self.unwritten += message.len();
                self.outbox.push_back(message);
            }
        }
    }

    fn write(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Gone>> {
        while !self.outbox.is_empty() {
            ready!(self.link.poll_ready_unpin(cx)).map_err(|_| Gone)?;
            if let Some(message) = self.outbox.pop_front() {
                self.link.start_send_unpin(message).map_err(|_| Gone)?;
            }
        }
        self.link.poll_flush_unpin(cx).map_ok(|()| self.unwritten = 0).map_err(|_| Gone)
    }
}
