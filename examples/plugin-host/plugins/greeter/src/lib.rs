//! Welcomes each user once.

use commutant::prelude::*;

commutant::host! {
    fn say(text: &str);
}

#[commutant::object]
pub struct Greeter {
    seen: Map<String, bool>,
}

#[commutant::operations]
impl Greeter {
    pub fn hear(&mut self, user: &str, _text: &str) {
        if !self.seen.contains(user) {
            self.seen.set(user, true);
            say(&format!("welcome, {user}"));
        }
    }
}
