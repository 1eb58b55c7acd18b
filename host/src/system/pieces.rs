//! Long reads, such as a snapshot, an export or a backup, cut into pieces that are made off the threads that run calls.

use super::background::{Background, join};
use crate::model::{ErrorCode, Result, limits};
use tokio::sync::{Semaphore, mpsc};

/// Turns at a thread, first come first served. They are the whole process's, as the cores are.
static TURNS: Semaphore = Semaphore::const_new(limits::BULK_THREADS);

/// Does one bounded step of bulk work, which may block. Await it only in a background task: a future that a slow reader
/// stops polling would keep its turn from everyone else.
pub(crate) async fn in_turn<T: Send + 'static>(step: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let _turn = TURNS.acquire().await;
    join(tokio::task::spawn_blocking(|| Ok(step()))).await
}

/// The pieces of one read. At most two are made ahead of the reader, and dropping this stops the work.
pub(crate) struct Pieces<T> {
    made: mpsc::Receiver<Result<Option<T>>>,
    /// How the read ended, once it has.
    end: Option<Result<()>>,
}

impl<T: Send + 'static> Pieces<T> {
    /// Calls `step` until it gives `None` or fails. A reader that stalls loses it, and with it the snapshot that it holds.
    pub fn start(background: &Background, mut step: impl FnMut() -> Result<Option<T>> + Send + 'static) -> Pieces<T> {
        let (sender, made) = mpsc::channel(1);
        background.detach(async move {
            while !sender.is_closed() {
                let piece;
                (piece, step) = match in_turn(move || (step(), step)).await {
                    Ok(stepped) => stepped,
                    Err(error) => return drop(sender.send(Err(error)).await),
                };
                if !matches!(piece, Ok(Some(_))) {
                    drop(step);
                    return drop(sender.send(piece).await);
                }
                if sender.send_timeout(piece, limits::READER_PAUSE).await.is_err() {
                    return;
                }
            }
        });
        Pieces { made, end: None }
    }

    /// The next piece, or `None` after the last. It is cancel-safe.
    pub async fn next(&mut self) -> Result<Option<T>> {
        if let Some(end) = &self.end {
            return end.clone().map(|()| None);
        }
        let piece = self.made.recv().await.unwrap_or_else(|| {
            let pause = limits::READER_PAUSE;
            Err(ErrorCode::Overloaded.error(format_args!("the reader fell behind: it took nothing for {pause:?}")))
        });
        self.end = match &piece {
            Ok(Some(_)) => None,
            Ok(None) => Some(Ok(())),
            Err(error) => Some(Err(error.clone())),
        };
        piece
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::Wait;

    #[test]
    fn a_read_keeps_telling_how_it_ended() {
        let background = Background::start().unwrap();
        for end in [Ok(None), Err(ErrorCode::StorageFailed.error("a bad disk"))] {
            let mut steps = [Ok(Some(1)), end.clone()].into_iter();
            let mut pieces = Pieces::start(&background, move || steps.next().unwrap());
            assert_eq!([(); 3].map(|()| pieces.next().wait()), [Ok(Some(1)), end.clone(), end]);
        }
    }
}
