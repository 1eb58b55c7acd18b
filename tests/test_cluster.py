"""Several nodes on one PostgreSQL: forwarding, moving spaces, and failures."""

import json
import os
import signal
import ssl
import subprocess
from contextlib import ExitStack

import pytest

from harness import ACCOUNT, PATIENCE, ApiError, background, eventually, refused
from nodes import Nodes, pause, persist, resume, spread
from postgres import Postgres
from sockets import Socket, call
from wat import slow_to_compile

pytestmark = pytest.mark.cluster

ADMIN = "an-admin-token-for-tests"
SHORT = ("--lease", "1500ms")


@pytest.fixture
def pair(nodes):
    """The owner of the default space, which has `account`, and another node."""
    owner, other = nodes.add("--lease", "60s"), nodes.add("--lease", "60s")
    other.deploy("account", ACCOUNT)
    assert nodes.owner() is owner
    return owner, other


def balance(node):
    return persist(lambda: node, ("account", "a", "get_balance"))[0]


def test_nodes_that_start_together_make_the_tables_once(nodes, serve):
    url = nodes.postgres.url(nodes.database)
    started = [background(serve, "--store", url, folder=f"together{number}") for number in range(3)]
    first, *_ = [node.result(PATIENCE) for node in started]
    assert len(spread(first)) == 3
    assert nodes.postgres.sql("SELECT version FROM commutant.format", nodes.database) == "1"


def test_a_store_that_cannot_be_used_is_named(nodes, cli):
    def fails(url, *flags):
        return cli("serve", "--store", url, "--listen", "127.0.0.1:0", *flags, ok=False).stderr

    nodes.add().stop()
    url = nodes.postgres.url(nodes.database)
    assert "postgres://" in fails("mysql://127.0.0.1/test")
    said = fails(nodes.postgres.url("absent").replace("test@", "test:hunter2@"))
    assert "absent" in said and "hunter2" not in said
    assert "TLS" in fails(url + "?sslmode=require")
    assert "http://host:7420" in fails(url, "--advertise", "127.0.0.1")
    nodes.postgres.sql("UPDATE commutant.format SET version = 2", nodes.database)
    assert "format 2" in fails(url)


def test_any_node_takes_calls_transactions_sockets_and_subscriptions(pair):
    owner, other = pair
    stream = other.connect()
    stream.request("GET", "/v1/watch/account/a?fields=balance")
    events = (json.loads(line[5:]) for line in stream.getresponse() if line.startswith(b"data:"))
    assert next(event for event in events if event["event"] == "ready")

    txn = other.begin()
    assert txn.call("account", "a", "deposit", 5) == 5
    reader = other.blocks(other.locking.call, "account", "a", "get_balance")
    owner.request("POST", f"transactions/{txn.id}/commit")
    assert reader.result(PATIENCE) == 5
    with Socket(other) as socket:
        assert socket.ask(call=call("deposit", 2)) == {"result": 7}
        socket.ask(txn=socket.send(begin={}), call=call("deposit", 100))
    assert owner.call("account", "a", "get_balance") == 7
    assert [next(events)["images"][0]["after"] for _ in range(2)] == [5, 7]
    stream.close()
    with refused("rejected", "insufficient funds"):
        other.call("account", "a", "withdraw", 8)
    assert other.deploy("large", ACCOUNT.read_text() + " " * 100_000)["fields"]


def test_a_client_that_leaves_a_forwarding_node_leaves_no_lock(pair):
    owner, other = pair
    owner.begin().call("account", "a", "deposit", 1)
    connection = other.connect()
    connection.request("POST", "/v1/objects/account/a/deposit", "[1]")
    eventually(owner.waiting)
    connection.close()
    eventually(lambda: not owner.waiting())


def test_a_token_holds_on_every_node_at_once(nodes):
    owner, other = (nodes.add("--admin-token", ADMIN, token=ADMIN) for _ in range(2))
    owner.deploy("account", ACCOUNT)
    rights = {"name": "reader", "scopes": [{"access": {"balance": "read"}}]}
    reader = other.client(token=other.request("POST", "/v1/tokens", rights)["token"])
    assert reader.call("account", "a", "get_balance") == 0
    with refused("forbidden", "balance"):
        reader.call("account", "a", "deposit", 1)
    with refused("unauthorized"):
        other.client().get("account", "a")
    owner.client("private", ADMIN).deploy("account", ACCOUNT)
    assert [name for node in reader.request("GET", "/v1/nodes")["nodes"] for name in node["spaces"]] == ["default"]
    owner.request("DELETE", "/v1/tokens/reader")
    with refused("unauthorized"):
        reader.request("GET", "/v1/spaces")


def together(nodes, *requests):
    """Sends requests that change tokens, and lets none write before all have read. Returns their outcomes."""
    with nodes.postgres.holding("SELECT FROM commutant.spaces WHERE name = '_settings' FOR UPDATE", nodes.database):
        sent = [background(client.request, *request) for client, *request in requests]
        sql = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE '%put\\_setting(%'"
        eventually(lambda: nodes.postgres.sql(sql) == str(len(sent)), "the writes to wait")
    return [each.exception(PATIENCE) or each.result() for each in sent]


def test_two_nodes_that_create_one_name_make_one_token(nodes):
    both = [nodes.add("--admin-token", ADMIN, "--lease", "60s", token=ADMIN) for _ in range(2)]
    outcomes = together(nodes, *((node, "POST", "/v1/tokens", {"name": "app"}) for node in both))
    [created] = [outcome for outcome in outcomes if not isinstance(outcome, Exception)]
    assert any("exists" in str(outcome) for outcome in outcomes)
    for node in both:
        assert [token["name"] for token in node.request("GET", "/v1/tokens")["tokens"]] == ["admin", "app"]
        assert node.client(token=created["token"]).request("GET", "types") == {"types": []}


def test_two_nodes_cannot_revoke_the_last_two_admins(nodes):
    first, second = nodes.add("--lease", "60s"), nodes.add("--lease", "60s")
    one = first.client(token=first.request("POST", "/v1/tokens", {"name": "one", "admin": True})["token"])
    two = second.client(token=one.request("POST", "/v1/tokens", {"name": "two", "admin": True})["token"])
    outcomes = together(nodes, (one, "DELETE", "/v1/tokens/two"), (two, "DELETE", "/v1/tokens/one"))
    assert any("last admin" in str(outcome) for outcome in outcomes)
    eventually(lambda: 200 in [client.send("GET", "/v1/tokens").status for client in (one, two)], "an admin")


def test_a_node_that_was_cut_off_grants_nothing_to_a_token_that_was_revoked_meanwhile(nodes):
    other = nodes.add("--admin-token", ADMIN, "--lease", "60s", token=ADMIN)
    absent = nodes.add("--admin-token", ADMIN, *SHORT)
    rights = {"name": "old", "admin": True, "deploy": True, "spaces": ["*"]}
    old = absent.client("new", other.request("POST", "/v1/tokens", rights)["token"])
    absent.wire.cut()
    other.request("DELETE", "/v1/tokens/old")
    with refused("overloaded"):
        old.request("GET", "/v1/tokens")

    # It has its lease again, but cannot read the tokens yet.
    with nodes.postgres.holding("LOCK commutant.data", nodes.database):
        absent.wire.mend()
        eventually(lambda: len(spread(other)) == 2, "the node to come back")
        with refused("overloaded", "lease"):
            old.deploy("t", "(module)")
    for request in [("POST", "/v1/tokens", {"name": "heir"}), ("GET", "/v1/backup"), ("PUT", "types/t", b"(module)")]:
        assert old.send(*request).status in (401, 503)
    eventually(lambda: old.send("GET", "types").status == 401, "the node to know")
    assert other.request("GET", "/v1/spaces") == {"spaces": ["default"]}


def test_spaces_spread_to_new_nodes_and_are_handed_over_at_a_clean_stop(nodes):
    first = nodes.add("--lease", "60s")
    names = [f"shop{number}" for number in range(5)]
    for number, name in enumerate(names):
        first.client(name).deploy("account", ACCOUNT)
        first.client(name).call("account", "a", "deposit", number + 1)
    second, third = nodes.add("--lease", "60s"), nodes.add("--lease", "60s")
    eventually(lambda: spread(first) == [2, 2, 2], "an even spread")
    assert first.send("GET", "/metrics").body.count(b"commutant_open_transactions{") in (1, 2)
    assert all(node.url in third.cli("nodes").stdout for node in nodes.all)
    assert first.stop() == 0
    assert len(spread(second)) == 2 and sum(spread(second)) == 6
    assert [balance(second.client(name)) for name in names] == [1, 2, 3, 4, 5]


def test_a_new_space_moves_only_after_the_deploy_that_creates_it(pair, nodes):
    owner, _ = pair
    with nodes.postgres.holding("LOCK commutant.data", nodes.database):
        deploy = background(owner.client("new").deploy, "account", ACCOUNT)
        eventually(lambda: sum(spread(owner)) == 2, "the space")
        nodes.await_heartbeats(owner)
    assert deploy.result(PATIENCE)["fields"]
    eventually(lambda: spread(owner) == [1, 1], "an even spread")


def test_a_node_that_joins_cuts_no_deploy_short(nodes):
    first = nodes.add("--lease", "60s")
    first.client("shop").deploy("account", ACCOUNT)
    with ExitStack() as stack:
        # They make the default space the busier one.
        for _ in range(10):
            stack.enter_context(Socket(first))
        deploy = background(first.client("shop").deploy, "slow", slow_to_compile(1))
        (compiler,) = eventually(first.compilers, "a compile")
        os.kill(compiler, signal.SIGSTOP)
        try:
            second = nodes.add("--lease", "60s")
            nodes.await_heartbeats(first)
            assert spread(first) == [0, 2]
        finally:
            os.kill(compiler, signal.SIGCONT)
        assert deploy.result(PATIENCE)["operations"]
        eventually(lambda: nodes.owner("shop") is second, "the move")


def test_a_killed_owner_loses_its_space_and_its_open_transactions(pair):
    owner, other = pair
    other.call("account", "a", "deposit", 5)
    txn = other.begin()
    txn.call("account", "a", "deposit", 1)
    waiting = other.blocks(other.call, "account", "a", "deposit", 100)
    owner.kill()
    with refused("storage_failed", "outcome is unknown"):
        waiting.result(PATIENCE)
    # The lease is a minute, so it is the closed session that frees the space.
    assert other.get("account", "a")["balance"] == 5
    with refused("not_found"):
        txn.commit()


def test_an_owner_that_was_paused_neither_commits_nor_reads_what_is_stale(nodes):
    owner, other = nodes.add(*SHORT), nodes.add("--lease", "60s")
    owner.deploy("account", ACCOUNT)
    persist(lambda: owner, ("account", "a", "deposit", 5))
    txn = owner.begin()
    txn.call("account", "b", "deposit", 1)
    pause(owner)
    eventually(lambda: nodes.owner() is other, "the takeover")
    assert persist(lambda: other, ("account", "a", "deposit", 2)) == [7]
    late = [background(owner.call, "account", "a", "get_balance"), background(txn.commit)]
    resume(owner)
    assert late[0].exception(PATIENCE) or late[0].result() == 7
    assert isinstance(late[1].exception(PATIENCE), ApiError)
    assert (balance(owner), other.get("account", "b")["balance"]) == (7, 0)


def raise_fence(nodes):
    """As another node would that opened the space. Returns the new number."""
    sql = "UPDATE commutant.spaces SET fence = fence + 1 WHERE name = 'default' RETURNING fence"
    return int(nodes.postgres.sql(sql, nodes.database))


@pytest.mark.parametrize("arguments", [("deposit", 5), ("get_balance",)], ids=["write", "read"])
def test_the_fencing_number_alone_stops_an_owner_that_believes_in_its_lease(nodes, arguments):
    owner = nodes.add("--lease", "60s")
    owner.deploy("account", ACCOUNT)

    def is_stopped():
        before = owner.call("account", "a", "get_balance")
        fence = raise_fence(nodes)
        try:
            owner.call("account", "a", *arguments)
        except ApiError as error:
            assert error.code == "overloaded" and "nothing took effect" in error.message
            assert owner.call("account", "a", "get_balance") == before
            return True
        # The scheduler of timers came upon the number first, and the space has been opened again.
        assert int(nodes.postgres.sql("SELECT max(fence) FROM commutant.spaces", nodes.database)) > fence

    eventually(is_stopped)


def test_a_space_that_is_lost_ends_its_open_transactions_and_frees_their_waiters(nodes):
    owner = nodes.add("--lease", "60s")
    owner.deploy("account", ACCOUNT)
    owner.begin().call("account", "a", "deposit", 1)
    waiter = owner.blocks(owner.call, "account", "a", "deposit", 2)
    raise_fence(nodes)
    owner.send("GET", "types")
    with refused("overloaded", "nothing took effect"):
        waiter.result(PATIENCE)
    assert balance(owner) == 0


def test_a_commit_whose_answer_is_lost_is_unknown_until_its_key_settles_it(nodes):
    owner, other = nodes.add(*SHORT), nodes.add("--lease", "60s")
    owner.deploy("account", ACCOUNT)
    deposit = ("POST", "objects/account/a/deposit", [5])
    owner.request(*deposit, {"Idempotency-Key": "first"})
    # A read names the key once. Only the commit names it in both the log and the data.
    owner.wire.cut_after(lambda data: data.count(b"second") > 1)
    with refused("storage_failed", "outcome is unknown"):
        owner.request(*deposit, {"Idempotency-Key": "second"})
    owner.wire.mend()
    eventually(lambda: balance(owner) and balance(other))
    assert [node.request(*deposit, {"Idempotency-Key": "second"})["result"] for node in nodes.all] == [10, 10]


def test_nothing_is_acknowledged_while_postgresql_is_down(pair, nodes):
    owner, other = pair
    owner.call("account", "a", "deposit", 5)
    nodes.postgres.crash()
    try:
        for node in pair:
            with refused("overloaded storage_failed"):
                node.call("account", "a", "deposit", 1)
            with refused("overloaded"):
                node.get("account", "a")
    finally:
        nodes.postgres.start()
    assert [balance(other), balance(owner)] == [5, 5]


def test_a_backup_goes_into_postgresql_and_back(nodes, serve, cli, tmp_path):
    embedded = serve("--data", tmp_path / "first", "--admin-token", ADMIN, token=ADMIN)
    for name in ("default", "shop", "till"):
        embedded.client(name, ADMIN).deploy("account", ACCOUNT)
        embedded.client(name, ADMIN).call("account", "a", "deposit", len(name))
    token = embedded.request("POST", "/v1/tokens", {"name": "kept", "admin": True, "spaces": ["*"]})["token"]
    embedded.cli("backup", tmp_path / "one", "--token", token)
    url = nodes.postgres.url(nodes.database)
    (tmp_path / "cut").write_bytes((tmp_path / "one").read_bytes()[:-20])
    cli("restore", tmp_path / "cut", "--store", url, ok=False)
    cli("restore", tmp_path / "one", "--store", url)
    assert "not empty" in cli("restore", tmp_path / "one", "--store", url, ok=False).stderr

    node, _ = nodes.add(token=token), nodes.add(token=token)
    eventually(lambda: spread(node) == [1, 2])
    persist(lambda: node.client("shop", token), ("account", "a", "deposit", 10))
    node.cli("backup", tmp_path / "two", "--token", token)
    cli("restore", tmp_path / "two", "--data", tmp_path / "second")
    again = serve("--data", tmp_path / "second")
    assert [balance(again.client(name, token)) for name in ("default", "shop", "till")] == [7, 14, 4]


def test_tls_to_postgresql_and_between_nodes(serve, cli, tmp_path):
    def certificate(name):
        key, chain = tmp_path / f"{name}.key", tmp_path / f"{name}.crt"
        options = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"]
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}", *options]
        subprocess.run([*command, "-keyout", key, "-out", chain], check=True, capture_output=True)
        return chain, key

    (chain, key), (own_chain, own_key) = certificate("server"), certificate("node")
    postgres = Postgres("ssl=on", files=(chain, key))
    nodes = Nodes(serve, postgres)
    try:
        wrong = f"{postgres.url(nodes.database)}?sslmode=verify-full&sslrootcert={own_chain}"
        assert "certificate" in cli("serve", "--store", wrong, "--listen", "127.0.0.1:0", ok=False).stderr
        flags = ("--tls-cert", own_chain, "--tls-key", own_key, "--lease", "60s")
        trust = ssl.create_default_context(cafile=own_chain)
        nodes.add(*flags, query=f"?sslmode=verify-full&sslrootcert={chain}", tls=trust)
        other = nodes.add(*flags, query="?sslmode=require", tls=trust)
        other.deploy("account", ACCOUNT)
        assert persist(lambda: other, ("account", "a", "deposit", 5)) == [5]
        sql = "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name ~ 'commu'"
        assert postgres.sql(sql) == "t"
        postgres.sql("UPDATE commutant.nodes SET certificate = 'another'", nodes.database)
        newcomer = nodes.add(*flags, query="?sslmode=require", tls=trust)
        with refused("overloaded", "certificate"):
            newcomer.get("account", "a")
    finally:
        nodes.close()
        postgres.remove()
