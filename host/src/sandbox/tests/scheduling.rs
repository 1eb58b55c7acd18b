//! Suspended calls, and the room that instances share.

use super::fake::Waiting;
use super::*;
use crate::model::Attempt;
use crate::sandbox::pool::Room;
use std::pin::Pin;

const MODULE: &str = r#"(import "field" "add:n" (func $add (param i64))) (memory 1)
    (func (export "add") (result i32)
      (i32.load (i32.const 0)) (i32.store (i32.const 0) (i32.const 1)) (call $add (i64.const 1)))
    (func (export "spin") (i32.store (i32.const 0) (i32.const 1)) (loop (br 0)))
    (func (export "busy") (loop (call $add (i64.const 1)) (br 0)))
    (func (export "grow") (param i32) (if (i32.lt_s (memory.grow (local.get 0)) (i32.const 0)) (then unreachable)))"#;

/// Room for this many instances of [`MODULE`], each of which has a page and a shadow of two.
fn room_for(instances: usize) -> Room {
    Room { mappings: 4 * instances, bytes: (3 * instances) << 16 }
}

fn load_in(sandbox: &Sandbox) -> Program {
    try_load(sandbox, MODULE, &Limits::default()).unwrap()
}

type Call<'a> = Pin<Box<dyn Future<Output = Attempt<Values>> + Send + 'a>>;

fn poll(call: &mut Call) -> Poll<Attempt<Values>> {
    call.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// Starts a call that waits in `world`.
fn suspended<'a>(program: &'a Program, world: &'a mut Fake) -> Call<'a> {
    let mut call: Call = Box::pin(program.run_on_fiber(operation(program, "add"), &[], world));
    assert!(poll(&mut call).is_pending());
    call
}

#[test]
fn two_thousand_calls_wait_at_once_and_resume_on_another_thread() {
    let program = load(MODULE);
    let mut worlds: Vec<_> = (0..2000).map(|_| Fake::new(&program).waiting(Waiting::EachTime)).collect();
    let calls: Vec<_> = worlds.iter_mut().map(|world| suspended(&program, world)).collect();
    std::thread::scope(|scope| {
        scope.spawn(|| calls.into_iter().for_each(|call| assert_eq!(block_on(call).unwrap()[..], [0.into()])));
    });
    assert!(worlds.iter().all(|world| world.fields == [1_i64.into()]));
}

#[test]
fn a_failed_wait_ends_the_call_with_its_error() {
    let program = load(MODULE);
    assert_fails(run(&program, &mut Fake::new(&program).waiting(Waiting::InVain), "add", &[]), ErrorCode::Deadlock, "");
    assert_eq!(call(&program, "add", &[]).unwrap(), [0]);
}

#[test]
fn past_the_room_for_instances_calls_are_overloaded_and_idle_ones_make_way() {
    let sandbox = Sandbox::with_room(None, room_for(3)).unwrap();
    let (program, other) = (load_in(&sandbox), load_in(&sandbox));
    call(&other, "add", &[]).unwrap();
    let mut worlds: Vec<_> = (0..3).map(|_| Fake::new(&program).waiting(Waiting::Forever)).collect();
    let mut calls: Vec<_> = worlds.iter_mut().map(|world| suspended(&program, world)).collect();
    assert_fails(call(&program, "add", &[]), ErrorCode::Overloaded, "instances");
    assert_fails(call(&other, "add", &[]), ErrorCode::Overloaded, "instances");
    calls.pop();
    assert_eq!(call(&program, "add", &[]).unwrap(), [0]);
    assert_fails(call(&program, "grow", &[1]), ErrorCode::Overloaded, "memory");
    calls.pop();
    call(&other, "add", &[]).unwrap();
    call(&program, "grow", &[1]).unwrap();
    assert!(other.take_idle().is_none());
}

#[test]
fn idle_instances_are_trimmed_and_a_dropped_program_frees_everything() {
    let sandbox = Sandbox::with_room(None, room_for(2)).unwrap();
    let program = load_in(&sandbox);
    call(&program, "add", &[]).unwrap();
    assert_eq!(sandbox.0.pools.free(), room_for(1));
    (0..2).for_each(|_| program.pools().iter().for_each(|pool| pool.trim()));
    assert_eq!(sandbox.0.pools.free(), room_for(2));
    call(&program, "add", &[]).unwrap();
    drop(program);
    assert_eq!((sandbox.0.pools.free(), Arc::strong_count(&sandbox.0)), (room_for(2), 1));
}

#[test]
fn a_call_can_be_dropped_after_any_poll() {
    let sandbox = Sandbox::with_room(None, room_for(1)).unwrap();
    let program = load_in(&sandbox);
    for (name, polls) in ["spin", "busy"].into_iter().flat_map(|name| (0..6).map(move |polls| (name, polls))) {
        let mut world = Fake::new(&program);
        world.gives_way = true;
        let mut running: Call = Box::pin(program.run_on_fiber(operation(&program, name), &[], &mut world));
        (0..polls).for_each(|_| assert!(poll(&mut running).is_pending()));
        drop(running);
        assert_eq!(call(&program, "add", &[]).unwrap(), [0]);
    }
}
