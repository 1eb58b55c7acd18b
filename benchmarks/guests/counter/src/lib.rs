//! The counter of `hot-object`, `http`, `embedded` and `slow-call`.

#[commutant::object]
pub struct Counter {
    count: i64,
}

#[commutant::operations]
impl Counter {
    pub fn increment(&mut self, by: i64) -> i64 {
        self.count.update(|count| *count += by)
    }

    /// An increment that also takes a string, and allocates and formats another.
    pub fn greet(&mut self, name: &str) -> String {
        format!("Hello, {name}! You are visitor {}.", self.increment(1))
    }

    pub fn count(&self) -> i64 {
        self.count.get()
    }
}
