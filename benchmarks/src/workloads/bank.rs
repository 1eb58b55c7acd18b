//! Accounts in each server, and a ledger that follows the replies and so knows what each balance must be.

use crate::load::{self, Script, Server, Shape};
use crate::systems::{Commutant, Postgres, Redis};
use crate::wire::socket::{self, Packed};
use crate::wire::{Reply, decimal, postgres, resp};
use anyhow::{Result, ensure};

/// Enough that no account runs dry.
const OPENING: i64 = 1_000_000;
/// For loading and reading back.
const BULK: Shape = Shape(2, 8);
const ACCOUNTS_PER_REQUEST: usize = 100;

/// An account's id as text.
#[inline]
fn name(mut account: u32) -> [u8; 7] {
    let mut digits = [0; 7];
    for digit in digits.iter_mut().rev() {
        (*digit, account) = (b'0' + (account % 10) as u8, account / 10);
    }
    digits
}

#[derive(Clone, Copy)]
pub struct Transfer {
    from: u32,
    to: u32,
}

/// Appends the request, with this id, that moves this amount.
pub trait Encode: Fn(u64, Transfer, u32, &mut Vec<u8>) {}

impl<F: Fn(u64, Transfer, u32, &mut Vec<u8>)> Encode for F {}

/// One `transact` of two calls.
pub fn two_calls(id: u64, Transfer { from, to }: Transfer, amount: u32, out: &mut Vec<u8>) {
    socket::transact(out, id, |out| {
        socket::call(out, "account", &name(from), "withdraw", &[Packed::I64(amount.into())]);
        socket::call(out, "account", &name(to), "deposit", &[Packed::I64(amount.into())]);
    });
}

/// One call, in which the payer calls the payee.
pub fn nested_call(id: u64, Transfer { from, to }: Transfer, amount: u32, out: &mut Vec<u8>) {
    let args = [Packed::String(&name(to)), Packed::I64(amount.into())];
    socket::transact(out, id, |out| socket::call(out, "account", &name(from), "transfer", &args));
}

/// One `transact` that only reads.
fn balances(id: u64, accounts: impl Iterator<Item = u32>, out: &mut Vec<u8>) {
    socket::transact(out, id, |out| {
        accounts.for_each(|account| socket::call(out, "account", &name(account), "balance", &[]));
    });
}

/// A step that sums all the accounts in one transaction. No transfer changes the sum, so it fails on any other.
pub fn auditor(bank: &Commutant, accounts: u32) -> Result<impl FnMut() -> Result<()> + Send + use<>> {
    let (mut connection, request) = (bank.connect()?, crate::wire::batch(|out| balances(0, 0..accounts, out)));
    let expected = OPENING * i64::from(accounts);
    Ok(move || {
        let reply = connection.exchange(&request, 1)?;
        let sum = socket::results(&reply).map(|balance| balance?.integer()).sum::<Result<i64>>()?;
        ensure!(sum == expected, "a reader found {sum} in accounts that always hold {expected} together");
        Ok(())
    })
}

pub fn redis_function(_: u64, Transfer { from, to }: Transfer, amount: u32, out: &mut Vec<u8>) {
    let digits = name(amount);
    let amount = &digits[digits.len() - 1 - amount.ilog10() as usize..];
    resp::command(out, &[b"FCALL", b"transfer", b"2", &name(from), &name(to), amount]);
}

pub fn postgres_function(_: u64, Transfer { from, to }: Transfer, amount: u32, out: &mut Vec<u8>) {
    postgres::execute(out, "transfer", &[&from.to_be_bytes(), &to.to_be_bytes(), &i64::from(amount).to_be_bytes()]);
}

pub trait Bank: Server {
    fn open_accounts(&mut self, accounts: u32) -> Result<()>;

    /// Shows `see` the balance of at least these accounts.
    fn read(&self, accounts: &[u32], see: impl FnMut(u32, i64) -> Result<()>) -> Result<()>;
}

impl Bank for Commutant {
    fn open_accounts(&mut self, accounts: u32) -> Result<()> {
        let deposit = |&first: &u32, id, out: &mut Vec<u8>| {
            socket::transact(out, id, |out| {
                for account in (first..accounts).take(ACCOUNTS_PER_REQUEST) {
                    socket::call(out, "account", &name(account), "deposit", &[Packed::I64(OPENING)]);
                }
            });
        };
        load::for_each(self, BULK, (0..accounts).step_by(ACCOUNTS_PER_REQUEST), deposit, |_, _| Ok(()))
    }

    fn read(&self, accounts: &[u32], mut see: impl FnMut(u32, i64) -> Result<()>) -> Result<()> {
        let ask = |some: &&[u32], id, out: &mut Vec<u8>| balances(id, some.iter().copied(), out);
        load::for_each(self, BULK, accounts.chunks(ACCOUNTS_PER_REQUEST), ask, |some, body| {
            some.iter().zip(socket::results(body)).try_for_each(|(&account, balance)| see(account, balance?.integer()?))
        })
    }
}

impl Bank for Redis {
    fn open_accounts(&mut self, accounts: u32) -> Result<()> {
        let opening = OPENING.to_string();
        let set =
            |&account: &u32, _, out: &mut Vec<u8>| resp::command(out, &[b"SET", &name(account), opening.as_bytes()]);
        load::for_each(self, Shape(1, 1000), 0..accounts, set, |_, _| Ok(()))
    }

    fn read(&self, accounts: &[u32], mut see: impl FnMut(u32, i64) -> Result<()>) -> Result<()> {
        let get = |&&account: &&u32, _, out: &mut Vec<u8>| resp::command(out, &[b"GET", &name(account)]);
        load::for_each(self, Shape(1, 1000), accounts, get, |&account, balance| see(account, decimal(balance)?))
    }
}

impl Bank for Postgres {
    fn open_accounts(&mut self, accounts: u32) -> Result<()> {
        let schema = include_str!("../../peers/bank.sql");
        let rows = format!("INSERT INTO account SELECT generate_series(0, {accounts} - 1), {OPENING};");
        self.sql(&format!("{schema}{rows} VACUUM ANALYZE account;"))?;
        self.prepare("transfer", "SELECT transfer($1, $2, $3)");
        Ok(())
    }

    fn read(&self, _: &[u32], mut see: impl FnMut(u32, i64) -> Result<()>) -> Result<()> {
        self.integers("SELECT id, balance FROM account")?.chunks(2).try_for_each(|row| see(row[0] as u32, row[1]))
    }
}

/// Sends transfers of 1, and notes those that are acknowledged.
pub struct Ledger<E> {
    encode: E,
    random: fastrand::Rng,
    /// With a skew, transfers that were drawn beforehand. They are used round and round.
    drawn: Vec<Transfer>,
    sent: usize,
    changes: Vec<i32>,
}

impl<E: Encode> Ledger<E> {
    /// Opens the accounts, and makes sure that the bank checks funds.
    pub fn open(bank: &mut impl Bank, accounts: u32, skew: f64, encode: E) -> Result<Self> {
        bank.open_accounts(accounts)?;
        let overdraft = crate::wire::batch(|out| encode(0, Transfer { from: 1, to: 0 }, OPENING as u32 + 1, out));
        let refused = bank.connect()?.exchange(&overdraft, 1);
        ensure!(
            refused.is_err_and(|error| error.to_string().contains("insufficient funds")),
            "no overdraft is refused"
        );
        let mut random = fastrand::Rng::with_seed(1);
        let drawn = if skew > 0.0 { zipf(accounts, skew, &mut random) } else { Vec::new() };
        Ok(Ledger { encode, random, drawn, sent: 0, changes: vec![0; accounts as usize] })
    }

    /// Each balance must be what the replies say, so money is conserved and nothing is lost or done twice.
    /// Of the accounts that should be unchanged, it reads about a million at most.
    pub fn check(&self, bank: &impl Bank) -> Result<()> {
        let stride = self.changes.len().div_ceil(1_000_000);
        let is_chosen =
            |&account: &u32| self.changes[account as usize] != 0 || (account as usize).is_multiple_of(stride);
        let (chosen, mut seen) = ((0..self.changes.len() as u32).filter(is_chosen).collect::<Vec<_>>(), 0);
        bank.read(&chosen, |account, balance| {
            let expected = OPENING + i64::from(self.changes[account as usize]);
            ensure!(balance == expected, "account {account} has {balance}, but the replies make it {expected}");
            seen += 1;
            Ok(())
        })?;
        ensure!(seen >= chosen.len(), "only {seen} of {} accounts are there", chosen.len());
        Ok(())
    }
}

/// Transfers between two different accounts, where account `n` has the weight `1 / (n + 1)^skew`.
fn zipf(accounts: u32, skew: f64, random: &mut fastrand::Rng) -> Vec<Transfer> {
    let mut total = 0.0;
    let add = |rank: u32| {
        total += f64::from(rank).powf(-skew);
        total
    };
    let sums: Vec<f64> = (1..=accounts).map(add).collect();
    let mut draw = || {
        let point = random.f64() * total;
        sums.partition_point(|&sum| sum < point) as u32
    };
    let pairs = std::iter::repeat_with(|| Transfer { from: draw(), to: draw() });
    pairs.filter(|pair| pair.from != pair.to).take(accounts as usize * 10).collect()
}

impl<E: Encode> Script for Ledger<E> {
    type Ticket = Transfer;

    #[inline]
    fn request(&mut self, id: u64, out: &mut Vec<u8>) -> Option<Transfer> {
        let transfer = if self.drawn.is_empty() {
            let accounts = self.changes.len() as u32;
            let from = self.random.u32(..accounts);
            Transfer { from, to: (from + self.random.u32(1..accounts)) % accounts }
        } else {
            self.drawn[self.sent % self.drawn.len()]
        };
        self.sent += 1;
        (self.encode)(id, transfer, 1, out);
        Some(transfer)
    }

    #[inline]
    fn reply(&mut self, Transfer { from, to }: Transfer, reply: Reply<'_>) -> Result<()> {
        reply.success()?;
        self.changes[from as usize] -= 1;
        self.changes[to as usize] += 1;
        Ok(())
    }
}
