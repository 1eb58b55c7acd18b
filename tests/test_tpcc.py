"""The TPC-C example, on a warehouse of two districts, each with four customers, and six items."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from guests import build
from harness import ROOT, ApiError, refused

ADDRESS = {"street_1": "1", "street_2": "2", "city": "C", "state": "ST", "zip": "123411111"}
DISTRICTS = ("1", "2")
ITEMS = range(1, 7)
# The first name, the last name and the credit of customers 1 to 4.
PEOPLE = [("c", "BAR", "GC"), ("a", "BAR", "GC"), ("b", "BAR", "BC"), ("d", "ABLE", "GC")]


@pytest.fixture(scope="module")
def modules(binary):
    types = ("warehouse", "catalog", "stock", "customer", "district")
    return {type: build(ROOT / "examples" / "tpcc" / type).read_bytes() for type in types}


@pytest.fixture
def shop(serve, modules, tmp_path_factory):
    """Starts a server. Item n costs n dollars. Each customer has paid 10 and has an order; 3 and 4 wait for it."""

    def start(*flags):
        server = serve("--code-cache", tmp_path_factory.getbasetemp() / "tpcc-code", *flags)
        for type, module in modules.items():
            server.deploy(type, module)
        server.call("warehouse", "1", "open", {"name": "W", "address": ADDRESS}, 1000, 8000)
        for item in ITEMS:
            data = "an ORIGINAL" if item == 1 else "a copy"
            server.call(
                "catalog", "1", "list", item, {"image": 1, "name": f"n{item}", "price": 100 * item, "data": data}
            )
            server.call("stock", str(item), "open", 15, "x" * 240, "ORIGINAL")
        for district in DISTRICTS:
            server.call("district", district, "open", {"name": "D", "address": ADDRESS}, 500, 4000)
            for number, (first, last, credit) in enumerate(PEOPLE, 1):
                person = {"first": first, "middle": "OE", "last": last, "address": ADDRESS, "phone": "1", "since": 0}
                person |= {"credit": credit, "credit_limit": 5_000_000, "discount": 2000}
                payment = {"date": 0, "amount": 1000, "data": ""}
                server.call(
                    "district", district, "load_customer", {"person": person, "data": "old", "payment": payment}
                )
                delivery = {"carrier": 1, "date": 0} if number <= 2 else None
                order = {"customer": number, "entered": 0, "line_count": 1, "delivery": delivery}
                line = {"item": number, "quantity": 5, "amount": 0 if delivery else 70, "district_info": ""}
                server.call("district", district, "load_order", order, [line])
        return server

    return start


def deliver(server):
    return server.transact(*[("district", district, "deliver", 7) for district in DISTRICTS])


def audit(server):
    """Checks the consistency conditions, and returns the totals of the warehouse."""
    districts = [server.call("district", district, "audit") for district in DISTRICTS]
    totals = {name: sum(district[name] for district in districts) for name in districts[0]}
    assert server.get("warehouse", "1", "ytd") == {"ytd": totals["ytd"]}
    return totals | {"sold": server.call("warehouse", "1", "sold", ITEMS[0], ITEMS[-1])}


def test_the_five_transactions(shop):
    server = shop()
    receipt = server.call("district", "1", "new_order", 3, [[2, 6], [1, 2]])
    assert (receipt["order"], receipt["total"]) == (5, 1288)  # 1400, less 20%, plus 15%
    assert receipt["lines"] == [["n1", 13, "B", 100, 200], ["n2", 100, "G", 200, 1200]]
    with refused("rejected", "item number is not valid"):
        server.call("district", "1", "new_order", 3, [[1, 1], [7, 1]])

    paid = server.call("district", "1", "payment", "BAR", 250)
    assert (paid["number"], paid["customer"]["balance"], paid["customer"]["data"]) == (3, -1250, "1-3 250|old")
    assert server.call("district", "1", "payment", 4, 50)["customer"]["data"] is None

    status = server.call("district", "1", "order_status", 3)
    assert (status["lines"], status["order"]["delivery"]) == ([[1, 2, 200], [2, 6, 1200]], None)
    assert [deliver(server) for _ in range(4)] == [[3, 3], [4, 4], [5, 0], [0, 0]]
    status = server.call("district", "1", "order_status", "BAR")
    assert (status["customer"]["balance"], status["order"]["delivery"]["carrier"]) == (-1250 + 70 + 1400, 7)

    assert [server.call("district", "1", "stock_level", threshold) for threshold in (13, 14, 16)] == [0, 1, 3]
    assert audit(server) == {"ytd": 8300, "orders": 9, "undelivered": 0, "sold": 8}

    server.call("customer", "2-1", "charge", 1)
    with refused("rejected", "condition 10 fails for customer 1"):
        audit(server)


def test_a_payment_does_not_wait_for_an_order(shop):
    server = shop()
    order = server.begin()
    order.call("district", "1", "new_order", 1, [[1, 1]])
    server.proceeds(server.call, "district", "1", "payment", 1, 5)
    assert server.proceeds(deliver, server) == [3, 3]
    second = server.blocks(server.call, "district", "1", "new_order", 2, [[2, 1]])
    order.commit()
    assert second.result()["order"] == 6


def test_a_concurrent_mix_stays_consistent(shop, control):
    server = shop("--control", control)

    def run(seed):
        """Returns what the transaction adds to the takings, the orders, the undelivered orders and the sales."""
        draw = random.Random(seed)
        district, customer, kind = draw.choice(DISTRICTS), draw.randint(1, 4), draw.randrange(8)
        if kind < 3:
            lines = [[draw.randint(1, 7), draw.randint(1, 10)] for _ in range(3)]
            try:
                server.call("district", district, "new_order", customer, lines)
                return 0, 1, 1, sum(quantity for _, quantity in lines)
            except ApiError as error:
                assert "item number is not valid" in error.message
        elif kind < 5:
            server.call("district", district, "payment", customer, seed + 1)
            return seed + 1, 0, 0, 0
        elif kind == 5:
            return 0, 0, -sum(map(bool, deliver(server))), 0
        else:
            server.call("district", district, "order_status" if kind == 6 else "stock_level", customer)
        return 0, 0, 0, 0

    before = tuple(audit(server).values())
    with ThreadPoolExecutor(6) as pool:
        changes = list(pool.map(run, range(200)))
    assert list(audit(server).values()) == [sum(column) for column in zip(before, *changes, strict=True)]
