"""The HTTP routes, their errors, and open transactions."""

import http.client
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import ACCOUNT, PATIENCE, background, eventually, parse, refused
from kinds import SHELF

DEPOSIT = "objects/account/a/deposit"


def test_types_and_objects(db):
    assert db.request("GET", "types") == {"types": ["account"]}
    assert db.request("GET", "types/account")["fields"]["balance"] == {"type": "i64", "default": 0}
    assert db.request("POST", DEPOSIT, [5]) == {"result": 5}
    assert db.call("account", "a", "deposit", amount="9007199254740988") == 9007199254740993
    assert db.explain("account", "a", "reward", 2**62) == {"balance": "read"}
    assert db.get("account", "a", "owner", "points") == {"owner": "nobody", "points": 0}
    assert db.delete("account", "a") == {}
    assert db.get("account", "a")["balance"] == 0
    assert db.request("DELETE", "types/account") == {}
    with refused("not_found", "account"):
        db.get("account", "a")


def test_transact_is_all_or_nothing(db):
    assert db.transact(("account", "a", "deposit", 5), ("account", "a", "visit")) == [5, None]
    with refused("rejected", "insufficient funds"):
        db.transact(("account", "b", "deposit", 6), ("account", "a", "withdraw", 6))
    assert db.get("account", "b")["balance"] == 0
    body = {"calls": [{"type": "account", "id": "a", "op": "get_balance"}]}
    assert db.request("POST", "transact", body, explain="true") == {"results": [5], "access": [{"balance": "read"}]}


def test_pages_of_ids_and_of_a_map(db):
    ids = ["a b", "a+b", "a/b", "é"]
    for id in ids:
        db.call("account", id, "deposit", 1)
    first = db.request("GET", "objects/account", limit=2)
    assert first["ids"] == ids[:2]
    assert db.request("GET", "objects/account", after=first["next"]) == {"ids": ids[2:], "next": None}
    assert db.request("GET", "objects/account?after=a+b&limit=1")["ids"] == ["a+b"]

    db.deploy("shelf", SHELF)
    db.transact(*[("shelf", "s", "put", key, key * 2) for key in (-1, 2, 10)])
    page = db.request("GET", "objects/shelf/s/stock", limit=2, reverse="true")
    assert page["entries"] == [{"key": 10, "value": 20}, {"key": 2, "value": 4}]
    rest = db.request("GET", "objects/shelf/s/stock", after=page["next"], reverse="true")
    assert rest == {"entries": [{"key": -1, "value": -2}], "next": None}


def test_only_a_deploy_creates_a_space(db):
    other = db.client("other")
    for request in (lambda: other.get("account", "a"), other.begin, other.log):
        with refused("not_found", "other"):
            request()
    with refused("invalid_module"):
        other.deploy("account", "(module")
    assert "deposit" in other.deploy("account", ACCOUNT, dry_run=True)["operations"]
    assert db.request("GET", "/v1/spaces") == {"spaces": ["default"]}
    other.deploy("account", ACCOUNT)
    other.call("account", "a", "deposit", 3)
    assert db.request("GET", "/v1/spaces") == {"spaces": ["default", "other"]}
    assert db.request("GET", "/v1/spaces/other/objects/account/a")["fields"]["balance"] == 3
    assert db.request("GET", "/v1/spaces/default/objects/account/a")["fields"]["balance"] == 0


def test_a_dry_run_changes_nothing(db):
    db.call("account", "a", "deposit", 5)
    smaller = '(module (global (export "points") (mut i64) (i64.const 0)))'
    changes = db.deploy("account", smaller, dry_run=True)["changes"]
    assert any(change["field"] == "balance" and change["destructive"] for change in changes)
    with refused("schema_conflict", "balance"):
        db.deploy("account", smaller)
    assert db.get("account", "a")["balance"] == 5
    db.deploy("account", smaller, force=True)
    assert db.get("account", "a") == {"points": 0}


def test_bodies_as_editors_and_shells_encode_them(db):
    transact = json.dumps({"calls": [{"type": "account", "id": "a", "op": "deposit", "args": [1]}]}, indent=1)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
        db.request("POST", "objects/account/a/rename", f'["é {encoding}"]\r\n'.encode(encoding))
        assert db.get("account", "a")["owner"] == f"é {encoding}"
        db.request("POST", "transact", transact.replace("\n", "\r\n").encode(encoding))
    connection = db.connect()
    connection.request("POST", "/v1/" + DEPOSIT, iter([b"[1", b"0]"]))
    assert parse(connection.getresponse().read()) == {"result": 14}


def test_bad_requests_name_their_cause_and_change_nothing(db):
    for method, path, body, code, word in [
        ("GET", "/nothing", None, "not_found", "/nothing"),
        ("POST", DEPOSIT + "/more", [1], "not_found", "route"),
        ("PATCH", "objects/account/a", [1], "invalid_request", "GET or DELETE"),
        ("POST", DEPOSIT + "?tnx=1", [1], "invalid_request", "tnx"),
        ("POST", DEPOSIT + "?txn=", [1], "not_found", "transaction"),
        ("POST", DEPOSIT + "?explain=maybe", [1], "invalid_request", "maybe"),
        ("POST", "transact?txn=1", {"calls": []}, "invalid_request", "txn"),
        ("GET", "log?after=1&after=2", None, "invalid_request", "twice"),
        ("GET", "log?limit=-1", None, "invalid_request", "limit"),
        ("POST", "objects/account/100%/deposit", [1], "invalid_request", "%25"),
        ("POST", "objects/account/%ff/deposit", [1], "invalid_request", "UTF-8"),
        ("POST", "objects/account/%2e%2e/deposit", [1], "invalid_request", "id"),
        ("POST", f"objects/account/{'x' * 513}/deposit", [1], "invalid_request", "512"),
        ("GET", "/v1/spaces/..%2Fx/types", None, "invalid_request", "name a space"),
        ("PUT", "types/_x", b"(module)", "invalid_request", "name a type"),
        ("POST", DEPOSIT, b"[1", "invalid_request", ""),
        ("POST", DEPOSIT, b'["\xff\xfe\xfd"]', "invalid_request", "UTF-8"),
        ("POST", DEPOSIT, b"[" * 100_000, "invalid_request", ""),
        ("POST", "transact", None, "invalid_request", "body"),
        ("POST", "transact", {"calls": []}, "invalid_request", "at least one"),
        ("POST", "transact", {"calls": [{"type": "account", "id": 5}]}, "invalid_request", "calls[0].id"),
        ("GET", "export?types=", None, "invalid_request", "no type"),
        ("GET", "socket", None, "invalid_request", "WebSocket"),
    ]:
        with refused(code, word):
            db.request(method, path, body)
    assert db.log() == []


@pytest.mark.parametrize(
    ("head", "status", "code"),
    [
        (b"GET /v1/objects/account/a b HTTP/1.1", 400, "invalid_request"),
        (b"GET /v1/objects/account/\xff HTTP/1.1", 400, "invalid_request"),
        (b"POST /v1/transact HTTP/1.1\r\nContent-Length: many", 400, "invalid_request"),
        (b"GET /" + b"x" * 1_000_000 + b" HTTP/1.1", 413, "too_large"),
    ],
    ids=["space", "bytes", "length", "long"],
)
def test_what_is_not_http_gets_the_same_shape_of_error(server, head, status, code):
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE) as raw:
        raw.sendall(head + b"\r\nHost: localhost\r\n\r\n")
        response = http.client.HTTPResponse(raw)
        response.begin()
        assert (response.status, parse(response.read())["error"]["code"]) == (status, code)


def test_a_refused_request_leaves_its_connection_usable(db):
    connection = db.connect()
    connection.connect()
    first = connection.sock
    for path, status in [("/v1/nothing", 404), (f"/v1/{DEPOSIT}?what", 400), (f"/v1/{DEPOSIT}", 200)]:
        connection.request("POST", path, b"[1]")
        response = connection.getresponse()
        response.read()
        assert (response.status, connection.sock) == (status, first)


def test_head_gives_the_status_of_get(db):
    assert [db.send("HEAD", path).status for path in ("/healthz", "/nothing", "types/account")] == [200, 404, 200]


def test_an_idempotency_key_takes_effect_once(db):
    def deposit(amount=5, key="k", **query):
        return db.request("POST", DEPOSIT, [amount], {"Idempotency-Key": key}, **query)["result"]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(deposit, [5] * 8)) == [5] * 8
    assert deposit(key="other") == 10
    db.restart()
    assert deposit() == 5
    with refused("invalid_request", "key"):
        deposit(6)
    with refused("invalid_request", "open transaction"):
        deposit(key="new", txn=db.begin().id)
    body = {"calls": [{"type": "account", "id": "a", "op": "deposit", "args": [1]}]}
    for _ in range(2):
        assert db.request("POST", "transact", body, {"Idempotency-Key": "t"}) == {"results": [11]}


def test_an_open_transaction_reads_its_own_writes(db):
    db.deploy("shelf", SHELF)
    db.call("account", "gone", "deposit", 1)
    txn = db.begin()
    txn.call("shelf", "s", "put", 1, 2)
    txn.delete("account", "gone")
    assert txn.request("GET", "objects/shelf/s/stock")["entries"] == [{"key": 1, "value": 2}]
    assert txn.get("account", "gone", "balance") == {"balance": 0}
    reader = db.blocks(db.locking.get, "account", "gone")
    assert txn.commit() == {}
    assert reader.result(PATIENCE)["balance"] == 0
    for again in (txn.commit, txn.abort):
        with refused("not_found"):
            again()


def test_a_transaction_is_unknown_in_another_space(db):
    other = db.client("other")
    other.deploy("account", ACCOUNT)
    txn = db.begin()
    with refused("not_found"):
        other.request("POST", DEPOSIT, [1], txn=txn.id)
    assert len(txn.id) >= 32
    txn.commit()


def test_any_failed_request_ends_the_transaction(db):
    for code, method, path, body in [
        ("rejected", "POST", "objects/account/a/withdraw", [9]),
        ("invalid_request", "POST", DEPOSIT, ["five"]),
        ("invalid_request", "POST", DEPOSIT, b"\xff\xff\xff"),
        ("invalid_request", "POST", DEPOSIT + "?what=1", [1]),
        ("invalid_request", "POST", "objects/account/%ff/deposit", [1]),
        ("not_found", "GET", "objects/nothing/a", None),
        ("too_large", "POST", DEPOSIT, b" " * (17 << 20)),
    ]:
        txn = db.begin()
        txn.call("account", "a", "deposit", 5)
        with refused(code):
            txn.request(method, path, body)
        assert db.locks() == []
        with refused("not_found"):
            txn.commit()
    assert db.log() == []


def test_a_second_request_waits_its_turn(db):
    holder, txn = db.begin(), db.begin()
    holder.call("account", "a", "deposit", 5)
    first = db.blocks(txn.call, "account", "a", "withdraw", 2)
    commit = background(txn.commit)
    eventually(lambda: b'commutant_waiting_requests{space="default"} 1' in db.send("GET", "/metrics").body)
    assert not commit.done()
    holder.commit()
    assert (first.result(PATIENCE), commit.result(PATIENCE)) == (3, {})
    assert db.get("account", "a")["balance"] == 3


def test_abort_does_not_wait_for_a_call_that_waits_or_runs(db):
    db.deploy("shelf", SHELF)
    holder, waiter, spinner = db.begin(), db.begin(), db.begin()
    holder.call("account", "a", "deposit", 5)
    waiting = db.blocks(waiter.call, "account", "a", "deposit", 1)
    spinning = background(spinner.call, "shelf", "s", "spin")
    eventually(lambda: any(held["type"] == "shelf" for held in db.locks()))
    for txn, call in ((waiter, waiting), (spinner, spinning)):
        assert txn.abort() == {}
        with refused("not_found", "aborted"):
            call.result(PATIENCE)
    assert [(held["type"], held["waiters"]) for held in db.locks()] == [("account", [])]


def test_a_client_that_goes_away_leaves_no_lock(db):
    holder, txn = db.begin(), db.begin()
    holder.call("account", "z", "deposit", 5)
    txn.call("account", "a", "deposit", 5)
    calls = [{"type": "account", "id": id, "op": "deposit", "args": [1]} for id in "bz"]
    one, two = db.connect(), db.connect()
    one.request("POST", f"/v1/objects/account/z/deposit?txn={txn.id}", b"[1]")
    two.request("POST", "/v1/transact", json.dumps({"calls": calls}))
    eventually(lambda: len(db.waiting()) == 2)
    one.close()
    two.close()
    eventually(lambda: [(held["id"], held["waiters"]) for held in db.locks()] == [("z", [])])
    holder.commit()
    assert [image["id"] for record in db.log() for image in record["images"]] == ["z"]


def test_only_a_transaction_without_a_request_is_idle(serve):
    db = serve("--idle-timeout", "1s", "--op-timeout", "2500ms")
    db.deploy("shelf", SHELF)
    idle = db.begin()
    idle.call("shelf", "idle", "write", "lost")
    with refused("limit_exceeded"):
        db.begin().call("shelf", "busy", "spin")
    assert db.get("shelf", "idle")["note"] == ""
    with refused("not_found"):
        idle.commit()
