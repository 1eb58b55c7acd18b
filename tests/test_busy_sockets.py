"""Sockets that use up their turns. The order in which they get the next is tested in `server/socket/pace.rs`."""

import os
from contextlib import ExitStack

from harness import ACCOUNT
from sockets import Socket, binary, call, packed

# More than a space has permits.
SOCKETS = 2 * os.cpu_count() + 6
CALLS = 1500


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
