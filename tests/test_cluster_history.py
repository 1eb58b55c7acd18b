"""Three nodes under a bank's workload, while owners are killed, paused and cut off, and PostgreSQL crashes.

Each transfer also counts itself, and each audit reads that count, so the replies say what the serial order is. The
check is that this order explains every reply, keeps to real time, and has no transfer that nobody was told of.
"""

import itertools
import random
import threading
import time
from collections import namedtuple

import pytest

from harness import DISCONNECTED, PATIENCE, ApiError, background, eventually
from nodes import pause, persist, resume

pytestmark = pytest.mark.cluster

BANK = """(module
  (global $n (export "n") (mut i64) (i64.const 0))
  (func (export "add") (param i64) (result i64) (global.set $n (i64.add (global.get $n) (local.get 0))) (global.get $n))
  (func (export "read") (result i64) (global.get $n)))"""
SPACES = ("default", "north", "south")
ACCOUNTS = "abcd"
AUDIT = [("bank", id, "read") for id in ("count", *ACCOUNTS)]

# `moves` is empty for an audit. `balances` are what the reply showed.
Seen = namedtuple("Seen", "count moves balances began ended")


def transfer(client, rng):
    amount, (payer, payee), began = rng.randrange(1, 100), rng.sample(ACCOUNTS, 2), time.monotonic()
    moves = {payer: -amount, payee: amount}
    count, *after = persist(client, ("bank", "count", "add", 1), *(("bank", id, "add", n) for id, n in moves.items()))
    return Seen(count, moves, dict(zip(moves, after, strict=True)), began, time.monotonic())


def audit(client):
    """It has no idempotency key, so it writes nothing, and only the owner's check keeps it from being stale."""
    began = time.monotonic()
    try:
        count, *balances = client().transact(*AUDIT)
    except (ApiError, *DISCONNECTED):
        return None
    return Seen(count, {}, dict(zip(ACCOUNTS, balances, strict=True)), began, time.monotonic())


def check(history):
    balances, count, latest_start = dict.fromkeys(ACCOUNTS, 0), 0, 0
    for seen in sorted(history, key=lambda seen: (seen.count, not seen.moves, seen.began)):
        count += bool(seen.moves)
        assert seen.count == count, f"a transfer was lost, or took effect unacknowledged, before {seen}"
        balances |= {id: balances[id] + amount for id, amount in seen.moves.items()}
        assert seen.balances.items() <= balances.items(), f"{seen} does not fit {balances}"
        latest_start = max(latest_start, seen.began)
        assert seen.ended > latest_start, f"{seen} ended before an earlier one began"


def test_the_check_finds_a_lost_transfer_and_a_stale_audit():
    first = Seen(1, {"a": -1, "b": 1}, {"a": -1}, 1, 2)
    check([first, Seen(0, {}, {"a": 0}, 1.5, 4)])
    for wrong in (first._replace(began=3, ended=4), Seen(0, {}, {"a": 0}, 3, 4), Seen(1, {}, {"a": 0}, 3, 4)):
        with pytest.raises(AssertionError):
            check([first, wrong])


def test_the_history_is_strictly_serializable_and_loses_nothing(nodes):
    for _ in range(3):
        nodes.add("--lease", "1500ms")
    for space in SPACES:
        eventually(lambda space=space: not background(nodes.all[0].client(space).deploy, "bank", BANK).exception())
    histories, stop = {space: [] for space in SPACES}, threading.Event()

    def work(seed):
        rng, space, deadline = random.Random(seed), SPACES[seed % 3], time.monotonic() + 10 * PATIENCE
        while not stop.is_set() and time.monotonic() < deadline:

            def client():
                return rng.choice(nodes.all).client(space)

            histories[space] += filter(None, [transfer(client, rng) if seed < 6 else audit(client)])

    def progress():
        """Waits for more transfers in every space."""
        start = {space: len(history) for space, history in histories.items()}
        for space, history in histories.items():
            eventually(lambda: sum(bool(seen.moves) for seen in history[start[space] :]) >= 10, space)  # noqa: B023

    def taken_over(space, victim):
        """Another node commits while the victim still has its old values."""
        eventually(lambda: nodes.owner(space) is not victim, "the takeover")
        histories[space].append(transfer(lambda: nodes.other(victim).client(space), random.Random(0)))

    clients = [background(work, seed) for seed in range(12)]
    try:
        for space, fault in zip(itertools.cycle(SPACES), ["kill", "pause", "cut", "database", "stop"] * 2):
            progress()
            victim = eventually(lambda space=space: nodes.owner(space))
            if fault == "database":
                nodes.postgres.crash()
                nodes.postgres.start()
                continue
            harm, heal = {
                "kill": (victim.kill, victim.start),
                "stop": (victim.stop, victim.start),
                "pause": (lambda node=victim: pause(node), lambda node=victim: resume(node)),
                "cut": (victim.wire.cut, victim.wire.mend),
            }[fault]
            harm()
            taken_over(space, victim)
            heal()
        progress()
    finally:
        stop.set()
    for client in clients:
        client.result(PATIENCE)
    for space, history in histories.items():
        last = eventually(lambda space=space: audit(lambda: nodes.all[0].client(space)))
        check([*history, last])
        print(space, len(history), "transactions")
