//! What cannot be brought about from outside. `tests/test_subscriptions.py` has the rest.

use crate::{ErrorCode, Event, Result, Runtime, Space, Subscription, Wait, Watch};

/// `fill(n)` stores that many bytes.
const JAR: &str = r#"(module
  (@custom "commutant" "{\"field\":\"content\",\"type\":\"bytes\"}\n")
  (import "field" "set:content" (func $set (param i32 i32)))
  (memory 64)
  (func (export "fill") (param i32) (call $set (i32.const 0) (local.get 0))))"#;

fn space_with_jar(runtime: &Runtime, name: &str, bytes: i32) -> Space {
    let space = runtime.space(name).wait().unwrap();
    space.deploy("jar", JAR).wait().unwrap();
    space.call("jar", "a", "fill", [bytes]).wait().unwrap();
    space
}

fn watch(space: &Space) -> Subscription {
    space.watch(Watch::object("jar", "a")).wait().unwrap()
}

fn read_snapshot(subscription: &mut Subscription) -> Result<()> {
    while !matches!(subscription.next().wait()?, Event::Ready { .. }) {}
    Ok(())
}

#[test]
fn unread_snapshots_are_bounded_and_leave_room_for_other_spaces() {
    let runtime = Runtime::builder().in_memory().unwrap();
    let [greedy, other] = ["greedy", "other"].map(|name| space_with_jar(&runtime, name, 4_000_000));
    let mut stalled: Vec<_> = (0..80).map(|_| watch(&greedy)).collect();
    let refusal = read_snapshot(&mut watch(&greedy)).unwrap_err();
    assert!(refusal.is_retryable() && refusal.message().contains("unread bytes"), "{refusal}");
    read_snapshot(&mut watch(&other)).unwrap();
    stalled[..8].iter_mut().try_for_each(read_snapshot).unwrap();
    read_snapshot(&mut watch(&greedy)).unwrap();
}

#[test]
fn a_failed_read_of_the_log_ends_only_the_subscriptions_of_that_time() {
    let runtime = Runtime::builder().in_memory().unwrap();
    let space = space_with_jar(&runtime, "default", 1);
    let mut old = watch(&space);
    read_snapshot(&mut old).unwrap();
    let tail = old.subscriber.tail.0.lock().upgrade().unwrap();
    tail.failure.set(ErrorCode::Overloaded.error("no connection")).unwrap();
    assert_eq!(old.next().wait().unwrap_err().message(), "no connection");

    let new = watch(&space);
    assert!(new.topic.take(new.position).is_ok());
}
