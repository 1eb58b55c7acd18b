//! What the interface promises, in memory and on disk.

use std::time::Duration;

use super::*;
use crate::model::ErrorCode;
use crate::storage::SimulatedDisk;

/// Runs `test` in memory and in a real folder.
fn on_both(options: Options, test: impl Fn(&Store)) {
    test(&Store::memory(options.clone()));
    let folder = tempfile::tempdir().unwrap();
    test(&Store::disk(folder.path(), options).unwrap());
}

#[test]
fn a_record_gives_back_its_changes() {
    let mut record = Record::default();
    record.put(b"a", Some(b""), None);
    record.erase(b"");
    record.put(b"", None, Some(&[1; 200]));
    let expected = [
        Mutation::Put { key: b"a", before: Some(b""), after: None },
        Mutation::Erase { prefix: b"" },
        Mutation::Put { key: b"", before: None, after: Some(&[1; 200]) },
    ];
    assert_eq!(record.changes().collect::<Vec<_>>(), expected);
    record.clear();
    assert!(record.is_empty() && record.changes().next().is_none());
}

#[test]
fn a_record_past_the_limit_is_refused_and_the_next_is_taken() {
    let huge = put("key", vec![0; crate::model::limits::RECORD_BYTES]);
    on_both(OPTIONS, |store| {
        let storage = open(store);
        let error = storage.append(&huge).unwrap_err();
        assert_eq!((error.code(), error.message()), (ErrorCode::TooLarge, "a record may take 1073741824 bytes"));
        assert_eq!(commit(&storage, &put("key", "small")), 1);
    });
}

#[test]
fn reads_and_snapshots_match_a_model_through_freezes_and_checkpoints() {
    for seed in seeds("COMMUTANT_FUZZ", 12) {
        let (_seed, mut rng) = (Seed(seed), Rng::with_seed(seed));
        let store = Store::new(None, None, Sizes { table: rng.usize(1000..40_000), ..tiny_sizes() }, false);
        let (storage, mut model, mut snapshots) = (open(&store), Model::default(), Vec::new());
        for _ in 0..150 {
            for _ in 0..rng.usize(..6) {
                let record = random_record(&mut rng);
                storage.append(&record).unwrap();
                model.apply(&record);
            }
            wait(storage.flush()).unwrap();
            let scan =
                |low: Bound<&[u8]>, high: Bound<&[u8]>, reverse, limit| wait(storage.scan(low, high, reverse, limit));
            model.check(&mut rng, |keys| wait(storage.get(keys)), scan).unwrap();
            match rng.u8(..10) {
                0 => snapshots.push((wait(storage.snapshot()).unwrap(), model.clone())),
                1 => _ = run_task(&store.resources().checkpoint_pool),
                _ => {}
            }
        }
        for (snapshot, model) in snapshots {
            let scan =
                |low: Bound<&[u8]>, high: Bound<&[u8]>, reverse, limit| wait(snapshot.scan(low, high, reverse, limit));
            model.check(&mut rng, |keys| wait(snapshot.get(keys)), scan).unwrap();
        }
    }
}

#[test]
fn spaces_are_apart_and_outlive_closing() {
    let long = "ж".repeat(64);
    let names = ["Bank", "_system", "a.b-$", "bank", &long, "銀行"];
    on_both(OPTIONS, |store| {
        assert!(wait(store.open("bank", false)).unwrap().is_none());
        assert!(wait(store.spaces()).unwrap().is_empty());
        for name in names {
            let storage = wait(store.open(name, true)).unwrap().unwrap();
            storage.append(&put("name", name)).unwrap();
            wait(storage.close()).unwrap();
            assert_eq!(storage.append(&put("late", "")).unwrap_err().message(), "the space is closed");
        }
        assert_eq!(wait(store.spaces()).unwrap(), names);
        for name in names {
            let storage = wait(store.open(name, false)).unwrap().unwrap();
            assert_eq!(everything(&storage).unwrap(), [(b"name".to_vec(), name.into())]);
            assert_eq!(commit(&storage, &put("more", "")), 2);
        }
    });
}

#[test]
fn a_space_is_open_once_at_a_time() {
    let store = Store::new(None, None, Sizes { wait: Duration::ZERO, ..tiny_sizes() }, true);
    let first = open(&store);
    assert_eq!(wait(store.open("bank", true)).err().unwrap().message(), "the space bank is already open");
    drop(first);
    open(&store);
}

#[test]
fn snapshots_are_exact_while_threads_write() {
    const TURNS: u64 = 3000;
    on_both(Options { log_retention: 0, ..OPTIONS }, |store| {
        let storage = &open(store);
        std::thread::scope(|scope| {
            for thread in 0..3u8 {
                scope.spawn(move || {
                    for turn in 1..=TURNS {
                        let mut record = put([b'a', thread], turn.to_le_bytes());
                        record.put(&[b'b', thread], Some(&[0; 100]), Some(&turn.to_le_bytes()));
                        wait(storage.room()).unwrap();
                        storage.append(&record).unwrap();
                    }
                });
            }
            let mut seen = 0;
            while seen < 3 * TURNS {
                wait(storage.advanced(seen)).unwrap();
                let snapshot = wait(storage.snapshot()).unwrap();
                seen = snapshot.seq();
                let entries = wait(snapshot.scan(Bound::Unbounded, Bound::Unbounded, false, 10)).unwrap();
                let turns = entries.iter().map(|(_, value)| u64::from_le_bytes(value[..].try_into().unwrap()));
                assert_eq!(turns.sum::<u64>(), 2 * seen);
                assert!(storage.durable() >= seen);
            }
        });
    });
}

#[test]
fn records_are_applied_without_being_asked_for() {
    on_both(OPTIONS, |store| {
        let storage = open(store);
        let seq = storage.append(&put("a", "1")).unwrap();
        while storage.applied() < seq {
            std::thread::sleep(Duration::from_millis(5));
        }
        assert_eq!(wait(storage.get(&[b"a".to_vec()])).unwrap(), [Some(b"1".to_vec())]);
        assert_eq!((now(storage.settled(0)), now(storage.settled(seq))), (Some(Ok(())), Some(Ok(()))));
    });
}

#[test]
fn the_futures_run_as_tokio_tasks() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    on_both(OPTIONS, |store| {
        let storage = Arc::new(open(store));
        let follower = storage.clone();
        let follower = runtime.spawn(async move { (follower.advanced(0).await, follower.advanced(1).await) });
        runtime.block_on(async {
            tokio::task::yield_now().await;
            storage.settled(storage.append(&put("a", "1")).unwrap()).await.unwrap();
            storage.close().await.unwrap();
            let (first, second) = follower.await.unwrap();
            assert_eq!((first, second.unwrap_err().message()), (Ok(1), "the space is closed"));
        });
    });
}

#[test]
fn the_log_pages_from_any_place_until_it_is_truncated() {
    on_both(Options { log_retention: 1 << 20, ..OPTIONS }, |store| {
        let record = |seq: Seq| put(seq.to_be_bytes(), [seq as u8; 4000]);
        let mut storage = open(store);
        assert_eq!(wait(storage.log(Some(0), 10)).unwrap(), []);
        for seq in 1..=500 {
            wait(storage.room()).unwrap();
            storage.append(&record(seq)).unwrap();
            if seq % 5 == 0 {
                wait(storage.flush()).unwrap();
            }
        }
        drop(storage);
        storage = open(store);
        assert_eq!(wait(storage.log(Some(0), 1)).unwrap_err().code(), ErrorCode::LogTruncated);
        assert!(wait(storage.log(None, 1)).unwrap()[0].0 < 440);
        for after in [470, 440, 499, 453, 500, Seq::MAX] {
            let expected: Vec<_> = (after..500).take(20).map(|seq| (seq + 1, record(seq + 1))).collect();
            assert!(wait(storage.log(Some(after), 20)).unwrap() == expected, "after {after}");
        }
    });
}

#[test]
fn a_page_of_the_log_is_bounded_in_bytes_but_never_empty() {
    on_both(OPTIONS, |store| {
        let storage = open(store);
        let large = put("large", vec![1; crate::model::limits::LOG_PAGE_BYTES + 1]);
        commit(&storage, &large);
        commit(&storage, &put("small", ""));
        assert!(wait(storage.log(None, 10)).unwrap() == [(1, large)]);
        assert_eq!(wait(storage.log(Some(1), 10)).unwrap(), [(2, put("small", ""))]);
    });
}

#[test]
fn a_page_of_keys_ends_with_the_value_that_fills_it() {
    on_both(OPTIONS, |store| {
        let storage = open(store);
        ["a", "b", "c"].into_iter().for_each(|key| _ = commit(&storage, &put(key, [0; 1000])));
        wait(storage.flush()).unwrap();
        let count = |bytes| wait(storage.page(Bound::Unbounded, Bound::Unbounded, bytes)).unwrap().len();
        assert_eq!([0, 1500, 10_000].map(count), [1, 2, 3]);
    });
}

#[test]
fn writers_wait_for_the_log_and_for_checkpoints_and_then_are_overloaded() {
    let sizes = Sizes { wait: Duration::ZERO, ..tiny_sizes() };
    let store = Store::simulated_with(&SimulatedDisk::new(0), sizes, false).unwrap();
    let (storage, resources) = (open(&store), store.resources());
    storage.append(&put("a", [0; 2100])).unwrap();
    assert_eq!(wait(storage.get(&[b"a".to_vec()])).unwrap(), [None]);
    assert_eq!(wait(storage.room()).unwrap_err().code(), ErrorCode::Overloaded);
    while run_task(&resources.log_pool) {}
    assert!(storage.has_room());
    storage.append(&put("b", [0; 4000])).unwrap();
    while run_task(&resources.log_pool) {}
    assert_eq!(wait(storage.room()).unwrap_err().code(), ErrorCode::Overloaded);
    while run_task(&resources.checkpoint_pool) {}
    assert_eq!(now(storage.room()), Some(Ok(())));
}

#[test]
fn writers_wait_for_no_single_huge_record() {
    let store = Store::simulated_with(&SimulatedDisk::new(0), tiny_sizes(), false).unwrap();
    let (storage, resources) = (open(&store), store.resources());
    let has_room_after = |key: &str, bytes: usize| {
        storage.append(&put(key, vec![0; bytes])).unwrap();
        while run_task(&resources.log_pool) {}
        storage.has_room()
    };
    assert!(has_room_after("a", crate::model::limits::HUGE_GROUP_BYTES));
    assert!(!has_room_after("b", crate::model::limits::HUGE_GROUP_BYTES));
    while run_task(&resources.checkpoint_pool) {}
    assert!(storage.has_room());
    assert!(!has_room_after("c", 10_000));
}

#[test]
fn a_stuck_disk_overloads_writers_until_it_moves_again() {
    let disk = SimulatedDisk::new(0);
    let sizes = Sizes { wait: Duration::from_millis(50), ..tiny_sizes() };
    let storage = open(&Store::simulated_with(&disk, sizes, true).unwrap());
    let gate = Arc::new(parking_lot::Mutex::new(()));
    let (stuck, hook) = (gate.lock(), gate.clone());
    disk.before_sync(Some(Arc::new(move || drop(hook.lock()))));
    let mut last = 0;
    let error = loop {
        match wait(storage.room()) {
            Ok(()) => last = storage.append(&put("a", [0; 500])).unwrap(),
            Err(error) => break error,
        }
    };
    assert_eq!((error.code(), storage.durable()), (ErrorCode::Overloaded, 0));
    drop(stuck);
    assert_eq!(wait(storage.flush()), Ok(last));
}

#[test]
fn an_idle_space_gives_its_table_back() {
    let store = Store::simulated_with(&SimulatedDisk::new(0), Sizes::new(&OPTIONS), false).unwrap();
    let (storage, resources) = (open(&store), store.resources());
    let held = || resources.crowd.bytes.load(std::sync::atomic::Ordering::Relaxed);
    storage.append(&put("a", [0; 100_000])).unwrap();
    run_task(&resources.log_pool);
    assert!(held() > 100_000 - crate::model::limits::SMALL_TABLE_BYTES);
    while run_task(&resources.log_pool) || run_task(&resources.checkpoint_pool) {}
    assert_eq!(held(), 0);
    assert_eq!(everything(&storage).unwrap().len(), 1);
}
