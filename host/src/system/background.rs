//! The runtime's own executor. Timers and tasks run here, so that the library's futures work on any executor or none.

use crate::model::{ErrorCode, Result};
use std::time::Duration;

pub(crate) struct Background {
    handle: tokio::runtime::Handle,
    runtime: Option<tokio::runtime::Runtime>,
}

impl Background {
    pub fn start() -> Result<Background> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        builder.worker_threads(1).max_blocking_threads(64).thread_name("commutant-background").enable_all();
        let runtime = builder
            .build()
            .map_err(|error| ErrorCode::Overloaded.error(format_args!("cannot start a thread: {error}")))?;
        Ok(Background { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    pub fn handle(&self) -> &tokio::runtime::Handle {
        &self.handle
    }

    /// `None` if `future` is not done in time.
    pub fn timeout<F: Future>(&self, after: Duration, future: F) -> impl Future<Output = Option<F::Output>> + use<F> {
        let _context = self.handle.enter();
        let timed = tokio::time::timeout(after, future);
        async move { timed.await.ok() }
    }

    /// Starts a task that goes on even if its result is not awaited.
    pub fn spawn<T, F>(&self, task: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        join(self.handle.spawn(task))
    }

    pub fn detach(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.handle.spawn(task);
    }

    pub fn spawn_blocking<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> Result<T> + Send + 'static,
    {
        join(self.handle.spawn_blocking(work))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // This may be on the executor's own thread, which cannot wait for itself.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// The result of a task, or an error if it panicked.
pub(super) async fn join<T>(task: tokio::task::JoinHandle<Result<T>>) -> Result<T> {
    task.await
        .unwrap_or_else(|error| Err(ErrorCode::StorageFailed.error(format_args!("a background task failed: {error}"))))
}
