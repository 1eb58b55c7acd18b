"""Who waits for whom, under each rule of the monitor."""

import json
import random

import pytest

from harness import PATIENCE, background, eventually, module, refused

P = ("pair", "p")
Q = ("pair", "q")


@pytest.fixture
def under(serve):
    def start(control, *flags):
        server = serve("--control", control, *flags)
        server.deploy("pair", module("pair"))
        return server

    return start


@pytest.fixture
def db(under, control):
    return under(control)


# A finished call of an open transaction, another's call, and the rules under which that call waits.
WAITS = [
    (("read_x",), ("read_x",), ""),
    (("read_x",), ("read_y",), ""),
    (("raise_x", 1), ("raise_y", 1), "object"),
    (("raise_x", 1), ("read_y",), "object"),
    (("read_x",), ("raise_y", 1), "object"),
    (("raise_x", 1), ("read_x",), "object static dynamic recoverable"),
    (("set_x", 1), ("set_x", 1), "object static dynamic recoverable"),
    (("read_x",), ("set_x", 1), "object static dynamic"),
    # The holder only read, or touched nothing, so it downgrades.
    (("floor_x", -1), ("read_x",), "object static"),
    (("maybe_copy", 0), ("raise_y", 1), "object static"),
    (("maybe_copy", 0), ("raise_x", 1), "object static"),
    (("floor_x", -1), ("floor_x", -1), "object static dynamic"),
    # The holder really wrote. A call waits for its static vector, whatever it goes on to do.
    (("floor_x", 1), ("read_x",), "object static dynamic recoverable"),
    (("raise_y", 1), ("maybe_copy", 0), "object static dynamic recoverable"),
]


def test_which_calls_wait(db, control):
    for number, (held, wanted, rules) in enumerate(WAITS):
        holder, other = db.begin(), db.begin()
        holder.call("pair", str(number), *held)
        call = db.watch(other.call, "pair", str(number), *wanted)
        assert (not call.done()) == (control in rules.split()), (held, wanted)
        db.proceeds(db.call, "pair", f"not {number}", *wanted)
        holder.commit()
        call.result(PATIENCE)
        other.commit()
    assert db.locks() == []


def test_a_transaction_never_waits_for_itself(db):
    txn = db.begin()
    assert txn.call(*P, "read_x") == 0
    queued = db.blocks(db.call, *P, "raise_x", 10)
    assert db.proceeds(txn.call, *P, "raise_x", 2) == 2
    assert db.proceeds(txn.get, *P) == {"x": 2, "y": 3}
    txn.commit()
    assert queued.result(PATIENCE) == 12


def test_a_downgrade_keeps_what_earlier_calls_took(db):
    txn = db.begin()
    txn.call(*P, "maybe_copy", 1)
    txn.call(*P, "maybe_copy", 0)
    reader = db.blocks(db.locking.call, *P, "read_y")
    txn.abort()
    assert reader.result(PATIENCE) == 3


def test_readers_queue_behind_a_waiting_writer(db):
    early = db.begin()
    early.call(*P, "read_x")
    writer = db.blocks(db.call, *P, "set_x", 8)
    late = [db.blocks(db.locking.call, *P, "read_x"), db.blocks(db.locking.get, *P, "x")]
    early.commit()
    writer.result(PATIENCE)
    assert [reader.result(PATIENCE) for reader in late] == [8, {"x": 8}]


def test_a_read_of_some_fields_locks_only_those(under):
    db = under("dynamic")
    txn = db.begin()
    txn.call(*P, "set_x", 4)
    assert db.proceeds(db.locking.get, *P, "y") == {"y": 3}
    whole = db.blocks(db.locking.get, *P)
    txn.commit()
    assert whole.result(PATIENCE) == {"x": 4, "y": 3}


def test_a_delete_waits_for_readers_and_can_be_aborted(db):
    db.call(*P, "raise_y", 1)
    txn = db.begin()
    txn.delete(*P)
    assert txn.call(*P, "read_y") == 3
    txn.abort()
    reader = db.begin()
    assert reader.call(*P, "read_y") == 4
    delete = db.blocks(db.delete, *P)
    reader.commit()
    assert delete.result(PATIENCE) == {}
    assert db.call(*P, "read_y") == 3


def test_calls_on_one_object_run_at_the_same_time(under):
    db = under("dynamic")
    spinning = background(db.call, *P, "spin")
    eventually(db.locks, "the endless call to start")
    assert db.proceeds(db.call, *P, "raise_y", 1) == 4
    assert not spinning.done()


def test_a_recoverable_writer_commits_after_every_reader(under):
    db = under("recoverable")
    readers, writer = [db.begin(), db.begin()], db.begin()
    for reader in readers:
        reader.call(*P, "read_x")
    assert db.proceeds(writer.call, *P, "raise_x", 6) == 6
    commit = db.blocks(writer.commit)
    readers[0].commit()
    assert db.proceeds(readers[1].call, *P, "read_x") == 0
    assert not commit.done()
    readers[1].commit()
    commit.result(PATIENCE)
    assert db.call(*P, "read_x") == 6


def finish(txn, *call):
    txn.call(*call)
    txn.commit()


def assert_one_victim(futures):
    errors = [future.exception(PATIENCE) for future in futures]
    assert [(error.code, error.retryable) for error in errors if error] == [("deadlock", True)]


def test_two_upgrades_deadlock(db):
    one, two = db.begin(), db.begin()
    for txn in (one, two):
        txn.call(*P, "read_x")
    assert_one_victim([db.blocks(finish, one, *P, "raise_x", 1), background(finish, two, *P, "raise_x", 1)])
    assert db.call(*P, "read_x") == 1


def test_a_ring_of_three_has_one_victim(db):
    ring = [db.begin() for _ in range(3)]
    for number, txn in enumerate(ring):
        txn.call("pair", str(number), "raise_x", 1)
    futures = [db.blocks(finish, ring[number], "pair", str(number + 1), "raise_x", 1) for number in (0, 1)]
    assert_one_victim([*futures, background(finish, ring[2], "pair", "0", "raise_x", 1)])
    assert sum(db.call("pair", str(number), "read_x") for number in range(3)) == 4


def test_a_transact_in_a_cycle_is_never_the_one_that_fails(db):
    txn = db.begin()
    txn.call(*Q, "raise_x", 1)
    transact = db.blocks(db.transact, (*P, "raise_x", 10), (*Q, "raise_x", 10))
    error = background(finish, txn, *P, "raise_x", 1).exception(PATIENCE)
    assert error is None or error.code == "deadlock"
    assert transact.result(PATIENCE) == ([10, 10] if error else [11, 11])


def test_transacts_in_any_order_all_succeed_and_keep_the_sum(db):
    ids = "abcd"
    db.transact(*(("pair", id, "set_x", 1000) for id in ids))

    def client(seed):
        chance = random.Random(seed)
        for _ in range(40):
            source, target, seen = chance.sample(ids, 3)
            db.transact(("pair", seen, "floor_x", 0), ("pair", source, "lower_x", 2), ("pair", target, "raise_x", 2))
            assert sum(db.transact(*(("pair", id, "read_x") for id in chance.sample(ids, 4)))) == 4000

    for future in [background(client, seed) for seed in range(6)]:
        future.result(PATIENCE)


def test_a_lock_timeout_ends_the_whole_transaction(under):
    db = under("dynamic", "--lock-timeout", "100ms")
    holder, waiter = db.begin(), db.begin()
    holder.call(*P, "set_x", 1)
    waiter.call(*Q, "set_x", 1)
    with refused("lock_timeout"):
        waiter.call(*P, "read_x")
    with refused("not_found"):
        waiter.commit()
    holder.commit()
    assert db.transact((*P, "read_x"), (*Q, "read_x")) == [1, 0]


def test_an_idle_transaction_gives_up_its_locks(under):
    db = under("dynamic", "--idle-timeout", "2s")
    txn = db.begin()
    txn.call(*P, "set_x", 1)
    assert db.locking.call(*P, "read_x") == 0
    with refused("not_found"):
        txn.commit()


def test_a_client_that_hangs_up_leaves_the_queue(db):
    holder = db.begin()
    holder.call(*P, "set_x", 1)
    connection = db.connect()
    connection.request("POST", "/v1/objects/pair/p/raise_x", json.dumps([100]))
    eventually(db.waiting, "the call to wait")
    connection.close()
    eventually(lambda: not db.waiting(), "the call to leave")
    holder.commit()
    assert db.call(*P, "read_x") == 1


def test_a_transaction_sees_one_version_of_a_type(db):
    txn = db.begin()
    assert txn.call(*P, "raise_x", 5) == 5
    deploy = background(db.deploy, "pair", module("pair").replace("i64.add", "i64.mul"))
    for expected in range(6, 100):
        assert txn.call(*P, "raise_x", 1) == expected
    txn.commit()
    deploy.result(PATIENCE)
    assert db.call(*P, "raise_x", 2) == 198
