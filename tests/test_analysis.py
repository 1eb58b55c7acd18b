"""What a module's fields and operations are, and their static and dynamic vectors."""

import pytest

from harness import ACCOUNT, manifest, module, parse, refused, vectors
from wat import numbers

FIELDS = " ".join(f'(global ${name} (export "{name}") (mut i32) (i32.const 0))' for name in "pqr")


def with_fields(code, imports=""):
    return f"(module {imports} {FIELDS} {code})"


def test_the_type_description(server):
    deployed = server.deploy("account", ACCOUNT)
    assert deployed["fields"] == {
        "owner": {"type": "string", "default": "nobody"},
        "visits": {"type": "i64", "default": 0},
        "balance": {"type": "i64", "default": 0},
        "points": {"type": "i64", "default": 0},
    }
    deposit = deployed["operations"]["deposit"]
    assert (deposit["params"], deposit["result"]) == ([{"name": "amount", "type": "i64"}], "i64")
    assert vectors(deployed) == {
        "deposit": {"balance": "write"},
        "withdraw": {"balance": "write"},
        "get_balance": {"balance": "read"},
        "reward": {"balance": "read", "points": "write"},
        "visit": {"visits": "add"},
        "rename": {"owner": "write"},
    }
    described = server.request("GET", "types/account")
    assert described == {key: deployed[key] for key in described}
    assert described == parse(server.cli("analyze", ACCOUNT, "--json").stdout)


def test_only_public_mutable_globals_are_fields(server):
    deployed = server.deploy(
        "t",
        """(module
          (import "field" "imported" (global (mut f32)))
          (global (export "constant") i32 (i32.const 1))
          (global (export "_private") (mut i32) (i32.const 1))
          (global (mut i32) (i32.const 1))
          (global (export "残高.$-1") (mut f64) (f64.const -2.5))
          (func (export "_helper")) (func (export "Größe")) (func (export "größe")))""",
    )
    assert server.get("t", "new") == {"imported": 0, "残高.$-1": -2.5}
    assert set(deployed["operations"]) == {"Größe", "größe"}
    assert server.call("t", "new", "größe") is None


def test_a_manifest_chooses_the_operations_and_may_come_in_pieces(server):
    first = manifest({"op": "shown", "params": [], "result": "bool"})
    second = manifest({"abi": 1}, {"field": "p", "type": "u32", "default": 4_000_000_000})
    code = '(func (export "shown") (result i32) (global.get $p)) (func (export "hidden"))'
    assert vectors(server.deploy("t", with_fields(f"{first} {code} {second}"))) == {"shown": {"p": "read"}}
    assert server.get("t", "x", "p") == {"p": 4_000_000_000}
    assert server.call("t", "x", "shown") is True
    with refused("not_found", "hidden"):
        server.call("t", "x", "hidden")


WRITE_P = "(func $write_p (type $unit) (global.set $p (i32.const 1)))"
WRITE_Q = "(func $write_q (type $unit) (global.set $q (i32.const 1)))"
PRELUDE = f"(type $unit (func)) {WRITE_P} {WRITE_Q}"
INDIRECT = '(func (export "f") (call_indirect (type $unit) (i32.const 0)))'

# The code of an operation `f`, its static vector and its dynamic vector.
REACH = {
    "a branch not taken": (
        '(func (export "f") (if (global.get $r) (then (call $write_p))))',
        {"r": "read", "p": "write"},
        {"r": "read"},
    ),
    "a write that changes nothing": ('(func (export "f") (global.set $p (i32.const 0)))', {"p": "write"}, None),
    "a cycle entered in the middle": (
        """(func $a (param i32) (drop (global.get $r)) (call $b (local.get 0)))
        (func $b (param i32) (if (local.get 0) (then (call $c))))
        (func $c (call $write_q) (call $a (i32.const 0)))
        (func (export "f") (call $b (i32.const 1)))""",
        {"q": "write", "r": "read"},
        None,
    ),
    "a function whose address is not taken": (
        f"(table 1 funcref) (elem (i32.const 0) $write_q) {INDIRECT}",
        {"q": "write"},
        None,
    ),
    "an equal type under another index": (
        """(type $twin (func)) (table 2 funcref) (elem (i32.const 0) $write_p $write_q)
        (func (export "f") (return_call_indirect (type $twin) (i32.const 1)))""",
        {"p": "write", "q": "write"},
        {"q": "write"},
    ),
    "a passive segment": (
        """(table 1 funcref) (elem $later func $write_p)
        (func (export "f")
          (table.init $later (i32.const 0) (i32.const 0) (i32.const 1)) (call_indirect (type $unit) (i32.const 0)))""",
        {"p": "write"},
        None,
    ),
    "a table filled by initialisation": (
        f"""(table 1 funcref) (elem declare func $write_q)
        (func (export "_initialize") (table.set (i32.const 0) (ref.func $write_q))) {INDIRECT}""",
        {"q": "write"},
        None,
    ),
    "a reference in a global": (
        """(global $target (ref $unit) (ref.func $write_p))
        (func (export "f") (call_ref $unit (global.get $target)))""",
        {"p": "write"},
        None,
    ),
    "a subtype": (
        """(type $base (sub (func (param i64)))) (type $derived (sub $base (func (param i64))))
        (func $special (type $derived) (call $write_q)) (table 1 funcref) (elem (i32.const 0) $special)
        (func (export "f") (call_indirect (type $base) (i64.const 0) (i32.const 0)))""",
        {"q": "write"},
        None,
    ),
    "a write before a caught exception": (
        """(tag $stop) (func $throws (call $write_p) (throw $stop))
        (func (export "f") (block $caught (try_table (catch_all $caught) (call $throws) (call $write_q))))""",
        {"p": "write", "q": "write"},
        {"p": "write"},
    ),
}


@pytest.mark.parametrize("case", REACH)
def test_what_an_operation_reaches(server, case):
    code, static, dynamic = REACH[case]
    assert vectors(server.deploy("t", with_fields(PRELUDE + code))) == {"f": static}
    assert server.explain("t", "x", "f") == (dynamic or static)


def test_an_accessor_in_a_table_or_as_an_export(server):
    source = """(module
      (import "field" "set:level" (func $set (param i64)))
      (import "field" "get:level" (func $get (result i64)))
      (table 1 funcref) (elem (i32.const 0) $set)
      (export "level_now" (func $get))
      (func (export "put") (param i64) (call_indirect (param i64) (local.get 0) (i32.const 0))))"""
    assert vectors(server.deploy("t", source)) == {"put": {"level": "write"}, "level_now": {"level": "read"}}
    assert server.explain("t", "x", "put", 12) == {"level": "write"}
    assert server.call("t", "x", "level_now") == 12


def test_fields_that_are_64_apart_are_not_confused(server):
    server.deploy("wide", numbers(**{f"f{i}": ("i32", i) for i in range(300)}))
    txn = server.begin()
    txn.call("wide", "x", "set_f70", -1)
    for i in (6, 69, 71, 134, 262, 299):
        assert server.proceeds(server.explain, "wide", "x", f"set_f{i}", -1) == {f"f{i}": "write"}
    same = server.blocks(server.locking.get, "wide", "x", "f70")
    txn.abort()
    assert same.result() == {"f70": 70}


def test_initialisation_fixes_the_defaults(server):
    source = f"""(module {manifest({"field": "motto", "type": "string", "default": "old"})}
      (import "field" "set:motto" (func $set (param i32 i32)))
      (global $n (export "n") (mut i64) (i64.const 2))
      (memory 1) (data (i32.const 0) "new")
      (func $start (global.set $n (i64.shl (global.get $n) (i64.const 4)))) (start $start)
      (func (export "_initialize")
        (global.set $n (i64.sub (global.get $n) (i64.const 1))) (call $set (i32.const 0) (i32.const 3))))"""
    assert server.deploy("t", source)["fields"]["n"]["default"] == 31
    assert server.get("t", "x") == {"motto": "new", "n": 31}
    assert server.log() == []


def test_a_getter_copies_only_what_fits(server):
    source = f"""(module {manifest({"field": "word", "type": "string", "default": "abcd"})}
      (import "field" "get:word" (func $get (param i32 i32) (result i32))) (memory 1)
      (func (export "read") (param i32) (result i32 i32)
        (call $get (i32.const 0) (local.get 0)) (i32.load8_u (i32.const 0))))"""
    server.deploy("t", source)
    assert [server.call("t", "x", "read", room) for room in (4, 3)] == [[4, ord("a")], [4, 0]]


# A module, and a word that its refusal must hold.
INVALID = {
    "an unknown import": ('(module (import "commutant" "teleport" (func)))', "teleport"),
    "an import of the wrong type": ('(module (import "commutant" "now" (func (result i32))))', "now"),
    "an imported memory": ('(module (import "env" "heap" (memory 1)))', "heap"),
    "one global under two names": (with_fields('(export "alias" (global $p))'), "alias"),
    "one name for two globals": (with_fields("", '(import "field" "q" (global (mut i32)))'), "q"),
    "a global with accessors": (with_fields("", '(import "field" "get:r" (func (result i32)))'), "r"),
    "accessors of two types": (
        '(module (import "field" "get:mixed" (func (result i32))) (import "field" "set:mixed" (func (param f64))))',
        "mixed",
    ),
    "a bad name": ('(module (func (export "two words")))', "two words"),
    "a long name": (f'(module (func (export "{"n" * 129}")))', "128"),
    "a later version": (f"(module {manifest({'abi': 2})})", "2"),
    "an unknown record": (f"(module {manifest({'trigger': 'p'})})", "trigger"),
    "an unknown key": (with_fields(manifest({"field": "p", "type": "i32", "secret": True})), "secret"),
    "a default out of range": (with_fields(manifest({"field": "p", "type": "i32", "default": 2**31})), "range"),
    "an operation that is not exported": (f"(module {manifest({'op': 'ghost', 'params': []})})", "ghost"),
    "a syntax error": ("(module\n  (func (i32.cnost 1)))", "2"),
    "a type error": ('(module (func (export "f") (result i64) (i32.const 1)))', "i64"),
    "a cut binary": (b"\0asm\1\0\0\0\1\x7f\1", "at byte"),
    "a component": (b"\0asm\x0d\0\1\0", "component"),
    "shared memory": ("(module (memory 1 1 shared))", "thread"),
    "white space": (" \n", "empty"),
}


def test_invalid_modules_are_refused_by_cause_and_change_nothing(db):
    before = db.request("GET", "types/account")
    for case, (source, word) in INVALID.items():
        print(case)
        with refused("invalid_module", word):
            db.deploy("account", source)
    assert db.request("GET", "types/account") == before


def test_text_as_editors_save_it(cli, tmp_path):
    text = module("pair").replace("read_y", "größe")
    files = {
        "plain": text.encode(),
        "mark": text.encode("utf-8-sig"),
        "windows": ("\n\n" + text + "\n\n").replace("\n", "\r\n").encode("utf-16"),
        "big-endian": ("\ufeff" + text).encode("utf-16-be"),
        "no mark": text.encode("utf-16-le"),
    }
    descriptions = {}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
        descriptions[name] = parse(cli("analyze", tmp_path / name, "--json").stdout)
    assert "größe" in descriptions["plain"]["operations"]
    assert descriptions == dict.fromkeys(files, descriptions["plain"])
