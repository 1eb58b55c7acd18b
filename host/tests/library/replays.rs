//! Who gets the reply that is kept under an idempotency key, when a caller's name comes back with other rights.

use crate::agent::{self, packed};
use crate::common::*;
use commutant::{Call, Caller, Control, ErrorCode, Result, Space, Wait};
use serde_json::{Value as Json, json};

/// Makes the call under one key and one name, with these scopes.
fn once(space: &Space, scopes: Json, call: &Call<'_>) -> Result<Vec<i64>> {
    let space = space.with_caller(Caller::new("clerk", serde_json::from_value(scopes).unwrap()));
    Ok(numbers(&space.transact_once("key", std::slice::from_ref(call)).wait()?[0]))
}

#[test]
fn a_replay_needs_the_right_to_make_the_call() {
    let (space, call) = (cells(Control::Dynamic), Call::new("cell", "a", "bump_x", [1]));
    assert_eq!(once(&space, json!([{}]), &call).unwrap(), [1]);
    let fewer =
        [json!([{"id": "b"}]), json!([{"operations": ["get_x"]}]), json!([{"access": {"x": "read"}}]), json!([])];
    for scopes in fewer {
        fails(once(&space, scopes, &call), ErrorCode::Forbidden, "clerk may not");
    }
    assert_eq!(once(&space, json!([{"id": "a", "operations": ["bump_x"]}]), &call).unwrap(), [1]);
    assert_eq!(space.on("get_x", &[]).wait().unwrap(), [1]);
}

#[test]
fn and_the_calls_that_it_made_also_after_a_restart() {
    for (op, numbers, result) in [("bump_x", &[1][..], 6), ("get_x", &[], 5)] {
        let folder = tempfile::tempdir().unwrap();
        let call = Call::new("agent", "a", "forward", [packed(&["cell", "a", op], numbers)]);
        let runtime = builder(Control::Dynamic).open(folder.path()).unwrap();
        let space = agent::space(&runtime, "default");
        space.on("set_x", &[5]).wait().unwrap();
        assert_eq!(once(&space, json!([{}]), &call).unwrap(), [result]);
        runtime.close().wait().unwrap();

        let space = default_space(&builder(Control::Dynamic).open(folder.path()).unwrap());
        space.on("set_x", &[50]).wait().unwrap();
        fails(once(&space, json!([{"type": "agent"}]), &call), ErrorCode::Forbidden, r#"cell "a""#);
        let enough = json!([{"type": "agent"}, {"type": "cell", "operations": [op]}]);
        assert_eq!(once(&space, enough, &call).unwrap(), [result]);
    }
}

#[test]
fn the_same_rights_get_the_reply_after_its_type_has_gone_and_fewer_do_not() {
    let (space, call) = (cells(Control::Dynamic), Call::new("cell", "a", "bump_x", [1]));
    let scopes = json!([{"access": {"x": "write"}}]);
    assert_eq!(once(&space, scopes.clone(), &call).unwrap(), [1]);
    space.remove_type("cell").wait().unwrap();
    assert_eq!(once(&space, scopes, &call).unwrap(), [1]);
    fails(once(&space, json!([{"access": {"y": "write"}}]), &call), ErrorCode::Forbidden, "clerk may not");
}

#[test]
fn a_replay_needs_the_right_to_set_the_timer_that_the_call_set() {
    let (_runtime, space) = agent::start(builder(Control::Dynamic));
    let call = agent::schedule("a", i64::MAX / 2, ["bell", "", "a", "ring"], &[]);
    let replay = |scope: Json| {
        let space = space.with_caller(Caller::new("clerk", vec![serde_json::from_value(scope).unwrap()]));
        space.transact_once("key", std::slice::from_ref(&call)).wait()
    };
    replay(json!({})).unwrap();
    fails(replay(json!({"access": {"count": "write"}})), ErrorCode::Forbidden, "timers");
    replay(json!({"access": {"count": "write", "_timers": "write"}})).unwrap();
}
