//! The plugin type in Rust.

commutant::host! {
    fn repeat(text: &str, times: i64) -> String;
}

#[commutant::object]
pub struct Plugin;

#[commutant::operations]
impl Plugin {
    pub fn shout(&self, text: &str, times: i64) -> String {
        repeat(text, times)
    }
}
