"""The auction, started by its one command and used from two browsers."""

import json
import subprocess
import time
from urllib.request import urlopen

import pytest
from playwright.sync_api import expect

from browsers import chromium, visitor
from guests import BUILD_TIME, CARGO, cargo_test
from harness import BINARY, PATIENCE, ROOT, Client, environment, readable, refused

AUCTION = ROOT / "examples" / "auction"


@pytest.fixture(scope="module")
def auction(binary, tmp_path_factory):
    """The page's address, and clients with the admin's token and with the page's."""
    data = tmp_path_factory.mktemp("auction") / "data"
    command = ["node", AUCTION / "start.mjs", "--port", "0", "--minutes", "60", "--data", data]
    env = environment(COMMUTANT=BINARY, **CARGO)
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = process.stdout.readline() if readable(process.stdout, BUILD_TIME) else ""
            assert line.startswith("the auction: "), "it did not start"
            url = line.split()[2]
            with urlopen(f"{url}/settings.json") as reply:
                settings = json.load(reply)
            tokens = data.with_suffix(".token").read_text().strip(), settings["token"]
            yield url, *(Client(settings["url"], token=token) for token in tokens)
        finally:
            process.terminate()
        assert process.wait(PATIENCE) == 0


def test_the_type_alone():
    cargo_test(AUCTION)


def test_bids_and_views_commute(auction):
    _, admin, public = auction
    held = admin.begin()
    held.call("lot", "slide-rule", "bid", "north", 20)
    held.call("lot", "slide-rule", "view")
    admin.proceeds(public.call, "lot", "slide-rule", "bid", "south", 25)
    admin.proceeds(public.call, "lot", "slide-rule", "view")
    same = admin.blocks(public.call, "lot", "slide-rule", "bid", "south", 20)
    held.commit()
    with refused("rejected", "someone has already bid 20"):
        same.result(PATIENCE)


def test_a_transaction_that_began_in_time_cannot_bid_late(auction):
    _, admin, _ = auction
    held = admin.begin()
    held.call("lot", "sundial", "open", "A sundial", 10, 2**62)
    held.call("lot", "sundial", "bid", "north", 20)
    # The deadline is set in the transaction, so no timer can close the sale, and only the clock can refuse the bid.
    held.call("lot", "sundial", "close_at", time.time_ns() // 1000)
    with refused("rejected", "the sale is over"):
        held.call("lot", "sundial", "bid", "north", 30)


def test_the_page_cannot_run_the_sale(auction):
    _, _, public = auction
    for op, *args in (["close"], ["close_at", 1], ["open", "mine", 0, 1]):
        with refused("forbidden"):
            public.call("lot", "typewriter", op, *args)
    with refused("forbidden"):
        public.delete("lot", "typewriter")


def test_a_sale_in_two_browsers(auction):
    url, admin, _ = auction
    name = "<b>south</b>"

    def bid(lot, amount):
        lot.get_by_label("Amount").fill(amount)
        lot.get_by_role("button", name="Bid").click()

    def both_show(selector, text):
        for lot in (north, south):
            expect(lot.locator(selector)).to_have_text(text)

    with chromium() as browser, visitor(browser) as first, visitor(browser) as second:
        for page, bidder in ((first, "north"), (second, name)):
            page.goto(url)
            page.get_by_label("Your name").fill(bidder)
        north, south = first.locator("#astrolabe"), second.locator("#astrolabe")
        both_show(".counts", "0 bids · 2 views")
        bid(north, "")
        both_show(".price", "€120")
        both_show(".status", "north leads")
        bid(south, "120")
        expect(south.locator("output")).to_have_text("someone has already bid 120")

        def lose_the_reply(route):
            assert route.fetch().ok
            route.abort()

        second.route("**/bid", lose_the_reply, times=1)
        bid(south, "9007199254740993")
        expect(south.locator("output")).to_have_text("Your bid of €9,007,199,254,740,993 is in.")
        both_show(".counts", "2 bids · 2 views")

        admin.call("lot", "astrolabe", "close_at", time.time_ns() // 1000 + 200_000)
        both_show(".status", f"Sold to {name}")
        both_show(".price", "€9,007,199,254,740,993")
        expect(north.get_by_role("button")).to_be_hidden()
    assert admin.request("GET", "guest-logs")["lines"][-1]["text"] == f"sold to {name} for 9007199254740993"
