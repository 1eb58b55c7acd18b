"""The figures of `docs/limits.md`, exactly at each and one past it, by each way in.

`test_sizes.py` has input that is far past them, and `test_limits.py` the limits that flags set.
"""

import json
import socket
import struct
from base64 import b64encode
from http.client import HTTPResponse

import pytest

from harness import PATIENCE, Server, manifest, parse, refused
from sockets import Socket, binary, call, sized, text

# Each of these is checked before a store sees anything.
pytestmark = pytest.mark.folder

KIB, MIB = 1 << 10, 1 << 20
NEVER = 2**62

# By operation: an accessor, its field, its parameters and result, and what it is given. Local 0 is a size.
ACCESSORS = {
    "set": ("set", "text", "i32 i32", "", "(i32.const 0) (local.get 0)"),
    "put_value": ("map.set", "words", "i32 i32 i32 i32", "", "(i32.const 0) (i32.const 1) (i32.const 0) (local.get 0)"),
    "put": ("map.set", "words", "i32 i32 i32 i32", "", "(i32.const 0) (local.get 0) (i32.const 0) (i32.const 0)"),
    "get": ("map.get", "words", "i32 i32 i32 i32", "i32", "(i32.const 0) (local.get 0) (i32.const 0) (i32.const 0)"),
    "add": ("map.add", "counts", "i32 i32 i64", "", "(i32.const 0) (local.get 0) (i64.const 1)"),
    "delete": ("map.delete", "words", "i32 i32", "", "(i32.const 0) (local.get 0)"),
    "range": ("map.range", "words", "i32 " * 8, "i32", "(i32.const 0) (local.get 0)" * 2 + "(i32.const 0)" * 4),
}
FIELD_NAMES = {"text": 20 * MIB, "words": 20 * MIB + 8, "counts": 20 * MIB + 16}


def edges():
    """Hands the host keys, values and lists of the sizes that it is told, mostly of the zero bytes in its memory."""
    imports, functions = [], []
    for op, (accessor, field, params, result, args) in ACCESSORS.items():
        name = f"(i32.const {FIELD_NAMES[field]}) (i32.const {len(field)})"
        imports += [
            f'(import "field" "{accessor}:{field}" (func ${op} (param {params}) (result {result})))',
            f'(import "field" "{accessor}" (func ${op}_by_name (param i32 i32 {params}) (result {result})))',
        ]
        functions += [
            f'(func (export "{op}") (param i32) (call ${op} {args}) return)',
            f'(func (export "{op}_by_name") (param i32) (call ${op}_by_name {name} {args}) return)',
        ]
    for op in ("cancel", "log", "reject", "panic"):
        imports.append(f'(import "commutant" "{op}" (func ${op} (param i32 i32)))')
        functions.append(f'(func (export "{op}") (param i32) (call ${op} (i32.const 0) (local.get 0)))')

    def takes(op, *types):
        return {"op": op, "params": [{"name": f"p{n}", "type": ty} for n, ty in enumerate(types)]}

    plain = [*ACCESSORS, *(f"{op}_by_name" for op in ACCESSORS), *"cancel log reject panic noop fill look scan".split()]
    records = [
        {"field": "text", "type": "string"},
        {"field": "words", "type": "map", "key": "string", "value": "string"},
        {"field": "counts", "type": "map", "key": "string", "value": "i64"},
        {"field": "rows", "type": "map", "key": "i64", "value": "bytes"},
        *({"op": op} for op in plain),
        {"op": "give", "result": "bytes"},
        {"op": "o" * 128, "export": "noop"},
        takes("take", "string"),
        takes("take_json", "json"),
        takes("take_four", *["string"] * 4),
        takes("call", "bytes", "i32"),
        takes("schedule", "bytes", "i32"),
    ]
    return f"""(module {manifest(*records)} {" ".join(imports)}
      (import "field" "map.set:rows" (func $put_row (param i32 i32 i32 i32)))
      (import "field" "map.get:rows" (func $get_row (param i32 i32 i32 i32) (result i32)))
      (import "field" "map.range:rows" (func $rows (param i32 i32 i32 i32 i32 i32 i32 i32) (result i32)))
      (import "commutant" "arg" (func $arg (param i32 i32)))
      (import "commutant" "result" (func $result (param i32 i32)))
      (import "commutant" "call" (func $call (param i32 i32 i32 i32) (result i32)))
      (import "commutant" "schedule" (func $schedule (param i64 i32 i32)))
      (memory 321) {" ".join(f'(data (i32.const {at}) "{name}")' for name, at in FIELD_NAMES.items())}
      {" ".join(functions)}
      (func (export "noop"))
      (func (export "take") (export "take_json") (param i32))
      (func (export "take_four") (param i32 i32 i32 i32))
      (func (export "give") (param i32) (call $result (i32.const 0) (local.get 0)))
      (func (export "fill") (param $key i64) (param $end i64) (param $size i32)
        (loop (i64.store (i32.const 0) (local.get $key))
          (call $put_row (i32.const 0) (i32.const 8) (i32.const 8) (local.get $size))
          (br_if 0 (i64.lt_s (local.tee $key (i64.add (local.get $key) (i64.const 1))) (local.get $end)))))
      (func (export "look") (param $key i64) (param $end i64)
        (loop (i64.store (i32.const 0) (local.get $key))
          (drop (call $get_row (i32.const 0) (i32.const 8) (i32.const 0) (i32.const 0)))
          (br_if 0 (i64.lt_s (local.tee $key (i64.add (local.get $key) (i64.const 1))) (local.get $end)))))
      (func (export "scan") (param $limit i32) (result i32)
        (call $rows (i32.const 0) (i32.const -1) (i32.const 0) (i32.const -1)
          (i32.const 0) (local.get $limit) (i32.const 0) (i32.const 0)))
      ;; The packed list in the first argument, then strings of up to 4 MiB and one byte that have `$more` bytes in all.
      (func $list (param $end i32) (param $more i32) (result i32) (local $size i32)
        (call $arg (i32.const 0) (i32.const 0))
        (block (loop (br_if 1 (i32.eqz (local.get $more)))
          (local.set $size
            (select (local.get $more) (i32.const {4 * MIB}) (i32.le_u (local.get $more) (i32.const {4 * MIB + 1}))))
          (i32.store8 (local.get $end) (i32.const 7))
          (i32.store offset=1 (local.get $end) (local.get $size))
          (local.set $end (i32.add (i32.add (local.get $end) (i32.const 5)) (local.get $size)))
          (local.set $more (i32.sub (local.get $more) (local.get $size)))
          (br 0)))
        (local.get $end))
      (func (export "call") (param i32 i32)
        (drop (call $call (i32.const 0) (call $list (local.get 0) (local.get 1)) (i32.const 0) (i32.const 0))))
      (func (export "schedule") (param i32 i32)
        (call $schedule (i64.const {NEVER}) (i32.const 0) (call $list (local.get 0) (local.get 1)))))"""


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    """One server for the whole file, so each test keeps to objects of its own."""
    server = Server(tmp_path_factory.mktemp("edges")).start()
    try:
        for name in ("t", "t" * 128):
            server.deploy(name, edges())
        yield server
    finally:
        server.kill()
    assert "panicked at" not in server.stderr()


def edge(attempt, limit, code, words=None):
    """Asserts that `attempt(limit)` works, and that one more is refused in a message that has the limit."""
    result = attempt(limit)
    with refused(code, words or str(limit)):
        attempt(limit + 1)
    return result


def pack(*values):
    return b"".join(
        b"\7" + sized(value.encode()) if isinstance(value, str) else struct.pack("<Bq", 3, value) for value in values
    )


def listed(db, op, *values, more=0, id="caller"):
    """Has a guest pass a packed list to `call` or `schedule`."""
    return db.call("t", id, op, b64encode(pack(*values)).decode(), more)


def of_bytes(size):
    """Limits count bytes, and this has half as many characters."""
    return "é" * (size // 2) + "x" * (size % 2)


def over_http(db, calls, key=None):
    body = {"calls": [call(op, *args, type=type, id=id) for type, id, op, *args in calls]}
    db.request("POST", "transact", body, key and {"Idempotency-Key": key.encode()})


def over_json_socket(db, calls, key=None):
    with Socket(db) as link:
        link.ask(transact=[call(op, *args, type=type, id=id) for type, id, op, *args in calls], key=key)


def over_binary_socket(db, calls, key=None):
    calls = [(type, id, op, pack(*args)) for type, id, op, *args in calls]
    with Socket(db) as link:
        link.link.send(binary(1, *calls, kind=b"\1" + text(key) if key else b"\0"))
        link.reply(1)


by_each_protocol = pytest.mark.parametrize("transact", [over_http, over_json_socket, over_binary_socket])


def import_line(db, id, **fields):
    return db.request("POST", "import", {"type": "t", "id": id, "fields": fields})


def first_event(db, **watch):
    with Socket(db) as link:
        return link.ask(watch=watch)


def in_transaction(db, *call):
    txn = db.begin()
    txn.call(*call)
    txn.commit()


# Modules.


def each(count, part):
    return "".join(part.replace("#", str(number)) for number in range(count))


def leb(number):
    """Always in five bytes, so that sizes are easy to reckon."""
    return bytes([number >> shift & 127 | 128 for shift in (0, 7, 14, 21)] + [number >> 28])


def section(id, body):
    return bytes([id]) + leb(len(body)) + body


def one_function(body):
    return b"\0asm\1\0\0\0" + b"".join(
        [section(1, b"\1\x60\0\0"), section(3, b"\1\0"), section(10, b"\1" + leb(len(body)) + body)]
    )


def function_of(size):
    """Wide constants, since as many plain instructions would cost too much to compile."""
    constants, nops = divmod(size - 2, 19)
    return one_function(b"\0" + (b"\xfd\x0c" + bytes(16) + b"\x1a") * constants + b"\1" * nops + b"\x0b")


def with_accesses(count):
    """Operations that reach a thousand fields, and others that reach one."""
    fields = each(1000, '(global (export "f#") (mut i32) (i32.const 0))')
    wide, narrow = each(count // 1000, '(export "w#" (func 0))'), each(count % 1000, '(export "n#" (func 1))')
    return f"{fields} (func {each(1000, 'global.get # drop ')}) (func global.get 0 drop) {wide} {narrow}"


MODULES = {
    "bytes": (32 * MIB, lambda n: b"\0asm\1\0\0\0" + section(0, bytes(n - 14))),
    "bytes of the manifest": (8 * MIB, lambda n: b"\0asm\1\0\0\0" + section(0, b"\11commutant" + bytes(n))),
    "bytes of a function": (2 * MIB, function_of),
    "locals": (50_000, lambda n: one_function(b"\1" + leb(n) + b"\x7f\x0b")),
    "nesting": (20_000, lambda n: one_function(b"\0" + b"\2\x40" * n + b"\x0b" * (n + 1))),
    "fields": (10_000, lambda n: each(n, '(global (export "f#") (mut i32) (i32.const 0))')),
    "operations": (10_000, lambda n: "(func)" + each(n, '(export "f#" (func 0))')),
    "parameters": (256, lambda n: f'(func (export "f") (param {"i32 " * n}))'),
    "static vectors": (500_000, with_accesses),
    "memories": (8, lambda n: "(memory 1)" * n),
    "tables": (16, lambda n: "(table 1 funcref)" * n),
    "table elements": (200_000, lambda n: f"(table {n} funcref)"),
}


@pytest.mark.parametrize("what", MODULES)
def test_a_module_at_a_limit_deploys(db, what):
    limit, build = MODULES[what]
    edge(lambda n: db.deploy("module", build(n)), limit, "too_large")
    db.request("DELETE", "types/module")


def test_a_module_that_the_hosts_additions_take_past_a_limit(db):
    """The host gives a function that stores to memory two more locals."""

    def deploy(count):
        body = f"(local {'i32 ' * (count - 2)}) {each(count - 2, 'i32.const 0 local.set # ')}"
        db.deploy("grown", f"(memory 1) (func {body} (i32.store (i32.const 0) (i32.const 0)))")

    edge(deploy, 50_000, "too_large", "locals")


# Ids, names and keys.

IDS = {
    "call": lambda db, id: db.call("t", id, "noop"),
    "open transaction": lambda db, id: in_transaction(db, "t", id, "noop"),
    "JSON socket": lambda db, id: over_json_socket(db, [("t", id, "noop")]),
    "binary socket": lambda db, id: over_binary_socket(db, [("t", id, "noop")]),
    "get": lambda db, id: db.get("t", id),
    "delete": lambda db, id: db.delete("t", id),
    "watch": lambda db, id: first_event(db, type="t", id=id),
    "import": lambda db, id: import_line(db, id, text="x"),
    "nested call": lambda db, id: listed(db, "call", "t", id, "noop"),
    "timer": lambda db, id: listed(db, "schedule", "id", "t", id, "noop"),
}


@pytest.mark.parametrize("way", IDS)
def test_an_id(db, way):
    edge(lambda n: IDS[way](db, of_bytes(n)), 512, "invalid_request")


NAMES = {
    "type": ("invalid_request", lambda db, name: db.deploy(name, "(module)")),
    "space": ("invalid_request", lambda db, name: db.client(name).deploy("t", "(module)")),
    "field": ("invalid_module", lambda db, name: db.deploy("field", manifest({"field": name, "type": "string"}))),
    "operation": ("invalid_module", lambda db, name: db.deploy("operation", f'(func (export "{name}"))')),
    "timer's type": ("invalid_request", lambda db, name: listed(db, "schedule", "name", name, "a", "noop")),
    "timer's operation": ("invalid_request", lambda db, name: listed(db, "schedule", "name", "t", "a", name)),
}


@pytest.mark.parametrize("what", NAMES)
def test_a_name(db, what):
    code, attempt = NAMES[what]
    edge(lambda n: attempt(db, of_bytes(n)), 128, code)


def test_the_longest_names_can_be_called(db):
    longest = ("t" * 128, of_bytes(512), "o" * 128)
    assert db.call(*longest) is None
    assert listed(db, "call", *longest) is None
    over_binary_socket(db, [longest])


@by_each_protocol
def test_an_idempotency_key(db, transact):
    edge(lambda n: transact(db, [("t", "a", "noop")], of_bytes(n)), 256, "invalid_request")


def test_a_tokens_name_and_rights(serve):
    admin = "an-admin-token-for-tests"
    db = serve(env={"COMMUTANT_ADMIN_TOKEN": admin}, token=admin)
    edge(lambda n: db.request("POST", "/v1/tokens", {"name": of_bytes(n)}), 128, "invalid_request")
    edge(lambda n: db.request("POST", "/v1/tokens", b'{"name":"wide"}'.ljust(n)), 64 * KIB, "too_large")


def test_a_timer_can_be_cancelled_by_any_name_that_it_can_have(db):
    def names():
        return [timer["name"] for timer in db.request("GET", "timers")["timers"] if timer["id"] == "named"]

    edge(lambda n: listed(db, "schedule", "\0" * n, "t", "a", "noop", id="named"), KIB, "limit_exceeded")
    assert names() == ["\0" * KIB]
    edge(lambda n: db.call("t", "named", "cancel", n), KIB, "limit_exceeded")
    assert names() == []


# Values.


@pytest.mark.parametrize("form", ["", "_by_name"])
@pytest.mark.parametrize("op", ACCESSORS)
def test_what_an_accessor_is_given(db, op, form):
    limit = 4 * MIB if op in ("set", "put_value") else KIB
    edge(lambda n: db.call("t", "accessed", op + form, n), limit, "limit_exceeded")


def test_a_result(db):
    assert edge(lambda n: db.call("t", "a", "give", n), 4 * MIB, "limit_exceeded") == b64encode(bytes(4 * MIB)).decode()
    edge(lambda n: listed(db, "call", "t", "a", "give", n), 4 * MIB, "limit_exceeded")


@by_each_protocol
def test_a_clients_argument(db, transact):
    edge(lambda n: transact(db, [("t", "a", "take", "x" * n)]), 4 * MIB, "too_large")


@pytest.mark.parametrize("names", [("call",), ("schedule", "argument")])
def test_a_guests_argument(db, names):
    edge(lambda n: listed(db, *names, "t", "a", "take", more=n), 4 * MIB, "limit_exceeded")


def test_a_guests_argument_that_grows_as_it_is_converted(db):
    # In JSON, each zero byte takes six, and the quotes two.
    edge(
        lambda n: listed(db, "call", "t", "a", "take_json", more=n), (4 * MIB - 2) // 6, "limit_exceeded", str(4 * MIB)
    )


@pytest.mark.parametrize("names", [("call",), ("schedule", "list")])
def test_the_bytes_of_a_packed_list(db, names):
    head = (*names, "t", "a", "take_four")
    framing = len(pack(*head[1:], "", "", "", ""))
    edge(lambda n: listed(db, *head, more=n - framing), 16 * MIB, "limit_exceeded")
    db.delete("t", "caller")


def test_the_values_of_a_packed_list_include_its_names(db):
    edge(lambda n: listed(db, "schedule", "values", "t", "a", "noop", *range(n - 4)), 1024, "limit_exceeded")


@pytest.mark.parametrize(
    ("limit", "fields"),
    [
        (4 * MIB, lambda given: {"text": given}),
        (4 * MIB, lambda given: {"words": [["key", given]]}),
        (KIB, lambda given: {"words": [[given, "value"]]}),
    ],
    ids=["field", "map value", "map key"],
)
def test_what_an_import_is_given(db, limit, fields):
    edge(lambda n: import_line(db, "imported", **fields("x" * n)), limit, "too_large")


def test_the_largest_values_are_exported_and_imported_again(db):
    """Zero bytes are the worst case, since JSON takes six bytes for each."""
    source, target, id = db.client("source"), db.client("target"), "\0" * 512
    for space in (source, target):
        space.deploy("t", edges())
    source.transact(("t", id, "set", 4 * MIB), ("t", id, "put", KIB), ("t", id, "fill", 0, 1, 4 * MIB))
    assert target.request("POST", "import", source.send("GET", "export").body) == {"objects": 1, "values": 3}
    assert target.get("t", id) == {
        "text": "\0" * 4 * MIB,
        "words": {"length": 1},
        "counts": {"length": 0},
        "rows": {"length": 1},
    }


def test_a_default_past_the_limit_is_exported_and_imported_again(db):
    """Only the size of the manifest bounds a default, and an export has every field."""
    space = db.client("defaults")
    long = manifest({"field": "long", "type": "string", "default": "x" * (4 * MIB + 1)})
    space.deploy(
        "t", long + '(global (export "n") (mut i32) (i32.const 0)) (func (export "f") i32.const 1 global.set 0)'
    )
    space.call("t", "a", "f")
    assert space.request("POST", "import", space.send("GET", "export").body) == {"objects": 1, "values": 2}


@pytest.mark.parametrize(("op", "code"), [("reject", "rejected"), ("panic", "trapped")])
def test_a_guests_message_is_cut_off(db, op, code):
    for size, end in [(4 * KIB, ""), (4 * KIB + 1, "…")]:
        error = parse(db.send("POST", f"objects/t/a/{op}", [size]).body)["error"]
        assert (error["code"], error["message"]) == (code, "\0" * 4 * KIB + end)


# Ranges and pages.


def page(db, id, **query):
    reply = db.request("GET", f"objects/t/{id}/rows", **query)
    return len(reply["entries"]), reply["next"]


def test_the_entries_of_a_range_and_of_a_page(db):
    db.call("t", "many", "fill", 0, 100_001, 0)
    assert edge(lambda n: db.call("t", "many", "scan", n), 100_000, "limit_exceeded") == 100_000 * len(pack(0, ""))
    assert page(db, "many", limit=100_001) == (100_000, "99999")


def test_the_bytes_of_a_range_and_of_a_page(db):
    def scan(size):
        db.call("t", "wide", "fill", 3, 4, size - 12 * MIB - 4 * 8)
        return db.call("t", "wide", "scan", 4)

    db.call("t", "wide", "fill", 0, 3, 4 * MIB)
    edge(scan, 16 * MIB, "limit_exceeded")
    # A page ends with the entry that takes it past the limit.
    db.call("t", "wide", "fill", 4, 5, 0)
    assert page(db, "wide") == (4, "3")


# Transactions.


@by_each_protocol
def test_the_calls_of_a_transaction(db, transact):
    edge(lambda n: transact(db, [("t", "a", "noop")] * n), 10_000, "limit_exceeded")


def test_nested_calls_count_among_them(db):
    nested = ("t", "caller", "call", b64encode(pack("t", "a", "noop")).decode(), 0)
    edge(lambda n: db.transact(*[("t", "a", "noop")] * (n - 2), nested), 10_000, "limit_exceeded")


def test_the_keys_that_a_transaction_locks(db):
    txn = db.begin()
    txn.call("t", "locked", "look", 0, 199_999)
    txn.call("t", "other", "scan", 1)
    # A key counts once, however it is used.
    txn.call("t", "locked", "fill", 0, 1, 0)
    with refused("limit_exceeded", "200000"):
        txn.call("t", "locked", "look", -1, 0)


def test_the_bytes_that_a_transaction_writes_and_returns(db):
    """Each entry that changes counts 128 bytes beside its values."""
    txn = db.begin()
    txn.call("t", "written", "fill", 0, 16, 4 * MIB - 129)
    txn.call("t", "written", "give", 16)
    with refused("limit_exceeded", str(64 * MIB)):
        txn.call("t", "written", "give", 1)


def logged(db, *sizes):
    """The lines that are kept of a transaction whose calls each log this many bytes."""
    db.call("t", "a", "log", 0)
    last = db.request("GET", "guest-logs")["lines"][-1]["number"]
    db.transact(*[("t", "a", "log", size) for size in sizes])
    return [line["text"] for line in db.request("GET", "guest-logs", after=last)["lines"]]


def test_log_output_of_a_call_and_of_a_transaction(db):
    """The end of a line counts one byte."""
    assert logged(db, 64 * KIB - 1) == ["\0" * (64 * KIB - 1)]
    assert logged(db, 64 * KIB + 1) == ["\0" * 64 * KIB, "(output past 64 KiB was dropped)"]
    assert logged(db, *[32 * KIB - 200] * 8, 1600) == ["\0" * (32 * KIB - 200)] * 8


def test_the_log_lines_that_a_space_keeps(db):
    for _ in range(33):
        db.call("t", "a", "log", 32 * KIB - 200)
    lines = db.request("GET", "guest-logs")["lines"]
    assert [len(line["text"]) for line in lines] == [32 * KIB - 200] * 32


# Requests.


def test_a_body(db):
    edge(lambda n: db.request("POST", "objects/t/a/noop", b"[]".ljust(n)), 16 * MIB, "too_large")


@pytest.mark.parametrize("encoding", ["text", "binary"])
def test_a_sockets_message(db, encoding):
    def send(size):
        if encoding == "text":
            message = json.dumps({"id": 1, "call": call("noop", type="t")}).ljust(size)
        else:
            rest = size - 12 * MIB - len(binary(1, ("t", "a", "take_four", pack("", "", "", ""))))
            message = binary(1, ("t", "a", "take_four", pack(*["x" * 4 * MIB] * 3, "x" * rest)))
        with Socket(db) as link:
            link.link.send(message)
            link.receive()
            # The refusal belongs to no request.
            link.reply(*link.replies)

    edge(send, 16 * MIB, "too_large")


HEADS = {
    "bytes of a header": (64 * KIB, lambda n: b"GET /healthz HTTP/1.1\r\nPadding: ".ljust(n - 4, b"x")),
    "bytes of the line": (64 * KIB, lambda n: b"GET /v1/objects/t?after=".ljust(n - 13, b"x") + b" HTTP/1.1"),
    "headers": (100, lambda n: b"GET /healthz HTTP/1.1" + b"\r\nPadding: x" * n),
}


@pytest.mark.parametrize("what", HEADS)
def test_a_requests_head(db, what):
    def send(head):
        with socket.create_connection(("127.0.0.1", db.port), PATIENCE) as link, HTTPResponse(link) as response:
            link.sendall(head + b"\r\n\r\n")
            response.begin()
            return response.status, parse(response.read())

    limit, build = HEADS[what]
    assert send(build(limit))[0] == 200
    status, reply = send(build(limit + 1))
    assert (status, reply["error"]["code"]) == (413, "too_large") and str(limit) in reply["error"]["message"]


def test_a_request_may_take_all_the_buffered_bytes(serve):
    db = serve("--max-buffered", "1MiB")
    db.deploy("t", '(func (export "noop"))')
    edge(lambda n: db.request("POST", "objects/t/a/noop", b"[]".ljust(n)), MIB, "overloaded")


def test_the_requests_that_wait_in_an_open_transaction(db):
    holder = db.begin()
    holder.call("t", "queued", "set", 1)
    request = {"call": call("set", 1, type="t", id="queued")}
    with Socket(db) as link:
        txn = link.begin()
        link.send_all([{"txn": txn} | request] * 1024)
        with refused("overloaded", "1024 queued requests"):
            link.ask(txn=txn, **request)
    holder.abort()
