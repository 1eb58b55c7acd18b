"""The bank, the inventory and the counter in C, each built and deployed from its folder."""

from concurrent.futures import ThreadPoolExecutor

from guests import BUILD_TIME, CARGO, cargo_test
from harness import PATIENCE, ROOT, ApiError, refused, vectors

EXAMPLES = ROOT / "examples"


def deploy(server, type, example):
    server.cli("deploy", type, EXAMPLES / example, env=CARGO, timeout=BUILD_TIME)
    return vectors(server.request("GET", f"types/{type}"))


def test_the_bank(server):
    assert deploy(server, "account", "bank")["statement"] == {"entries": "read"}
    cargo_test(EXAMPLES / "bank")
    server.call("account", "a", "deposit", 100)
    assert server.call("account", "a", "transfer", "b", 60) == 40
    with refused("rejected", "within_overdraft", "insufficient funds"):
        server.call("account", "a", "transfer", "b", 41)
    server.call("account", "a", "allow_overdraft", 1)
    assert server.call("account", "a", "transfer", "b", 41) == -1
    with refused("rejected", "within_overdraft"):
        server.call("account", "a", "allow_overdraft", 0)
    assert server.call("account", "b", "statement", 1) == [{"amount": 41, "note": "from a"}]

    def transfer(n):
        try:
            server.call("account", "abc"[n % 3], "transfer", "abc"[(n + 1 + n % 2) % 3], 1 + n % 50)
        except ApiError as error:
            assert "insufficient funds" in error.message

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(transfer, range(300)))
    balances = {id: server.get("account", id, "balance")["balance"] for id in "abc"}
    assert sum(balances.values()) == 100
    for id, balance in balances.items():
        assert sum(entry["amount"] for entry in server.call("account", id, "statement", 1000)) == balance


def test_the_inventory(server):
    assert deploy(server, "warehouse", "inventory")["order"] == {"stock": "write", "shipped": "add"}
    cargo_test(EXAMPLES / "inventory")

    def order(client, **wanted):
        client.call("warehouse", "w", "order", [{"item": item, "quantity": n} for item, n in wanted.items()])

    for item in ("bolts", "nuts"):
        server.call("warehouse", "w", "deliver", item, 5)
    with refused("rejected", "only 5 of nuts"):
        order(server, bolts=1, nuts=6)
    with refused("rejected", "lines", "missing field `quantity`"):
        server.call("warehouse", "w", "order", [{"item": "nuts"}])

    held = server.begin()
    order(held, bolts=1)
    server.proceeds(order, server, nuts=5)
    waiter = server.blocks(order, server, bolts=1)
    held.commit()
    waiter.result(PATIENCE)
    assert server.call("warehouse", "w", "list", "", 10) == [{"item": "bolts", "quantity": 3}]
    assert server.get("warehouse", "w", "shipped") == {"shipped": 7}


def test_the_counter_in_c(server):
    expected = {"increase": {"count": "write"}, "view": {"views": "add"}, "views": {"views": "read"}}
    assert deploy(server, "counter", "c-counter") == expected
    assert server.call("counter", "a", "increase", 2**63 - 1) == 2**63 - 1
    with refused("rejected", "the count would overflow"):
        server.call("counter", "a", "increase", 1)
    server.call("counter", "a", "view")
    assert server.call("counter", "a", "views") == 1
