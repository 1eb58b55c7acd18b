"""The web console, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from browsers import chromium, visitor
from client_types import BIG, VALUES
from harness import ACCOUNT, PATIENCE, ROOT, eventually, refused
from kinds import SHELF

ADMIN = "an-admin-token-for-tests"
MARKUP = '<img src=x onerror="alert(1)">/?#%'


def counter(default=0):
    return f"""(module
      (global $n (export "n") (mut i64) (i64.const {default}))
      (global (export "spare") (mut i32) (i32.const 0))
      (func (export "peek") (result i64) (global.get $n))
      (func (export "reset") (param $really i32) (if (local.get $really) (then (global.set $n (i64.const 7))))))"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with visitor(browser) as page:
        yield page


def card(page, name):
    return page.get_by_role("region", name=name, exact=True)


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def call(page, op, value=None):
    form = card(page, "Call")
    form.get_by_label("Operation").select_option(op)
    if value is not None:
        form.get_by_role("textbox").fill(value)
    button(form, "Call").click()
    return form.get_by_role("definition")


def test_every_file_is_in_the_binary_and_needs_no_token(serve):
    server = serve("--admin-token", ADMIN)
    folder = ROOT / "host" / "src" / "server" / "console"
    files = [file for file in folder.rglob("*") if file.suffix in (".js", ".css", ".svg", ".html")]
    assert len(files) > 10
    for file in files:
        reply = server.send("GET", "/" if file.suffix == ".html" else f"/console/{file.relative_to(folder)}")
        assert reply.body == file.read_bytes(), file
        policy = reply.getheader("Content-Security-Policy")
        assert "default-src 'none'" in policy and "unsafe" not in policy
    for method, path in (("GET", "/console/mod.rs"), ("GET", "/console/../mod.rs"), ("POST", "/")):
        with refused("not_found"):
            server.request(method, path)


def test_a_module_is_shown_before_it_is_deployed(server, page):
    page.goto(server.url)
    page.get_by_role("link", name="Deploy a module").click()
    expect(page.get_by_text("Drop a module here")).to_be_visible()

    def drop(text):
        transfer = "text => { const t = new DataTransfer(); t.items.add(new File([text], 'counter.wat')); return t }"
        page.dispatch_event(".drop", "drop", {"dataTransfer": page.evaluate_handle(transfer, text)})

    drop("(module (oops")
    expect(page.get_by_role("alert")).to_contain_text("invalid_module")
    drop(counter())
    expect(page.get_by_text("counter is a new type")).to_be_visible()
    expect(card(page, "Operations").get_by_role("row", name="peek")).to_contain_text("read n")
    expect(card(page, "Advice")).to_contain_text("spare is never used")
    expect(page.get_by_role("grid").locator("tbody td")).to_have_text(["✓", "✕", "✕", "✕"])
    assert server.request("GET", "types")["types"] == []
    button(page, "Deploy").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("counter")

    server.call("counter", "c", "reset", 1)
    page.get_by_role("link", name="Deploy again").click()
    file = {"name": "new.wat", "mimeType": "text/plain", "buffer": counter(5).encode()}
    page.locator("input[type=file]").set_input_files(file)
    expect(card(page, "What a deploy would change")).to_contain_text("default")
    button(page, "Deploy").click()
    assert server.get("counter", "unused")["n"] == 0
    page.get_by_label("Deploy even though").check()
    button(page, "Deploy").click()
    eventually(lambda: server.get("counter", "unused")["n"] == 5)

    button(page, "Remove").click()
    button(page.get_by_role("dialog"), "Remove").click()
    expect(page.get_by_text("Nothing is deployed here yet")).to_be_visible()


def test_values_are_exact_and_text_is_text(server, page):
    server.deploy("values", VALUES)
    page.goto(f"{server.url}/#/default/objects/values")
    page.get_by_label("Id").fill(MARKUP)
    button(page, "Open").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    for kind, text, shown in (
        ("i64", str(BIG), str(BIG)),
        ("u64", str(2**64 - 1), str(2**64 - 1)),
        ("f64", "NaN", '"NaN"'),
        ("bytes", "AP8=", '"AP8="'),
        ("json", f'{{"n": {BIG}}}', f'{{"n":{BIG}}}'),
        ("string", "<img src=x>", '"<img src=x>"'),
    ):
        expect(call(page, f"keep_{kind}", text).first).to_have_text(shown)
        expect(card(page, "Fields").get_by_role("row", name=f"{kind}_field")).to_contain_text(shown)
    assert server.get("values", MARKUP)["i64_field"] == BIG
    expect(card(page, "Find").get_by_role("link")).to_have_text([MARKUP])
    call(page, "keep_u32", "-1")
    expect(page.get_by_role("alert")).to_contain_text("out of range")

    page.get_by_role("link", name="Live").click()
    expect(card(page, "Images")).to_contain_text(str(BIG))
    expect(card(page, "Images")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)


def test_objects_and_maps_come_in_pages(server, page):
    server.deploy("shelf", SHELF)
    server.transact(*[("shelf", f"s{n:02}", "write", "x") for n in range(30)])
    server.transact(*[("shelf", "s29", "put", BIG + n, n) for n in range(30)])
    page.goto(f"{server.url}/#/default/objects")
    button(card(page, "Find"), "Next").click()
    page.get_by_role("link", name="s29").click()
    stock = card(page, "Map stock")
    expect(stock.get_by_role("cell").first).to_have_text(str(BIG))
    button(stock, "Next").click()
    expect(stock.get_by_role("cell").first).to_have_text(str(BIG + 25))
    server.call("shelf", "s29", "write", "from elsewhere")
    expect(card(page, "Fields")).to_contain_text("from elsewhere")
    button(page, "Delete").click()
    button(page.get_by_role("dialog"), "Delete").click()
    expect(card(page, "Fields")).not_to_contain_text("from elsewhere")
    expect(stock).to_contain_text("The map is empty")


def test_the_live_page(db, page):
    db.deploy("shelf", SHELF)
    page.goto(f"{db.url}/#/default/live")
    expect(card(page, "Images")).to_contain_text("Nothing has been written")
    held = db.begin()
    held.call("account", "a", "deposit", 55)
    waiter = db.blocks(db.call, "account", "a", "withdraw", 1)
    expect(card(page, "Locks").locator("tbody tr")).to_have_text([re.compile("holds.*deposit"), re.compile("waits")])
    held.commit()
    waiter.result(PATIENCE)
    db.transact(("shelf", "s", "remind"), ("shelf", "s", "greet"))
    expect(card(page, "Locks")).to_contain_text("No transaction holds a lock")
    expect(card(page, "Waits")).to_contain_text("withdraw for deposit")
    expect(card(page, "Timers")).to_contain_text("bell")
    expect(card(page, "Images").get_by_role("cell").nth(4)).to_have_text("54")
    expect(card(page, "Guests' logs")).to_contain_text("hello")


def test_tokens_and_spaces(serve, page):
    server = serve("--admin-token", ADMIN, token=ADMIN)
    server.client("shop", ADMIN).deploy("counter", counter(41))
    rights = {"name": "narrow", "spaces": ["shop"], "scopes": [{"access": {"n": "read"}}]}
    narrow = server.request("POST", "/v1/tokens", rights)["token"]

    def enter(secret):
        page.get_by_role("textbox", name="Token").fill(secret)
        button(page, "Use token").click()

    page.goto(server.url)
    enter("wrong 雪")
    expect(page.get_by_role("alert")).to_contain_text("unauthorized")
    enter(ADMIN)
    expect(page.get_by_text("Nothing is deployed here yet")).to_be_visible()
    page.get_by_label("Space").select_option("shop")
    expect(page.get_by_role("link", name="counter")).to_be_visible()
    button(page, "Change the token").click()
    enter(narrow)
    page.goto(f"{server.url}/#/shop/objects/counter/c")
    expect(card(page, "Fields").locator("tbody td:last-child")).to_have_text(["41", "hidden from this token"])
    call(page, "reset", "1")
    expect(page.get_by_role("alert")).to_contain_text("forbidden")


def test_by_keyboard_alone(server, page):
    server.deploy("counter", counter())

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(30):
            if target.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        raise AssertionError(f"the Tab key never reaches {target}")

    page.goto(server.url)
    tab_to(page.get_by_role("link", name="counter"))
    page.keyboard.press("Enter")
    tab_to(page.get_by_label("Two calls of peek commute"))
    page.keyboard.press("ArrowRight")
    expect(page.locator(".caption")).to_have_text("peek and reset conflict over n.")
    page.keyboard.press("Shift+Tab")
    expect(page.get_by_role("link", name="Browse objects")).to_be_focused()
    page.keyboard.press("Enter")
    tab_to(page.get_by_label("Id", exact=True))
    page.keyboard.type("c\n")
    tab_to(page.get_by_label("Operation"))
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Tab")
    page.keyboard.type("0\n")
    # The dynamic vector is empty, since this call did not take the branch that writes.
    expect(page.get_by_role("definition")).to_have_text(["none", "no field", "write n"])


def test_a_narrow_screen_in_both_themes(db, page):
    long = "long" * 32
    db.deploy(long, ACCOUNT)
    db.call(long, long * 4, "deposit", BIG)
    page.set_viewport_size({"width": 340, "height": 640})
    for path, last in (
        ("types", "operations"),
        (f"types/{long}", "What commutes"),
        (f"objects/{long}/{long * 4}", str(BIG)),
        ("deploy", "Drop a module"),
        ("live", str(BIG)),
    ):
        page.goto(f"{db.url}/#/default/{path}")
        expect(page.locator("main")).to_contain_text(last)
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, path

    def is_dark():
        return int(re.findall(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0]) < 128

    assert not is_dark()
    page.emulate_media(color_scheme="dark")
    assert is_dark()
    button(page, "Theme: system").click()
    assert not is_dark()


@pytest.mark.cluster
def test_the_nodes_page_shows_who_owns_what(nodes, page):
    owner, other = nodes.add("--lease", "60s"), nodes.add("--lease", "60s")
    page.goto(f"{other.url}/#/default/nodes")
    rows = card(page, "Who owns what").get_by_role("row")
    expect(rows.filter(has_text=owner.url).get_by_role("link")).to_have_text(["default"])
    expect(rows.filter(has_text=other.url)).to_contain_text("this one")
