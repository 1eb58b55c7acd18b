//! What the tests share: the `cell` type, and a way to see that a step waits.

use commutant::{Args, Builder, Control, ErrorCode, Reply, Result, Runtime, Space, Transaction, Wait};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

pub const CELL: &str = include_str!("modules/cell.wat");

/// Longer than anything that must finish takes, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// The rules under which fields are locked one by one.
pub const BY_FIELD: [Control; 3] = [Control::Static, Control::Dynamic, Control::Recoverable];

/// A module with more manifest lines.
pub fn with_manifest(module: &str, lines: &[&str]) -> String {
    let sections: String =
        lines.iter().map(|line| format!("(@custom \"commutant\" {:?})", format!("{line}\n"))).collect();
    module.replacen("(module", &format!("(module {sections}"), 1)
}

/// `cell`, locking on access.
pub fn lazy_cell() -> String {
    with_manifest(CELL, &[r#"{"locking":"access"}"#])
}

pub fn builder(control: Control) -> Builder {
    let mut limits = commutant::Limits::default();
    limits.op_timeout = PATIENCE;
    Runtime::builder().control(control).lock_timeout(PATIENCE).limits(limits)
}

pub fn default_space(runtime: &Runtime) -> Space {
    runtime.space("default").wait().unwrap()
}

/// A space in memory with `module` deployed as `cell`.
pub fn space_with(control: Control, module: &str) -> Space {
    let space = default_space(&builder(control).in_memory().unwrap());
    space.deploy("cell", module).wait().unwrap();
    space
}

pub fn cells(control: Control) -> Space {
    space_with(control, CELL)
}

pub fn args(numbers: &[i64]) -> Args<'static> {
    numbers.iter().copied().collect()
}

pub fn numbers(reply: &Reply) -> Vec<i64> {
    reply.values().iter().map(|value| value.as_integer().unwrap() as i64).collect()
}

/// Calls `cell` `a`, alone or in a transaction.
pub trait OnCell {
    async fn on(self, op: &str, arguments: &[i64]) -> Result<Vec<i64>>;
}

impl OnCell for &Space {
    async fn on(self, op: &str, arguments: &[i64]) -> Result<Vec<i64>> {
        self.call("cell", "a", op, args(arguments)).await.map(|reply| numbers(&reply))
    }
}

impl OnCell for &mut Transaction {
    async fn on(self, op: &str, arguments: &[i64]) -> Result<Vec<i64>> {
        self.call("cell", "a", op, args(arguments)).await.map(|reply| numbers(&reply))
    }
}

pub fn waiters(space: &Space) -> usize {
    space.locks().iter().map(|object| object.waiters.len()).sum()
}

pub fn poll_once<T>(future: Pin<&mut (impl Future<Output = T> + ?Sized)>) -> Poll<T> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// Runs `future` until it is done, or until one more transaction waits for a lock.
pub fn advance<F: Future>(space: &Space, future: F) -> std::result::Result<F::Output, Pin<Box<F>>> {
    let (mut future, before, since) = (Box::pin(future), waiters(space), Instant::now());
    loop {
        if let Poll::Ready(output) = poll_once(future.as_mut()) {
            return Ok(output);
        }
        if waiters(space) > before {
            return Err(future);
        }
        assert!(since.elapsed() < PATIENCE, "it neither ends nor waits for a lock");
        std::thread::yield_now();
    }
}

/// Asserts that a step waits for a lock, and returns it to be finished later.
#[track_caller]
pub fn blocks<F: Future>(space: &Space, future: F) -> Pin<Box<F>> {
    advance(space, future).err().expect("this should have waited")
}

/// Asserts that a step succeeds without waiting for a lock.
#[track_caller]
pub fn proceeds<T>(space: &Space, future: impl Future<Output = Result<T>>) -> T {
    advance(space, future).ok().expect("this should not have waited").unwrap()
}

/// Asserts the kind of a failure and some words of its message.
#[track_caller]
pub fn fails<T: std::fmt::Debug>(result: Result<T>, code: ErrorCode, words: &str) {
    let error = result.unwrap_err();
    assert!(
        error.code() == code && error.message().contains(words),
        "expected {code:?} with {words:?}, found {error:?}"
    );
}

/// Waits for something that a background task does.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let since = Instant::now();
    while !holds() {
        assert!(since.elapsed() < PATIENCE, "it never came to pass");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// The log, one string for each record.
pub fn images(space: &Space) -> Vec<String> {
    let show = |value: &Option<commutant::Value>| value.as_ref().map_or("-".into(), ToString::to_string);
    let image = |image: &commutant::Image| match (&image.field, &image.key) {
        (None, _) => format!("{} deleted", image.id),
        (Some(field), None) => format!("{}.{field} {}>{}", image.id, show(&image.before), show(&image.after)),
        (Some(field), Some(key)) => {
            format!("{}.{field}[{key}] {}>{}", image.id, show(&image.before), show(&image.after))
        }
    };
    let records = space.log(None, 1000).wait().unwrap();
    records.iter().map(|record| record.images.iter().map(image).collect::<Vec<_>>().join(", ")).collect()
}
