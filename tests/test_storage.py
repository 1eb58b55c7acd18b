"""Values, field images, redeploys and the data folder."""

import base64
import os

import pytest

from harness import module, refused, run
from wat import numbers, values

P = ("pair", "p")


@pytest.fixture
def db(server):
    server.deploy("pair", module("pair"))
    return server


def images(record):
    return sorted((i["id"], i["field"], i["before"], i["after"]) for i in record["images"])


def test_one_record_for_each_transaction_that_wrote(db):
    db.transact((*P, "raise_x", 4), ("pair", "q", "raise_y", 1), (*P, "lower_x", 1), (*P, "read_y"))
    db.transact((*P, "floor_x", 0), (*P, "maybe_copy", 0))
    with refused("rejected", "x would be negative"):
        db.transact((*P, "raise_y", 1), (*P, "lower_x", 9))
    txn = db.begin()
    txn.call(*P, "set_x", 50)
    txn.abort()
    db.call(*P, "set_x", 3)
    db.delete("pair", "q")
    first, same_value, deletion = db.log()
    assert images(first) == [("p", "x", 0, 3), ("q", "y", 3, 4)]
    assert images(same_value) == [("p", "x", 3, 3)]
    assert deletion["images"] == [{"type": "pair", "id": "q", "deleted": True}]
    assert 0 < first["seq"] < same_value["seq"] < deletion["seq"]


def test_the_log_is_paged_and_goes_on_after_a_restart(db):
    for step in range(25):
        if step % 10 == 9:
            db.restart()
        db.call(*P, "raise_x", 1)
    records = []
    while page := db.log(after=records[-1]["seq"] if records else 0, limit=7):
        assert len(page) <= 7
        records += page
    assert [images(record) for record in records] == [[("p", "x", n, n + 1)] for n in range(25)]


def test_a_deleted_object_starts_again_from_its_defaults(db):
    db.transact((*P, "set_x", 5), (*P, "raise_y", 5), ("pair", "gone", "set_x", 1))
    txn = db.begin()
    txn.delete(*P)
    txn.delete("pair", "gone")
    assert txn.call(*P, "raise_x", 1) == 1
    txn.commit()
    for _ in range(2):
        assert db.get(*P) == {"x": 1, "y": 3}
        assert db.request("GET", "objects/pair")["ids"] == ["p"]
        db.restart()


def test_ids_types_and_spaces_do_not_run_into_each_other(db):
    ids = ["x", "X", "x\0", "x\0y", "x/y", "x%2Fy", "x y", "x+y", "#?&", "...", "é", "e\u0301", "🙂" * 128]
    places = [(space, ty, id) for space in (None, "Default") for ty in ("pair", "pairx") for id in ids]
    for space, ty in {place[:2] for place in places}:
        db.client(space).deploy(ty, module("pair"))
    for number, (space, ty, id) in enumerate(places):
        db.client(space).call(ty, id, "set_x", number)
    db.restart()
    assert [db.client(space).call(ty, id, "read_x") for space, ty, id in places] == list(range(len(places)))
    for id in ("", ".", "..", "n" * 513):
        with refused("invalid_request"):
            db.transact(("pair", id, "read_x"))


KEPT = {
    "bool": [True, False],
    "i32": [-(2**31), 2**31 - 1],
    "u32": [2**32 - 1],
    "i64": [-(2**63), 2**53 + 1],
    "u64": [2**64 - 1],
    "f32": [0.1, 3.4028235e38, "NaN", "-Infinity"],
    "f64": [5e-324, 1.7976931348623157e308, 1 / 3, "Infinity", "NaN"],
    "string": ["", 'a\0"\\\n\U0001f642', "long " * 200_000],
    "bytes": ["", base64.b64encode(bytes(range(256))).decode()],
    "json": [None, {"n": 2**80 + 1, "list": [[], {}, " a b "]}],
}
REFUSED = {
    "bool": [2, None],
    "i32": [2**31, -(2**31) - 1, 0.5, "", True, [1]],
    "u32": [-1, 2**32],
    "i64": [2**63, "9223372036854775808", "NaN"],
    "u64": [-1, 2**64],
    "f32": [1e39, "one"],
    "string": [5, None, "\ud800"],
    "bytes": ["not base64!", [1]],
}


def test_values_come_back_exactly(server):
    server.deploy("t", values())
    cases = [(ty, value) for ty, samples in KEPT.items() for value in samples]
    for number, (ty, value) in enumerate(cases):
        assert server.call("t", str(number), f"put_{ty}", value=value) == value
    server.restart()
    assert [(ty, server.get("t", str(number), ty)[ty]) for number, (ty, _) in enumerate(cases)] == cases


def test_a_value_that_does_not_fit_is_refused(server):
    server.deploy("t", values())
    for ty, samples in REFUSED.items():
        for value in samples:
            with refused("invalid_request"):
                server.call("t", "x", f"put_{ty}", value)
    with refused("invalid_request", "valu"):
        server.call("t", "x", "put_i32", valu=1)
    with refused("too_large"):
        server.call("t", "x", "put_string", "x" * (5 << 20))
    assert server.log() == []


def test_write_add_a_field_write_kill(server):
    server.deploy("t", numbers(old=("i64", 0)))
    server.call("t", "x", "set_old", 11)
    server.deploy("t", numbers(new=("i64", -1), old=("i64", 0)))
    server.transact(("t", "x", "set_new", 22), ("t", "y", "set_old", 33))
    server.restart()
    assert [server.get("t", id) for id in "xy"] == [{"old": 11, "new": 22}, {"old": 33, "new": -1}]
    assert [images(record) for record in server.log()] == [
        [("x", "old", 0, 11)],
        [("x", "new", -1, 22), ("y", "old", 0, 33)],
    ]


@pytest.mark.parametrize(
    ("second", "shown"),
    [({}, {}), ({"b": ("f32", 1)}, {"b": 1}), ({"b": ("i32", 2)}, {"b": 2})],
    ids=["dropped", "retyped", "another default"],
)
def test_a_deploy_that_changes_what_objects_show_needs_force(server, second, shown):
    server.deploy("t", numbers(a=("i32", 0), b=("i32", 1)))
    server.call("t", "x", "set_a", 7)
    changed = numbers(a=("i32", 0), **second)
    with refused("schema_conflict", "b"):
        server.deploy("t", changed)
    assert server.restart().get("t", "x") == {"a": 7, "b": 1}
    server.deploy("t", changed, force=True)
    assert server.restart().get("t", "x") == {"a": 7, **shown}


def test_what_is_dropped_does_not_come_back(server):
    both = numbers(a=("i32", 0), b=("i32", 1))
    server.deploy("t", both)
    server.transact(("t", "x", "set_a", 7), ("t", "x", "set_b", 8))
    server.deploy("t", numbers(a=("i32", 0)), force=True)
    server.restart().deploy("t", both)
    assert server.get("t", "x") == {"a": 7, "b": 1}
    server.request("DELETE", "types/t")
    with refused("not_found"):
        server.restart().get("t", "x")
    server.deploy("t", both)
    assert server.restart().get("t", "x") == {"a": 0, "b": 1}
    assert server.request("GET", "objects/t")["ids"] == []


def test_a_server_in_memory_writes_no_file(serve, tmp_path, monkeypatch):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    db = serve("--memory")
    db.deploy("pair", module("pair"))
    assert db.call(*P, "raise_x", 2) == 2
    assert [images(record) for record in db.log()] == [[("p", "x", 0, 2)]]
    assert db.restart().request("GET", "types") == {"types": []}
    assert list(empty.iterdir()) == []


def log_files(server):
    return sorted(server.data.rglob("*.log"))


@pytest.mark.folder
def test_a_second_server_on_the_folder_is_refused(db):
    assert "in use" in run(*db.command()[1:], ok=False).stderr
    assert db.call(*P, "raise_x", 1) == 1


@pytest.mark.folder
def test_a_new_log_file_that_lost_its_content(db):
    db.call(*P, "set_x", 9)
    following = db.log()[-1]["seq"] + 1
    db.kill()
    log_files(db)[-1].with_name(f"{following:020}.log").touch()
    assert db.start().call(*P, "raise_x", 1) == 10
    assert db.restart().call(*P, "read_x") == 10


@pytest.mark.folder
def test_compiled_code_that_lost_its_content(db):
    db.call(*P, "set_x", 9)
    db.kill()
    compiled = [file for file in (db.data / "code").rglob("*") if file.is_file()]
    assert compiled
    for file in compiled:
        file.write_bytes(b"")
    assert db.start().call(*P, "raise_x", 1) == 10


@pytest.mark.folder
def test_damage_in_the_middle_of_the_log_is_reported(server):
    server.deploy("t", values())
    for text in ("first", "the one to damage", "last"):
        server.call("t", text[0], "put_string", text)
    server.kill()
    file = log_files(server)[-1]
    file.write_bytes(file.read_bytes().replace(b"to damage", b"to dAmage"))
    server.start()
    for id in "ftl":
        with refused("storage_failed", file.name, "offset"):
            server.get("t", id)


@pytest.mark.folder
def test_disk_use_stays_within_the_retention(serve):
    db = serve("--log-retention", "4MiB")
    db.deploy("t", values())
    for _ in range(600):  # 24 MB of images
        db.call("t", "x", "put_bytes", last := base64.b64encode(os.urandom(20_000)).decode())
    assert sum(file.stat().st_size for file in log_files(db)) <= 4 << 20
    assert sum(file.stat().st_size for file in db.data.rglob("*")) < 8 << 20
    with refused("log_truncated"):
        db.log(after=0)
    assert db.log(limit=1)[0]["seq"] > 1
    assert db.restart().get("t", "x", "bytes") == {"bytes": last}
