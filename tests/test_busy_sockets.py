"""Sockets that use up their turns. The order in which they get the next is tested in `server/socket/pace.rs`."""

import os
from contextlib import ExitStack

import pytest

from harness import ACCOUNT
from sockets import Socket, binary, call, packed

# More than a space has permits.
SOCKETS = 2 * os.cpu_count() + 6
CALLS = 1500

# Its call takes a good part of a tick, but is not long.
SLOW = """(module
  (global $n (export "n") (mut i64) (i64.const 0))
  (func (export "deposit") (param i64) (local $i i32)
    (loop (br_if 0 (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 200000))))
    (global.set $n (local.get 0))))"""


@pytest.fixture
def db(serve):
    # On a busy machine calls can seem long, and then count as waiting.
    server = serve("--max-waiting", SOCKETS * CALLS * 2)
    server.deploy("account", ACCOUNT)
    return server


def flood(socket, id):
    socket.link.send(b"".join(binary(n, ("account", id, "deposit", packed(1))) for n in range(CALLS)))


def test_more_busy_sockets_than_permits_all_finish(db):
    other = db.client("other")
    other.deploy("account", ACCOUNT)
    with ExitStack() as stack:
        sockets = [stack.enter_context(Socket(db)) for _ in range(SOCKETS)]
        for n, socket in enumerate(sockets):
            flood(socket, f"a{n}")
        assert other.call("account", "a", "deposit", 1) == 1
        for socket in sockets:
            assert {socket.reply(n)["packed"][0] for n in range(CALLS)} == {packed(n + 1) for n in range(CALLS)}


def test_sockets_that_wait_or_have_gone_hold_no_permit(db):
    holder = db.begin()
    holder.call("account", "locked", "deposit", 1)
    with ExitStack() as stack:
        stuck = [stack.enter_context(Socket(db)) for _ in range(SOCKETS)]
        for socket in stuck:
            socket.send_all([{"call": call("get_balance")}] * 500 + [{"call": call("deposit", 1, id="locked")}] * 50)
        for n in range(SOCKETS):
            with Socket(db) as leaving:
                flood(leaving, f"gone{n}")
        with Socket(db) as socket:
            flood(socket, "free")
            assert len({socket.reply(n)["packed"][0] for n in range(CALLS)}) == CALLS
        holder.commit()
        results = [socket.reply(id)["result"] for socket in stuck for id in range(501, 551)]
    assert sorted(results) == list(range(2, 2 + 50 * SOCKETS))


def test_slow_calls_are_read_no_faster_than_they_run(serve):
    """They make the space heavy. Nothing here waits for a lock, so nothing should pile up and be refused."""
    db = serve()
    db.deploy("account", SLOW)
    with ExitStack() as stack:
        sockets = [stack.enter_context(Socket(db)) for _ in range(8)]
        for n, socket in enumerate(sockets):
            flood(socket, f"a{n}")
        assert [socket.raw_reply(n) for socket in sockets for n in range(CALLS)] == [{"packed": [b""]}] * 8 * CALLS
