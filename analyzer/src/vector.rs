//! Access vectors: a mode for each field.
//!
//! A mode is two bits, "observes the value" and "changes the value". `read` is the first, `add` the second and `write`
//! both. Joining two modes is then a bitwise or, and two modes conflict when one observes what the other changes.

use serde::{Deserialize, Serialize};

/// How an operation uses a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// Looks at the value. Commutes with other reads.
    Read = 1,
    /// Adds to the value without seeing it. Commutes with other adds.
    Add = 2,
    /// Anything else. Commutes with nothing.
    Write = 3,
}

impl Mode {
    #[inline]
    fn from_bits(bits: u64) -> Option<Mode> {
        [None, Some(Mode::Read), Some(Mode::Add), Some(Mode::Write)][bits as usize & 3]
    }

    /// The weakest mode that covers both.
    #[doc(hidden)]
    #[must_use]
    pub fn join(self, other: Mode) -> Mode {
        if self == other { self } else { Mode::Write }
    }

    /// Whether holding `self` allows everything that `other` does.
    pub fn covers(self, other: Mode) -> bool {
        self == other || self == Mode::Write
    }

    /// Whether two transactions may use a field in these modes at once.
    pub fn commutes_with(self, other: Mode) -> bool {
        self == other && self != Mode::Write
    }
}

impl std::fmt::Display for Mode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Mode::Read => "read",
            Mode::Add => "add",
            Mode::Write => "write",
        })
    }
}

/// The modes of 64 consecutive fields.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Word {
    observes: u64,
    changes: u64,
}

impl Word {
    #[inline]
    fn of(bit: usize, mode: Mode) -> Word {
        Word { observes: (mode as u64 & 1) << bit, changes: (mode as u64 >> 1) << bit }
    }

    #[inline]
    fn get(self, bit: usize) -> Option<Mode> {
        Mode::from_bits((self.observes >> bit & 1) | (self.changes >> bit & 1) << 1)
    }

    #[inline]
    fn join(&mut self, other: Word) {
        self.observes |= other.observes;
        self.changes |= other.changes;
    }

    #[inline]
    fn covers(self, other: Word) -> bool {
        (other.observes & !self.observes) | (other.changes & !self.changes) == 0
    }

    #[inline]
    fn commutes_with(self, other: Word) -> bool {
        (self.observes & other.changes) | (self.changes & other.observes) == 0
    }
}

/// A mode for each field, by index. Up to 64 fields it allocates nothing, and each method is a few instructions.
#[derive(Default, PartialEq, Eq, Hash)]
pub struct Vector {
    first: Word,
    more: Option<Box<More>>,
}

/// The words after the first. The last is never empty, so that equal vectors compare equal.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct More(Vec<Word>);

impl Clone for Vector {
    #[inline]
    fn clone(&self) -> Vector {
        #[cold]
        fn copy(more: &More) -> Box<More> {
            Box::new(more.clone())
        }
        Vector { first: self.first, more: self.more.as_deref().map(copy) }
    }
}

impl Vector {
    /// Whether no field has a mode.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.first == Word::default() && self.more.is_none()
    }

    /// The mode of one field.
    #[inline]
    pub fn get(&self, field: usize) -> Option<Mode> {
        self.word(field / 64).get(field % 64)
    }

    /// Whether this vector lets `field` be used in `mode`.
    #[inline]
    pub fn allows(&self, field: usize, mode: Mode) -> bool {
        self.word(field / 64).covers(Word::of(field % 64, mode))
    }

    /// Joins `mode` into the mode of one field.
    #[inline]
    pub fn insert(&mut self, field: usize, mode: Mode) {
        match field / 64 {
            0 => self.first.join(Word::of(field, mode)),
            index => self.join_word(index, Word::of(field % 64, mode)),
        }
    }

    /// Takes away the mode of one field.
    pub fn remove(&mut self, field: usize) {
        *self = self.iter().filter(|&(other, _)| other != field).collect();
    }

    /// Joins `other` into this vector, field by field.
    #[inline]
    pub fn join(&mut self, other: &Vector) {
        self.first.join(other.first);
        for (index, &word) in other.rest().iter().enumerate() {
            self.join_word(index + 1, word);
        }
    }

    /// Whether this vector allows everything that `other` does.
    #[inline]
    pub fn covers(&self, other: &Vector) -> bool {
        self.first.covers(other.first) && (other.more.is_none() || self.rest_fits(other, Word::covers))
    }

    /// Whether the two vectors' modes commute on every field.
    #[inline]
    pub fn commutes_with(&self, other: &Vector) -> bool {
        self.first.commutes_with(other.first) && (other.more.is_none() || self.rest_fits(other, Word::commutes_with))
    }

    /// Whether any field is added to or written.
    #[inline]
    pub fn changes_any(&self) -> bool {
        self.first.changes != 0 || self.rest().iter().any(|word| word.changes != 0)
    }

    /// The fields that have a mode, in order.
    pub fn iter(&self) -> impl Iterator<Item = (usize, Mode)> + Clone + '_ {
        std::iter::once(&self.first).chain(self.rest()).enumerate().flat_map(|(index, word)| {
            let mut left = word.observes | word.changes;
            std::iter::from_fn(move || {
                let bit = (left != 0).then(|| left.trailing_zeros() as usize)?;
                left &= left - 1;
                Some((index * 64 + bit, word.get(bit)?))
            })
        })
    }

    #[inline]
    fn rest(&self) -> &[Word] {
        self.more.as_ref().map_or(&[], |more| &more.0)
    }

    #[inline]
    fn word(&self, index: usize) -> Word {
        if index == 0 { self.first } else { self.rest().get(index - 1).copied().unwrap_or_default() }
    }

    #[cold]
    fn join_word(&mut self, index: usize, word: Word) {
        let More(words) = &mut **self.more.get_or_insert_default();
        words.resize(words.len().max(index), Word::default());
        words[index - 1].join(word);
    }

    #[cold]
    fn rest_fits(&self, other: &Vector, fits: fn(Word, Word) -> bool) -> bool {
        other.rest().iter().enumerate().all(|(index, &theirs)| fits(self.word(index + 1), theirs))
    }
}

impl FromIterator<(usize, Mode)> for Vector {
    #[inline]
    fn from_iter<I: IntoIterator<Item = (usize, Mode)>>(modes: I) -> Vector {
        let mut vector = Vector::default();
        modes.into_iter().for_each(|(field, mode)| vector.insert(field, mode));
        vector
    }
}

impl std::fmt::Debug for Vector {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeMap;

    /// Each of the fields at the edges of three words has one of the four states, chosen by the bits of `number`.
    fn model(number: usize) -> BTreeMap<usize, Mode> {
        let fields = [0, 63, 64, 200].into_iter().enumerate();
        fields.filter_map(|(place, field)| Some((field, Mode::from_bits((number >> (2 * place)) as u64)?))).collect()
    }

    #[test]
    fn the_tables_of_modes() {
        const MODES: [Mode; 3] = [Mode::Read, Mode::Add, Mode::Write];
        let table = |cell: fn(Mode, Mode) -> String| {
            MODES.iter().flat_map(|&a| MODES.iter().map(move |&b| cell(a, b))).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(table(|a, b| a.join(b).to_string()), "read write write write add write write write write");
        assert_eq!(table(|a, b| u8::from(a.covers(b)).to_string()), "1 0 0 0 1 0 1 1 1");
        assert_eq!(table(|a, b| u8::from(a.commutes_with(b)).to_string()), "1 0 0 0 1 0 0 0 0");
    }

    #[test]
    fn a_vector_behaves_as_a_map_of_modes_within_and_across_words() {
        let vector = |modes: &BTreeMap<usize, Mode>| Vector::from_iter(modes.clone());
        for (a, b) in (0..256 * 256).map(|pair| (model(pair / 256), model(pair % 256))) {
            let (mut mine, theirs, mut joined) = (vector(&a), vector(&b), a.clone());
            assert!(mine.iter().eq(a.clone()) && mine.is_empty() == a.is_empty());
            assert!(b.keys().all(|field| mine.get(*field) == a.get(field).copied()));
            assert_eq!(mine.changes_any(), a.values().any(|&mode| mode != Mode::Read));
            let covered = |(field, &mode): (&usize, &Mode)| a.get(field).is_some_and(|held| held.covers(mode));
            assert_eq!(mine.covers(&theirs), b.iter().all(covered));
            assert!(b.iter().all(|wanted| mine.allows(*wanted.0, *wanted.1) == covered(wanted)));
            let commutes = |(field, &mode): (&usize, &Mode)| a.get(field).is_none_or(|held| held.commutes_with(mode));
            assert_eq!(mine.commutes_with(&theirs), b.iter().all(commutes));
            for (&field, &mode) in &b {
                joined.entry(field).and_modify(|held| *held = held.join(mode)).or_insert(mode);
            }
            mine.join(&theirs);
            assert_eq!(mine, vector(&joined));
            mine.remove(200);
            joined.remove(&200);
            assert_eq!(mine, vector(&joined));
        }
    }
}
