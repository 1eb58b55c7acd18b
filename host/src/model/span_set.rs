//! A union of spans of keys, in which every question costs a logarithm of their number.

use super::{Key, Slot, Span};
use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

/// A position between keys. Unlike a bound, it sorts the same at either end of a span.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Cut {
    Start,
    /// Just before the key, or with `true` just after it.
    Beside(Key, bool),
    End,
}

fn cuts(span: &Span) -> (Cut, Cut) {
    let cut = |bound: &Bound<Key>, is_high: bool, open| match bound {
        Included(key) => Cut::Beside(key.clone(), is_high),
        Excluded(key) => Cut::Beside(key.clone(), !is_high),
        Unbounded => open,
    };
    (cut(&span.low, false, Cut::Start), cut(&span.high, true, Cut::End))
}

fn span(low: &Cut, high: &Cut) -> Span {
    let bound = |cut: &Cut, is_high: bool| match cut {
        Cut::Beside(key, after) if *after == is_high => Included(key.clone()),
        Cut::Beside(key, _) => Excluded(key.clone()),
        Cut::Start | Cut::End => Unbounded,
    };
    Span { low: bound(low, false), high: bound(high, true) }
}

/// Spans in the maps of one object, from the start of each to its end. No two of them overlap or touch.
#[derive(Clone, Debug, Default)]
pub(crate) struct SpanSet(BTreeMap<(Slot, Cut), Cut>);

impl SpanSet {
    /// Adds a span that is not empty.
    pub fn insert(&mut self, slot: Slot, span: &Span) {
        let (mut low, mut high) = cuts(span);
        while let Some((start, end)) = self.last_from(slot, Included(&high)).filter(|(_, end)| **end >= low) {
            let (start, end) = (start.clone(), end.clone());
            self.0.remove(&(slot, start.clone()));
            (low, high) = (low.min(start), high.max(end));
        }
        self.0.insert((slot, low), high);
    }

    /// Takes one key out.
    pub fn remove(&mut self, slot: Slot, key: &Key) {
        if !self.contains(slot, key) {
            return;
        }
        let (before, after) = (Cut::Beside(key.clone(), false), Cut::Beside(key.clone(), true));
        let start = self.last_from(slot, Included(&before)).map(|(start, _)| (slot, start.clone()));
        if let Some(((_, start), end)) = start.and_then(|start| self.0.remove_entry(&start)) {
            let sides = [(start, before), (after, end)].into_iter().filter(|(low, high)| low < high);
            self.0.extend(sides.map(|(low, high)| ((slot, low), high)));
        }
    }

    #[inline]
    pub fn contains(&self, slot: Slot, key: &Key) -> bool {
        !self.0.is_empty() && self.covers(slot, &Span { low: Included(key.clone()), high: Included(key.clone()) })
    }

    pub fn covers(&self, slot: Slot, span: &Span) -> bool {
        let (low, high) = cuts(span);
        self.last_from(slot, Included(&low)).is_some_and(|(_, end)| *end >= high)
    }

    /// The first stretch of `within` that is not in the set, or with `reverse` the last.
    pub fn first_gap(&self, slot: Slot, within: &Span, reverse: bool) -> Option<Span> {
        let (mut low, mut high) = cuts(within);
        if reverse {
            if let Some((start, _)) = self.last_from(slot, Excluded(&high)).filter(|(_, end)| **end >= high) {
                high = start.clone();
            }
            low = self.last_from(slot, Excluded(&high)).map_or(low.clone(), |(_, end)| low.max(end.clone()));
        } else {
            low = self.last_from(slot, Included(&low)).map_or(low.clone(), |(_, end)| low.max(end.clone()));
            let next = self.0.range((slot, low.clone())..=(slot, Cut::End)).next();
            high = next.map_or(high.clone(), |((_, start), _)| high.min(start.clone()));
        }
        (low < high).then(|| span(&low, &high))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, Span)> {
        self.0.iter().map(|((slot, low), high)| (*slot, span(low, high)))
    }

    /// The last span of a map that starts no later than `limit`.
    fn last_from(&self, slot: Slot, limit: Bound<&Cut>) -> Option<(&Cut, &Cut)> {
        let ((found, start), end) = self.0.range((Unbounded, limit.map(|cut| (slot, cut.clone())))).next_back()?;
        (*found == slot).then_some((start, end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    /// Bounds are even keys, so that an odd key stands for all that lies between two of them.
    fn random_span(rng: &mut fastrand::Rng) -> Span {
        let mut bound = || match (rng.u8(0..9), Key::Int(2 * rng.u64(1..12))) {
            (0, _) => Unbounded,
            (1..5, key) => Included(key),
            (_, key) => Excluded(key),
        };
        std::iter::repeat_with(|| Span { low: bound(), high: bound() }).find(|span| !span.is_empty()).unwrap()
    }

    fn keys(span: &Span) -> Vec<u64> {
        (1..24).filter(|&key| span.contains(&Key::Int(key))).collect()
    }

    #[test]
    fn it_behaves_as_a_set_of_keys() {
        for seed in 0..300 {
            let (mut rng, mut set, mut model) = (fastrand::Rng::with_seed(seed), SpanSet::default(), BTreeSet::new());
            for _ in 0..20 {
                let (slot, span, key) = (rng.usize(0..2), random_span(&mut rng), 2 * rng.u64(1..12));
                if rng.u8(0..3) == 0 {
                    set.insert(slot, &span);
                    model.extend(keys(&span).into_iter().map(|key| (slot, key)));
                } else {
                    set.remove(slot, &Key::Int(key));
                    model.remove(&(slot, key));
                }
                let (span, has) = (random_span(&mut rng), |key: &u64| model.contains(&(slot, *key)));
                assert!((1..24).all(|key| set.contains(slot, &Key::Int(key)) == has(&key)), "seed {seed}");
                assert_eq!(set.covers(slot, &span), keys(&span).iter().all(has), "seed {seed}");
                for reverse in [false, true] {
                    let mut walked = keys(&span);
                    walked.sort_by_key(|&key| if reverse { !key } else { key });
                    let mut gap: Vec<u64> = walked.into_iter().skip_while(has).take_while(|key| !has(key)).collect();
                    gap.sort_unstable();
                    assert_eq!(set.first_gap(slot, &span, reverse).as_ref().map_or(vec![], keys), gap, "seed {seed}");
                }
            }
        }
    }
}
