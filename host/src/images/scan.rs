//! All that a selection has in one snapshot, as images in the order of object, field and key.
//!
//! Only what was written is stored, so a plain field whose slot is passed without a key gets its default.

use super::Selection;
use crate::model::limits::PIECE_BYTES;
use crate::model::{Image, Result, Slot, layout};
use crate::storage::{Entry, Snapshot};
use crate::system::Wait;
use commutant_analyzer::Value;
use std::collections::VecDeque;
use std::ops::Bound::{self, Excluded, Included};
use std::sync::Arc;

pub(crate) struct Scan {
    selection: Arc<Selection>,
    snapshot: Snapshot,
    /// Where the next page starts. `None` after the last.
    low: Option<Bound<Vec<u8>>>,
    page: VecDeque<Entry>,
    /// The object being read, and how many of the selection's fields it has passed.
    object: Option<(String, usize)>,
}

#[derive(Default)]
struct Piece {
    images: Vec<Image>,
    bytes: usize,
}

impl Piece {
    fn push(&mut self, image: Image) {
        self.bytes += size(&image);
        self.images.push(image);
    }
}

fn size(image: &Image) -> usize {
    let values: usize = image.key.iter().chain(&image.after).map(Value::byte_len).sum();
    64 + image.ty.len() + image.id.len() + image.field.as_ref().map_or(0, String::len) + values
}

impl Scan {
    pub fn new(selection: Arc<Selection>, snapshot: Snapshot) -> Scan {
        let (low, object) = (Some(Included(selection.prefix())), selection.watch.id.clone().map(|id| (id, 0)));
        Scan { selection, snapshot, low, page: VecDeque::new(), object }
    }

    /// The next images, which may be none, or `None` at the end. It blocks, and reads at most one page.
    pub fn piece(&mut self) -> Result<Option<Vec<Image>>> {
        let mut piece = Piece::default();
        if self.page.is_empty() {
            let Some(low) = &self.low else { return Ok(None) };
            let high = layout::after_prefix(&self.selection.prefix());
            self.page = self.snapshot.page(layout::borrowed(low), layout::borrowed(&high), PIECE_BYTES).wait()?.into();
            self.low = self.page.back().map(|(key, _)| Excluded(key.clone()));
            if self.page.is_empty() {
                self.pass(Slot::MAX, &mut piece)?;
            }
        }
        while piece.bytes < PIECE_BYTES
            && let Some((key, value)) = self.page.pop_front()
        {
            self.take(&key, &value, &mut piece)?;
        }
        Ok(Some(piece.images))
    }

    /// The bytes of `piece`, and of what has been read beyond it.
    pub fn held_with(&self, piece: &[Image]) -> usize {
        piece.iter().map(size).chain(self.page.iter().map(|(key, value)| key.len() + value.len())).sum()
    }

    fn take(&mut self, key: &[u8], value: &[u8], piece: &mut Piece) -> Result<()> {
        let place = layout::object_key(key)?;
        if self.object.as_ref().is_none_or(|(id, _)| *id != place.id) {
            self.pass(Slot::MAX, piece)?;
            self.object = Some((place.id.clone(), 0));
        }
        let slot = place.slot.unwrap_or(layout::WHOLE);
        self.pass(slot, piece)?;
        if let Some(field) = self.selection.field(&place) {
            let image = Image::decode(&self.selection.watch.ty, field, place, None, Some(value))?;
            image.into_iter().for_each(|image| piece.push(image));
        } else if self.page.is_empty()
            && let Excluded(next) = layout::after_prefix(&layout::place(place.number, &place.id, slot, None))
        {
            // This may be a map of millions that the reader did not ask for.
            self.low = Some(Included(next));
        }
        Ok(())
    }

    /// Passes the object's fields up to `stored`, which is the first of them that has a key.
    fn pass(&mut self, stored: Slot, piece: &mut Piece) -> Result<()> {
        let Some((id, passed)) = &mut self.object else { return Ok(()) };
        for (slot, field) in self.selection.fields(*passed).take_while(|(slot, _)| *slot <= stored) {
            *passed += 1;
            if slot < stored && field.key.is_none() && self.selection.shows(id, field) {
                let blank = Image::blank(&self.selection.watch.ty, id.clone(), field);
                piece.push(Image { after: Some(field.default_value()?), ..blank });
            }
        }
        Ok(())
    }
}
