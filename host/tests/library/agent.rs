//! The `agent` type, and the packed lists that tell it what to call.

use crate::common::*;
use commutant::{Builder, Call, Runtime, Space, Value, Wait};
use std::time::SystemTime;

/// Turns of `burn` that take several of the scheduler's ticks on any machine.
pub const LONG: i64 = 40_000_000;
/// Turns of `burn` that never end.
pub const FOREVER: i64 = 0;

pub fn module() -> String {
    let (list, number) = (r#"{"name":"list","type":"bytes"}"#, r#"{"name":"number","type":"i64"}"#);
    let taking = |params: &str, op| format!(r#"{{"op":"{op}","params":[{params}]}}"#);
    let mut lines = vec![taking(r#"{"name":"name","type":"string"}"#, "cancel")];
    lines.extend(["forward", "ring_and_forward", "times", "ring_and_times"].map(|op| taking(list, op)));
    lines.extend(["repeat", "schedule", "burn_around"].map(|op| taking(&format!("{list},{number}"), op)));
    lines.extend(["ring", "break", "call_time", "burn", "ring_and_burn"].map(|op| format!(r#"{{"op":"{op}"}}"#)));
    with_manifest(include_str!("modules/agent.wat"), &lines.iter().map(String::as_str).collect::<Vec<_>>())
}

/// A space with the types `agent` and `cell`.
pub fn space(runtime: &Runtime, name: &str) -> Space {
    let space = runtime.space(name).wait().unwrap();
    space.deploy("agent", module()).wait().unwrap();
    space.deploy("cell", CELL).wait().unwrap();
    space
}

/// The same in a new runtime in memory.
pub fn start(builder: Builder) -> (Runtime, Space) {
    let runtime = builder.in_memory().unwrap();
    let space = space(&runtime, "default");
    (runtime, space)
}

/// Names such as a type, an id and an operation, and then arguments. With neither, the agent calls nothing.
pub fn packed(names: &[&str], numbers: &[i64]) -> Value {
    let mut list = Vec::new();
    names.iter().for_each(|&name| Value::from(name).pack(&mut list));
    numbers.iter().for_each(|&number| Value::from(number).pack(&mut list));
    list.into()
}

/// Has the agent `id` set a timer. `names` are the timer's, and then those of its call.
pub fn schedule(id: &str, at: i64, names: [&str; 4], numbers: &[i64]) -> Call<'static> {
    Call::new("agent", id.to_owned(), "schedule", vec![packed(&names, numbers), at.into()])
}

/// How often the agent `id` has rung.
pub fn rings(space: &Space, id: &str) -> i128 {
    space.get("agent", id).wait().unwrap()["count"].as_integer().unwrap()
}

/// The time as guests see it.
pub fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as i64
}
