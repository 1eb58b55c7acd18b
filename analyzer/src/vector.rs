//! Access vectors: a mode for each field.
//!
//! A mode is two bits, "observes the value" and "changes the value". `read` is the first, `add` the second and `write`
//! both. Joining two modes is then a bitwise or, and two modes conflict when one observes what the other changes.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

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
    fn from_bits(bits: u64) -> Option<Mode> {
        [None, Some(Mode::Read), Some(Mode::Add), Some(Mode::Write)][bits as usize & 3]
    }

    /// The weakest mode that covers both.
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

/// A mode for each field, by index. It allocates only beyond 64 fields.
#[derive(Default, PartialEq, Eq, Hash)]
pub struct Vector {
    /// Never ends with an empty word, so that equal vectors compare equal.
    words: SmallVec<[Word; 1]>,
}

impl Clone for Vector {
    #[inline]
    fn clone(&self) -> Vector {
        Vector { words: SmallVec::from_slice(&self.words) }
    }
}

impl Vector {
    /// Whether no field has a mode.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The mode of one field.
    #[inline]
    pub fn get(&self, field: usize) -> Option<Mode> {
        let word = self.words.get(field / 64)?;
        Mode::from_bits((word.observes >> (field % 64) & 1) | (word.changes >> (field % 64) & 1) << 1)
    }

    /// Whether this vector lets `field` be used in `mode`.
    #[inline]
    pub fn allows(&self, field: usize, mode: Mode) -> bool {
        self.get(field).is_some_and(|held| held.covers(mode))
    }

    /// Joins `mode` into the mode of one field.
    #[inline]
    pub fn insert(&mut self, field: usize, mode: Mode) {
        self.reach(field / 64 + 1);
        let word = &mut self.words[field / 64];
        word.observes |= (mode as u64 & 1) << (field % 64);
        word.changes |= (mode as u64 >> 1) << (field % 64);
    }

    /// Takes away the mode of one field.
    pub fn remove(&mut self, field: usize) {
        if let Some(word) = self.words.get_mut(field / 64) {
            word.observes &= !(1 << (field % 64));
            word.changes &= !(1 << (field % 64));
        }
        while self.words.last() == Some(&Word::default()) {
            self.words.pop();
        }
    }

    /// Joins `other` into this vector, field by field.
    #[inline]
    pub fn join(&mut self, other: &Vector) {
        self.reach(other.words.len());
        for (mine, theirs) in self.words.iter_mut().zip(&other.words) {
            mine.observes |= theirs.observes;
            mine.changes |= theirs.changes;
        }
    }

    /// Whether this vector allows everything that `other` does.
    #[inline]
    pub fn covers(&self, other: &Vector) -> bool {
        let within = |(a, b): (&Word, &Word)| (b.observes & !a.observes) | (b.changes & !a.changes) == 0;
        self.words.len() >= other.words.len() && self.words.iter().zip(&other.words).all(within)
    }

    /// Whether the two vectors' modes commute on every field.
    #[inline]
    pub fn commutes_with(&self, other: &Vector) -> bool {
        self.words.iter().zip(&other.words).all(|(a, b)| (a.observes & b.changes) | (a.changes & b.observes) == 0)
    }

    /// Whether any field is added to or written.
    #[inline]
    pub fn changes_any(&self) -> bool {
        self.words.iter().any(|word| word.changes != 0)
    }

    /// The fields that have a mode, in order.
    pub fn iter(&self) -> impl Iterator<Item = (usize, Mode)> + '_ {
        self.words.iter().enumerate().flat_map(|(index, word)| {
            let mut left = word.observes | word.changes;
            std::iter::from_fn(move || {
                let bit = (left != 0).then(|| left.trailing_zeros())?;
                left &= left - 1;
                let mode = Mode::from_bits((word.observes >> bit & 1) | (word.changes >> bit & 1) << 1)?;
                Some((index * 64 + bit as usize, mode))
            })
        })
    }

    #[inline]
    fn reach(&mut self, words: usize) {
        while self.words.len() < words {
            self.words.push(Word::default());
        }
    }
}

impl FromIterator<(usize, Mode)> for Vector {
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
