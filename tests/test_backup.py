"""`backup`, `restore`, `verify`, `export` and `import`."""

import json
import re
import subprocess

import pytest

from harness import ACCOUNT, BINARY, PATIENCE, background, environment, eventually, manifest, parse, refused
from kinds import SHELF
from loads import ACCOUNTS, TOTAL, fund, jsonl, line, transfers

ADMIN = "an-admin-token-for-tests"
AS_ADMIN = {"COMMUTANT_TOKEN": ADMIN}
PLAIN = ("bool", "i32", "u32", "i64", "u64", "f32", "f64", "string", "bytes", "json")

EVERYTHING = f"""(module {
    manifest(
        *({"field": type, "type": type} for type in PLAIN),
        {"field": "names", "type": "map", "key": "string", "value": "json"},
        {"field": "sizes", "type": "map", "key": "u64", "value": "f64"},
    )
})"""

SOLVENT = f"""(module {manifest({"invariant": "solvent"})}
  (global $n (export "n") (mut i64) (i64.const 0))
  (func (export "solvent") (result i32) (i64.ge_s (global.get $n) (i64.const 0))))"""

# `arm` sets a timer, three seconds on, that calls `ring` on the object `a`.
ALARM = r"""(module
  (import "commutant" "schedule" (func $schedule (param i64 i32 i32)))
  (import "commutant" "now" (func $now (result i64)))
  (memory 1)
  (global $rings (export "rings") (mut i64) (i64.const 0))
  (data (i32.const 0) "\07\04\00\00\00bell\07\00\00\00\00\07\01\00\00\00a\07\04\00\00\00ring")
  (func (export "arm") (call $schedule (i64.add (call $now) (i64.const 3000000)) (i32.const 0) (i32.const 29)))
  (func (export "ring") (global.set $rings (i64.add (global.get $rings) (i64.const 1)))))"""


def exported(client, **query):
    response = client.send("GET", "export", **query)
    assert response.status == 200, response.body
    return response.body


def objects(text):
    return [parse(one) for one in text.split(b"\n")[:-1]]


def load(client, *lines):
    return client.request("POST", "import", jsonl(*lines))


@pytest.fixture
def admin(serve):
    server = serve(env={"COMMUTANT_ADMIN_TOKEN": ADMIN}, token=ADMIN)
    server.deploy("account", ACCOUNT)
    return server


def holder(admin, name, **rights):
    return admin.client(token=admin.request("POST", "/v1/tokens", {"name": name} | rights)["token"])


@pytest.fixture
def backup(server, tmp_path):
    """A backup file of about 2 MB, in two spaces."""
    for client in (server, server.client("other")):
        client.deploy("shelf", SHELF)
        load(client, *(line("shelf", f"s{number}", note="x" * 10_000) for number in range(100)))
    server.cli("backup", tmp_path / "backup")
    return tmp_path / "backup"


def test_a_restored_store_has_spaces_tokens_timers_and_idempotency_keys(admin, serve, cli, tmp_path):
    other, once = admin.client("雪", ADMIN), {"Idempotency-Key": "k"}
    other.deploy("alarm", ALARM)
    admin.deploy("shelf", SHELF)
    admin.transact(("shelf", "s", "put", 1, 2), ("shelf", "s", "remind"))
    assert admin.request("POST", "objects/account/a/deposit", [5], once) == {"result": 5}
    token = admin.request("POST", "/v1/tokens", {"name": "app", "scopes": [{"type": "account"}]})["token"]
    other.call("alarm", "a", "arm")
    file = tmp_path / "backup"
    contents = parse(admin.cli("backup", file, "--json", env=AS_ADMIN).stdout)
    assert (contents["spaces"], contents["bytes"]) == (["default", "雪"], file.stat().st_size)
    assert file.stat().st_mode & 0o077 == 0 and token.encode() not in file.read_bytes()
    assert parse(cli("verify", file, "--json").stdout) == contents
    before, timers = exported(admin), admin.request("GET", "timers")
    for _ in range(3):
        admin.call("account", "a", "deposit", 100)
    lost = admin.log()[-1]["seq"]

    cli("restore", file, "--data", tmp_path / "new" / "data")
    assert "is sound: 2 spaces" in cli("verify", tmp_path / "new" / "data").stdout
    new = serve("--data", tmp_path / "new" / "data", env={"COMMUTANT_ADMIN_TOKEN": ADMIN}, token=ADMIN)
    assert (exported(new), new.request("GET", "timers")) == (before, timers)
    assert new.request("POST", "objects/account/a/deposit", [5], once) == {"result": 5}
    assert new.client(token=token).call("account", "a", "deposit", 1) == 6
    assert [record["seq"] > lost for record in new.log()] == [True]
    with refused("log_truncated"):
        new.log(after=lost)
    eventually(lambda: new.client("雪", ADMIN).get("alarm", "a")["rings"] == 1, "the timer")
    assert new.restart().get("account", "a")["balance"] == 6


@pytest.mark.parametrize("flags", [(), ("--memory",)])
def test_backups_and_exports_are_consistent_under_load(serve, cli, tmp_path, flags):
    db = serve(*flags)
    db.deploy("account", ACCOUNT)
    fund(db)
    # These lie between the funded accounts, which are then read in different pieces.
    load(db, *(line("account", f"{id}-{number}", owner="x" * 50_000) for id in ACCOUNTS for number in range(6)))
    with transfers(db):
        exports = [exported(db) for _ in range(4)]
        for number in range(2):
            db.cli("backup", tmp_path / f"backup{number}")
    for number in range(2):
        cli("restore", tmp_path / f"backup{number}", "--data", tmp_path / f"data{number}")
        exports.append(exported(serve("--data", tmp_path / f"data{number}")))
    assert [sum(one["fields"]["balance"] for one in objects(text)) for text in exports] == [TOTAL] * 6
    assert len(set(exports)) > 1


def test_a_damaged_backup_is_reported_with_its_place_and_restores_nothing(backup, cli, tmp_path):
    whole, bad, data = backup.read_bytes(), tmp_path / "bad", tmp_path / "data"
    at = len(whole) * 3 // 4
    for content in (whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], whole[:at]):
        bad.write_bytes(content)
        for command in (["verify", bad], ["restore", bad, "--data", data]):
            place = re.search(r"damaged at byte (\d+), in or after space other", cli(*command, ok=False).stderr)
            assert at - 300_000 < int(place[1]) <= at
        assert parse(cli("verify", data, "--json").stdout)["spaces"] == []
    for content, words in {b"": "empty", b'{"type"': "`import`", whole.replace(b" 1\n", b" 2\n", 1): "newer"}.items():
        bad.write_bytes(content)
        assert words in cli("restore", bad, "--data", tmp_path / "never", ok=False).stderr
    assert not (tmp_path / "never").exists()


def test_a_restore_that_is_killed_leaves_an_empty_store(backup, cli, serve, tmp_path):
    data = tmp_path / "data"
    with subprocess.Popen(
        [BINARY, "restore", "-", "--data", data], env=environment(), stdin=subprocess.PIPE
    ) as restore:
        restore.stdin.write(backup.read_bytes()[:-9])
        restore.stdin.flush()
        eventually(lambda: len(list(data.rglob("data.redb"))) >= 2, "two spaces to be written")
        restore.kill()
    empty = serve("--data", data)
    assert empty.request("GET", "/v1/spaces")["spaces"] == ["default"] and exported(empty) == b""
    assert "in use" in cli("restore", backup, "--data", data, ok=False).stderr
    empty.stop()
    cli("restore", backup, "--data", data)
    assert "not empty" in cli("restore", backup, "--data", data, ok=False).stderr
    assert len(objects(exported(empty.start().client("other")))) == 100


@pytest.mark.folder
def test_verify_names_the_damaged_file_of_a_folder(db, cli):
    for _ in range(20):
        db.call("account", "a", "deposit", 1)
    assert "in use" in cli("verify", db.data, ok=False).stderr
    db.stop()
    assert "is sound: 1 space" in cli("verify", db.data).stdout
    (log,) = db.data.glob("spaces/default-*/*.log")
    content = bytearray(log.read_bytes())
    content[100] ^= 1
    log.write_bytes(content)
    assert re.search(rf"{log.name}.*\b28\b", cli("verify", db.data, ok=False).stderr)


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_one(admin, tmp_path):
    file = tmp_path / "out" / "file"
    file.parent.mkdir()
    file.write_text("old")
    token = admin.request("POST", "/v1/tokens", {"name": "app", "deploy": True, "scopes": [{}]})["token"]
    assert "--force" in admin.cli("backup", file, env=AS_ADMIN, ok=False).stderr
    assert "(forbidden)" in admin.cli("backup", file, "--force", "--token", token, ok=False).stderr
    assert "(not_found)" in admin.cli("export", "nothing", "-o", file, "--force", env=AS_ADMIN, ok=False).stderr
    assert [found.read_text() for found in file.parent.iterdir()] == ["old"]
    admin.call("account", "a", "deposit", 1)
    admin.cli("export", "account", "-o", file, "--force", env=AS_ADMIN)
    assert file.read_bytes() == exported(admin) != b""


def test_every_value_is_exact(server):
    first = (
        '{"type":"all","id":"a/\\"雪\\n","fields":{"bool":true,"i32":-2147483648,"u32":4294967295,'
        '"i64":9007199254740993,"u64":18446744073709551615,"f32":"NaN:0xffc00001","f64":-0.0,'
        '"string":"\\u0000\\r\\n\u2028😀","bytes":"AP8=","json":{"b":1e400,"a":[0.10,null]},'
        '"names":[["",null],["é",123456789012345678901234567890]],'
        '"sizes":[[0,"NaN"],[1,5e-324],[2,"-Infinity"],[3,0.1],[18446744073709551615,"NaN:0x7ff0000000000001"]]}}\n'
    )
    for type in ("all", "also"):
        server.deploy(type, EVERYTHING)
    text = first + first.replace('"all"', '"also"')
    assert server.cli("import", "-", input=text).stdout == "imported 2 objects, with 34 values\n"
    assert server.restart().cli("export").stdout == text
    assert server.cli("export", "all").stdout == first
    fields = server.get("all", 'a/"雪\n', "i64", "f32", "sizes")
    assert fields == {"i64": 2**53 + 1, "f32": "NaN", "sizes": {"length": 5}}


def test_a_map_beyond_a_transactions_limits_goes_over_several_lines(server):
    other, size = server.client("other"), 210_000
    for client in (server, other):
        client.deploy("shelf", SHELF)
    stock = [[key, key] for key in range(size)]
    load(server, line("shelf", "s", stock=stock, spins=1), line("shelf", "t", note="next"))
    text = exported(server)
    *big, small = objects(text)
    assert [one.get("continued") for one in big] == [None] + [True] * (len(big) - 1)
    assert max(map(len, text.splitlines())) < 70_000
    assert [pair for one in big for pair in one["fields"].get("stock", [])] == stock
    assert small == line("shelf", "t", note="next", spins=0)
    load(other, big[0], small, big[1], big[-1])
    length = sum(len(one["fields"].get("stock", [])) for one in (big[0], big[1], big[-1]))
    assert other.get("shelf", "s") == {"stock": {"length": length}, "note": "", "spins": 1}


def test_an_import_may_have_far_more_objects_than_a_transaction_has_calls(serve):
    db, size = serve("--cache-size", "1MiB"), 80_000
    db.deploy("plain", '(module (global (export "n") (mut i64) (i64.const 0)))')
    assert load(db, *(line("plain", f"{number}", n=number) for number in range(size)))["objects"] == size
    assert [db.get("plain", f"{number}")["n"] for number in (1, size - 1)] == [1, size - 1]


def test_an_import_replaces_objects_in_one_logged_transaction(server):
    server.deploy("shelf", SHELF)
    server.transact(("shelf", "old", "put", 1, 1), ("shelf", "old", "write", "gone"), ("shelf", "kept", "put", 1, 1))
    assert load(server, line("shelf", "old", stock=[[2, 2]]), line("shelf", "new", note="n")) == {
        "objects": 2,
        "values": 2,
    }
    assert server.log()[-1]["images"] == [
        {"type": "shelf", "id": "new", "field": "note", "before": "", "after": "n"},
        {"type": "shelf", "id": "old", "deleted": True},
        {"type": "shelf", "id": "old", "field": "stock", "key": 2, "after": 2},
    ]
    assert server.get("shelf", "old") == {"stock": {"length": 1}, "note": "", "spins": 0}
    assert server.request("GET", "objects/shelf")["ids"] == ["kept", "new", "old"]


def test_an_import_waits_for_locks_and_lets_other_calls_run(serve, control):
    db = serve("--control", control)
    db.deploy("account", ACCOUNT)
    txn = db.begin()
    assert txn.call("account", "b", "get_balance") == 0
    waiting = db.blocks(load, db, line("account", "a", balance=1), line("account", "b", balance=2))
    assert db.proceeds(db.call, "account", "c", "deposit", 1) == 1
    txn.call("account", "b", "visit")
    txn.commit()
    waiting.result(PATIENCE)
    assert db.get("account", "b", "balance", "visits") == {"balance": 2, "visits": 0}


def test_imports_are_atomic_among_transfers(db):
    fund(db)
    with transfers(db):
        for _ in range(10):
            reading = background(exported, db)
            load(db, *(line("account", id, balance=TOTAL // len(ACCOUNTS)) for id in reversed(ACCOUNTS)))
            for text in (reading.result(PATIENCE), exported(db)):
                assert sum(one["fields"]["balance"] for one in objects(text)) == TOTAL


def test_a_bad_line_is_named_and_nothing_is_imported(db):
    db.deploy("shelf", SHELF)
    db.deploy("solvent", SOLVENT)
    for bad, code, words in [
        (b'{"type":"account","id":"b"', "invalid_request", "one whole JSON object"),
        (b"[1]", "invalid_request", "one whole JSON object"),
        (b'{"type":"account","id":"b","feilds":{}}', "invalid_request", "feilds"),
        (b'{"type":"account","id":"\xe9","fields":{}}', "invalid_request", "UTF-8"),
        (line("acount", "b"), "not_found", "did you mean account"),
        (line("account", ".."), "invalid_request", "an id"),
        (line("account", "b", balanse=1), "invalid_request", "did you mean balance"),
        (line("account", "b", balance=2**63), "invalid_request", "out of range"),
        (line("account", "b", balance="NaN:0x7ff0000000000001"), "invalid_request", "field balance"),
        (line("account", "b", owner="x" * (4 * 2**20 + 1)), "too_large", "a value"),
        (line("account", "a"), "invalid_request", "on line 1 already"),
        (line("account", "b") | {"continued": True}, "invalid_request", "no earlier line"),
        (line("account", "a", balance=1) | {"continued": True}, "invalid_request", "given twice"),
        (line("shelf", "s", stock=[[1, 1], [1, 2]]), "invalid_request", "key 1 of field stock"),
        (line("shelf", "s", stock={"length": 3}), "invalid_request", "[key, value] pairs"),
        (line("solvent", "s", n=-1), "rejected", "invariant solvent"),
    ]:
        bad = bad if isinstance(bad, bytes) else json.dumps(bad).encode()
        with refused(code, "line 3", words):
            db.request("POST", "import", jsonl(line("account", "a", balance=1)) + b"\r\n" + bad + b"\n")
    assert (exported(db), db.log(), db.locks()) == (b"", [], [])


def test_files_as_people_save_them(db, tmp_path):
    clean = jsonl(line("account", "雪", owner="Zoë 😀", balance=1), line("account", "b", owner="a\r\nb")).decode()
    db.request("POST", "import", clean.encode())
    expected, windows = exported(db), clean.replace("\n", "\r\n")
    for number, content in enumerate(
        [
            *(windows.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
            ("\n \n" + clean.replace("\n", "\n\t\n\n")).encode(),
            clean.rstrip().replace("\n", "\r").encode(),
            b"".join(one.encode("utf-8-sig") for one in clean.splitlines(keepends=True)),
        ]
    ):
        db.client(f"s{number}").deploy("account", ACCOUNT)
        (tmp_path / "in.jsonl").write_bytes(content)
        db.cli("import", tmp_path / "in.jsonl", "--space", f"s{number}")
        assert exported(db.client(f"s{number}")) == expected, content


def test_export_and_import_obey_rights(admin):
    admin.deploy("shelf", SHELF)
    load(admin, line("account", "mine", balance=1, owner="secret"), line("account", "b"), line("shelf", "s", note="n"))
    reader = holder(admin, "reader", scopes=[{"type": "account", "id": "m*", "access": {"balance": "read"}}])
    admin.call("account", "theirs", "deposit", 2)
    assert objects(exported(reader)) == [line("account", "mine", balance=1)]
    with refused("forbidden"):
        reader.request("GET", "export", types="shelf")
    with refused("forbidden", "right to deploy"):
        load(holder(admin, "app", scopes=[{}]), line("account", "mine", balance=10**9))
    loader = holder(admin, "loader", deploy=True, scopes=[{"type": "account", "id": "m*"}])
    with refused("forbidden", "line 2"):
        load(loader, line("account", "mine", balance=5), line("account", "theirs"))
    assert admin.get("account", "mine")["balance"] == 1
    assert load(loader, line("account", "mine", balance=5))["objects"] == 1
