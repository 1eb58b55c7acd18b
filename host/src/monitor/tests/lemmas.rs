//! The three lemmas of Malta and Martinez, and liveness, on seeded random runs of the real monitor.

use super::*;
use fastrand::Rng;

/// On both sides of a word's edge.
const SLOTS: [usize; 4] = [0, 1, 63, 64];

fn random_vector(rng: &mut Rng, modes: &[Mode]) -> Vector {
    SLOTS.iter().filter_map(|&slot| Some((slot, *modes.get(rng.usize(..modes.len() + 3))?))).collect()
}

/// What a call with this static vector might really do.
fn random_part(rng: &mut Rng, of: &Vector) -> Vector {
    of.iter()
        .filter_map(|(slot, mode)| {
            rng.choice([None, Some(Mode::Read), Some(mode)])?.filter(|part| mode.covers(*part)).map(|part| (slot, part))
        })
        .collect()
}

/// The paper's test: on each field, readers exclude writers, and there is at most one writer.
fn control_vectors_allow(vectors: &[Vector]) -> bool {
    SLOTS.iter().all(|&slot| {
        let count = |mode| vectors.iter().filter(|vector| vector.get(slot) == Some(mode)).count();
        (count(Mode::Read) == 0 || count(Mode::Write) == 0) && count(Mode::Write) <= 1
    })
}

fn commute_pairwise(vectors: &[Vector]) -> bool {
    vectors.iter().enumerate().all(|(index, a)| vectors[..index].iter().all(|b| a.commutes_with(b)))
}

fn held(locks: &Locks) -> Vec<Vector> {
    locks.holders().iter().map(|holder| holder.fields()).collect()
}

#[test]
fn lemma_1_the_control_vectors_admit_exactly_what_commutes() {
    for seed in 0..500 {
        let (mut rng, mut locks) = (Rng::with_seed(seed), Locks::default());
        for txn in 0..6 {
            let vector = random_vector(&mut rng, &[Mode::Read, Mode::Read, Mode::Write]);
            let all = [held(&locks), vec![vector.clone()]].concat();
            let admitted = locks
                .try_acquire(Request { txn: id(txn), label: 0, brief: false, lenient: false }, &Want::Fields(vector));
            assert_eq!((admitted, admitted), (control_vectors_allow(&all), commute_pairwise(&all)), "seed {seed}");
        }
    }
}

/// Runs transactions of a few calls each to their ends. `check` sees the bench after every step.
fn random_run(seed: u64, lenient: bool, check: impl Fn(&Bench<'_>)) -> usize {
    let waits = Waits::default();
    let (mut bench, mut rng, mut victims) = (Bench { lenient, ..Bench::new(&waits) }, Rng::with_seed(seed), 0);
    let mut open: BTreeMap<u64, Option<(usize, Vector)>> = (0..6).map(|txn| (txn, None)).collect();
    while !open.is_empty() {
        let ready: Vec<u64> = open.keys().copied().filter(|txn| !bench.queued.contains_key(txn)).collect();
        let txn = rng.choice(ready).unwrap_or_else(|| panic!("seed {seed}: everyone waits"));
        let (object, key) = (rng.usize(..2), rng.u64(..3));
        match (open.get_mut(&txn).unwrap().take(), rng.u8(..10)) {
            (Some((object, vector)), _) => {
                bench.objects[object].0.lock().downgrade(id(txn), &random_part(&mut rng, &vector), &Vector::default());
            }
            (None, 0) => {
                open.remove(&txn);
                bench.end(txn);
            }
            (None, 1) => _ = bench.ask(txn, object, Want::Commit),
            (None, 2) => {
                _ = bench.ask(
                    txn,
                    object,
                    Want::Range(9, Span { low: Bound::Included(Key::Int(key)), high: Bound::Unbounded }),
                )
            }
            (None, 3 | 4) => {
                _ = bench.ask(
                    txn,
                    object,
                    Want::Key(9, Key::Int(key), [Mode::Read, Mode::Add, Mode::Write][rng.usize(..3)]),
                )
            }
            (None, _) => {
                let vector = random_vector(&mut rng, &[Mode::Read, Mode::Add, Mode::Write]);
                bench.ask(txn, object, Want::Fields(vector.clone()));
                open.insert(txn, Some((object, vector)));
            }
        }
        for (txn, _) in bench.answers().into_iter().filter(|(_, answer)| answer.is_err()) {
            open.remove(&txn);
            victims += 1;
        }
        check(&bench);
    }
    assert!(bench.objects.iter().all(|object| object.0.lock().holders().is_empty()), "seed {seed}");
    victims
}

#[test]
fn lemma_2_holders_still_commute_after_downgrades_and_upgrades() {
    for seed in 0..500 {
        random_run(seed, false, |bench| {
            assert!(bench.objects.iter().all(|o| commute_pairwise(&held(&o.0.lock()))), "seed {seed}")
        });
    }
}

/// A reject is the inverse of a transaction's calls. It touches only what they changed, which they hold.
#[test]
fn lemma_3_an_inverse_needs_no_control() {
    for seed in 0..500 {
        random_run(seed, false, |bench| {
            let mut locks = bench.objects[0].0.lock();
            for holder in locks.holders().to_vec() {
                let inverse: Vector = holder.kept.iter().filter(|(_, mode)| *mode != Mode::Read).collect();
                assert!(
                    locks.try_acquire(
                        Request { txn: holder.txn, label: 0, brief: false, lenient: false },
                        &Want::Fields(inverse)
                    ),
                    "seed {seed}"
                );
                locks.downgrade(holder.txn, &holder.kept, &holder.running);
            }
        });
    }
}

#[test]
fn every_deadlock_is_broken() {
    for lenient in [false, true] {
        assert!((0..1000).map(|seed| random_run(seed, lenient, |_| ())).sum::<usize>() > 100);
    }
}
