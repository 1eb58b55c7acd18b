//! The object of `log-size`: a number and other data, 1 KiB in all, kept in two ways.

const BYTES: usize = 1024;

#[commutant::object]
pub struct Page {
    number: i64,
    rest: Vec<u8>,
    /// Both as one value, whose images are those that a log of whole objects would hold.
    whole: Vec<u8>,
}

#[commutant::operations]
impl Page {
    pub fn fill_fields(&mut self) {
        self.rest.set(random(BYTES - size_of::<i64>()));
    }

    pub fn update_fields(&mut self) -> i64 {
        self.number.update(|number| *number += 1)
    }

    pub fn fill_whole(&mut self) {
        self.whole.set([0_i64.to_le_bytes().into(), random(BYTES - size_of::<i64>())].concat());
    }

    pub fn update_whole(&mut self) -> i64 {
        let mut whole = self.whole.get();
        let bytes = whole.first_chunk_mut().expect("the page has been filled");
        let number = i64::from_le_bytes(*bytes) + 1;
        *bytes = number.to_le_bytes();
        self.whole.set(whole);
        number
    }
}

fn random(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    commutant::random_fill(&mut bytes);
    bytes
}
