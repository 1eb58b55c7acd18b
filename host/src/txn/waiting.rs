//! What a transaction can have to wait for.
//!
//! The steps of a transaction are plain functions, so that a guest can call them from any stack. One that cannot go on
//! notes its [`Need`] and returns [`Halt::Wait`], having changed nothing. It is called again after [`Txn::wait`].

use super::{Context, Txn};
use crate::model::{Attempt, Halt, Result};
use crate::monitor::Want;
use crate::objects::Load;
use crate::system::poll_once;
use std::sync::Arc;

pub(super) enum Need {
    Lock { object: usize, label: u32, want: Want },
    Load { object: usize, loads: Vec<Load> },
    Type(String),
}

/// A lock or a type that a transaction is about to wait for.
pub(crate) struct Obstacle {
    pub what: String,
    /// Whether it is a lock that only one-shot transactions have, which usually end soon.
    pub is_brief: bool,
}

/// Is told of each obstacle. An error ends the transaction instead of the wait.
pub(crate) type WaitObserver = Arc<dyn Fn(Obstacle) -> Result<()> + Send + Sync>;

impl Txn {
    pub fn observe_waits(&mut self, observer: WaitObserver) {
        self.extras().observer = Some(observer);
    }

    pub(super) fn announce_wait(&self, what: impl FnOnce() -> Obstacle) -> Result<()> {
        self.extras.as_ref().and_then(|extras| extras.observer.as_ref()).map_or(Ok(()), |observer| observer(what()))
    }

    #[cold]
    pub(super) fn needs(&mut self, need: Need) -> Halt {
        self.need = Some(Box::new(need));
        Halt::Wait
    }

    #[cold]
    pub(super) fn needs_type(&mut self, name: &str) -> Halt {
        self.needs(Need::Type(name.into()))
    }

    /// Gets what the last [`Halt::Wait`] was about.
    pub(super) async fn wait(&mut self, cx: Context<'_>) -> Attempt<()> {
        match self.need.take().map(|need| *need) {
            Some(Need::Lock { object, label, want }) => self.queue_for(cx, object, label, want).await?,
            Some(Need::Load { object, loads }) => {
                self.objects[object].cached.load(&cx.space.runtime.cache, &cx.space.storage, &loads).await?;
            }
            Some(Need::Type(name)) => {
                cx.space.catalog.cell(&name)?;
                let what = format!("type {name} to be deployed or loaded");
                self.announce_wait(|| Obstacle { what, is_brief: false })?;
                cx.wait_for_type(&name, self.purpose()).await?;
            }
            None => return Ok(()),
        }
        self.clock.resume(cx);
        Ok(())
    }

    /// Repeats `step` until it has what it needs.
    #[inline]
    pub(super) async fn until<T>(
        &mut self,
        cx: Context<'_>,
        mut step: impl FnMut(&mut Txn) -> Result<T, Halt>,
    ) -> Attempt<T> {
        loop {
            match step(self) {
                Ok(value) => return Ok(value),
                Err(Halt::Stop(stop)) => return Err(stop),
                Err(Halt::Wait) => {}
            }
            Box::pin(self.wait(cx)).await?;
        }
    }

    /// Makes sure that these plain fields and lengths are cached, where they stay while the transaction lasts.
    #[inline(always)]
    pub(super) fn preload(&mut self, cx: Context<'_>, object: usize, loads: &[Load]) -> Result<(), Halt> {
        if self.objects[object].cached.has(loads) { Ok(()) } else { self.load(cx, object, loads) }
    }

    /// The embedded store answers at once, so only a database is waited for.
    #[cold]
    pub(super) fn load(&mut self, cx: Context<'_>, object: usize, loads: &[Load]) -> Result<(), Halt> {
        let (cache, storage) = (&cx.space.runtime.cache, &cx.space.storage);
        match storage.is_local().then(|| poll_once(self.objects[object].cached.load(cache, storage, loads))).flatten() {
            Some(loaded) => Ok(loaded?),
            None => Err(self.needs(Need::Load { object, loads: loads.to_vec() })),
        }
    }
}
