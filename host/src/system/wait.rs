//! The blocking face of the library.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;

/// Makes any of the library's async methods a blocking one: `space.call(…).wait()`.
///
/// It needs no executor. The call runs on the calling thread, so do not use it inside async code.
pub trait Wait: Future + Sized {
    /// Blocks the thread until the future is done.
    #[inline]
    fn wait(self) -> Self::Output {
        thread_local!(static WAKER: Waker = Arc::new(Unpark(std::thread::current())).into());
        let mut future = pin!(self);
        WAKER.with(|waker| {
            loop {
                match future.as_mut().poll(&mut Context::from_waker(waker)) {
                    Poll::Ready(output) => return output,
                    Poll::Pending => std::thread::park(),
                }
            }
        })
    }
}

impl<F: Future> Wait for F {}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// The output of a future that is ready at its first poll. Any other future is dropped.
#[inline(always)]
pub(crate) fn poll_once<F: Future>(future: F) -> Option<F::Output> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}
