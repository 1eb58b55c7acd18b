"""A guest that is faulty or careless harms only its own transaction, and leaves nothing behind."""

import re
import resource
import time
from collections import Counter
from pathlib import Path

import pytest

from harness import PATIENCE, background, eventually, manifest, module, parse, refused

P = ("pair", "p")


@pytest.fixture
def db(server):
    server.deploy("pair", module("pair"))
    return server


def test_every_call_starts_from_the_initialised_module(server):
    operations = server.deploy("t", module("residue"))["operations"]
    fresh = server.call("t", "object", "look")
    assert fresh[1:] == [0, 3, 2, 1, 5, 1]
    for op in sorted(operations.keys() - {"store_then_trap", "beyond"}) * 2:
        assert server.transact(("t", "object", op), ("t", "object", "look"))[1] == fresh, op
        server.call("t", "object", op)
        assert server.call("t", "another", "look") == fresh, op
        # Each check straight after the operation: `look` itself cannot be undone, so its instance is not used again.
        server.call("t", "object", op)
        assert server.call("t", "another", "regrown") == 0, op
        server.call("t", "object", op)
        with refused("trapped"):
            server.call("t", "another", "beyond")


def test_growth_is_undone_even_for_a_type_that_always_grows(server):
    """The host compiles such a type again, so as to reuse its grown instances. The rounds outlast that."""
    server.deploy(
        "t",
        """(module (memory 1)
          (func (export "grow") (result i32 i32)
            (memory.grow (i32.const 1)) (i32.load (i32.const 100000)) (i32.store (i32.const 100000) (i32.const 7)))
          (func (export "beyond") (result i32) (i32.load (i32.const 65533))))""",
    )
    for _ in range(200):
        assert server.transact(*[("t", "x", "grow")] * 20) == [[1, 0]] * 20
        with refused("trapped"):
            server.transact(("t", "x", "grow"), ("t", "x", "beyond"))


def test_a_good_call_after_ten_thousand_traps(server):
    server.deploy("t", module("residue"))
    fresh = server.call("t", "x", "look")
    statuses = Counter(server.send("POST", "objects/t/x/store_then_trap").status for _ in range(10_000))
    assert statuses == {422: 10_000}
    assert server.call("t", "x", "look") == fresh
    assert server.get("t", "x") == {"calls": 0}


IMPORTS = """
  (import "commutant" "arg" (func $arg (param i32 i32)))
  (import "commutant" "id" (func $id (param i32 i32) (result i32)))
  (import "commutant" "result" (func $result (param i32 i32)))
  (import "commutant" "reject" (func $reject (param i32 i32)))
  (import "field" "set:text" (func $set_text (param i32 i32)))
  (import "field" "set:doc" (func $set_doc (param i32 i32)))
  (import "env" "abort" (func $abort (param i32 i32 i32 i32)))"""

# Code, the error codes that it may get, and a word of the message.
FAULTS = {
    "divide": ("(drop (i32.div_s (i32.const 1) (i32.const 0)))", "trapped", "divi"),
    "load": ("(drop (i64.load (i32.const 65529)))", "trapped", "bounds"),
    "wrap": ("(i32.store offset=4294967295 (i32.const -1) (i32.const 0))", "trapped", "bounds"),
    "null": ("(call_indirect (i32.const 0))", "trapped", ""),
    "recurse": ("(call $op_recurse)", "trapped limit_exceeded", "stack"),
    "throw": ("(throw $tag)", "trapped", "exception"),
    "no_such_arg": ("(call $arg (i32.const 3) (i32.const 0))", "trapped", "3"),
    "id_outside": ("(drop (call $id (i32.const -1) (i32.const 100)))", "trapped", ""),
    "reject_outside": ("(call $reject (i32.const 65535) (i32.const 2))", "trapped", ""),
    "huge_result": ("(call $result (i32.const 0) (i32.const -1))", "trapped limit_exceeded", ""),
    "bad_text": ("(call $set_text (i32.const 0) (i32.const 2))", "trapped", "UTF-8"),
    "bad_json": ("(call $set_doc (i32.const 2) (i32.const 2))", "trapped", "JSON"),
    "reject": ("(call $reject (i32.const 2) (i32.const 4))", "rejected", "{no}"),
    "abort": ("(call $abort (i32.const 20) (i32.const 0) (i32.const 1) (i32.const 1))", "trapped rejected", "oh"),
}


def test_a_fault_ends_its_whole_transaction_and_names_the_cause(db):
    fields = [{"field": "text", "type": "string"}, {"field": "doc", "type": "json"}]
    operations = [{"op": name, "params": [], "result": "string"} for name in FAULTS]
    functions = [
        f'(func $op_{name} (export "{name}") (global.set $n (i32.const 1)) {code} (global.set $n (i32.const 2)))'
        for name, (code, _, _) in FAULTS.items()
    ]
    db.deploy(
        "t",
        rf"""(module {manifest(*fields, *operations)} {IMPORTS}
          (global $n (export "n") (mut i32) (i32.const 0)) (memory 1) (table 1 funcref) (tag $tag)
          (data (i32.const 0) "\ff\fe{{no}}") (data (i32.const 16) "\04\00\00\00o\00h\00") {" ".join(functions)})""",
    )
    for name, (_, codes, word) in FAULTS.items():
        txn = db.begin()
        txn.call(*P, "raise_x", 1)
        with refused(codes, word):
            txn.call("t", "x", name)
        with refused("not_found"):
            txn.call(*P, "read_x")
        with refused(codes, word):
            db.transact((*P, "raise_y", 1), ("t", "x", name))
    assert (db.log(), db.locks()) == ([], [])
    assert db.get("t", "x") == {"text": "", "doc": None, "n": 0}


def test_endless_code_meets_the_time_limit(serve):
    db = serve()
    loops = {
        "plain": "(loop (br 0))",
        "tail": "(return_call $f)",
        "fill": "(loop (memory.fill (i32.const 0) (i32.const 1) (i32.const 6553600)) (br 0))",
        "import": "(loop (drop (call $now)) (br 0))",
    }
    for name, code in loops.items():
        now = '(import "commutant" "now" (func $now (result i64)))'
        db.deploy(name, f'(module {now} (memory 100) (func $f (export "f") {code}))')
    db.restart("--op-timeout", "200ms")
    for name in loops:
        with refused("limit_exceeded"):
            db.call(name, "x", "f")
    with refused("invalid_module limit_exceeded"):
        db.deploy("never", '(module (func (export "_initialize") (loop (br 0))))')
    assert "never" not in db.request("GET", "types")["types"]


def test_endless_calls_do_not_hold_up_others(db):
    spinning = [background(db.call, "pair", str(number), "spin") for number in range(12)]
    eventually(lambda: len(db.locks()) == 12, "all to start")
    assert [db.call(*P, "raise_x", 1) for _ in range(5)] == [1, 2, 3, 4, 5]
    assert not any(call.done() for call in spinning)


def test_memory_and_tables_are_bounded(serve):
    db = serve("--max-memory", "2MiB")
    db.deploy(
        "t",
        """(module (memory 1) (table 1 funcref)
          (func (export "memory") (param i32)
            (if (i32.lt_s (memory.grow (local.get 0)) (i32.const 0)) (then unreachable)))
          (func (export "table") (param i32)
            (if (i32.lt_s (table.grow (ref.null func) (local.get 0)) (i32.const 0)) (then unreachable))))""",
    )
    for op, fits, too_much in (("memory", 31, 32), ("table", 1000, 2**30)):
        with refused("trapped limit_exceeded"):
            db.call("t", "x", op, too_much)
        db.call("t", "x", op, fits)
    with refused("invalid_module limit_exceeded too_large", "memory"):
        db.deploy("big", "(module (memory 33))")


def test_a_guest_learns_its_id_and_one_time_for_the_transaction(server):
    records = [{"op": "id", "params": [], "result": "string"}, {"op": "now", "params": [], "result": "i64"}]
    source = f"""(module {manifest(*records)}
      (import "commutant" "id" (func $id (param i32 i32) (result i32)))
      (import "commutant" "now" (func $now (result i64)))
      (import "commutant" "result" (func $result (param i32 i32))) (memory 1)
      (func (export "id") (call $result (i32.const 0) (call $id (i32.const 0) (i32.const 512))))
      (func (export "now") (result i64) (call $now)))"""
    server.deploy("t", source)
    assert server.call("t", "雪/..", "id") == "雪/.."
    before, txn = time.time_ns() // 1000, server.begin()
    times = {txn.call("t", id, "now") for id in "abc"}
    assert len(times) == 1
    assert abs(times.pop() - before) < PATIENCE * 1_000_000
    with refused("invalid_module trapped"):
        server.deploy("early", source[:-1] + '(func (export "_initialize") (drop (call $now))))')


def test_invariants_and_initialisation_cannot_read_the_time_of_the_call(server):
    call_time = '(import "commutant" "call_time" (func $time (result i64)))'
    with refused("invalid_module trapped", "initiali"):
        server.deploy("t", f'(module {call_time} (func (export "_initialize") (drop (call $time))))')
    fresh = '(func (export "fresh") (result i32) (i64.eqz (call $time)))'
    with refused("invalid_module", "commutant.call_time"):
        server.deploy("t", f"(module {manifest({'invariant': 'fresh'})} {call_time} {fresh})")


def test_two_thousand_calls_at_once(db):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 8192)), hard))
    db.restart()
    holder = db.begin()
    holder.call(*P, "set_x", 0)
    connections = [db.connect() for _ in range(2000)]
    for connection in connections:
        connection.request("POST", "/v1/objects/pair/p/raise_x", b"[1]")
    holder.commit()
    replies = [parse(connection.getresponse().read()) for connection in connections]
    for connection in connections:
        connection.close()
    results = sorted(reply["result"] for reply in replies if "result" in reply)
    assert {reply["error"]["code"] for reply in replies if "error" in reply} <= {"overloaded"}
    assert results == list(range(1, len(results) + 1))
    assert db.call(*P, "raise_x", 1) == len(results) + 1 > 1


def usage(server):
    """Resident MiB, mappings and open files."""
    process = Path(f"/proc/{server.process.pid}")
    resident = int(re.search(r"VmRSS:\s+(\d+)", (process / "status").read_text())[1]) / 1024
    return resident, len((process / "maps").read_text().splitlines()), len(list((process / "fd").iterdir()))


def test_a_thousand_types_come_and_go(server):
    def cycle(number):
        code = f"(memory.fill (i32.const 0) (i32.const 1) (i32.const 262144)) (i32.const {number})"
        server.deploy("plugin", f'(module (memory 4) (func (export "f") (result i32) {code}))')
        assert server.call("plugin", "x", "f") == number
        server.request("DELETE", "types/plugin")

    for number in range(200):
        cycle(number)
    before = usage(server)
    for number in range(200, 1000):
        cycle(number)
    # A leak of one instance a cycle would be 200 MiB and thousands of mappings.
    resident, mappings, files = (now - then for now, then in zip(usage(server), before, strict=True))
    assert resident < 50 and mappings < 200 and files < 10, (resident, mappings, files)
