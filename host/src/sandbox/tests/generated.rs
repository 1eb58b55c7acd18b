//! Seeded modules from `wasm-smith`, in the sandbox and as they are.
//!
//! Each call on the sandbox's reused instance must match the same call on a new instance of the original: the results
//! or the trap, and the fields. Its dynamic vector must be within its static vector. In tests, each reset also compares
//! the whole memory with the snapshot. `COMMUTANT_SEEDS=FIRST..END` picks other seeds.

use super::fake::Waiting;
use super::*;
use commutant_analyzer::{Locking, ValueType};
use wasmtime::{Engine, Instance, Module, Store, Trap, Val};

/// Calls and turns of loops. Too few to fill a stack, since the depth at which that happens is not specified.
const FUEL: u32 = 400;

fn generate(random: &mut fastrand::Rng) -> Vec<u8> {
    // Random code soon traps, or spoils its instance, unless it is kept from that.
    let (is_tame, is_simple) = (random.bool(), random.bool());
    let mut config = wasm_smith::Config {
        export_everything: true,
        canonicalize_nans: true,
        disallow_traps: is_tame,
        allow_start_export: random.bool(),
        max_imports: 0,
        min_types: 4,
        max_types: 12,
        min_funcs: 4,
        max_funcs: 12,
        min_globals: 3,
        max_globals: 10,
        max_instructions: 600,
        min_memories: 1,
        max_memories: if random.u8(..4) == 0 { 3 } else { 1 },
        max_memory32_bytes: 4 << 16,
        memory_max_size_required: true,
        max_tables: 2,
        max_table_elements: 50,
        table_max_size_required: true,
        max_data_segments: 2,
        max_element_segments: 3,
        max_elements: 8,
        max_tags: 2,
        limit_arrays_in_const_exprs: true,
        gc_enabled: !is_simple && !is_tame,
        exceptions_enabled: !is_simple,
        reference_types_enabled: !is_simple,
        simd_enabled: random.bool(),
        memory64_enabled: false,
        relaxed_simd_enabled: false,
        threads_enabled: false,
        ..wasm_smith::Config::default()
    };
    if is_simple {
        use wasm_smith::InstructionKind::*;
        config.max_tables = 1;
        config.allowed_instructions =
            wasm_smith::InstructionKinds::new(&[Memory, Variable, Control, NumericInt, Vector]);
    }
    let bytes: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(30_000).collect();
    let mut module = wasm_smith::Module::new(config, &mut arbitrary::Unstructured::new(&bytes)).unwrap();
    module.ensure_termination(FUEL).unwrap();
    with_plain_names(&module.to_bytes())
}

fn take_number(bytes: &mut &[u8]) -> usize {
    let digits = bytes.split_off(..=bytes.iter().position(|byte| byte & 0x80 == 0).unwrap()).unwrap();
    digits.iter().rev().fold(0, |number, &digit| number << 7 | usize::from(digit & 0x7f))
}

fn encode(number: usize) -> [u8; 3] {
    [number as u8 | 0x80, (number >> 7) as u8 | 0x80, (number >> 14) as u8]
}

/// Replaces the random names of the exports. Every third starts with `_`, so that some globals are not fields.
fn with_plain_names(wasm: &[u8]) -> Vec<u8> {
    const EXPORTS: u8 = 7;
    let (mut renamed, mut rest) = (wasm[..8].to_vec(), &wasm[8..]);
    while let Some(&id) = rest.split_off_first() {
        let length = take_number(&mut rest);
        let mut old = rest.split_off(..length).unwrap();
        let mut new = Vec::new();
        if id == EXPORTS {
            let count = take_number(&mut old);
            new.extend(encode(count));
            for index in 0..count {
                let length = take_number(&mut old);
                let kind = old.split_off(..=length).unwrap()[length];
                let name = format!("{}{index}", if index % 3 == 0 { '_' } else { 'e' });
                new.extend([&encode(name.len()), name.as_bytes(), &[kind], &encode(take_number(&mut old))].concat());
            }
        }
        renamed.extend([&[id][..], &encode(new.len() + old.len()), &new, old].concat());
    }
    renamed
}

/// Appends a manifest that lists the functions of numbers as the operations, if there are any.
fn with_manifest(mut wasm: Vec<u8>, original: &Module) -> Option<Vec<u8>> {
    let functions = original.exports().filter_map(|export| Some((export.name(), export.ty().func()?.clone())));
    let numeric = functions.filter(|(_, ty)| ty.params().chain(ty.results()).all(|ty| ty.is_num()));
    let records: Vec<_> = numeric.map(|(name, _)| format!(r#"{{"op":"f{name}","export":"{name}"}}"#)).collect();
    let locking = if wasm.len().is_multiple_of(2) { "scan" } else { "access" };
    let section = format!("\x09commutant{{\"locking\":\"{locking}\"}}\n{}", records.join("\n"));
    wasm.extend([&[0][..], &encode(section.len()), section.as_bytes()].concat());
    (!records.is_empty()).then_some(wasm)
}

fn any_value(random: &mut fastrand::Rng, ty: ValueType) -> Value {
    let bits = [0, 1, random.u64(..2000), random.u64(..5 << 16), random.u64(..)][random.usize(..5)];
    Value::from_bits(ty, bits).unwrap()
}

fn to_engine(value: &Value) -> Val {
    match *value {
        Value::I32(n) => Val::I32(n),
        Value::I64(n) => Val::I64(n),
        Value::F32(x) => Val::F32(x.to_bits()),
        _ => Val::F64(value.to_bits()),
    }
}

fn from_engine(value: &Val) -> Value {
    match *value {
        Val::I32(n) => n.into(),
        Val::I64(n) => n.into(),
        Val::F32(bits) => f32::from_bits(bits).into(),
        _ => value.unwrap_f64().into(),
    }
}

#[derive(Debug, Default)]
struct Tally {
    modules: usize,
    with_virtual_size: usize,
    returns: usize,
    traps: usize,
    touched_fields: usize,
    resets: usize,
}

fn compare_call(original: &Module, program: &Program, index: usize, random: &mut fastrand::Rng, tally: &mut Tally) {
    let (schema, mut world) = (program.schema(), Fake::new(program));
    // Some attempts without a fiber are given up half way.
    world.accesses_before_waiting = random.usize(..8);
    world.waiting = if schema.locking == Locking::Access { Waiting::EachTime } else { Waiting::Never };
    let mut store = Store::new(original.engine(), ());
    let instance = Instance::new(&mut store, original, &[]).unwrap();
    let globals: Vec<_> =
        schema.fields.iter().map(|field| instance.get_global(&mut store, &field.name).unwrap()).collect();
    for (global, value) in globals.iter().zip(&mut world.fields) {
        assert_eq!(from_engine(&global.get(&mut store)), *value, "a default differs");
        *value = any_value(random, value.value_type());
        global.set(&mut store, to_engine(value)).unwrap();
    }
    let operation = &schema.operations[index];
    let args: Vec<_> = operation.params.iter().map(|param| any_value(random, param.ty)).collect();
    let mut results = vec![Val::I32(0); operation.results.len()];
    let function = instance.get_func(&mut store, &operation.export).unwrap();
    let expected = function.call(&mut store, &args.iter().map(to_engine).collect::<Vec<_>>(), &mut results);

    let found = run_entry(program, EntryPoint::Operation(index), &args, &mut world);
    tally.returns += usize::from(expected.is_ok());
    tally.traps += usize::from(expected.is_err());
    match (expected, found) {
        (Ok(()), Ok(found)) => assert_eq!(found[..], results.iter().map(from_engine).collect::<Vec<_>>()),
        (Err(expected), Err(found)) => {
            let cause = expected.downcast_ref::<Trap>().map_or(expected.root_cause().to_string(), Trap::to_string);
            assert!(found.message().contains(&cause), "{found:?} is not {cause:?}");
        }
        (expected, found) => panic!("{found:?} is not {expected:?}"),
    }
    let fields: Vec<_> = globals.iter().map(|global| from_engine(&global.get(&mut store))).collect();
    assert_eq!(world.fields, fields);
    assert!(operation.access.covers(&world.access), "{:?} exceeds {:?}", world.access, operation.access);
    tally.touched_fields += usize::from(!world.access.is_empty());
    tally.resets += program.pools().iter().filter_map(|pool| pool.take().map(|idle| pool.put(idle))).take(1).count();
}

fn compare(engine: &Engine, seed: u64, tally: &mut Tally) {
    let random = &mut fastrand::Rng::with_seed(seed);
    let wasm = generate(random);
    let original = Module::from_binary(engine, &wasm).unwrap();
    let Some(wasm) = with_manifest(wasm, &original) else { return };
    let program = SANDBOX.load(&analyze(&wasm).unwrap(), &Limits::default());
    if Instance::new(Store::new(engine, ()), &original, &[]).is_err() {
        return assert_fails(program, ErrorCode::InvalidModule, "initialisation failed");
    }
    let program = program.unwrap();
    tally.modules += 1;
    loop {
        for index in (0..program.schema().operations.len()).cycle().take(24) {
            compare_call(&original, &program, index, random, tally);
        }
        if !program.use_virtual_size() {
            break;
        }
        tally.with_virtual_size += 1;
    }
}

#[test]
fn the_sandbox_agrees_with_the_original() {
    let seeds = std::env::var("COMMUTANT_SEEDS").unwrap_or("0..200".into());
    let (first, end) = seeds.split_once("..").expect("COMMUTANT_SEEDS is FIRST..END");
    let engine = Engine::new(&crate::sandbox::code::config()).unwrap();
    let mut tally = Tally::default();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| compare(&engine, seed, &mut tally)));
        assert!(outcome.is_ok(), "replay with COMMUTANT_SEEDS={seed}..{}", seed + 1);
    }
    println!("{tally:#?}");
    let Tally { modules, with_virtual_size, returns, traps, touched_fields, resets } = tally;
    let least = [with_virtual_size * 10, returns, traps, touched_fields, resets].into_iter().min();
    assert!(seeds != "0..200" || modules >= 50 && least >= Some(modules), "the modules exercise too little");
}
