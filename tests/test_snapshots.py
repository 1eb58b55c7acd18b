"""Reads that take no locks: single requests and read-only transactions, over HTTP and the socket."""

import pytest

from guests import build, new
from harness import ACCOUNT, PATIENCE, background, eventually, refused
from kinds import SHELF
from loads import ACCOUNTS, TOTAL, fund, transfers
from scrapes import metrics
from sockets import Socket, binary, call, packed
from wat import numbers


def waits(db):
    """How often any call has waited for a lock, or stood aside for one."""
    queued = sum(pair["waits"] for pair in db.request("GET", "contention")["contention"])
    return queued + metrics(db)["ways_total", "lobby"]


def stock(reader, **page):
    entries = reader.request("GET", "objects/shelf/s/stock", **page)["entries"]
    return [(entry["key"], entry["value"]) for entry in entries]


def test_a_paused_reader_keeps_its_moment_and_holds_up_no_writer(serve, control):
    db = serve("--control", control)
    db.deploy("account", ACCOUNT)
    db.transact(("account", "a", "deposit", 5), ("account", "b", "deposit", 7))
    reader = db.begin(read_only=True)
    assert reader.call("account", "a", "get_balance") == reader.get("account", "a")["balance"] == 5
    assert db.locks() == []
    db.proceeds(db.transact, ("account", "a", "withdraw", 5), ("account", "new", "deposit", 5))
    db.proceeds(db.delete, "account", "b")
    assert [reader.call("account", id, "get_balance") for id in ("a", "b", "new")] == [5, 7, 0]
    assert reader.commit() == {}
    assert [db.call("account", id, "get_balance") for id in ("a", "b", "new")] == [0, 0, 5]
    assert waits(db) == 0


def test_no_read_waits_for_an_open_writer(serve, control):
    db = serve("--control", control)
    db.deploy("account", ACCOUNT)
    db.deploy("shelf", SHELF)
    db.transact(("account", "a", "deposit", 5), ("shelf", "s", "put", 1, 1))
    writer = db.begin()
    writer.call("account", "a", "deposit", 1)
    writer.call("shelf", "s", "put", 1, 2)
    earlier, before = db.begin(read_only=True), metrics(db)["ways_total", "snapshot"]
    for reader in (db, earlier):
        assert db.proceeds(reader.call, "account", "a", "get_balance") == 5
        assert db.proceeds(reader.get, "account", "a", "balance") == {"balance": 5}
        assert db.proceeds(stock, reader) == [(1, 1)]
    assert db.proceeds(db.transact, ("account", "a", "get_balance"), ("account", "b", "get_balance")) == [5, 0]
    assert metrics(db)["ways_total", "snapshot"] == before + 4
    writer.commit()
    later = db.begin(read_only=True)
    assert [reader.call("account", "a", "get_balance") for reader in (earlier, later, db)] == [5, 6, 6]
    assert waits(db) == 0


@pytest.mark.parametrize("query", [{}, {"read_only": "false"}])
def test_any_other_open_transaction_locks_what_it_reads(db, query):
    id = db.request("POST", "transactions", **query)["id"]
    db.request("POST", "objects/account/a/get_balance", txn=id)
    writer = db.blocks(db.call, "account", "a", "deposit", 1)
    db.request("POST", f"transactions/{id}/commit")
    assert writer.result(PATIENCE) == 1
    assert waits(db) > 0


def test_polling_never_makes_a_writer_wait(db):
    db.deploy("shelf", SHELF)

    def write():
        for n in range(150):
            db.call("account", "a", "deposit", 1)
            txn = db.begin()
            txn.call("account", "a", "withdraw", 1)
            txn.call("shelf", "s", "put", n, n)
            txn.commit()

    writer, seen = background(write), []
    while not writer.done():
        assert {db.get("account", "a")["balance"], db.call("account", "a", "get_balance")} <= {0, 1}
        seen.append(len(stock(db, limit=1000)))
    writer.result()
    assert seen == sorted(seen) and len(set(seen)) > 1
    assert waits(db) == 0


def test_readers_see_whole_transfers(db):
    fund(db)
    states = set()

    def read():
        reader = db.begin(read_only=True)
        stepwise = tuple(reader.get("account", id, "balance")["balance"] for id in ACCOUNTS)
        reader.commit()
        assert sum(stepwise) == sum(db.transact(*(("account", id, "get_balance") for id in ACCOUNTS))) == TOTAL
        states.add(stepwise)
        return len(states) >= 25

    with transfers(db):
        eventually(read, "the readers to meet 25 states")


def test_the_pages_of_a_map_are_of_one_moment(server):
    server.deploy("shelf", SHELF)
    server.transact(*(("shelf", "s", "put", key, key) for key in (2, 4, 6)))
    reader = server.begin(read_only=True)
    assert stock(reader, limit=1) == [(2, 2)]
    server.transact(*(("shelf", "s", "put", key, 0) for key in (3, 4, 9)))
    assert stock(reader, after=2) == [(4, 4), (6, 6)]
    server.delete("shelf", "s")
    assert stock(reader, reverse="true") == [(6, 6), (4, 4), (2, 2)]
    assert reader.get("shelf", "s", "stock") == {"stock": {"length": 3}}
    assert stock(server) == []


def test_a_write_is_refused_and_ends_a_read_only_transaction(db):
    db.deploy("shelf", SHELF)
    db.call("account", "a", "deposit", 5)
    log = db.log()
    for write in (
        lambda txn: txn.call("account", "a", "deposit", 1),
        lambda txn: txn.call("account", "a", "visit"),
        lambda txn: txn.call("shelf", "s", "put", 1, 1),
        lambda txn: txn.call("shelf", "s", "remind"),
        lambda txn: txn.delete("account", "a"),
    ):
        reader = db.begin(read_only=True)
        with refused("invalid_request", "read-only"):
            write(reader)
        with refused("not_found"):
            reader.commit()
    assert db.log() == log and db.request("GET", "timers") == {"timers": []}


def test_a_misspelt_option_opens_no_transaction(db):
    for query in ({"read_only": "yes"}, {"readonly": "true"}):
        with refused("invalid_request", "read_only"):
            db.request("POST", "transactions", **query)
    with Socket(db) as socket:
        for begin in ({"read_only": "yes"}, {"readonly": True}):
            with refused("invalid_request"):
                socket.ask(begin=begin)
    assert metrics(db)["open_transactions", "default"] == 0


def test_a_read_only_transaction_on_the_socket(db):
    db.call("account", "a", "deposit", 5)
    with Socket(db) as socket:
        txn = socket.send(begin={"read_only": True})
        assert socket.ask(txn=txn, call=call("get_balance")) == {"result": 5}
        assert db.locks() == []
        db.proceeds(db.call, "account", "a", "deposit", 1)
        assert socket.ask(txn=txn, get={"type": "account", "id": "a"})["fields"]["balance"] == 5
        socket.link.send(binary(1000, ("account", "a", "get_balance", b""), kind=b"\2" + txn.to_bytes(8, "little")))
        assert socket.reply(1000) == {"packed": [packed(5)]}
        with refused("invalid_request", "read-only"):
            socket.ask(txn=txn, call=call("deposit", 1))
        assert socket.ask(txn=socket.send(begin={"read_only": False}), call=call("deposit", 1)) == {"result": 7}


def test_the_oldest_reader_ends_when_old_values_pass_their_limit(serve):
    db = serve("--snapshot-memory", "100KiB")
    db.deploy("shelf", SHELF)
    first, second = "1" * 60_000, "2" * 60_000
    db.call("shelf", "s", "write", first)
    oldest = db.begin(read_only=True)
    db.call("shelf", "s", "write", second)
    assert oldest.get("shelf", "s", "note") == {"note": first}
    assert 60_000 < metrics(db)["snapshot_bytes",] <= 102_400
    younger = db.begin(read_only=True)
    db.proceeds(db.call, "shelf", "s", "write", "third")
    with refused("overloaded", "snapshot", "102400"):
        oldest.get("shelf", "s", "note")
    assert younger.get("shelf", "s", "note") == {"note": second}
    younger.commit()
    assert metrics(db)["snapshot_bytes",] == 0


def test_a_deploy_that_drops_data_ends_readers_and_does_not_wait_for_them(server):
    server.deploy("pair", numbers(x=("i64", 0), y=("i64", 0)))
    server.call("pair", "p", "set_y", 1)
    reader = server.begin(read_only=True)
    assert reader.get("pair", "p") == {"x": 0, "y": 1}
    server.proceeds(server.deploy, "pair", numbers(x=("i64", 0)), force=True)
    with refused("overloaded", "deploy"):
        reader.get("pair", "p")
    assert server.begin(read_only=True).get("pair", "p") == {"x": 0}


@pytest.mark.parametrize("language", ["go", "javascript"])
def test_a_call_that_turns_out_only_to_read_does_not_wait(server, tmp_path, language):
    assert server.deploy("account", build(new(language, tmp_path / "account")))["locking"] == "access"
    server.call("account", "a", "deposit", 5)
    writer, reader = server.begin(), server.begin(read_only=True)
    writer.call("account", "a", "deposit", 10)
    assert server.proceeds(server.call, "account", "a", "describe") == "nobody has 5"
    # This operation usually writes, and only this call of it does not.
    for _ in range(20):
        server.transact(("account", "b", "deposit", 1))
    for _ in range(20):
        server.call("account", "b", "withdraw", 1)
    with refused("rejected", "insufficient funds"):
        server.proceeds(server.call, "account", "a", "withdraw", 6)
    assert server.request("GET", "contention") == {"contention": []}

    waiter = server.blocks(server.call, "account", "a", "withdraw", 1)
    writer.commit()
    assert waiter.result(PATIENCE) == 14
    assert reader.call("account", "a", "describe") == "nobody has 5"
    with refused("invalid_request", "read-only"):
        reader.call("account", "a", "deposit", 1)
