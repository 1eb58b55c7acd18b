//! Map fields: locks by key and range, images, pages, and maps larger than the cache.

use crate::common::*;
use crate::model::{Cell, State, Step, read_state};
use commutant::{Call, Control, ErrorCode, Page, Wait};

#[test]
fn different_keys_commute_and_have_their_own_images() {
    for control in BY_FIELD {
        let space = cells(control);
        let mut txn = space.begin();
        txn.on("put", &[1, 10]).wait().unwrap();
        txn.on("add", &[3, 1]).wait().unwrap();
        proceeds(&space, space.on("put", &[2, 20]));
        proceeds(&space, space.on("add", &[3, 5]));
        let [mut first, mut second] = [space.begin(), space.begin()];
        let (key, length) = (blocks(&space, first.on("get", &[1])), blocks(&space, second.on("len", &[])));
        txn.commit().wait().unwrap();
        assert_eq!((key.wait().unwrap(), length.wait().unwrap()), (vec![10], vec![3]));
        drop((first, second));
        space.on("remove", &[2]).wait().unwrap();
        space.on("remove", &[2]).wait().unwrap();
        assert_eq!(images(&space), ["a.m[2] ->20", "a.m[3] ->5", "a.m[1] ->10, a.m[3] 5>6", "a.m[2] 20>-"]);
    }
}

#[test]
fn a_range_locks_only_as_far_as_it_read() {
    let space = cells(Control::Dynamic);
    for key in [10, 20, 30] {
        space.on("put", &[key, 0]).wait().unwrap();
    }
    let mut txn = space.begin();
    txn.on("range", &[0, 100, 0, 2]).wait().unwrap();
    assert_eq!(space.locks()[0].holders[0].keys[0].range.as_deref(), Some("[0, 20]"));
    proceeds(&space, space.on("put", &[21, 0]));
    proceeds(&space, space.on("put", &[-1, 0]));
    proceeds(&space, space.begin().on("get", &[10]));
    drop(blocks(&space, space.on("put", &[15, 0])));
    drop(blocks(&space, space.on("remove", &[20])));
}

#[test]
fn changing_a_value_commutes_with_the_length() {
    let space = cells(Control::Dynamic);
    space.on("put", &[1, 1]).wait().unwrap();
    let mut txn = space.begin();
    txn.on("len", &[]).wait().unwrap();
    proceeds(&space, space.on("put", &[1, 2]));
    drop(blocks(&space, space.on("put", &[2, 2])));
}

#[test]
fn pages_go_both_ways() {
    let space = cells(Control::Dynamic);
    space.on("fill", &[-3, 2]).wait().unwrap();
    let keys = |page: Page| {
        let found = space.entries("cell", "a", "m", &page.limit(2)).wait().unwrap();
        (found.entries.iter().map(|entry| entry.key.to_string()).collect::<Vec<_>>().join(" "), found.next)
    };
    assert_eq!(keys(Page::default()), ("-3 -2".into(), Some("-2".into())));
    assert_eq!(keys(Page::default().after("-1")), ("0 1".into(), None));
    assert_eq!(keys(Page::default().after("0").reverse(true)), ("-1 -2".into(), Some("-2".into())));
    fails(space.entries("cell", "a", "m", &Page::default().after("x")).wait(), ErrorCode::InvalidRequest, "i64");
    fails(space.entries("cell", "a", "x", &Page::default()).wait(), ErrorCode::InvalidRequest, "not a map");
}

#[test]
fn deleting_an_object_empties_its_maps_for_the_rest_of_the_transaction() {
    let space = cells(Control::Dynamic);
    space.on("fill", &[0, 3]).wait().unwrap();
    let mut txn = space.begin();
    txn.delete("cell", "a").wait().unwrap();
    txn.on("add", &[1, 7]).wait().unwrap();
    assert_eq!(txn.on("len", &[]).wait().unwrap(), [1]);
    txn.commit().wait().unwrap();
    assert_eq!(images(&space)[1], "a deleted, a.m[1] ->7");
    assert_eq!(read_state(&space, &["a"])["a"].m, [(1, 7)].into());
}

#[test]
fn a_transaction_may_touch_only_so_many_keys() {
    let space = cells(Control::Dynamic);
    fails(space.on("fill", &[0, 1 << 40]).wait(), ErrorCode::LimitExceeded, "map keys");
    assert_eq!(space.on("len", &[]).wait().unwrap(), [0]);
}

/// With no room in the cache, entries and objects are dropped as soon as storage has them.
#[test]
fn maps_and_objects_larger_than_the_cache_match_a_model() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut state = State::from([("a".into(), Cell::default()), ("b".into(), Cell::default())]);
    for session in 0..3 {
        let runtime = builder(Control::Dynamic).cache_size(0).open(folder.path()).unwrap();
        let space = default_space(&runtime);
        space.deploy("cell", CELL).wait().unwrap();
        for round in 0..60 {
            let mut txn = space.begin();
            for _ in 0..12 {
                let (id, key) = (["a", "b"][rng.usize(..2)], rng.i64(0..1500));
                let step = match rng.u8(0..100) {
                    0 => Step::new(id, "DELETE", &[]),
                    1..10 => Step::new(id, "fill", &[key, key + 200]),
                    10..40 => Step::new(id, "remove", &[key]),
                    40..55 => Step::new(id, "add", &[key, 3]),
                    55..65 => Step::new(id, "get", &[key]),
                    65..70 => Step::new(id, "len", &[]),
                    _ => Step::new(id, "range", &[key - 100, key + 100, rng.i64(0..8), rng.i64(1..150)]),
                };
                assert_eq!(step.run(&mut txn).wait().ok(), step.apply(&mut state), "{step:?}");
                if rng.u8(0..12) == 0 {
                    // Storage catches up, and a large change elsewhere makes the cache look for room.
                    space.objects("cell", &Page::default().limit(1)).wait().unwrap();
                    space.call("cell", &format!("pressure {session} {round} {key}"), "fill", [0, 1500]).wait().unwrap();
                }
            }
            txn.commit().wait().unwrap();
        }
        assert_eq!(read_state(&space, &["a", "b"]), state);
        runtime.close().wait().unwrap();
    }
}

#[test]
fn objects_are_listed_in_pages() {
    let space = cells(Control::Dynamic);
    let ids = ["a", "a\0", "ab", "b", "é"];
    space.transact(&ids.map(|id| Call::new("cell", id, "fill", [0, 40]))).wait().unwrap();
    space.delete("cell", "b").wait().unwrap();
    let list = |page: Page| {
        space.objects("cell", &page.limit(2)).wait().map(|found| (found.ids.join(","), found.next)).unwrap()
    };
    assert_eq!(list(Page::default()), ("a,a\0".into(), Some("a\0".into())));
    assert_eq!(list(Page::default().after("a\0")), ("ab,é".into(), None));
    assert_eq!(list(Page::default().after("ab").reverse(true)), ("a\0,a".into(), None));
}
