"""Who may do what: tokens, other sites, and TLS."""

import ssl

import pytest
import trustme
from websockets.exceptions import InvalidStatus

from harness import ACCOUNT, PATIENCE, eventually, refused
from kinds import BELL, SHELF
from sockets import Socket, binary, call, packed

ADMIN = "an-admin-token-for-tests"


@pytest.fixture
def admin(serve):
    server = serve(env={"COMMUTANT_ADMIN_TOKEN": ADMIN}, token=ADMIN)
    server.deploy("account", ACCOUNT)
    return server


def secret(admin, name, /, **rights):
    return admin.request("POST", "/v1/tokens", {"name": name} | rights)["token"]


def holder(admin, name, space=None, /, **rights):
    return admin.client(space, secret(admin, name, **rights))


def test_every_route_but_the_public_ones_needs_a_token(admin):
    public = set()
    for path, methods in admin.client().request("GET", "/openapi.json")["paths"].items():
        for method in methods:
            for token in (None, ADMIN + "x"):
                response = admin.client(token=token).send(method.upper(), path.replace("{", "").replace("}", ""))
                if response.status != 401:
                    public.add(path)
    assert public <= {"/healthz", "/openapi.json", "/", "/console/{file}"}


def test_a_connection_does_not_remember_a_token(admin):
    user = secret(admin, "user")
    admin.get("account", "a")
    for header, code in [("", "unauthorized"), (f"Bearer {user}", "forbidden")]:
        with refused(code):
            admin.request("DELETE", "types/account", headers={"Authorization": header})


def test_tokens_are_stored_hashed_and_last(admin):
    token = secret(admin, "app")
    revoked = secret(admin, "old")
    admin.request("DELETE", "/v1/tokens/old")
    listed = admin.request("GET", "/v1/tokens")["tokens"]
    assert [(entry["name"], entry["admin"]) for entry in listed] == [("admin", True), ("app", False)]
    admin.env = {}
    admin.restart()
    kept = b"".join(file.read_bytes() for file in admin.folder.rglob("*") if file.is_file())
    assert token.encode() not in kept + str(listed).encode() and ADMIN.encode() not in kept
    assert admin.client(token=token).call("account", "a", "deposit", 1) == 1
    for token in (None, revoked, ADMIN):
        with refused("unauthorized"):
            admin.client(token=token).get("account", "a")


def test_deploying_and_administering_are_separate_rights(admin):
    user, deployer, manager = holder(admin, "u"), holder(admin, "d", deploy=True), holder(admin, "m", admin=True)
    deployer.deploy("shelf", SHELF)
    assert user.call("shelf", "s", "who") == "u"
    secret(manager, "another")
    for client in (user, manager):
        with refused("forbidden", "deploy"):
            client.deploy("shelf", SHELF)
        with refused("forbidden"):
            client.request("DELETE", "types/shelf")
    for client in (user, deployer):
        for method, path, body in [("GET", "", None), ("POST", "", {"name": "x"}), ("DELETE", "/m", None)]:
            with refused("forbidden", "tokens"):
                client.request(method, "/v1/tokens" + path, body)


def test_a_token_reaches_only_its_spaces(admin):
    token = secret(admin, "shop", spaces=["shop-*"], deploy=True)
    admin.client("shop-1", token).deploy("account", ACCOUNT)
    for space in ("default", "shop", "absent"):
        with refused("forbidden", space):
            admin.client(space, token).deploy("account", ACCOUNT)
    assert admin.client(token=token).request("GET", "/v1/spaces") == {"spaces": ["shop-1"]}
    with refused("forbidden", "deploy"):
        holder(admin, "visitor", "new", spaces=["*"]).deploy("account", ACCOUNT)
    assert admin.request("GET", "/v1/spaces") == {"spaces": ["default", "shop-1"]}


def test_scopes_hold_for_calls_reads_the_log_and_the_lock_view(admin):
    scope = {"type": "account", "id": "user-*", "access": {"balance": "read", "visits": "add"}}
    user = holder(admin, "user", scopes=[scope])
    admin.transact(("account", "user-1", "deposit", 5), ("account", "user-1", "rename", "Ada"))
    admin.call("account", "bank", "deposit", 9)
    admin.begin().call("account", "bank", "deposit", 1)
    assert user.transact(("account", "user-1", "get_balance"), ("account", "user-1", "visit")) == [5, None]
    for forbidden in [
        lambda: user.call("account", "user-1", "deposit", 1),
        lambda: user.begin().call("account", "bank", "get_balance"),
        lambda: user.get("account", "user-1", "owner"),
        lambda: user.delete("account", "user-1"),
    ]:
        with refused("forbidden"):
            forbidden()
    with Socket(user) as socket, refused("forbidden"):
        socket.ask(call=call("deposit", 1, id="user-1"))
    assert {(image["id"], image["field"]) for record in user.log() for image in record["images"]} == {
        ("user-1", "balance")
    }
    assert user.request("GET", "objects/account")["ids"] == ["user-1"]
    assert user.locks() == []
    admin.deploy("shelf", SHELF)
    admin.transact(("shelf", "s", "remind"), ("shelf", "s", "greet"))
    admin.call("account", "vault", "deposit", 1)
    admin.delete("account", "vault")
    assert "vault" not in str(user.log())
    assert (user.request("GET", "timers"), user.request("GET", "guest-logs")) == ({"timers": []}, {"lines": []})


def test_a_transaction_belongs_to_its_token(admin):
    txn = holder(admin, "user").begin()
    txn.call("account", "a", "deposit", 1)
    for path in (f"transactions/{txn.id}/abort", f"objects/account/a/visit?txn={txn.id}"):
        with refused("not_found"):
            admin.request("POST", path)
    assert txn.commit() == {}


def test_a_token_without_locks_opens_only_read_only_transactions(admin):
    token = secret(admin, "viewer", locks=False)
    secret(admin, "plain", locks=True)
    viewer = admin.restart().client(token=token)
    listed = admin.request("GET", "/v1/tokens")["tokens"]
    assert {entry["name"]: entry["locks"] for entry in listed if "locks" in entry} == {"viewer": False}
    with Socket(viewer) as socket:
        for begin in (viewer.begin, socket.begin):
            with refused("forbidden", "viewer", "`locks`", "read-only"):
                begin()
        assert socket.ask(txn=socket.send(begin={"read_only": True}), call=call("get_balance")) == {"result": 0}
        reader = viewer.begin(read_only=True)
        assert viewer.call("account", "a", "deposit", 5) == 5
        assert viewer.transact(("account", "a", "withdraw", 1), ("account", "b", "deposit", 1)) == [4, 1]
        assert reader.call("account", "a", "get_balance") == 0
        assert admin.locks() == []


def test_a_token_without_locks_cannot_get_them(admin):
    with refused("invalid_request", "`admin`", "`locks`"):
        secret(admin, "manager", admin=True, locks=False)
    with refused("forbidden", "tokens"):
        secret(holder(admin, "viewer", locks=False, deploy=True), "mine")


def test_scopes_hold_in_a_read_only_transaction(admin):
    user = holder(admin, "user", scopes=[{"id": "mine", "access": {"balance": "read"}}])
    assert user.begin(read_only=True).get("account", "mine", "balance") == {"balance": 0}
    with refused("forbidden"):
        user.begin(read_only=True).get("account", "mine", "owner")
    with refused("forbidden"):
        user.begin(read_only=True).call("account", "theirs", "get_balance")


def test_a_stored_reply_needs_the_rights_that_its_call_needs(admin):
    def deposit(client):
        return client.request("POST", "objects/account/a/deposit", [5], {"Idempotency-Key": "k"})["result"]

    def made_again(scope):
        admin.request("DELETE", "/v1/tokens/app")
        return holder(admin, "app", scopes=[scope])

    assert deposit(holder(admin, "app")) == 5
    for scope in ({"id": "b"}, {"operations": ["visit"]}, {"access": {"balance": "read"}}):
        lesser = made_again(scope)
        with refused("forbidden"):
            deposit(lesser)
        with Socket(lesser) as socket, refused("forbidden"):
            socket.ask(call=call("deposit", 5), key="k")
    assert deposit(made_again({"operations": ["deposit"]})) == 5 == admin.get("account", "a")["balance"]


def test_binary_requests_for_cached_objects_obey_the_token(admin):
    for id in ("mine", "theirs"):
        admin.call("account", id, "deposit", 5)
    user = holder(admin, "user", scopes=[{"id": "mine", "operations": ["deposit"]}])
    steps = [("mine", "deposit"), ("theirs", "deposit"), ("mine", "withdraw")]
    with Socket(user) as socket:
        socket.link.send(b"".join(binary(n, ("account", *step, packed(1))) for n, step in enumerate(steps)))
        assert socket.reply(0) == {"packed": [packed(6)]}
        for id in (1, 2):
            with refused("forbidden"):
                socket.reply(id)


def test_revoking_ends_connections_sockets_and_transactions(admin):
    user = holder(admin, "user")
    user.begin().call("account", "a", "deposit", 1)
    with Socket(user) as socket:
        socket.ask(txn=socket.begin(), call=call("deposit", 1, id="b"))
        readers = [admin.blocks(admin.locking.call, "account", id, "get_balance") for id in "ab"]
        admin.request("DELETE", "/v1/tokens/user")
        with refused("unauthorized"):
            user.get("account", "c")
        assert [reader.result(PATIENCE) for reader in readers] == [0, 0]
        assert socket.close_code() == 1008
        with refused("unauthorized", "revoked"):
            socket.reply(None)


def test_a_timer_has_the_rights_that_its_token_has_when_it_fires(admin):
    def fails_with(words):
        def errors():
            timers = admin.request("GET", "timers")["timers"]
            assert timers, "the timer has fired"
            return timers[0]["error"] or ""

        eventually(lambda: words in errors(), words)

    admin.deploy("bell", BELL)
    holder(admin, "app").call("bell", "b", "set", 0)
    admin.request("DELETE", "/v1/tokens/app")
    admin.call("bell", "b", "allow")
    fails_with("token `app`, which was revoked")
    secret(admin, "app", scopes=[{"operations": ["set"]}])
    admin.restart()
    fails_with("may not call ring")
    admin.request("DELETE", "/v1/tokens/app")
    secret(admin, "app")
    eventually(lambda: admin.get("bell", "b")["rings"] == 1, "the timer")


def test_a_timer_does_not_take_the_rights_of_a_namesake_in_other_spaces(admin):
    admin.deploy("bell", BELL)
    holder(admin, "app").call("bell", "b", "set", 0)
    admin.request("DELETE", "/v1/tokens/app")
    secret(admin, "app", spaces=["other"])
    admin.call("bell", "b", "allow")
    attempts = admin.request("GET", "timers")["timers"][0]["attempts"]
    eventually(lambda: admin.request("GET", "timers")["timers"][0]["attempts"] > attempts, "another attempt")


def test_a_request_that_is_sent_slowly_does_not_outlast_its_token(admin):
    connection = holder(admin, "user").half_sent_deposit()
    admin.request("DELETE", "/v1/tokens/user")
    connection.send(b"[1]")
    assert (connection.getresponse().status, admin.log()) == (401, [])


def test_an_import_whose_end_is_held_back_does_not_outlast_its_token(admin):
    admin.call("account", "a", "deposit", 5)
    lines = admin.send("GET", "export").body
    admin.delete("account", "a")
    user = holder(admin, "user", deploy=True)
    connection = user.connect()
    connection.putrequest("POST", "/v1/import")
    for name, value in (user.headers | {"Transfer-Encoding": "chunked", "Expect": "100-continue"}).items():
        connection.putheader(name, value)
    connection.endheaders(b"%x\r\n%s\r\n" % (len(lines), lines))
    assert b" 100 " in connection.sock.recv(100)
    admin.request("DELETE", "/v1/tokens/user")
    connection.send(b"0\r\n\r\n")
    assert (connection.getresponse().status, admin.get("account", "a")["balance"]) == (401, 0)


def test_faulty_tokens_are_refused(admin):
    for rights, word in [
        ({"name": "admin"}, "exists"),
        ({"name": "a b"}, "name a token"),
        ({"name": "x", "scope": []}, "scope"),
        ({"name": "x", "spaces": ["*x"]}, "name a space"),
        ({"name": "x", "scopes": [{"type": "t", "id": "*", "ops": []}]}, "ops"),
    ]:
        with refused("invalid_request", word):
            admin.request("POST", "/v1/tokens", rights)
    with refused("not_found", "nobody"):
        admin.request("DELETE", "/v1/tokens/nobody")
    with refused("invalid_request", "flags"):
        admin.request("DELETE", "/v1/tokens/admin")


def test_the_first_token_closes_an_open_server_for_good(db):
    with refused("invalid_request", "admin"):
        secret(db, "user")
    with Socket(db) as socket:
        root = holder(db, "root", admin=True)
        assert socket.close_code() == 1008
    with refused("unauthorized"):
        db.get("account", "a")
    with refused("invalid_request", "last admin"):
        root.request("DELETE", "/v1/tokens/root")


def test_a_token_file_is_created_once_and_private(serve, tmp_path):
    file = tmp_path / "token"
    server = serve("--admin-token-file", file)
    token = file.read_text().strip()
    assert file.stat().st_mode & 0o777 == 0o600
    file.write_bytes(f"{token}\r\n".encode("utf-16"))
    server.restart()
    assert server.client(token=token).request("GET", "types") == {"types": []}


def test_unsafe_settings_are_refused(cli):
    assert "without tokens" in cli("serve", "--memory", "--listen", "0.0.0.0:0", ok=False).stderr
    assert "16 characters" in cli("serve", "--memory", "--listen", "127.0.0.1:0", "--admin-token", "", ok=False).stderr
    for flag, value, words in [
        *(("--allow-origin", origin, "must look like") for origin in ("null", "*", "localhost:3000", "http://a/page")),
        ("--max-buffered", "0", "above zero"),
    ]:
        assert words in cli("serve", "--memory", "--listen", "127.0.0.1:0", flag, value, ok=False).stderr


def test_without_tokens_another_site_is_refused(serve):
    server = serve("--allow-origin", "http://localhost:3000")
    for origin in ("https://example.org", "null", "http://localhost:1", f"http://localhost.example.org:{server.port}"):
        with refused("forbidden", "Origin"):
            server.request("GET", "types", headers={"Origin": origin})
    with refused("forbidden", "Host"):
        server.request("GET", "types", headers={"Host": f"example.org:{server.port}"})
    with pytest.raises(InvalidStatus, match="403"):
        Socket(server, origin="https://example.org")
    for origin, cors in [(server.url, None), ("http://localhost:3000", "*")]:
        response = server.send("GET", "types", headers={"Origin": origin})
        assert (response.status, response.getheader("Access-Control-Allow-Origin")) == (200, cors)


def test_with_tokens_a_browser_can_come_from_any_site(admin):
    browser, page = admin.client(), {"Origin": "https://example.org", "Host": "example.com"}
    preflight = browser.send("OPTIONS", "transact", headers=page)
    assert preflight.status == 204 and "authorization" in preflight.getheader("Access-Control-Allow-Headers")
    for client, status in [(admin, 200), (browser, 401)]:
        response = client.send("GET", "types", headers=page)
        assert (response.status, response.getheader("Access-Control-Allow-Origin")) == (status, "*")
    with Socket(browser, f"?access_token={ADMIN}", origin="https://example.org") as socket:
        assert socket.ask(call=call("deposit", 1)) == {"result": 1}
    with refused("unauthorized"):
        browser.request("GET", "types", access_token=ADMIN)


def test_tls(serve, cli, tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    certificate, key, other = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "other.pem"
    issued = authority.issue_cert("127.0.0.1")
    certificate.write_bytes(issued.cert_chain_pems[0].bytes().decode().encode("utf-8-sig"))
    issued.private_key_pem.write_to_path(key)
    authority.private_key_pem.write_to_path(other)
    flags = ("serve", "--memory", "--listen", "127.0.0.1:0", "--tls-cert", certificate, "--tls-key")
    assert "TLS certificate and key" in cli(*flags, other, ok=False).stderr

    server = serve(*flags[1:], key, tls=trust)
    assert server.url.startswith("https://")
    server.deploy("account", ACCOUNT)
    with Socket(server) as socket:
        assert socket.ask(call=call("deposit", 2)) == {"result": 2}
    with refused("too_large"):
        server.request("POST", "transact", b" " * (17 << 20))
