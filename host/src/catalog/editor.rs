//! Changing the catalog in memory, to follow what a deploy has committed.

use super::{Catalog, StoredType, TypeCell};
use crate::model::{ErrorCode, Result, layout, limits};
use crate::storage::Seq;
use hashbrown::HashMap;
use std::sync::Arc;

/// The right to change a catalog, which one deploy has at a time.
pub(crate) struct Editor<'a> {
    catalog: &'a Catalog,
    _turn: tokio::sync::MutexGuard<'a, ()>,
}

impl Catalog {
    pub async fn edit(&self) -> Editor<'_> {
        Editor { catalog: self, _turn: self.editing.lock().await }
    }
}

impl Editor<'_> {
    /// A type with no fields, which nobody can find until it is [added](Editor::add).
    pub fn new_type(&self, name: &str) -> Result<(Arc<TypeCell>, Arc<StoredType>)> {
        if self.catalog.cells.load().len() >= limits::TYPES {
            return Err(ErrorCode::TooLarge.error(format_args!("a space may have at most {} types", limits::TYPES)));
        }
        let number = self.catalog.stored.read().keys().max().unwrap_or(&layout::REPLIES) + 1;
        let entry = StoredType { number, name: name.into(), ..StoredType::default() };
        Ok((TypeCell::new(&entry, &self.catalog.storage), entry.into()))
    }

    /// Notes an entry that has been stored.
    pub fn note(&self, entry: StoredType) {
        self.catalog.stored.write().insert(entry.number, Arc::new(entry));
    }

    pub fn add(&self, cell: Arc<TypeCell>) {
        self.edit_cells(|cells| cells.insert(cell.ty.name.clone(), cell));
    }

    /// Takes a type away, and forgets the entries of the removed types in `forgotten`.
    pub fn remove(&self, name: &str, forgotten: &[u32]) {
        self.edit_cells(|cells| cells.remove(name));
        forgotten.iter().for_each(|number| _ = self.catalog.stored.write().remove(number));
    }

    /// The removed types that no record from `oldest` on has images of. The one with the highest number is not among
    /// them, so that no number is used twice.
    pub fn forgettable(&self, oldest: Seq) -> Vec<u32> {
        let stored = self.catalog.stored.read();
        let highest = stored.keys().max();
        let gone = stored.values().filter(|ty| ty.removed && ty.fields_since < oldest && Some(&ty.number) != highest);
        gone.map(|ty| ty.number).collect()
    }

    fn edit_cells<T>(&self, edit: impl FnOnce(&mut HashMap<String, Arc<TypeCell>>) -> T) {
        let mut cells = HashMap::clone(&self.catalog.cells.load());
        edit(&mut cells);
        self.catalog.cells.store(Arc::new(cells));
    }
}
