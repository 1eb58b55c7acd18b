"""Concurrent transfers, and JSON Lines, for the tests of subscriptions and backups."""

import json
import random
import threading
from contextlib import contextmanager

from harness import PATIENCE, background

ACCOUNTS = [f"a{number}" for number in range(8)]
TOTAL = 1_000_000 * len(ACCOUNTS)


def jsonl(*lines):
    return "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines).encode()


def line(type, id, **fields):
    return {"type": type, "id": id, "fields": fields}


def fund(db):
    db.transact(*(("account", id, "deposit", TOTAL // len(ACCOUNTS)) for id in ACCOUNTS))


@contextmanager
def transfers(db, clients=3):
    """Moves money between funded accounts meanwhile. The sum of their balances is always `TOTAL`."""
    stop = threading.Event()

    def work(seed):
        dice = random.Random(seed)
        while not stop.is_set():
            (source, target), amount = dice.sample(ACCOUNTS, 2), dice.randint(1, 9)
            db.transact(("account", source, "withdraw", amount), ("account", target, "deposit", amount))

    workers = [background(work, seed) for seed in range(clients)]
    try:
        yield
    finally:
        stop.set()
    for worker in workers:
        worker.result(PATIENCE)
