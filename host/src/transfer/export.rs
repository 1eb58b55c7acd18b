//! A space's objects as JSON Lines, from one snapshot.

use super::lines::LineWriter;
use crate::api::Space;
use crate::catalog::StoredType;
use crate::error::Result;
use crate::layout;
use crate::pieces::Pieces;
use crate::watch::{Scan, View, Watch};
use std::sync::Arc;

impl Space {
    /// Starts to export the stored objects of these types, or of all types if none is named, as they are at one moment.
    /// It takes no locks, and leaves out what the caller may not read.
    pub async fn export(&self, types: &[&str]) -> Result<Export> {
        let mut names = if types.is_empty() { self.types() } else { types.iter().map(|&ty| ty.into()).collect() };
        names.sort_unstable();
        names.dedup();
        let mut keys = Vec::new();
        for name in &names {
            self.caller().map_or(Ok(()), |caller| caller.check_type(name))?;
            keys.push(layout::type_entry(self.state.catalog.find(name)?.number));
        }
        let snapshot = self.state.storage.snapshot().await?;
        let mut scans = Vec::new();
        for entry in snapshot.get(&keys).await?.into_iter().flatten().rev() {
            let entry = StoredType::decode(&entry)?;
            match View::new(self, &Watch::all(&entry.name), &entry) {
                Ok(view) => scans.push(Scan::new(Arc::new(view), snapshot.clone())),
                Err(_) if types.is_empty() => {}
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
        Ok(Export(Pieces::start(&self.state.shared, step)))
    }
}

/// The text of an export, as it is made; see [`Space::export`].
pub struct Export(Pieces<Vec<u8>>);

impl Export {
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
