//! The account of `transfer` and `scale`.

use commutant::prelude::*;

#[commutant::object]
pub struct Account {
    balance: i64,
}

#[commutant::operations]
impl Account {
    pub fn deposit(&mut self, amount: i64) -> Result {
        ensure!(amount > 0, "the amount must be positive");
        self.balance.update(|balance| *balance += amount);
        Ok(())
    }

    pub fn withdraw(&mut self, amount: i64) -> Result {
        ensure!(amount > 0, "the amount must be positive");
        let left = self.balance.get() - amount;
        ensure!(left >= 0, "insufficient funds");
        self.balance.set(left);
        Ok(())
    }

    pub fn transfer(&mut self, to: &str, amount: i64) -> Result {
        self.withdraw(amount)?;
        self.peer(to).deposit(amount);
        Ok(())
    }

    pub fn balance(&self) -> i64 {
        self.balance.get()
    }
}
