// An account. Its fields last, and its public methods are its operations.

import { Counter, ensure, invariant, object } from "commutant";

@object
class Account {
  balance: i64 = 0;
  visits!: Counter<i64>;
  owner: string = "nobody";

  @invariant
  solvent(): bool {
    return this.balance >= 0;
  }

  deposit(amount: i64): i64 {
    ensure(amount > 0, "the amount must be positive");
    this.balance += amount;
    return this.balance;
  }

  withdraw(amount: i64): i64 {
    ensure(amount > 0, "the amount must be positive");
    ensure(this.balance >= amount, "insufficient funds");
    this.balance -= amount;
    return this.balance;
  }

  visit(): void {
    this.visits.add(1);
  }

  rename(to: string): void {
    this.owner = to;
  }

  describe(): string {
    return `${this.owner} has ${this.balance}`;
  }
}
