//! A flag that is set once and that many tasks can wait for.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Poll, Waker};
use tokio::sync::Notify;

#[derive(Default)]
pub(super) struct Latch {
    set: AtomicBool,
    notify: Notify,
}

impl Latch {
    pub fn set(&self) {
        self.set.store(true, Ordering::SeqCst);
        self.notify.notify_waiters();
    }

    pub fn is_set(&self) -> bool {
        self.set.load(Ordering::SeqCst)
    }

    /// Every connection polls this for every request. `Notified` takes a lock each time that it is polled, so it is
    /// polled only to register a new waker.
    pub async fn wait(&self) {
        let mut notified = pin!(self.notify.notified());
        let mut registered: Option<Waker> = None;
        poll_fn(|cx| {
            if !self.is_set() && !registered.as_ref().is_some_and(|waker| waker.will_wake(cx.waker())) {
                let _ = notified.as_mut().poll(cx);
                registered = Some(cx.waker().clone());
            }
            if self.is_set() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await
    }
}
