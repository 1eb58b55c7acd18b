//! Seeded fuzzing of the parsers of groups and of log files.

use super::*;
use crate::model::ErrorCode;
use crate::storage::SimulatedDisk;
use crate::storage::embedded::files::disk::OpenMode;
use crate::storage::embedded::log::group::{Group, LogPage, pack};
use crate::storage::embedded::log::segment::{GROUP_HEADER, SegmentWriter};
use crate::storage::embedded::verify::verify_folder;

fn mutate(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let at = rng.usize(..bytes.len().max(1)).min(bytes.len());
    let end = (at + rng.usize(1..40)).min(bytes.len());
    match rng.u8(..7) {
        0 | 1 if at < end => bytes[at] ^= 1 << rng.u8(..8),
        2 => rng.fill(&mut bytes[at..end]),
        3 => bytes[at..end].fill([0, 0xff][rng.usize(..2)]),
        4 => bytes.truncate(at),
        5 => _ = bytes.drain(at..end),
        _ => _ = bytes.splice(at..at, bytes[..end - at].to_vec()),
    }
}

fn packed(records: &[Record]) -> Vec<u8> {
    let mut body = Vec::new();
    assert_eq!(pack(&records.iter().map(Record::bytes).collect::<Vec<_>>(), usize::MAX, &mut body), records.len());
    body
}

fn unpacked(body: &[u8], count: usize) -> Option<Vec<Record>> {
    let mut page = LogPage::new(None, 1, usize::MAX).unwrap();
    page.add(Group { first: 1, count: count as u32, body })?;
    Some(page.records.into_iter().map(|(_, record)| record).collect())
}

#[test]
fn a_mangled_group_is_refused_or_is_a_group() {
    for seed in seeds("COMMUTANT_FUZZ", 3000) {
        let (_seed, mut rng) = (Seed(seed), Rng::with_seed(seed));
        let records: Vec<_> = (0..rng.usize(..5)).map(|_| random_record(&mut rng)).collect();
        let mut body = packed(&records);
        assert_eq!(unpacked(&body, records.len()).as_ref(), Some(&records));
        for _ in 0..4 {
            mutate(&mut rng, &mut body);
            if let Some(parsed) = unpacked(&body, records.len()) {
                assert_eq!(parsed.len(), records.len());
                assert_eq!(unpacked(&packed(&parsed), parsed.len()), Some(parsed));
            }
        }
    }
}

#[test]
fn malformed_groups_are_refused() {
    let shares_with_nothing = [(1 << 3) + 1, 0, 0];
    let unknown_kind = [5 + 1, 0, 0];
    let huge_key = [1, 0xff, 0xff, 0xff, 0xff, 0x7f, 0];
    let endless_number = [0x80; 12];
    for body in [&shares_with_nothing[..], &unknown_kind, &huge_key, &endless_number, &[], &[0, 0]] {
        assert_eq!(unpacked(body, 1), None, "{body:?}");
    }
}

#[test]
fn a_mangled_log_is_reported_or_loses_only_its_tail() {
    let sizes = || Sizes { table: usize::MAX / 2, checkpoint_log: u64::MAX / 2, ..tiny_sizes() };
    let mut reported = 0;
    for seed in seeds("COMMUTANT_FUZZ", 300) {
        let (_seed, mut rng, disk) = (Seed(seed), Rng::with_seed(seed), SimulatedDisk::new(seed));
        let history: Vec<_> = (0..rng.usize(1..20)).map(|_| random_record(&mut rng)).collect();
        let store = Store::simulated_with(&disk, sizes(), false).unwrap();
        let storage = open(&store);
        for record in &history {
            storage.append(record).unwrap();
            while storage.durable() < history.len() as Seq && run_task(&store.resources().log_pool) {}
        }
        drop(storage);

        let mut logs = disk.files();
        logs.retain(|(path, _)| path.extension().is_some_and(|extension| extension == "log"));
        let (path, original) = &logs[rng.usize(..logs.len())];
        let mut bytes = original.clone();
        mutate(&mut rng, &mut bytes);
        disk.folder().disk.open(path, OpenMode::Create).unwrap().write(0, &bytes).unwrap();

        let verified = verify_folder(&disk.folder());
        match wait(store.open("bank", false)) {
            Ok(storage) => {
                let storage = storage.unwrap();
                let kept = &history[..storage.durable() as usize];
                assert_eq!(everything(&storage).unwrap(), Model::after(kept).entries());
                if kept.len() < history.len() {
                    // Only the loss of the newest file's last header, which seals it, can look like a crash.
                    let seal = original.iter().rposition(|&byte| byte != 0).unwrap() + 1 - 17;
                    assert!(
                        path == &logs.last().unwrap().0 && bytes.get(seal..seal + 17) != original.get(seal..seal + 17)
                    );
                }
            }
            Err(error) => {
                assert_eq!(error.code(), ErrorCode::StorageFailed);
                assert!(error.message().contains(".log is damaged at offset"), "{error}");
                assert_eq!(verified.unwrap_err(), error);
                reported += 1;
            }
        }
    }
    assert!(reported > 0 || std::env::var("COMMUTANT_SEED").is_ok());
}

#[test]
fn a_malformed_group_with_good_checksums_is_damage() {
    let disk = SimulatedDisk::new(0);
    let store = Store::simulated_with(&disk, tiny_sizes(), false).unwrap();
    let folder = disk.folder().space("bank", true).unwrap().unwrap();
    let mut writer = SegmentWriter::create(&*disk.folder().disk, &folder, 1).unwrap();
    writer.write(1, u32::MAX, &mut [0; GROUP_HEADER + 3], 0).unwrap();
    let error = wait(store.open("bank", false)).err().unwrap();
    assert!(error.message().contains("damaged at offset 28"), "{error}");
}
