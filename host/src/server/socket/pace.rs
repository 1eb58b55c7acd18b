//! Keeps a space with many busy sockets from crowding out the rest of the server.
//!
//! A socket starts requests for one turn, and then lets other tasks run. That alone is fair between sockets, but not
//! between spaces: behind 400 busy sockets, a request of another space would wait for 400 turns. So a socket that has
//! used up its turn needs one of its space's few permits for the next, and the others wait off the threads, in order.
//!
//! A permit is held only while its socket is ready to run or running, and never while it waits for its client, a lock
//! or the disk. A socket that does not use up its turn touches nothing here.

use crate::api::cores;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::task::{Context, Poll, ready};
use tokio::sync::{Semaphore, SemaphorePermit};

/// The permits of one space: for each core, one socket that runs and one that is ready to.
pub(in crate::server) fn permits() -> Semaphore {
    Semaphore::new(2 * cores())
}

/// When one socket may take its next turn.
pub(super) struct Pace<'a> {
    permits: &'a Semaphore,
    /// Set if the last turn ran out.
    queued: Option<BoxFuture<'a, Option<SemaphorePermit<'a>>>>,
}

impl<'a> Pace<'a> {
    pub fn new(permits: &'a Semaphore) -> Pace<'a> {
        Pace { permits, queued: None }
    }

    /// Is ready when the socket may take a turn, with the permit to hold during it if it needs one.
    #[inline]
    pub fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<Option<SemaphorePermit<'a>>> {
        let Some(queued) = &mut self.queued else { return Poll::Ready(None) };
        let permit = ready!(queued.poll_unpin(cx));
        self.queued = None;
        Poll::Ready(permit)
    }

    /// Ends a turn that ran out, and joins the end of the queue. The task is woken when it may go on.
    pub fn queue(&mut self, permit: Option<SemaphorePermit<'a>>, cx: &mut Context<'_>) {
        drop(permit);
        let permits = self.permits;
        let queued = self.queued.insert(Box::pin(async move {
            let permit = permits.acquire().await.ok();
            // Tokio looks at the network before it resumes a task that yields, so new requests get in between turns.
            tokio::task::yield_now().await;
            permit
        }));
        let polled = queued.poll_unpin(cx);
        debug_assert!(polled.is_pending(), "it yields at least once");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::task::Waker;

    /// Polls twice, since a socket yields once after it gets its permit.
    fn turn<'a>(pace: &mut Pace<'a>) -> Poll<Option<SemaphorePermit<'a>>> {
        let cx = &mut Context::from_waker(Waker::noop());
        match pace.poll_turn(cx) {
            Poll::Pending => pace.poll_turn(cx),
            ready => ready,
        }
    }

    #[test]
    fn busy_sockets_take_turns_in_order_and_a_quiet_one_does_not_queue() {
        let (permits, cx) = (Semaphore::new(1), &mut Context::from_waker(Waker::noop()));
        let mut busy = [(); 3].map(|()| Pace::new(&permits));
        busy.iter_mut().for_each(|pace| pace.queue(None, cx));
        for next in [0, 1, 2, 0, 1, 2] {
            assert!((0..3).filter(|&other| other != next).all(|other| turn(&mut busy[other]).is_pending()));
            assert!(matches!(turn(&mut Pace::new(&permits)), Poll::Ready(None)));
            let Poll::Ready(permit @ Some(_)) = turn(&mut busy[next]) else { panic!("it is the turn of {next}") };
            busy[next].queue(permit, cx);
        }
    }

    #[test]
    fn a_socket_that_closes_or_calms_down_gives_up_its_permit() {
        let (permits, cx) = (Semaphore::new(1), &mut Context::from_waker(Waker::noop()));
        let [mut closing, mut calming] = [(); 2].map(|()| Pace::new(&permits));
        closing.queue(None, cx);
        calming.queue(None, cx);
        drop(closing);
        assert!(matches!(turn(&mut calming), Poll::Ready(Some(_))));
        assert!(matches!(turn(&mut calming), Poll::Ready(None)));
        assert_eq!(permits.available_permits(), 1);
    }
}
