//! The two clocks in Rust.

#[commutant::object]
pub struct Clocks {}

#[commutant::operations]
impl Clocks {
    pub fn began(&self) -> i64 {
        commutant::now()
    }

    pub fn called(&self) -> i64 {
        commutant::call_time()
    }
}
