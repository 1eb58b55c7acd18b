// An account. Each export is an operation or an invariant.

import { counter, ensure, field, fields, i64, invariant, operation, string } from "commutant";

const account = fields({
  balance: i64,
  visits: counter(i64),
  owner: field(string, { default: "nobody" }),
});

export const solvent = invariant(() => account.balance >= 0n);

export const deposit = operation({ amount: i64 }, i64, ({ amount }) => {
  ensure(amount > 0n, "the amount must be positive");
  return (account.balance += amount);
});

export const withdraw = operation({ amount: i64 }, i64, ({ amount }) => {
  ensure(amount > 0n, "the amount must be positive");
  ensure(account.balance >= amount, "insufficient funds");
  return (account.balance -= amount);
});

export const visit = operation({}, () => account.visits.add(1));

export const rename = operation({ to: string }, ({ to }) => {
  account.owner = to;
});

export const describe = operation({}, string, () => `${account.owner} has ${account.balance}`);
