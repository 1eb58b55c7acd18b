"""`--max-transaction-time`. The tests wait for the limit to pass, and assert nothing about when it does."""

import pytest

from harness import ACCOUNT, eventually, refused
from kinds import SHELF
from scrapes import metrics
from sockets import Socket, call

FLAG = "--max-transaction-time"


def until_all_have_ended(db):
    eventually(lambda: metrics(db)["open_transactions", "default"] == 0, "the transactions to end")


@pytest.fixture
def db(serve):
    server = serve(FLAG, "1s")
    server.deploy("account", ACCOUNT)
    return server


@pytest.mark.parametrize("read_only", [False, True])
def test_a_transaction_ends_however_busy_it_is(db, read_only):
    txn = db.begin(read_only=read_only)
    with refused("not_found", FLAG):
        eventually(lambda: txn.call("account", "a", "get_balance"), "the transaction to end")


def test_a_client_that_paused_is_told_why_and_nothing_remains(db):
    txn = db.begin()
    with Socket(db) as socket:
        begun = socket.begin()
        socket.send(txn=begun, call=call("deposit", 1, id="b"))
        db.send("POST", "objects/account/a/deposit", [1], txn=txn.id)
        until_all_have_ended(db)
        assert db.proceeds(db.transact, ("account", "a", "deposit", 5), ("account", "b", "deposit", 5)) == [5, 5]
        for request in (lambda: txn.get("account", "a"), txn.commit, txn.abort, lambda: socket.ask(commit=begun)):
            with refused("not_found", FLAG):
                request()


def test_it_ends_in_the_middle_of_a_call(db):
    db.deploy("shelf", SHELF)
    with refused("not_found", FLAG):
        db.begin().call("shelf", "s", "spin")
    eventually(lambda: db.locks() == [], "its locks to be free")
    assert db.get("shelf", "s", "spins") == {"spins": 0}


def test_a_single_call_may_take_longer(serve):
    db = serve(FLAG, "1ms", "--op-timeout", "300ms")
    db.deploy("shelf", SHELF)
    with refused("limit_exceeded"):
        db.call("shelf", "s", "spin")


def test_only_so_many_expired_transactions_are_remembered(serve):
    db = serve("--max-transactions", "1", env={"COMMUTANT_MAX_TRANSACTION_TIME": "10ms"})
    first = db.begin()
    until_all_have_ended(db)
    second = db.begin()
    until_all_have_ended(db)
    eventually(lambda: b"no such" in db.send("POST", f"transactions/{second.id}/abort").body, "it to be forgotten")
    with refused("not_found", FLAG):
        first.commit()


def test_a_limit_of_zero_is_refused(cli):
    assert "above zero" in cli("serve", "--memory", "--listen", "127.0.0.1:0", FLAG, "0s", ok=False).stderr
