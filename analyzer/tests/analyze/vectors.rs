//! Vectors agree with a map from field to mode.

use crate::seeded;
use commutant_analyzer::{Mode, Vector};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use std::collections::BTreeMap;

const MODES: &[Mode] = &[Mode::Read, Mode::Add, Mode::Write];
/// Few, so that vectors overlap, and at the edges of words.
const FIELDS: &[usize] = &[0, 1, 63, 64, 128, 200];

fn modes() -> impl Strategy<Value = Vec<(usize, Mode)>> {
    vec((select(FIELDS), select(MODES)), 0..5)
}

fn model(modes: &[(usize, Mode)]) -> BTreeMap<usize, Mode> {
    let mut model = BTreeMap::new();
    for &(field, mode) in modes {
        model.entry(field).and_modify(|held: &mut Mode| *held = held.join(mode)).or_insert(mode);
    }
    model
}

#[test]
fn the_tables_of_modes() {
    let table = |cell: fn(Mode, Mode) -> String| {
        MODES.iter().flat_map(|&a| MODES.iter().map(move |&b| cell(a, b))).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(table(|a, b| a.join(b).to_string()), "read write write write add write write write write");
    assert_eq!(table(|a, b| u8::from(a.covers(b)).to_string()), "1 0 0 0 1 0 1 1 1");
    assert_eq!(table(|a, b| u8::from(a.commutes_with(b)).to_string()), "1 0 0 0 1 0 0 0 0");
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn one_vector(modes in modes(), field in select(FIELDS), mode in select(MODES)) {
        let (mut vector, mut model) = (Vector::from_iter(modes.clone()), model(&modes));
        prop_assert_eq!(Vec::from_iter(vector.iter()), Vec::from_iter(model.clone()));
        prop_assert_eq!(vector.get(field), model.get(&field).copied());
        prop_assert_eq!(vector.allows(field, mode), model.get(&field).is_some_and(|held| held.covers(mode)));
        prop_assert_eq!(vector.changes_any(), model.values().any(|&mode| mode != Mode::Read));
        vector.remove(field);
        model.remove(&field);
        prop_assert_eq!(vector.is_empty(), model.is_empty());
        prop_assert_eq!(vector, Vector::from_iter(model));
    }

    #[test]
    fn two_vectors(a in modes(), b in modes()) {
        let (mut left, right) = (Vector::from_iter(a.clone()), Vector::from_iter(b.clone()));
        let (mine, theirs) = (model(&a), model(&b));
        let covers = theirs.iter().all(|(field, &mode)| mine.get(field).is_some_and(|held| held.covers(mode)));
        let commutes = theirs.iter().all(|(field, &mode)| mine.get(field).is_none_or(|held| held.commutes_with(mode)));
        prop_assert_eq!(left.covers(&right), covers);
        prop_assert_eq!(left.commutes_with(&right), commutes);
        left.join(&right);
        prop_assert_eq!(left, Vector::from_iter(model(&[a, b].concat())));
    }
}
