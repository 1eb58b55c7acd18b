//! A runtime: its store and its open spaces.

use super::open_space::{OpenSpace, Provisions};
use super::{Builder, Space};
use crate::model::{ErrorCode, Result, check_name, limits};
use crate::monitor::Control;
use crate::services::transfer::Backup;
use crate::storage::{self, Store};
use crate::system::Wait;
use crate::txn::Way;
use parking_lot::{Mutex, RwLock};
use std::sync::{Arc, Weak};
use tokio::sync::OnceCell;

/// The spaces of one store, and what runs their calls. Clones share it.
#[derive(Clone)]
pub struct Runtime(Arc<Inner>);

struct Inner {
    spaces: RwLock<hashbrown::HashMap<String, Arc<OnceCell<Arc<OpenSpace>>>>>,
    /// `None` once it is closed.
    store: Mutex<Option<Arc<Store>>>,
    provisions: Provisions,
}

/// The space in which the runtime keeps what belongs to no other.
pub(super) const SETTINGS: &str = "_settings";

impl std::fmt::Debug for Runtime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runtime").field("control", &self.control()).finish_non_exhaustive()
    }
}

impl Runtime {
    /// The default settings.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// The monitor's rule.
    pub fn control(&self) -> Control {
        self.0.provisions.state.control
    }

    /// Opens a space, and creates it if need be.
    pub async fn space(&self, name: &str) -> Result<Space> {
        check_name("space", name)?;
        self.open(name, true).await.map(Space::new)
    }

    /// Opens a space if it exists.
    pub async fn find_space(&self, name: &str) -> Result<Option<Space>> {
        check_name("space", name)?;
        match self.open(name, false).await {
            Err(error) if error.code() == ErrorCode::NotFound => Ok(None),
            opened => opened.map(|space| Some(Space::new(space))),
        }
    }

    /// The names of the spaces, in order.
    pub async fn spaces(&self) -> Result<Vec<String>> {
        let mut names = self.store()?.spaces().await?;
        names.retain(|name| name != SETTINGS);
        names.sort_unstable();
        Ok(names)
    }

    /// Starts a backup of every space, while calls go on. Each space is as it was at one moment after this call.
    pub async fn backup(&self) -> Result<Backup> {
        let (names, runtime) = (self.store()?.spaces().await?, self.clone());
        Ok(Backup::start(&self.0.provisions.state.background, names, move |name| runtime.snapshot(name).wait()))
    }

    /// How often each way of admitting and running calls has been taken. It is no part of the released API.
    #[doc(hidden)]
    pub fn ways(&self) -> Vec<(&'static str, u64)> {
        let state = &self.0.provisions.state;
        let count = |way: Way| if way == Way::Lane { state.scheduler.moved() } else { state.ways.count(way) };
        Way::ALL.into_iter().map(|way| (way.name(), count(way))).collect()
    }

    /// Makes everything that was committed durable, and gives up the data folder. Later commits fail.
    pub async fn close(&self) -> Result<()> {
        let store = self.0.store.lock().take();
        let spaces = std::mem::take(&mut *self.0.spaces.write());
        let mut closed = Ok(());
        for cell in spaces.values() {
            // This waits for a space that is being opened.
            if let Ok(space) = cell.get_or_try_init(|| async { Err(()) }).await {
                closed = closed.and(space.state.close().await);
            }
        }
        drop(store);
        closed
    }

    pub(super) fn new(provisions: Provisions, store: Store) -> Runtime {
        Runtime(Arc::new(Inner { provisions, spaces: RwLock::default(), store: Mutex::new(Some(Arc::new(store))) }))
    }

    /// So that timers fire in spaces that nobody asks for.
    pub(super) fn open_all_in_background(&self) {
        self.0.provisions.state.background.detach(open_all(Arc::downgrade(&self.0)));
    }

    /// A space as it is now, also if another node has it.
    async fn snapshot(&self, name: &str) -> Result<storage::Snapshot> {
        match self.store()?.shared_snapshot(name).await? {
            Some(snapshot) => Ok(snapshot),
            None => self.open(name, false).await?.state.storage.snapshot().await,
        }
    }

    pub(super) fn provisions(&self) -> &Provisions {
        &self.0.provisions
    }

    pub(super) fn store(&self) -> Result<Arc<Store>> {
        self.0.store.lock().clone().ok_or_else(|| ErrorCode::StorageFailed.error("the runtime is closed"))
    }

    fn opened(&self, name: &str) -> Option<Arc<OpenSpace>> {
        self.0.spaces.read().get(name)?.get().filter(|space| !space.is_gone()).cloned()
    }

    pub(super) async fn open(&self, name: &str, create: bool) -> Result<Arc<OpenSpace>> {
        if let Some(space) = self.opened(name) {
            return Ok(space);
        }
        let (runtime, name) = (self.clone(), name.to_owned());
        // Recovery blocks, and must not be cut short by a caller that gives up.
        self.0.provisions.state.background.spawn_blocking(move || runtime.recover(&name, create).wait()).await
    }

    async fn recover(&self, name: &str, create: bool) -> Result<Arc<OpenSpace>> {
        let (cell, gone) = {
            let mut spaces = self.0.spaces.write();
            let cell = spaces.entry_ref(name).or_default();
            let gone = cell.get().is_some_and(|space| space.is_gone()).then(|| std::mem::take(cell));
            (cell.clone(), gone)
        };
        drop(gone);
        let opened = cell.get_or_try_init(|| async {
            let room = name == SETTINGS || {
                let spaces = self.0.spaces.read();
                spaces.len() - usize::from(spaces.contains_key(SETTINGS)) <= limits::SPACES
            };
            match self.store()?.open(name, create && room).await? {
                Some(storage) => OpenSpace::start(&self.0.provisions, name, storage).await,
                None if create => {
                    Err(ErrorCode::TooLarge.error(format_args!("there may be at most {} spaces", limits::SPACES)))
                }
                None => Err(ErrorCode::NotFound.error(format_args!("there is no space {name}"))),
            }
        });
        let opened = opened.await.cloned();
        let mut spaces = self.0.spaces.write();
        drop(cell);
        if spaces.get(name).is_some_and(|cell| !cell.initialized() && Arc::strong_count(cell) == 1) {
            spaces.remove(name);
        }
        opened
    }
}

#[cfg(feature = "server")]
impl Runtime {
    /// A space, if it is open on this node.
    pub(crate) fn open_space(&self, name: &str) -> Option<Space> {
        self.opened(name).map(Space::new)
    }

    /// The spaces that are open on this node. It forgets those that have left.
    pub(crate) fn open_spaces(&self) -> Vec<Space> {
        let is_gone = |cell: &OnceCell<Arc<OpenSpace>>| cell.get().is_some_and(|space| space.is_gone());
        let gone: Vec<_> = self.0.spaces.write().extract_if(|_, cell| is_gone(cell)).collect();
        drop(gone);
        self.0.spaces.read().values().filter_map(|cell| cell.get().cloned()).map(Space::new).collect()
    }
}

async fn open_all(runtime: Weak<Inner>) {
    // Each step takes its own handle, so that this does not keep a dropped runtime alive.
    let still_open = || runtime.upgrade().map(Runtime).filter(|runtime| runtime.store().is_ok());
    let listed = match still_open() {
        Some(runtime) => runtime.spaces().await,
        None => return,
    };
    for name in listed.inspect_err(|error| tracing::error!(%error, "the spaces cannot be listed")).unwrap_or_default() {
        let Some(runtime) = still_open() else { return };
        if let Err(error) = runtime.find_space(&name).await {
            tracing::error!(space = name, %error, "a space cannot be opened");
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{ErrorCode, Runtime, Wait};

    #[test]
    fn the_space_past_the_limit_is_refused_and_the_others_work() {
        let runtime = Runtime::builder().in_memory().unwrap();
        runtime.open(super::SETTINGS, true).wait().unwrap();
        (0..super::limits::SPACES).for_each(|number| drop(runtime.space(&format!("s{number}")).wait().unwrap()));
        let error = runtime.space("more").wait().err().unwrap();
        assert_eq!((error.code(), error.message()), (ErrorCode::TooLarge, "there may be at most 100000 spaces"));
        assert!(runtime.find_space("more").wait().unwrap().is_none());
        runtime.space("s0").wait().unwrap().deploy("empty", "(module)").wait().unwrap();
    }
}
