//! Real folders: who may open them, what they take, and what damage and crashes leave in them.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::{TempDir, tempdir};

use super::*;
use crate::storage::embedded::log::segment;
use crate::storage::verify;

const SMALL: Options = Options { log_retention: 1 << 20, ..OPTIONS };

/// The files of the only space that end in `suffix`, sorted.
fn files(folder: &TempDir, suffix: &str) -> Vec<PathBuf> {
    let space = fs::read_dir(folder.path().join("spaces")).unwrap().next().unwrap().unwrap().path();
    let mut files: Vec<_> = fs::read_dir(space).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.to_str().unwrap().ends_with(suffix));
    files.sort();
    files
}

fn reopen(folder: &TempDir) -> Result<Storage> {
    Ok(wait(Store::disk(folder.path(), SMALL)?.open("bank", true))?.unwrap())
}

/// A closed folder with one group for each record.
fn folder_with(records: impl IntoIterator<Item = Record>) -> TempDir {
    let folder = tempdir().unwrap();
    let storage = reopen(&folder).unwrap();
    records.into_iter().for_each(|record| _ = commit(&storage, &record));
    folder
}

fn three_records() -> TempDir {
    folder_with([put("a", "first"), put("b", "second"), put("c", "third")])
}

fn checkpointed() -> TempDir {
    folder_with((0..40).map(|number| put(format!("key {number}"), format!("value {number:02};").repeat(2000))))
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

fn find(bytes: &[u8], text: &str) -> usize {
    bytes.windows(text.len()).position(|window| window == text.as_bytes()).unwrap()
}

#[track_caller]
fn assert_says<T>(result: Result<T>, words: &str) {
    let error = result.err().expect("it should fail");
    assert!(error.message().contains(words), "{error}");
}

#[test]
fn a_folder_has_one_opener() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("new/data");
    let store = Store::disk(&path, OPTIONS).unwrap();
    let storage = open(&store);
    drop(store);
    assert_says(Store::disk(&path, OPTIONS), &format!("{} is in use", path.display()));
    assert_says(verify(&path), "is in use");
    wait(storage.close()).unwrap();
    Store::disk(&path, OPTIONS).unwrap();
}

#[test]
fn a_strangers_folder_is_refused_and_left_alone() {
    let folder = tempdir().unwrap();
    fs::create_dir(folder.path().join("code")).unwrap();
    fs::write(folder.path().join("thesis.txt"), "").unwrap();
    assert_says(reopen(&folder), "not a Commutant data folder: it holds thesis.txt");
    assert_says(verify(folder.path()), "not a Commutant data folder");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    fs::remove_file(folder.path().join("thesis.txt")).unwrap();
    reopen(&folder).unwrap();
}

#[test]
fn a_newer_format_is_refused() {
    let folder = three_records();
    edit(&files(&folder, ".log")[0], |bytes| {
        bytes[8] = 2;
        let checksum = crc32c::crc32c(&bytes[..24]);
        bytes[24..28].copy_from_slice(&checksum.to_le_bytes());
    });
    assert_says(reopen(&folder), ".log has format 2");
    fs::write(folder.path().join("format"), "commutant 3\n").unwrap();
    assert_says(reopen(&folder), "has format 3");
}

#[test]
fn a_log_of_format_1_still_opens() {
    let folder = folder_with([]);
    let mut log = [&b"CMTNTLOG"[..], &1u32.to_le_bytes(), &77u32.to_le_bytes(), &1u64.to_le_bytes()].concat();
    log.extend(crc32c::crc32c(&log).to_le_bytes());
    // Put ab = x; put ac = z, which was y; end. Erase ab; end.
    let body = b"\x03\x02ab\x01x\x0c\x01c\x01y\x01z\x00\x0d\x01b\x00";
    let header = [crc32c::crc32c(body), body.len() as u32, 2, 1, 0].map(u32::to_le_bytes).concat();
    log.extend(crc32c::crc32c_append(77, &[&28u64.to_le_bytes()[..], &header].concat()).to_le_bytes());
    log.extend([&header[..], body].concat());
    fs::write(files(&folder, "format")[0].with_file_name("00000000000000000001.log"), log).unwrap();
    let storage = reopen(&folder).unwrap();
    assert_eq!((storage.durable(), everything(&storage).unwrap()), (2, vec![(b"ac".to_vec(), b"z".to_vec())]));
}

#[test]
fn a_torn_tail_is_cut_off() {
    let folder = three_records();
    edit(&files(&folder, ".log")[0], |bytes| bytes.truncate(find(bytes, "third") + 2));
    assert_eq!(verify(folder.path()).unwrap().records, 2);
    let storage = reopen(&folder).unwrap();
    assert_eq!(files(&folder, ".log")[0].metadata().unwrap().len(), 97);
    assert_eq!(commit(&storage, &put("d", "")), 3);
    drop(storage);
    let keys: Vec<_> = everything(&reopen(&folder).unwrap()).unwrap().into_iter().map(|(key, _)| key).collect();
    assert_eq!(keys, [b"a", b"b", b"d"]);
}

#[test]
fn a_copy_of_a_group_inside_a_torn_one_is_not_damage() {
    let other = fs::read(&files(&three_records(), ".log")[0]).unwrap();
    let folder = folder_with([put("backup", [&other[..], b"end"].concat())]);
    edit(&files(&folder, ".log")[0], |bytes| bytes.truncate(find(bytes, "end")));
    assert_eq!(reopen(&folder).unwrap().durable(), 0);
}

#[test]
fn damage_is_reported_with_its_place_even_in_the_last_group_of_a_closed_log() {
    for (value, offset) in [("first", 28), ("second", 62), ("third", 97)] {
        let folder = three_records();
        let log = &files(&folder, ".log")[0];
        edit(log, |bytes| {
            let at = find(bytes, value);
            bytes[at] ^= 1;
        });
        let (before, place) = (fs::read(log).unwrap(), format!("{} is damaged at offset {offset}:", log.display()));
        assert_says(reopen(&folder), &place);
        assert_says(verify(folder.path()), &place);
        assert_eq!(fs::read(log).unwrap(), before);
    }
}

#[test]
fn empty_files_left_by_a_power_cut_are_harmless() {
    let folder = three_records();
    let space = files(&folder, "format")[0].parent().unwrap().to_owned();
    fs::create_dir(space.with_file_name("half-made")).unwrap();
    for path in [segment::path(&space, 4), space.join("data.new"), space.with_file_name("half-made/format.new")] {
        fs::write(path, "").unwrap();
    }
    assert_eq!(verify(folder.path()).unwrap().spaces, ["bank"]);
    assert_eq!(commit(&reopen(&folder).unwrap(), &put("d", "")), 4);
    assert_eq!(everything(&reopen(&folder).unwrap()).unwrap().len(), 4);
}

#[test]
fn a_missing_file_is_reported() {
    for (suffix, words) in [("data.redb", "the log starts at record"), (".log", "is gone"), ("format", "is missing")] {
        let folder = checkpointed();
        files(&folder, suffix).iter().for_each(|path| fs::remove_file(path).unwrap());
        assert_says(reopen(&folder), words);
        assert_says(verify(folder.path()), words);
    }
}

#[test]
fn damage_in_an_old_log_file_is_reported_to_its_readers() {
    let folder = checkpointed();
    let oldest = &files(&folder, ".log")[0];
    edit(oldest, |bytes| bytes[100] ^= 1);
    let place = format!("{} is damaged at offset 28", oldest.display());
    assert_says(verify(folder.path()), &place);
    assert_says(reopen(&folder).and_then(|storage| wait(storage.log(None, 1))), &place);
}

#[test]
fn damage_in_the_data_file_is_reported() {
    let folder = checkpointed();
    let data = &files(&folder, "data.redb")[0];
    let before = fs::read(data).unwrap();
    assert!(verify(folder.path()).unwrap().keys >= 12);
    assert!(fs::read(data).unwrap() == before);

    edit(data, |bytes| {
        let places: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"key 3")).collect();
        places.into_iter().for_each(|at| bytes[at] = b'K');
    });
    assert_says(verify(folder.path()), "data.redb is damaged at offset");
    assert_says(
        reopen(&folder).and_then(|storage| wait(storage.get(&[b"key 3".to_vec()]))),
        "data.redb is damaged at offset",
    );
    for size in [0, 4096, 4200, before.len() / 2] {
        fs::write(data, &before[..size]).unwrap();
        assert_says(reopen(&folder).and_then(|storage| everything(&storage)), "data.redb is damaged at offset");
    }
}

#[test]
fn updates_of_one_key_are_small_and_stay_within_the_retention() {
    let folder = tempdir().unwrap();
    let storage = reopen(&folder).unwrap();
    let size = |suffix| files(&folder, suffix).iter().filter_map(|path| Some(path.metadata().ok()?.len())).sum::<u64>();
    let mut record = Record::default();
    for turn in 1..=200_000u64 {
        record.clear();
        record.put(b"counter/the one/value", Some(&(turn - 1).to_le_bytes()), Some(&turn.to_le_bytes()));
        wait(storage.room()).unwrap();
        storage.append(&record).unwrap();
        if turn % 2000 == 0 {
            wait(storage.flush()).unwrap();
            assert!(size(".log") <= SMALL.log_retention && size("") <= SMALL.log_retention + (256 << 10));
        }
    }
    drop(storage);
    let entries = everything(&reopen(&folder).unwrap()).unwrap();
    assert_eq!(entries, [(b"counter/the one/value".to_vec(), 200_000u64.to_le_bytes().to_vec())]);

    let lone = fs::read(&files(&folder_with([record]), ".log")[0]).unwrap();
    assert_eq!(lone[segment::FILE_HEADER + 8] as usize + segment::GROUP_HEADER, 66);
}
