//! The cache of compiled code.

use super::*;
use crate::sandbox::cache::{CodeCache, CodeKey};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// Loads a module that returns `number` in a new sandbox, as after a restart.
fn restart(folder: &Path, number: i32, limits: &Limits) {
    let module = format!(r#"(memory 1) (func (export "f") (result i32) (i32.const {number}))"#);
    let program = try_load(&Sandbox::new(Some(folder.into())).unwrap(), &module, limits).unwrap();
    assert_eq!(call(&program, "f", &[]).unwrap(), [number]);
}

fn files(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn an_entry_serves_only_the_same_module_under_the_same_limits() {
    let (folder, limits) = (tempfile::tempdir().unwrap(), Limits::default());
    let folder = &folder.path().join("code");
    restart(folder, 1, &limits);
    // A miss would put a new file in its place, which this second name would not follow.
    let (entry, link) = (&files(folder)[0], folder.with_file_name("link"));
    fs::hard_link(entry, &link).unwrap();
    fs::File::open(&link).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    restart(folder, 1, &limits);
    assert_ne!(link.metadata().unwrap().modified().unwrap(), SystemTime::UNIX_EPOCH);
    restart(folder, 2, &limits);
    restart(folder, 1, &Limits { max_memory: 1 << 20, ..limits });
    assert_eq!(files(folder).len(), 3);
}

#[test]
fn a_damaged_or_misplaced_entry_is_compiled_again() {
    let (folder, other, limits) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap(), Limits::default());
    restart(folder.path(), 1, &limits);
    restart(other.path(), 2, &limits);
    let entry = &files(folder.path())[0];
    let good = fs::read(entry).unwrap();
    let flipped = |at: usize| [&good[..at], &[!good[at]], &good[at + 1..]].concat();
    let misplaced = fs::read(&files(other.path())[0]).unwrap();
    for bad in
        [Vec::new(), good[..good.len() - 1].to_vec(), flipped(7), flipped(20), flipped(good.len() / 2), misplaced]
    {
        fs::write(entry, bad).unwrap();
        restart(folder.path(), 1, &limits);
        assert!(fs::read(entry).unwrap() == good);
    }
}

#[test]
fn a_folder_that_cannot_be_written_only_costs_time() {
    let file = tempfile::NamedTempFile::new().unwrap();
    restart(file.path(), 1, &Limits::default());
}

#[test]
fn the_entries_used_longest_ago_go_and_other_files_stay() {
    let folder = tempfile::tempdir().unwrap();
    let cache = CodeCache { folder: folder.path().into(), capacity: 2500 };
    fs::write(folder.path().join("notes.code"), [0; 5000]).unwrap();
    (0..2).for_each(|key| cache.put(&CodeKey::of(key), &[key; 1000]));
    for file in files(folder.path()) {
        fs::File::open(file).unwrap().set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();
    }
    cache.get(&CodeKey::of(0_u8)).unwrap();
    cache.put(&CodeKey::of(2_u8), &[2; 1000]);
    assert_eq!([0_u8, 1, 2].map(|key| cache.get(&CodeKey::of(key))), [Some(vec![0; 1000]), None, Some(vec![2; 1000])]);
    assert_eq!(files(folder.path()).len(), 3);
}
