"""The pipelined WebSocket protocol."""

import json
import random
import struct

import pytest
from websockets.exceptions import InvalidStatus

from harness import ACCOUNT, PATIENCE, eventually, refused
from kinds import SHELF
from sockets import Socket, binary, call, packed, sized, text


@pytest.fixture
def socket(db):
    with Socket(db) as socket:
        yield socket


def test_all_that_http_does_with_objects(db, socket):
    db.deploy("shelf", SHELF)
    assert socket.ask(call=call("deposit", 2**53 + 1)) == {"result": 2**53 + 1}
    assert socket.ask(call=call("get_balance", id="b"), explain=True) == {"result": 0, "access": {"balance": "read"}}
    puts = [call("put", key, -key, type="shelf") for key in (1, 2, 3)]
    assert socket.ask(transact=puts) == {"results": [None] * 3}
    assert socket.ask(get={"type": "account", "id": "a", "fields": ["owner"]}) == {"fields": {"owner": "nobody"}}
    page = socket.ask(entries={"type": "shelf", "id": "a", "field": "stock", "after": 1, "limit": 1})
    assert page == {"entries": [{"key": 2, "value": -2}], "next": "2"}
    assert socket.ask(objects={"type": "account"}) == {"ids": ["a"], "next": None}
    assert socket.ask(delete={"type": "account", "id": "a"}) == {}
    with refused("rejected", "insufficient funds"):
        socket.ask(call=call("withdraw", 1))


def test_each_of_many_requests_gets_its_reply_and_lasts(db, socket):
    ids = [id for _ in range(30) for id in socket.send_all([{"call": call("deposit", 1)}] * 200)]
    assert sorted(socket.reply(id)["result"] for id in ids) == list(range(1, 6001))
    assert db.restart().get("account", "a")["balance"] == 6000


def test_a_waiting_or_slow_request_holds_up_no_other(db, socket):
    db.deploy("shelf", SHELF)
    holder = db.begin()
    holder.call("account", "a", "deposit", 5)
    requests = [call("spin", type="shelf"), call("withdraw", 2), call("deposit", 1, id="b")]
    _, waiting, free = socket.send_all([{"call": request} for request in requests])
    assert socket.reply(free) == {"result": 1}
    assert socket.replies == {}
    holder.commit()
    assert socket.reply(waiting) == {"result": 3}


def test_a_transaction_runs_in_the_order_sent(db, socket):
    holder = db.begin()
    holder.call("account", "a", "deposit", 1)
    txn = socket.send(begin={})
    ids = socket.send_all([{"txn": txn, "call": call("deposit", 1)}] * 500 + [{"commit": txn}])
    eventually(db.waiting)
    holder.commit()
    assert [socket.reply(id) for id in ids] == [{"result": n} for n in range(2, 502)] + [{}]
    assert len(db.log()) == 2


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("rejected", {"call": call("withdraw", 9)}),
        ("invalid_request", {"call": {"type": "account"}}),
        ("invalid_request", {"transact": [call("visit")]}),
    ],
)
def test_a_commit_sent_behind_a_failure_does_not_happen(db, socket, code, fault):
    txn = socket.begin()
    socket.ask(txn=txn, call=call("deposit", 5))
    failed, commit = socket.send_all([{"txn": txn} | fault, {"commit": txn}])
    with refused(code):
        socket.reply(failed)
    with refused("not_found"):
        socket.reply(commit)
    assert (db.log(), db.locks()) == ([], [])


def test_abort_passes_the_requests_ahead_of_it(db, socket):
    db.begin().call("account", "a", "deposit", 1)
    txn = socket.begin()
    *calls, abort = socket.send_all([{"txn": txn, "call": call("deposit", 1)}] * 2 + [{"abort": txn}])
    assert socket.reply(abort) == {}
    for id in calls:
        with refused("not_found", "aborted"):
            socket.reply(id)
    assert db.waiting() == set()


def test_a_transaction_belongs_to_its_socket_and_ends_with_it(db, socket):
    txn = socket.begin()
    socket.ask(txn=txn, call=call("deposit", 5))
    with Socket(db) as other, refused("not_found"):
        other.ask(commit=txn)
    reader = db.blocks(db.locking.get, "account", "a")
    socket.link.close()
    assert reader.result(PATIENCE)["balance"] == 0


def test_a_full_socket_still_reads_a_commit(socket):
    txn = socket.begin()
    socket.ask(txn=txn, call=call("deposit", 1))
    *ids, commit = socket.send_all([{"call": call("deposit", 1)}] * 1500 + [{"commit": txn}])
    assert socket.reply(commit) == {}
    errors = [reply["error"] for reply in map(socket.raw_reply, ids) if "error" in reply]
    assert {error["code"] for error in errors} == {"overloaded"}
    assert len(errors) == 1500 - 1024
    assert socket.ask(call=call("get_balance")) == {"result": 1025}


def test_a_full_socket_without_a_transaction_only_pauses(db, socket):
    holder = db.begin()
    holder.call("account", "a", "deposit", 1)
    ids = socket.send_all([{"call": call("deposit", 1)}] * 1500)
    eventually(lambda: len(db.waiting()) == 1024)
    holder.commit()
    assert sorted(socket.reply(id)["result"] for id in ids) == list(range(2, 1502))


def test_large_replies_all_arrive(db, socket):
    db.deploy("shelf", SHELF)
    socket.ask(call=call("write", "x" * 500_000, type="shelf"))
    ids = socket.send_all([{"get": {"type": "shelf", "id": "a"}}] * 30)
    assert [len(socket.reply(id)["fields"]["note"]) for id in ids] == [500_000] * 30


def test_idempotency_keys_are_shared_with_http(db, socket):
    ids = socket.send_all([{"call": call("deposit", 5), "key": "k"}] * 3)
    assert [socket.reply(id) for id in ids] == [{"result": 5}] * 3
    assert db.request("POST", "objects/account/a/deposit", [5], {"Idempotency-Key": "k"}) == {"result": 5}
    with refused("invalid_request", "key"):
        socket.ask(call=call("deposit", 6), key="k")


def test_binary_messages(db, socket):
    deposit, rename = ("account", "é", "deposit", packed(7)), ("account", "é", "rename", b"\x07" + sized(b"Ada"))
    socket.link.send(binary(2**64 - 1, deposit, rename) + binary(101, ("account", "b", "withdraw", packed(1))))
    assert socket.reply(2**64 - 1) == {"packed": [packed(7), b""]}
    with refused("rejected", "insufficient funds"):
        socket.reply(101)
    for id in (102, 103):
        socket.link.send(binary(id, deposit, kind=b"\x01" + text("key")))
        assert socket.reply(id) == {"packed": [packed(14)]}
    txn = socket.begin()
    socket.link.send(binary(104, deposit, kind=struct.pack("<BQ", 2, txn)))
    assert socket.reply(104) == {"packed": [packed(21)]}
    socket.ask(abort=txn)
    assert db.get("account", "é", "balance", "owner") == {"balance": 14, "owner": "Ada"}


def test_a_long_binary_message_of_hot_cold_and_failing_transfers(db, socket):
    choose, balances, expected, message = random.Random(1), [0] * 200, {}, b""
    for id in range(1, 3001):
        payer, payee = (choose.randrange(choose.choice((3, 200))) for _ in range(2))
        calls = [("account", str(payee), "deposit", packed(2)), ("account", str(payer), "withdraw", packed(1))]
        if id % 100 == 0:
            calls.append(("account", "empty", "withdraw", packed(1)))
        else:
            # What is cold may be passed by later requests, so each pays out only what it has just paid in.
            calls.insert(0, ("account", str(payer), "deposit", packed(1)))
            balances[payee] += 2
        expected[id] = "error" if id % 100 == 0 else "packed"
        message += binary(id, *calls)
    socket.link.send(message)
    assert {id: next(iter(socket.raw_reply(id))) for id in expected} == expected
    assert db.transact(*(("account", str(id), "get_balance") for id in range(200))) == balances


def test_a_faulty_request_with_an_id_is_answered_and_the_socket_goes_on(socket):
    for request, word in [
        ({}, "exactly one"),
        ({"call": call("visit"), "begin": {}}, "exactly one"),
        ({"call": call("visit"), "tnx": 1}, "tnx"),
        ({"get": {"type": "account", "id": 5}}, "get.id"),
        ({"begin": {}, "key": "k"}, "key"),
        ({"transact": []}, "at least one"),
    ]:
        with refused("invalid_request", word):
            socket.ask(**request)
    for request, word in [(binary(100, kind=b"\x09"), "kind"), (binary(100, ("t", "i", "o", b"\x63")), "tag")]:
        socket.link.send(request)
        with refused("invalid_request", word):
            socket.reply(100)
    assert socket.ask(call=call("deposit", 1)) == {"result": 1}


@pytest.mark.parametrize(
    ("message", "code", "close"),
    [
        ("{", "invalid_request", 1007),
        (json.dumps({"id": "x", "begin": {}}), "invalid_request", 1007),
        (b"\xff\xff\xff\xff", "invalid_request", 1007),
        (" " * (17 << 20), "too_large", 1009),
    ],
    ids=["json", "id", "binary", "huge"],
)
def test_a_message_without_an_id_closes_the_socket(db, socket, message, code, close):
    socket.ask(txn=socket.begin(), call=call("deposit", 5))
    before = socket.send(call=call("deposit", 1))
    socket.link.send(message)
    assert socket.close_code() == close
    assert socket.reply(before) == {"result": 1}
    with refused(code):
        socket.reply(None)
    assert db.locks() == []


def test_a_socket_addresses_one_space(db):
    other = db.client("other")
    with pytest.raises(InvalidStatus, match="404"):
        Socket(other)
    other.deploy("account", ACCOUNT)
    with Socket(other) as socket:
        socket.ask(call=call("deposit", 4))
    assert [client.get("account", "a")["balance"] for client in (db, other)] == [0, 4]
