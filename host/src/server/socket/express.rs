//! The short way through a binary message, for requests that end at their first try without locks.
//!
//! They need no future, so they are answered in one loop. The first that does not fit is left to the usual way.

use super::binary;
use super::delivery::{Answer, Delivery, Encoding};
use crate::api::{Replies, Unsettled};
use crate::server::metrics::Protocol;
use crate::server::session::Session;
use crate::server::wire::Calls;

/// The objects of a message are fetched this many at a time, ahead of their calls.
const FORESEEN_OBJECTS: usize = 128;
/// When most of those were the same few, they are in the processor's cache anyway, and this many lots go unfetched.
const SKIPPED_LOTS: u32 = 15;

#[derive(Default)]
pub(super) struct Express {
    /// How many bytes at the end of the message have not been looked at for their objects.
    pub unforeseen: usize,
    skipping: u32,
}

impl Express {
    /// Answers requests from the start of `message` until `go_on` says no, and returns the bytes that they took.
    pub fn run(
        &mut self,
        session: &Session,
        message: &[u8],
        delivery: &mut Delivery,
        mut go_on: impl FnMut(&Delivery) -> bool,
    ) -> usize {
        let (mut unread, mut count, mut successes) = (message, 0, 0);
        let (mut calls, mut replies) = (Calls::new(), Replies::new());
        let Some(mut batch) = session.space.batch() else { return 0 };
        while session.tenant.load.has_room() {
            if unread.len() <= self.unforeseen {
                self.foresee(session, unread);
            }
            calls.clear();
            replies.clear();
            let Some((id, rest)) = binary::plain(unread, &mut calls) else { break };
            let Some(Unsettled { result, seq, .. }) = batch.run(&calls, &mut replies) else { break };
            match result {
                Ok(()) => {
                    delivery.add(id, Encoding::Binary, seq, |out| binary::write_success(out, id, &replies));
                    successes += 1;
                }
                Err(error) => {
                    session.server.metrics.count(Protocol::Socket, Some(error.code()));
                    delivery.push(&Answer { id, encoding: Encoding::Binary, outcome: Err(error), seq });
                }
            }
            (unread, count) = (rest, count + 1);
            if unread.is_empty() || !go_on(delivery) {
                break;
            }
        }
        session.server.metrics.count_successes(Protocol::Socket, successes);
        session.tenant.requests.add(0, count);
        session.space.count_batched(count as usize);
        message.len() - unread.len()
    }

    fn foresee(&mut self, session: &Session, mut unread: &[u8]) {
        if let Some(left) = self.skipping.checked_sub(1) {
            (self.skipping, self.unforeseen) = (left, 0);
            return;
        }
        let were_hot = session.space.warm(binary::objects(&mut unread).take(FORESEEN_OBJECTS));
        (self.skipping, self.unforeseen) = (if were_hot { SKIPPED_LOTS } else { 0 }, unread.len());
    }
}
