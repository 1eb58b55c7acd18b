//! The sandbox against a fake world.

mod cache;
mod fake;
mod generated;
mod imports;
mod limits;
mod reset;
mod scheduling;
mod specification;
mod wasi;

use super::{EntryPoint, Program, Sandbox, analyze};
use crate::model::{ErrorCode, Halt, Limits, Result, Stop, Values};
use commutant_analyzer::Value;
use fake::Fake;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Waker};

static SANDBOX: LazyLock<Sandbox> = LazyLock::new(|| Sandbox::new(None).unwrap());

fn try_load(sandbox: &Sandbox, module: &str, limits: &Limits) -> Result<Program> {
    sandbox.load(&analyze(format!("(module {module})").as_bytes()).unwrap(), limits)
}

fn load(module: &str) -> Program {
    try_load(&SANDBOX, module, &Limits::default()).unwrap()
}

/// A manifest in the text format.
fn manifest(records: &[&str]) -> String {
    format!("(@custom \"commutant\" {:?})", records.join("\n"))
}

fn operation(program: &Program, name: &str) -> EntryPoint {
    EntryPoint::Operation(program.schema().operations.iter().position(|operation| operation.name == name).unwrap())
}

fn run(program: &Program, world: &mut Fake, name: &str, args: &[Value]) -> Result<Values> {
    run_entry(program, operation(program, name), args, world)
}

/// Runs a call as a transaction does: in place, and if that is given up, again on a fiber.
fn run_entry(program: &Program, entry: EntryPoint, args: &[Value], world: &mut Fake) -> Result<Values> {
    let before = world.clone();
    match program.run_in_place(entry, args, world) {
        Ok(values) => Ok(values),
        Err(Halt::Stop(stop)) => Err(stop.into_error()),
        Err(Halt::Wait) => {
            *world = before;
            block_on(program.run_on_fiber(entry, args, world)).map_err(Stop::into_error)
        }
    }
}

/// Calls an operation that takes and returns `i32`s, on an object at its defaults.
fn call(program: &Program, name: &str, args: &[i32]) -> Result<Vec<i32>> {
    let args: Vec<Value> = args.iter().map(|&arg| arg.into()).collect();
    let results = run(program, &mut Fake::new(program), name, &args)?;
    Ok(results.iter().map(|result| result.to_bits() as i32).collect())
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T>, code: ErrorCode, words: &str) {
    let error = outcome.err().expect("it succeeded");
    assert!(error.code() == code && error.message().contains(words), "{error:?} is not {code:?} with {words:?}");
}

fn block_on<T>(future: impl Future<Output = T> + Send) -> T {
    crate::Wait::wait(future)
}

/// Waits for something that another thread is bound to bring about.
#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let tries = (0..60_000).inspect(|_| std::thread::sleep(std::time::Duration::from_millis(1)));
    assert!(tries.into_iter().any(|_| holds()), "it never happened");
}
