//! An account. Build it with `commutant build`, and test it with `cargo test`.

use commutant::prelude::*;

#[commutant::object]
pub struct Account {
    balance: i64,
    visits: i64,
    #[field(default = "nobody")]
    owner: String,
}

#[commutant::operations]
impl Account {
    pub fn deposit(&mut self, amount: i64) -> Result<i64> {
        ensure!(amount > 0, "the amount must be positive");
        Ok(self.balance.update(|balance| *balance += amount))
    }

    pub fn withdraw(&mut self, amount: i64) -> Result<i64> {
        ensure!(amount > 0, "the amount must be positive");
        let left = self.balance.get() - amount;
        ensure!(left >= 0, "insufficient funds");
        self.balance.set(left);
        Ok(left)
    }

    /// Adds commute, so visits never wait for each other.
    pub fn visit(&mut self) {
        self.visits.add(1);
    }

    pub fn rename(&mut self, to: &str) {
        self.owner.set(to);
    }

    pub fn describe(&self) -> String {
        format!("{} has {}", self.owner.get(), self.balance.get())
    }

    #[invariant]
    fn solvent(&self) -> bool {
        self.balance.get() >= 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use commutant::testing::{Failure, Space};

    #[test]
    fn an_account_cannot_be_overdrawn() {
        let accounts = Space::new().deploy::<Account>("account");
        let account = accounts.at("a");
        assert_eq!(account.deposit(5), Ok(5));
        assert_eq!(account.withdraw(6), Err(Failure::rejected("insufficient funds")));
        assert_eq!(account.describe().unwrap(), "nobody has 5");
    }
}
