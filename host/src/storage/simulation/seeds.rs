//! Seeds for tests, and how to replay one.

/// The seeds to try: `COMMUTANT_SEED` alone or as the first, and as many as the variable `count` says.
pub(crate) fn seeds(count: &str, default: u64) -> std::ops::Range<u64> {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect("a number"));
    let first = number("COMMUTANT_SEED");
    first.unwrap_or(0)..first.unwrap_or(0) + number(count).unwrap_or(if first.is_some() { 1 } else { default })
}

/// Names the seed if the test fails.
pub(crate) struct Seed(pub u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("replay this failure with COMMUTANT_SEED={}", self.0);
        }
    }
}
