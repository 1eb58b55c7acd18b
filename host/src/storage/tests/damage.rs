//! Damage anywhere in a data file: a read gives the right answer or names the place, and never calls a key absent.

use std::path::PathBuf;

use super::*;
use crate::storage::SimulatedDisk;
use crate::storage::embedded::base::DATA_FILE;
use crate::storage::embedded::files::disk::OpenMode;

const PAGE: usize = 4096;

/// A closed space whose records are all in its data file.
struct Subject {
    disk: SimulatedDisk,
    files: Vec<(PathBuf, Vec<u8>)>,
    model: Model,
}

impl Subject {
    /// Each record gets a checkpoint of its own.
    fn new(records: &[Record]) -> Subject {
        let disk = SimulatedDisk::new(0);
        let store = Store::simulated_with(&disk, tiny_sizes(), false).unwrap();
        let (storage, resources) = (open(&store), store.resources());
        for record in records {
            storage.append(record).unwrap();
            while run_task(&resources.log_pool) || run_task(&resources.checkpoint_pool) {}
        }
        drop(storage);
        Subject { files: disk.files(), disk, model: Model::after(records) }
    }

    /// Long keys, so that a few hundred need three levels of pages.
    fn with_an_index() -> Subject {
        let record = |turn: u8| {
            let mut record = Record::default();
            for number in (0..300).step_by(turn.into()) {
                record.put(format!("{number:0>300}").as_bytes(), None, Some(&[turn; 20]));
            }
            record
        };
        Subject::new(&[record(1), record(7), record(11)])
    }

    fn data(&self) -> &[u8] {
        &self.files.iter().find(|(path, _)| path.ends_with(DATA_FILE)).unwrap().1
    }

    /// Opens it with `bytes` at `offset` of its data file, and reads each key. Returns the error, if there is one.
    fn read_with(&self, offset: usize, bytes: &[u8]) -> Option<String> {
        for (path, content) in &self.files {
            let file = self.disk.folder().disk.open(path, OpenMode::Create).unwrap();
            file.write(0, content).unwrap();
            if path.ends_with(DATA_FILE) {
                file.write(offset as u64, bytes).unwrap();
            }
            file.sync().unwrap();
        }
        let read = || -> Result<()> {
            let storage = wait(Store::simulated_with(&self.disk, tiny_sizes(), false)?.open("bank", false))?.unwrap();
            let (keys, values): (Vec<_>, Vec<_>) = self.model.entries().into_iter().map(|(k, v)| (k, Some(v))).unzip();
            let found = wait(storage.get(&keys));
            assert!(found.iter().all(|found| *found == values), "a wrong value, with damage at {offset}");
            let all = everything(&storage);
            assert!(all.iter().all(|all| *all == self.model.entries()), "a wrong scan, with damage at {offset}");
            assert_eq!(found.as_ref().err(), all.as_ref().err());
            found.map(drop)
        };
        read().err().map(|error| error.to_string())
    }

    /// Whether the damage was noticed, which must then be with the offset of its page or of that page's checksum.
    fn notices(&self, offset: usize, bytes: &[u8]) -> bool {
        let Some(error) = self.read_with(offset, bytes) else { return false };
        let (page, sum) = (offset / PAGE * PAGE, offset / 4 * 4);
        let is_named = error.contains(&format!("{DATA_FILE} is damaged at offset {page}:"));
        assert!(is_named || error.ends_with(&format!("which is at offset {sum}")), "{offset}: {error}");
        true
    }

    fn notices_a_flip(&self, offset: usize, bit: u8) -> bool {
        self.notices(offset, &[self.data()[offset] ^ 1 << bit])
    }
}

#[test]
fn a_flipped_bit_or_a_wrong_page_is_reported_with_its_place() {
    let subject = Subject::with_an_index();
    let data = subject.data();
    let used: Vec<usize> = (2 * PAGE..data.len()).step_by(PAGE).filter(|&page| data[page] != 0).collect();
    let mut noticed = [0; 4];
    for seed in seeds("COMMUTANT_FUZZ", 200) {
        let (_seed, mut rng) = (Seed(seed), Rng::with_seed(seed));
        let [page, other] = [(); 2].map(|()| used[rng.usize(..used.len())]);
        // A page starts with its count of keys and with where they are.
        let within = [4, 100, PAGE][rng.usize(..3)];
        noticed[seed as usize % 4] += usize::from(match seed % 4 {
            0 => subject.notices_a_flip(page + rng.usize(..within), rng.u8(..8)),
            1 => subject.notices_a_flip((page / PAGE - 1) * 4 + rng.usize(..4), rng.u8(..8)),
            2 => subject.notices(page, &[0; PAGE]),
            _ => subject.notices(page, &data[other..][..PAGE]),
        });
    }
    assert!(noticed.iter().all(|&count| count > 10) || std::env::var("COMMUTANT_SEED").is_ok(), "{noticed:?}");
}

#[test]
fn damage_to_the_header_changes_no_answer() {
    let subject = Subject::new(&[put("a", [1; 3000]), put("b", [2; 3000]), put("a", [3; 3000])]);
    // The first 32 bytes have no checksum, and say which commit is the last and how the file is laid out.
    let flips = (0..320).flat_map(|byte| (0..if byte < 32 { 8 } else { 1 }).map(move |bit| (PAGE + byte, bit)));
    for (offset, bit) in flips {
        let error = subject.read_with(offset, &[subject.data()[offset] ^ 1 << bit]);
        assert!(error.iter().all(|error| error.contains("is damaged at offset")), "{offset}, bit {bit}: {error:?}");
    }
}

#[test]
fn pages_are_checked_beyond_the_first_page_of_sums_and_after_the_file_has_shrunk() {
    let mut erase = put("small", [1; 3000]);
    erase.erase(b"large");
    let large = |letter| put("large", vec![letter; 5 << 20]);
    let subject = Subject::new(&[large(b'x'), erase, put("a", [2; 3000]), put("b", [3; 3000]), large(b'y')]);
    assert_eq!(subject.read_with(0, &[]), None);
    let last = subject.data().chunks(PAGE).rposition(|page| page == [b'y'; PAGE]).unwrap();
    assert!(last > 1025 && subject.notices_a_flip(last * PAGE + 9, 0));
}
