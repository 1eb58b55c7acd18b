//! A space's objects as JSON Lines, from one snapshot.

use super::lines::LineWriter;
use crate::catalog::StoredType;
use crate::images::{Scan, Selection};
use crate::model::{Caller, Result, Watch, layout};
use crate::system::Pieces;
use crate::txn::SpaceState;
use std::sync::Arc;

/// The text of an export, as it is made; see [`Space::export`](crate::Space::export).
pub struct Export(Pieces<Vec<u8>>);

impl Export {
    /// Starts to export the types with these names. If they were `named` by the caller, none may be unreadable.
    pub(crate) async fn start(
        space: &SpaceState,
        caller: Option<&Arc<Caller>>,
        mut names: Vec<String>,
        named: bool,
    ) -> Result<Export> {
        names.sort_unstable();
        names.dedup();
        let mut keys = Vec::new();
        for name in &names {
            caller.map_or(Ok(()), |caller| caller.check_type(name))?;
            keys.push(layout::type_entry(space.catalog.find(name)?.number));
        }
        let snapshot = space.storage.snapshot().await?;
        let mut scans = Vec::new();
        for entry in snapshot.get(&keys).await?.into_iter().flatten().rev() {
            let entry = StoredType::decode(&entry)?;
            match Selection::new(&space.catalog, caller, &Watch::all(&entry.name), &entry) {
                Ok(selection) => scans.push(Scan::new(Arc::new(selection), snapshot.clone())),
                Err(_) if !named => {}
                Err(error) => return Err(error),
            }
        }
        let mut writer = LineWriter::default();
        let step = move || {
            let Some(scan) = scans.last_mut() else { return Ok(None) };
            match scan.piece()? {
                Some(images) => images.into_iter().for_each(|image| writer.push(image)),
                None => {
                    scans.pop();
                    writer.end_object();
                }
            }
            Ok(Some(writer.take_lines()))
        };
        Ok(Export(Pieces::start(&space.runtime.background, step)))
    }

    /// The next whole lines, in UTF-8, or `None` after the last.
    #[allow(clippy::should_implement_trait, reason = "it is async")]
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        loop {
            match self.0.next().await? {
                Some(lines) if lines.is_empty() => {}
                lines => return Ok(lines),
            }
        }
    }
}
