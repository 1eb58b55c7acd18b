//! On random call graphs the scan equals the contract's definition, computed the slow way.

use crate::{check, seeded};
use commutant_analyzer::{Mode, Vector};
use proptest::collection::vec;
use proptest::prelude::*;

const FUNCTIONS: usize = 12;
const FIELDS: usize = 6;
/// Type 1 is a subtype of 0, type 2 of 1, and type 4 is type 3 again.
const TYPES: &str = "(type (sub (func))) (type (sub 0 (func))) (type (sub 1 (func))) (type (func)) (type (func))";
const ACCEPTS: [&[usize]; 5] = [&[0, 1, 2], &[1, 2], &[2], &[3, 4], &[3, 4]];

#[derive(Clone, Copy, Debug)]
enum Step {
    Touch(usize, Mode),
    Call(usize),
    Indirect(usize),
}

/// Its type, whether its address is taken, and its code.
type Function = (usize, bool, Vec<Step>);

fn function() -> impl Strategy<Value = Function> {
    let mode = prop_oneof![Just(Mode::Read), Just(Mode::Add), Just(Mode::Write)];
    let step = prop_oneof![
        2 => (0..FIELDS, mode).prop_map(|(field, mode)| Step::Touch(field, mode)),
        4 => (0..FUNCTIONS).prop_map(Step::Call),
        1 => (0..ACCEPTS.len()).prop_map(Step::Indirect),
    ];
    (0..ACCEPTS.len(), any::<bool>(), vec(step, 0..4))
}

fn module(functions: &[Function]) -> String {
    let mut text = TYPES.to_owned();
    for field in 0..FIELDS {
        for (verb, mode, ty) in [("get", "read", "result"), ("add", "add", "param"), ("set", "write", "param")] {
            text += &format!(r#"(import "field" "{verb}:f{field}" (func ${mode}{field} ({ty} i32)))"#);
        }
    }
    for (index, (ty, taken, steps)) in functions.iter().enumerate() {
        let code = steps.iter().map(|step| match step {
            Step::Touch(field, Mode::Read) => format!("(drop (call $read{field}))"),
            Step::Touch(field, mode) => format!("(call ${mode}{field} (i32.const 1))"),
            Step::Call(callee) => format!("(call $op{callee})"),
            Step::Indirect(ty) => format!("(call_indirect (type {ty}) (i32.const 0))"),
        });
        text += &format!(r#"(func $op{index} (export "op{index}") (type {ty}) {})"#, code.collect::<String>());
        if *taken {
            text += &format!("(elem func $op{index})");
        }
    }
    text + "(table 0 funcref)"
}

fn walk(functions: &[Function], at: usize, seen: &mut [bool], vector: &mut Vector) {
    if std::mem::replace(&mut seen[at], true) {
        return;
    }
    for &step in &functions[at].2 {
        match step {
            Step::Touch(field, mode) => vector.insert(field, mode),
            Step::Call(callee) => walk(functions, callee, seen, vector),
            Step::Indirect(ty) => (0..FUNCTIONS)
                .filter(|&callee| functions[callee].1 && ACCEPTS[ty].contains(&functions[callee].0))
                .for_each(|callee| walk(functions, callee, seen, vector)),
        }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_scan_is_exact(functions in vec(function(), FUNCTIONS)) {
        let operations = check(module(&functions)).unwrap().schema.operations;
        prop_assert_eq!(operations.len(), FUNCTIONS);
        for (index, operation) in operations.iter().enumerate() {
            let mut expected = Vector::default();
            walk(&functions, index, &mut [false; FUNCTIONS], &mut expected);
            prop_assert_eq!(&operation.access, &expected, "op{}", index);
        }
    }
}
