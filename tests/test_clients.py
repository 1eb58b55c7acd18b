"""Both clients, installed from their built packages, and the bindings that `commutant generate` writes for them."""

import importlib
import json
import math
import shutil
import subprocess
import sys
import threading

import pytest

from browsers import chromium, visitor
from client_types import BIG, NAMES, VALUES, names, payment
from harness import ACCOUNT, PATIENCE, ROOT, background, environment, run
from proxy import Proxy

ADMIN = "an-admin-token-for-tests"
TYPES = {"account": ACCOUNT.read_text(), "values": VALUES, "9-odd.names$": names(), "none": "(module)"}
FILES = {"account": "account", "values": "values", "9-odd.names$": "odd", "none": "empty"}


def shell(*command, cwd, **env):
    done = subprocess.run(command, cwd=cwd, env=environment(**env), capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def patient(subscription):
    """Ends a subscription that a failing test would wait on for ever."""
    timer = threading.Timer(PATIENCE, subscription.close)
    timer.daemon = True
    timer.start()
    return subscription


def generate(language, ending, folder):
    for type, source in TYPES.items():
        run("generate", "--lang", language, type, "-", "--output", folder / f"{FILES[type]}.{ending}", input=source)


@pytest.fixture
def proxy(serve):
    """In front of a server that has the types."""
    server = serve("--admin-token", ADMIN, token=ADMIN)
    for type, source in TYPES.items():
        server.deploy(type, source)
    proxy = Proxy(server)
    yield proxy
    proxy.close()
    assert not proxy.cuts, "a reply that was to be lost was never asked for"


def test_bindings_come_from_a_file_or_from_the_server(db, cli):
    for language in ("typescript", "python"):
        from_file = cli("generate", "--lang", language, "account", ACCOUNT).stdout
        assert "deposit(" in from_file
        assert db.cli("generate", "--lang", language, "account").stdout == from_file
    assert "not_found" in db.cli("generate", "--lang", "python", "missing", ok=False).stderr
    assert "name comes first" in cli("generate", "--lang", "python", ACCOUNT, ok=False).stderr
    assert "cannot name a type" in cli("generate", "--lang", "python", 'a"\n*/', ACCOUNT, ok=False).stderr


@pytest.fixture(scope="module")
def app(binary, tmp_path_factory):
    """A project with the files in `tests/clients`, the TypeScript package, and bindings."""
    app = shutil.copytree(ROOT / "tests" / "clients", tmp_path_factory.mktemp("node") / "app")
    (app / "package.json").write_text('{"type": "module"}')
    shell("npm", "pack", "--pack-destination", app, cwd=ROOT / "clients" / "typescript")
    shell("npm", "install", "--offline", "--no-audit", "--no-fund", *app.glob("*.tgz"), cwd=app)
    generate("typescript", "ts", app)
    return app


def test_typescript_in_node(app, proxy):
    shell("tsc", "--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022", *app.glob("*.ts"), cwd=app)
    settings = {"url": proxy.url, "control": proxy.control, "token": ADMIN, "names": NAMES, "account": TYPES["account"]}
    settings["payments"] = [payment("amount", "fee"), payment("fee", "amount")]
    report = shell("node", "--test-reporter=tap", "client.test.mjs", cwd=app, SETTINGS=json.dumps(settings))
    assert "# pass 0" not in report and "# fail 0" in report


def test_typescript_in_a_browser(app, proxy):
    """A browser subscribes over the socket, which Node does not."""
    dist = app / "node_modules" / "commutant-client" / "dist"
    subscribe = """async ([token, patience]) => {
      const { Client } = await import("/dist/index.js");
      const options = { id: "a", fields: ["balance"], signal: AbortSignal.timeout(patience * 1000) };
      const updates = new Client(location.origin, { token }).watch("account", options);
      window.next = async () => (await updates.next()).value.images.map((image) => `${image.before} ${image.after}`);
      return next().catch((error) => error.code);
    }"""
    with chromium() as browser, visitor(browser) as page:
        page.route("**/dist/*", lambda route: route.fulfill(path=dist / route.request.url.rpartition("/")[2]))
        page.goto(f"{proxy.url}/healthz")
        assert page.evaluate(subscribe, ["wrong", PATIENCE]) == "unauthorized"
        proxy.server.call("account", "a", "deposit", BIG)
        for size in (200, 600):
            proxy.cut("/socket", size)
        assert page.evaluate(subscribe, [ADMIN, PATIENCE]) == [f"undefined {BIG}"]
        for n in range(10):
            if n == 7:
                proxy.server.restart()
            proxy.server.call("account", "a", "deposit", 1)
        assert [page.evaluate("next()") for _ in range(10)] == [[f"{BIG + n} {BIG + n + 1}"] for n in range(10)]


@pytest.fixture(scope="module")
def site(binary, tmp_path_factory):
    """A folder with the Python package, built by way of its source archive, and bindings."""
    site = tmp_path_factory.mktemp("python")
    shell(sys.executable, "-m", "build", "--no-isolation", "--outdir", site, cwd=ROOT / "clients" / "python")
    shell(sys.executable, "-m", "pip", "install", "--no-index", "--target", site, *site.glob("*.whl"), cwd=site)
    generate("python", "py", site)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        yield site


@pytest.fixture
def commutant(site):
    return importlib.import_module("commutant")


@pytest.fixture
def client(commutant, proxy):
    with commutant.Client(proxy.url, token=ADMIN, timeout=PATIENCE) as client:
        yield client


def test_python_bindings_are_typed(site):
    assert (site / "commutant" / "py.typed").exists()
    # In strict mode an `ignore` that hides no error is an error itself.
    (site / "usage.py").write_text("""
import commutant
from values import Values

db = commutant.Client()
v = Values(db, "a")
pair: tuple[int, float] = v.pair()
data: bytes = db.transaction(lambda tx: Values(tx, "a").keep_bytes(b""))
blobs: dict[int, bytes] = next(v.object.follow())["blobs"]
size: int = v.object.get()["blobs"]["length"]
v.keep_i64("1")  # type: ignore[arg-type]
text: str = db.run(v.prepare.keep_f64(1))  # type: ignore[assignment]
v.object.get()["missing"]  # type: ignore[typeddict-item]
""")
    shell("mypy", "--strict", "usage.py", *(f"{name}.py" for name in FILES.values()), cwd=site)


def test_python_values_arrive_unchanged(commutant, client, proxy):
    v = importlib.import_module("values").Values(client, "a/b ?雪")
    for kind, value in (
        ("i64", -BIG),
        ("u64", 2**64 - 1),
        ("f32", -math.inf),
        ("f64", -0.0),
        ("f64", math.nan),
        ("bool", True),
        ("string", "NaN"),
        ("bytes", bytes(range(256)) * 999),
        ("json", {"n": [BIG, 1.5, None, "\n雪"]}),
    ):
        assert repr(getattr(v, f"keep_{kind}")(value)) == repr(value)
        assert repr(v.object.get()[f"{kind}_field"]) == repr(value)
        assert repr(next(v.object.follow())[f"{kind}_field"]) == repr(value)
    assert proxy.server.get("values", "a/b ?雪", "i64_field", "f64_field") == {"i64_field": -BIG, "f64_field": "NaN"}
    assert repr(v.pair()) == repr((BIG, math.nan))
    client.transact(v.prepare.put(BIG + n, bytes([n])) for n in range(3))
    page = v.object.entries("blobs", limit=2)
    assert page.items == [(BIG, b"\0"), (BIG + 1, b"\1")]
    assert v.object.entries("blobs", after=page.next) == commutant.Page([(BIG + 2, b"\2")], None)
    for op, wrong in (("i64", 1.5), ("i64", True), ("i64", 2**63), ("bytes", "AA=="), ("json", [math.nan])):
        with pytest.raises(commutant.InvalidRequest):
            client.call("values", "a", f"keep_{op}", wrong)


def test_python_bindings_keep_odd_names_apart(client):
    odd = importlib.import_module("odd").Type9OddNames(client, "a")
    methods = [name for name in vars(type(odd)) if not name.startswith("__") and name != "all"]
    assert [getattr(odd, name)() for name in methods] == list(range(len(NAMES)))
    assert (odd.a_b(), odd.雪(), odd.class_()) == tuple(map(NAMES.index, ("a_b", "雪", "class")))
    assert odd.all(*range(len(NAMES) + 3)) == len(NAMES) + 2
    assert set(odd.object.get()) == set(NAMES)


def test_python_spaces_tokens_and_errors(commutant, client, proxy):
    with pytest.raises(commutant.Rejected, match="insufficient funds"):
        client.transact(
            [commutant.Call("account", "a", op, {"amount": n}) for op, n in (("deposit", 1), ("withdraw", 2))]
        )
    with pytest.raises(commutant.Forbidden):
        next(commutant.Client(proxy.url).watch("account"))
    with pytest.raises(commutant.NotFound, match="deposit"):
        client.call("account", "a", "depost", 1)
    shop = commutant.Client(proxy.url, token=ADMIN, space="shop")
    shop.deploy("account", TYPES["account"])
    assert shop.call("account", "a", "deposit", 1) == 1
    assert (shop.types(), shop.ids("account").items, client.ids("account").items) == (["account"], ["a"], [])
    assert any(change["destructive"] for change in shop.deploy("account", VALUES, dry_run=True)["changes"])
    proxy.server.client("shop", ADMIN).deploy("account", VALUES, force=True)
    assert shop.call("account", "a", "keep_bytes", b"\0") == b"\0"
    shop.undeploy("account")
    assert shop.types() == []


def test_python_repeats_a_lost_call_only_with_a_key(commutant, client, proxy):
    proxy.cut("/deposit")
    with pytest.raises(commutant.Disconnected):
        client.call("account", "a", "deposit", 1)
    proxy.cut("/deposit", 20)
    assert client.call("account", "a", "deposit", 1, idempotency_key="clé 雪") == 2
    proxy.cut("/transact")
    careful = commutant.Client(proxy.url, token=ADMIN, idempotent=True)
    assert careful.transact([commutant.Call("account", "a", "deposit", [1])]) == [3]
    assert careful.call("account", "a", "deposit", 1) == 4


def test_python_settles_an_unknown_outcome_or_says_that_it_could_not(commutant, client, proxy):
    proxy.answer("/deposit", "storage_failed")
    with pytest.raises(commutant.CommutantError, match="storage_failed"):
        client.call("account", "a", "deposit", 1)
    proxy.answer("/deposit", "storage_failed")
    assert client.call("account", "a", "deposit", 1, idempotency_key="k") == 1
    for second in ("unauthorized", "overloaded"):
        proxy.cut("/deposit")
        proxy.answer("/deposit", second)
        with pytest.raises(commutant.Disconnected):
            commutant.Client(proxy.url, token=ADMIN, retries=1, idempotent=True).call("account", "a", "deposit", 1)


def test_python_named_arguments_survive_a_deploy_that_swaps_them(commutant, client, proxy):
    for order in (("amount", "fee"), ("fee", "amount")):
        proxy.server.deploy("payment", payment(*order))
        assert client.run(commutant.Call("payment", "a", "pay", {"amount": 100, "fee": 1})) == 100


def test_python_bindings_survive_a_deploy_that_swaps_parameters(client, proxy, cli):
    bindings = {}
    exec(cli("generate", "--lang", "python", "payment", "-", input=payment("amount", "fee")).stdout, bindings)
    proxy.server.deploy("payment", payment("fee", "amount"))
    assert bindings["Payment"](client, "a").pay(100, 1) == 100


def test_python_names_an_id_that_is_no_text(commutant, client):
    with pytest.raises(commutant.CommutantError, match="must be a str, not int"):
        client.get("account", 7)


def test_python_passes_over_events_that_it_does_not_know(client, proxy):
    proxy.answer("/watch", "novelty")
    assert next(patient(client.watch("account", "a"))).reason == "start"


def test_python_transactions(commutant, client, proxy):
    runs, meeting = [], threading.Barrier(2, timeout=PATIENCE)

    def both(first, second):
        def body(tx):
            tx.call("account", first, "deposit", 1)
            runs.append(first)
            if runs.count(first) == 1:
                meeting.wait()
            return tx.call("account", second, "deposit", 1)

        return background(client.transaction, body)

    assert sorted(each.result(PATIENCE) for each in [both("a", "b"), both("b", "a")]) == [1, 2]
    assert len(runs) > 2

    def swallow(tx):
        tx.call("account", "a", "deposit", 1)
        with pytest.raises(commutant.Rejected):
            tx.call("account", "a", "withdraw", 99)

    with pytest.raises(commutant.Rejected):
        client.transaction(swallow)
    with pytest.raises(ZeroDivisionError):
        client.transaction(lambda tx: tx.call("account", "a", "deposit", 1) / 0)
    assert proxy.server.locks() == []
    proxy.cut("/deposit")
    assert client.transaction(lambda tx: tx.call("account", "a", "deposit", 1)) == 3
    proxy.cut("/commit")
    with pytest.raises(commutant.Disconnected):
        client.transaction(lambda tx: tx.call("account", "a", "deposit", 1))
    assert client.get("account", "a", ["balance"]) == {"balance": 4}


def test_python_read_only_transactions(commutant, client):
    seen = []

    def body(tx):
        client.call("account", "a", "deposit", 1)
        seen.append(tx.call("account", "a", "get_balance"))
        if len(seen) == 1:
            client.call("values", "a", "keep_i64", 1)
            client.deploy("values", "(module)", force=True)  # This ends the snapshot.
        return tx.get("account", "a", ["balance"])

    assert client.transaction(body, read_only=True) == {"balance": 1}
    assert seen == [0, 1]
    with pytest.raises(commutant.InvalidRequest, match="read-only"):
        client.transaction(lambda tx: tx.call("account", "a", "deposit", 1), read_only=True)


def test_python_subscriptions_survive_cuts_and_a_restart(commutant, client, proxy):
    for size in range(100, 900, 100):
        proxy.cut("/watch", size)
    seen = []
    with patient(client.watch("account", "a", fields=["balance"])) as updates:
        assert next(updates).kind == "snapshot"
        for batch in range(4):
            for _ in range(10):
                proxy.server.call("account", "a", "deposit", 1)
            if batch == 2:
                proxy.server.restart()
            seen += [next(updates) for _ in range(10)]
        waiting = background(list, updates)
    assert waiting.result(PATIENCE) == []
    assert [(u.kind, u.images[0].before, u.images[0].after) for u in seen] == [("change", n, n + 1) for n in range(40)]
    assert next(patient(client.watch("account", after=seen[-2].seq))).images == seen[-1].images


def test_python_follows_an_object(commutant, client):
    states = patient(client.follow("values", "a", fields=["blobs"]))
    seen = [next(states)]
    client.transact(commutant.Call("values", "a", "put", [key, b"\xff" * 300_000]) for key in range(9))
    client.call("values", "a", "drop", 1)
    client.delete("values", "a")
    seen += [next(states) for _ in range(3)]
    assert [len(state["blobs"]) for state in seen] == [0, 9, 8, 0]
    client.undeploy("values")
    with pytest.raises(commutant.NotFound):
        next(states)
