"""One type, written in each of the six languages, must give the same results, errors, images and vectors.

Its sources are in `conformance/LANGUAGE`, and are built over a project from `commutant new`.
"""

import base64
import subprocess
import time

import pytest

from guests import BUILD_TIME, LANGUAGES, SCANNED, build, new
from harness import ROOT, Server, environment, eventually, manifest, refused, vectors

SOURCES = ROOT / "tests" / "conformance"
ADMIN = "the-conformance-test's-admin-token"

FIELDS = {
    "flag": ("bool", True),
    "small": ("i32", -7),
    "count": ("u32", 0),
    "balance": ("i64", 0),
    "big": ("u64", 0),
    "ratio": ("f32", 1.5),
    "mean": ("f64", 0),
    "owner": ("string", 'no "body"'),
    "blob": ("bytes", ""),
    "meta": ("json", None),
    "visits": ("i64", 0),
    "ceiling": ("i64", 1000),
}
MAPS = {"stock": ("string", "i64"), "notes": ("i64", "string")}

# Parameters, result and static vector.
OPERATIONS = {
    "mark": ("on:bool", "bool", {"flag": "write"}),
    "shift": ("by:i32", "i32", {"small": "write"}),
    "bump": ("by:u32", "u32", {"count": "write"}),
    "grow": ("by:u64", "u64", {"big": "write"}),
    "scale": ("by:f32", "f32", {"ratio": "write"}),
    "blend": ("x:f64", "f64", {"mean": "write"}),
    "deposit": ("amount:i64", "i64", {"balance": "write"}),
    "withdraw": ("amount:i64", "i64", {"balance": "write"}),
    "allow": ("most:i64", None, {"ceiling": "write"}),
    "rename": ("to:string", "string", {"owner": "write"}),
    "append": ("data:bytes", "bytes", {"blob": "write"}),
    "annotate": ("value:json", "json", {"meta": "write"}),
    "sum": ("numbers:json", "i64", {"balance": "read"}),
    "greet": ("greeting:string", "string", {"owner": "read", "balance": "read"}),
    "visit": ("times:i64", None, {"visits": "add"}),
    "restock": ("item:string amount:i64", None, {"stock": "add"}),
    "put": ("item:string amount:i64", None, {"stock": "write"}),
    "level": ("item:string", "i64", {"stock": "read"}),
    "discard": ("item:string", None, {"stock": "write"}),
    "kinds": ("", "i64", {"stock": "read"}),
    "listing": ("", "string", {"stock": "read"}),
    "note": ("key:i64 text:string", None, {"notes": "write"}),
    "span": ("low:i64 high:i64 down:bool limit:u32", "string", {"notes": "read"}),
    "transfer": ("to:string amount:i64", "i64", {"balance": "write"}),
    "ask": ("kind:string id:string", "string", {}),
    "crash": ("text:string", None, {"balance": "write"}),
    "say": ("text:string", None, {}),
    "whoami": ("", "string", {}),
    "who": ("", "string", {}),
    "clock": ("", "i64", {}),
    "dice": ("n:u32", "bytes", {}),
    "remind": ("name:string at:i64 amount:i64", None, {}),
    "forget": ("name:string", None, {}),
}

# The version before, whose `cap` is renamed and whose other fields the migration converts.
OLD_VERSION = f"""(module
  (import "field" "map.add:shelf" (func $shelve (param i32 i32 i64)))
  (global $cents (export "cents") (mut i64) (i64.const 0))
  (global $cap (export "cap") (mut i64) (i64.const 1000))
  (memory 1)
  (data (i32.const 0) "jamtea")
  (func (export "fill")
    (global.set $cents (i64.const 12345))
    (global.set $cap (i64.const 500))
    (call $shelve (i32.const 0) (i32.const 3) (i64.const 4))
    (call $shelve (i32.const 3) (i32.const 3) (i64.const 9)))
  {manifest({"field": "shelf", "type": "map", "key": "string", "value": "i64"})})"""


def b64(data):
    return base64.b64encode(data).decode()


@pytest.fixture(scope="module", params=LANGUAGES)
def language(request):
    return request.param


@pytest.fixture(scope="module")
def module(binary, language, tmp_path_factory):
    return build(new(language, tmp_path_factory.mktemp("sampler"), SOURCES / language))


@pytest.fixture(scope="module")
def host(module, stores, tmp_path_factory):
    """A server on which the type is deployed as `sampler`."""
    server = Server(tmp_path_factory.mktemp("server"), "--admin-token", ADMIN, store=stores(), token=ADMIN).start()
    try:
        server.deploy("sampler", module)
        yield server
    finally:
        server.kill()


class Sampler:
    """An object whose operations are its methods."""

    def __init__(self, host, id):
        self.host, self.id = host, id

    def __getattr__(self, op):
        return lambda *args: self.host.call("sampler", self.id, op, *args)

    def field(self, name):
        return self.host.get("sampler", self.id, name)[name]

    def images(self):
        """Each of this object's images, without its type and id."""
        images = (image for record in self.host.log(limit=1000) for image in record["images"])
        own = (image for image in images if image["id"] == self.id)
        return [{key: value for key, value in image.items() if key not in ("type", "id")} for image in own]


@pytest.fixture
def it(host, request):
    return Sampler(host, request.node.originalname)


@pytest.fixture
def other(it):
    return Sampler(it.host, f"{it.id}/öther")


def test_the_description(host, language):
    description = host.request("GET", "types/sampler")
    fields, operations = description["fields"], description["operations"]
    assert {name: (f["type"], f["default"]) for name, f in fields.items() if name not in MAPS} == FIELDS
    assert {name: (fields[name]["key"], fields[name]["value"]) for name in MAPS} == MAPS
    signatures = {
        name: (" ".join(f"{param['name']}:{param['type']}" for param in operation["params"]), operation["result"])
        for name, operation in operations.items()
    }
    assert signatures == {name: expected[:2] for name, expected in OPERATIONS.items()}
    assert description["locking"] == ("scan" if language in SCANNED else "access")
    if language in SCANNED:
        assert vectors(description) == {name: expected[2] for name, expected in OPERATIONS.items()}
        assert description["invariants"] == {"capped": {"balance": "read", "ceiling": "read"}}
        assert {name for name, operation in operations.items() if operation["calls"]} == {"transfer", "ask"}


def test_dynamic_vectors(it, other):
    samples = {"bool": True, "string": other.id, "bytes": "AA==", "json": [1]}
    for name, (params, _, expected) in OPERATIONS.items():
        if name not in ("crash", "ask", "remind"):
            args = [samples.get(param.split(":")[1], 1) for param in params.split()]
            assert it.host.explain("sampler", it.id, name, *args) == expected, name


def test_numbers(it):
    assert [it.mark(False), it.mark(True)] == [True, False]
    assert it.shift(-(2**31) + 7) == -(2**31)
    assert it.bump(4_000_000_000) == 4_000_000_000
    assert it.grow(2**64 - 1) == 2**64 - 1
    assert it.deposit(-(2**53) - 1) == -(2**53) - 1
    assert it.scale(-0.5) == -0.75
    assert [it.blend(0.1), it.blend("NaN")] == [0.05, "NaN"]
    assert [(image["field"], image["before"], image["after"]) for image in it.images()] == [
        ("flag", True, False),
        ("flag", False, True),
        ("small", -7, -(2**31)),
        ("count", 0, 4_000_000_000),
        ("big", 0, 2**64 - 1),
        ("balance", 0, -(2**53) - 1),
        ("ratio", 1.5, -0.75),
        ("mean", 0, 0.05),
        ("mean", 0.05, "NaN"),
    ]


def test_strings(it):
    # The lengths are on both sides of the sizes at which an SDK leaves its first buffer.
    texts = [
        "żółw 🐢 %s {}",
        "",
        *("x" * (size + extra) for size in (256, 65536) for extra in (-1, 0, 1)),
        "é" * 100_000,
    ]
    assert [it.rename(text) for text in texts] == ['no "body"', *texts[:-1]]
    assert it.greet("Hi") == f"Hi, {texts[-1]}! You have 0."
    assert it.images()[0] == {"field": "owner", "before": 'no "body"', "after": texts[0]}


def test_bytes(it):
    assert it.append("") == ""
    assert it.append(b64(b"\0\xff\0")) == b64(b"\0\xff\0")
    assert it.append(b64(bytes(range(256)) * 400)) == b64(b"\0\xff\0" + bytes(range(256)) * 400)


def test_json(it):
    value = {"list": [1, -2.5, True, None], "text": 'a "b" \\ \n ü 🐢', "nested": {"empty": {}}}
    assert it.annotate(value) is None
    assert it.annotate("plain") == value
    assert it.field("meta") == "plain"
    it.deposit(5)
    assert [it.sum([]), it.sum([1, -20, 300]), it.sum(list(range(5000)))] == [5, 286, 12_497_505]


def test_adds_commute(it):
    first = it.host.begin()
    first.call("sampler", it.id, "visit", 5)
    first.call("sampler", it.id, "restock", "tea", 5)
    it.host.proceeds(it.visit, -2)
    it.host.proceeds(it.restock, "tea", -2)
    first.commit()
    assert (it.field("visits"), it.level("tea")) == (3, 3)
    with refused("rejected"):
        it.visit(2**63 - 1)


def test_maps(it):
    assert (it.level("tea"), it.kinds(), it.listing()) == (-1, 0, "")
    it.restock("tea", 2)
    it.put("çay", 7)
    it.put("", 1)
    it.put("tea", 0)
    it.discard("çay")
    it.discard("absent")
    assert (it.level("tea"), it.level("çay"), it.kinds(), it.listing()) == (0, -1, 2, "=1;tea=0;")
    assert it.images() == [
        {"field": "stock", "key": "tea", "after": 2},
        {"field": "stock", "key": "çay", "after": 7},
        {"field": "stock", "key": "", "after": 1},
        {"field": "stock", "key": "tea", "before": 2, "after": 0},
        {"field": "stock", "key": "çay", "before": 7},
    ]


def test_ranges(it):
    it.host.transact(*[("sampler", it.id, "put", f"item{n:03}", n) for n in range(300)])
    assert it.listing() == "".join(f"item{n:03}={n};" for n in range(300))
    for key in (256, -1, 2, 1, -(2**63)):
        it.note(key, "" if key == 1 else f"n{key % 10}")
    assert it.span(-1, 256, False, 10) == "-1=n9;1=;2=n2;"
    assert it.span(-(2**63), 2**63 - 1, True, 2) == "256=n6;2=n2;"
    assert it.span(-(2**63), 0, False, 1) == f"{-(2**63)}=n2;"
    assert [it.span(0, 9, False, 0), it.span(9, 0, False, 5), it.span(3, 9, True, 5)] == ["", "", ""]


def test_a_rejection_undoes_the_call(it):
    it.deposit(10)
    with pytest.raises(Exception, match="^422 rejected: short by 5$"):
        it.withdraw(15)
    assert it.withdraw(10) == 0


def test_a_panic_reaches_the_caller_and_leaves_nothing(it):
    # More often than a stack that was never reset could bear.
    for _ in range(300):
        with refused("trapped", "crashed: ünlucky 100%"):
            it.crash("ünlucky 100%")
    assert it.deposit(2) == 2


def test_the_invariant(it):
    it.deposit(1000)
    with refused("rejected", "capped"):
        it.deposit(1)
    with refused("rejected", "capped"):
        it.allow(999)
    assert it.host.transact(("sampler", it.id, "deposit", 1), ("sampler", it.id, "allow", 1001)) == [1001, None]


def test_calls_between_objects(it, other):
    assert [it.transfer(other.id, 600), it.transfer(other.id, 400)] == [600, 1000]
    with refused("rejected", "capped"):
        it.transfer(other.id, 1)
    assert (it.field("balance"), other.field("balance")) == (-1000, 1000)
    other.rename("o" * 70_000)
    assert it.ask("sampler", other.id) == f"Hello, {'o' * 70_000}! You have 1000."
    with refused("not_found", "absent"):
        it.ask("absent", "a")


def test_the_surroundings(it, other):
    assert other.whoami() == other.id
    assert Sampler(it.host, "i" * 512).whoami() == "i" * 512
    token = it.host.request("POST", "/v1/tokens", {"name": "teller", "admin": True})["token"]
    assert it.host.client(token=token).call("sampler", it.id, "who") == "teller"
    before = time.time_ns() // 1000
    assert before <= it.clock() <= time.time_ns() // 1000
    rolls = [base64.b64decode(it.dice(n)) for n in (0, 16, 16, 1000)]
    assert [len(roll) for roll in rolls] == [0, 16, 16, 1000]
    assert rolls[1] != rolls[2] and len(set(rolls[3][-500:])) > 100
    it.say("ça va %d")
    lines = it.host.request("GET", "guest-logs")["lines"]
    assert [(line["op"], line["text"]) for line in lines if line["id"] == it.id] == [("say", "said ça va %d")]


def test_now_stays_and_call_time_moves_in_an_open_transaction(host, language, tmp_path):
    host.deploy("clocks", build(new(language, tmp_path / "clocks", SOURCES / "clocks" / language)))
    txn = host.begin()
    began, first = txn.call("clocks", "a", "began"), txn.call("clocks", "a", "called")
    time.sleep(0.01)
    resumed = time.time_ns() // 1000
    assert began <= first < resumed <= txn.call("clocks", "a", "called") <= time.time_ns() // 1000
    assert txn.call("clocks", "a", "began") == began
    txn.commit()


def test_call_time_is_not_imported_unless_used(module, language):
    # Every type in JavaScript has the same engine, with all its imports.
    assert (b"\x09commutant\x09call_time" in module.read_bytes()) == (language == "javascript")


def test_timers(it):
    far = it.clock() + 10**12

    def timers():
        return [(t["name"], t["at"]) for t in it.host.request("GET", "timers")["timers"] if t["id"] == it.id]

    it.remind("rent", far, 1)
    it.remind("tax", far + 1, 100)
    assert timers() == [("rent", far), ("tax", far + 1)]
    it.forget("tax")
    it.remind("rent", 0, 7)
    eventually(lambda: not timers(), "the timer")
    assert it.field("balance") == 7


def test_a_rename_and_a_migration(host, module):
    host.deploy("migrated", OLD_VERSION)
    host.call("migrated", "a", "fill")
    host.deploy("migrated", module, force=True)
    assert host.get("migrated", "a", "balance", "ceiling") == {"balance": 123, "ceiling": 500}
    assert host.call("migrated", "a", "listing") == "jam=4;tea=9;"


def test_host_functions(binary, tmp_path):
    """Only an application that embeds the library can grant one, so a test of the library makes the calls."""
    for language in LANGUAGES:
        module = build(new(language, tmp_path / language / "plugin", SOURCES / "plugins" / language))
        module.rename(tmp_path / f"{language}.wasm")
    command = "cargo test --locked --workspace --test library guests:: -- --ignored --nocapture".split()
    options = {"capture_output": True, "text": True, "timeout": BUILD_TIME}
    done = subprocess.run(command, cwd=ROOT, env=environment(PLUGINS=tmp_path), **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"checked {language}.wasm" in done.stdout for language in LANGUAGES)
