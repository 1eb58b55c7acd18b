"""What a running server tells about itself: OpenAPI, metrics, reports, logs and flags."""

import re

import jsonschema
import openapi_spec_validator

from harness import ACCOUNT, PATIENCE, ROOT, STATUS, eventually, parse, refused
from kinds import BELL, SHELF
from scrapes import metrics
from sockets import Socket, binary, call, packed

ADMIN = "an-admin-token-for-tests"


def contend(db):
    """Makes a `withdraw` wait for a `deposit`."""
    txn = db.begin()
    txn.call("account", "a", "deposit", 5)
    waiter = db.blocks(db.call, "account", "a", "withdraw", 1)
    txn.commit()
    waiter.result(PATIENCE)


def closed(schema, components):
    """The schema with its references filled in, and with no room for keys that it does not name."""
    if isinstance(schema, list):
        return [closed(each, components) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return closed(components["schemas"][schema["$ref"].rpartition("/")[2]], components)
    schema = {key: closed(value, components) for key, value in schema.items()}
    for part in schema.pop("allOf", []):
        schema["properties"] = schema.get("properties", {}) | part["properties"]
        schema["required"] = schema.get("required", []) + part.get("required", [])
    return {"additionalProperties": False} | schema if "properties" in schema else schema


def test_the_server_does_what_its_openapi_document_says(serve):
    db = serve("--admin-token", ADMIN, token=ADMIN)
    document = db.request("GET", "/openapi.json")
    openapi_spec_validator.validate(document)

    def check(value, content):
        if value != document:
            jsonschema.validate(value, closed(content["application/json"]["schema"], document["components"]))

    db.deploy("account", ACCOUNT)
    db.deploy("shelf", SHELF)
    db.deploy("spare", "(module)")
    contend(db)
    db.transact(("shelf", "s", "put", 1, 2), ("shelf", "s", "greet"), ("shelf", "s", "remind"))
    db.begin().call("shelf", "held", "put", 1, 2)
    db.request("POST", "/v1/tokens", {"name": "old", "locks": False})
    db.deploy("bell", BELL)
    db.transact(("bell", "b", "set", 0), ("shelf", "doomed", "remind"))
    eventually(lambda: db.request("GET", "timers")["timers"][0]["attempts"], "the timer to fail")
    examples = {
        "call": ({"type": "account", "member": "deposit"}, [1]),
        "transact": ({}, {"calls": [call("deposit", 1) | {"args": {"amount": 1}}]}),
        "commit": ({"id": db.begin().id}, None),
        "abort": ({"id": db.begin().id}, None),
        "cancel_timer": ({"id": "doomed"}, None),
        "retry_timer": ({"type": "bell", "id": "b"}, None),
        "delete": ({"id": "other"}, None),
        "deploy": ({"type": "spare"}, SHELF.encode()),
        "remove_type": ({"type": "account2"}, None),
        "create_token": ({}, {"name": "new", "scopes": [{"type": "shelf", "id": "*", "operations": ["put"]}]}),
    }
    db.deploy("account2", "(module)")
    manual = (ROOT / "docs" / "http.md").read_text() + (ROOT / "docs" / "socket.md").read_text()
    checked = 0
    for template, methods in document["paths"].items():
        for method, operation in methods.items():
            name, responses = operation["operationId"], operation["responses"]
            parts, body = examples.get(name, ({}, None))
            path = template.format(
                **{"space": "absent", "type": "shelf", "id": "s", "member": "stock", "name": "old"} | parts
            )
            with refused("invalid_request not_found"):
                db.request(method.upper(), path, body, unknown="1")
            if "{space}" in template:
                reply = parse(db.send(method.upper(), path).body)
                check(reply, responses["default"]["content"])
                assert "no route" not in reply["error"]["message"]
                continue
            assert template.removesuffix("{member}") in manual, f"{template} is not documented"
            content = responses.get("200", {}).get("content", {})
            sent = operation.get("requestBody", {}).get("content", {})
            if "application/json" in content and (body or not sent):
                if "application/json" in sent:
                    check(body, sent)
                required = [p["name"] for p in operation.get("parameters", []) if p["in"] == "query" and p["required"]]
                check(db.request(method.upper(), path, body, **dict.fromkeys(required, "bell")), content)
                checked += 1
    assert checked >= 26


def test_the_document_and_the_typescript_client_name_every_error_code(server):
    codes = server.request("GET", "/openapi.json")["components"]["schemas"]["ErrorCode"]["enum"]
    assert set(codes) == set(STATUS)
    source = (ROOT / "clients" / "typescript" / "src" / "errors.ts").read_text()
    assert set(re.findall(r'\| "(\w+)"', source)) == {*codes, "disconnected"}


def test_metrics_count_requests_and_waits_by_field(db):
    contend(db)
    with refused("rejected"):
        db.call("account", "b", "withdraw", 1)
    db.begin()
    with Socket(db) as socket:
        socket.ask(call=call("visit"))
        found = metrics(db)
    assert found["requests_total", "http", "rejected"] == found["requests_total", "socket", "ok"] == 1
    assert found["http_request_seconds_count",] == found["requests_total", "http", "ok"] + 1
    assert found["open_transactions", "default"] == found["sockets", "default"] == 1
    assert found["field_waits_total", "default", "account", "balance"] == 1
    assert found["field_wait_seconds_total", "default", "account", "balance"] > 0


def pipeline(db):
    """Sends 100 deposits in one binary message."""
    with Socket(db) as socket:
        socket.link.send(b"".join(binary(n, ("account", "a", "deposit", packed(1))) for n in range(100)))
        assert len({socket.reply(n)["packed"][0] for n in range(100)}) == 100


def test_metrics_count_the_ways_that_calls_take(db):
    def ways():
        return {key[1]: count for key, count in metrics(db).items() if key[0] == "ways_total"}

    assert set(ways()) == {"snapshot", "validation", "locks", "in-place", "fiber", "lobby", "batch", "lane"}
    db.call("account", "a", "deposit", 1)
    before = ways()
    db.call("account", "a", "get_balance")
    assert (ways()["snapshot"], ways()["batch"]) == (before["snapshot"] + 1, 0)
    pipeline(db)
    assert 1 < ways()["batch"] <= 100


def test_a_benchmark_can_turn_a_way_off(serve, cli):
    db = serve(env={"COMMUTANT_WITHOUT": "batch,validation"})
    db.deploy("account", ACCOUNT)
    pipeline(db)
    found = metrics(db)
    assert found["ways_total", "batch"] == found["ways_total", "validation"] == 0 < found["ways_total", "locks"]
    done = cli("serve", "--memory", "--listen", "127.0.0.1:0", env={"COMMUTANT_WITHOUT": "bach"}, ok=False)
    assert '"bach"' in done.stderr


def test_metrics_show_a_token_only_what_it_may_read(serve):
    db = serve("--admin-token", ADMIN, token=ADMIN)
    for client in (db, db.client("other", ADMIN)):
        client.deploy("account", ACCOUNT)
        contend(client)

    def seen(name, **rights):
        return metrics(db.client(token=db.request("POST", "/v1/tokens", {"name": name} | rights)["token"]))

    tenant = seen("tenant", spaces=["other"])
    assert {key[1] for key in tenant} == {"other"}
    assert tenant["field_waits_total", "other", "account", "balance"] == 1
    assert not any("balance" in key for key in seen("narrow", scopes=[{"type": "shelf", "id": "*"}]))


def test_reports(db):
    contend(db)
    [pair] = db.request("GET", "contention")["contention"]
    assert (pair["field"], pair["waiter"], pair["holder"], pair["waits"]) == ("balance", "withdraw", "deposit", 1)
    db.deploy("shelf", SHELF)
    db.transact(("shelf", "one", "greet"), ("shelf", "two", "greet"), ("shelf", "one", "remind"))
    first, second = db.request("GET", "guest-logs")["lines"]
    assert (first["id"], first["op"], first["text"]) == ("one", "greet", "hello")
    assert db.request("GET", "guest-logs", after=first["number"]) == {"lines": [second]}
    assert [(timer["id"], timer["name"]) for timer in db.request("GET", "timers")["timers"]] == [("one", "bell")]
    records = db.log()
    assert db.log(after=records[0]["seq"], limit=1) == [records[1]]


def test_a_list_of_timers_ends_when_it_is_large(server):
    server.deploy("bell", BELL)
    for id in "abcdefg":
        server.call("bell", id, "set", 4_000_000)
    assert len(server.request("GET", "timers")["timers"]) == 5


def test_a_guest_cannot_write_lines_of_the_servers_log(server):
    server.deploy("bell", BELL)
    server.call("bell", "b", "set", 0)
    eventually(lambda: "yet" in server.stderr(), "the timer to fail")
    assert "not\\nyet" in server.stderr()


def test_json_logs_hold_no_secret(serve):
    db = serve("--admin-token", ADMIN, "--log-level", "debug", env={"COMMUTANT_LOG_FORMAT": "json"}, token=ADMIN)
    db.deploy("account", ACCOUNT)
    token = db.request("POST", "/v1/tokens", {"name": "app"})["token"]
    with refused("invalid_request"):
        db.request("GET", "socket", access_token=token)
    assert db.stop() == 0
    events = {event["message"]: event for event in map(parse, db.stderr().splitlines())}
    assert events["deployed a type"]["type"] == "account" and events["created a token"]["by"] == "admin"
    assert events["a request failed"]["path"] == "/v1/socket"
    assert token not in db.stderr() and ADMIN not in db.stderr()


def test_each_flag_has_an_environment_variable(cli):
    help = cli("serve", "--help", env={"COMMUTANT_ADMIN_TOKEN": ADMIN}).stdout
    flags = set(re.findall(r"^ +--([a-z-]+)", help, re.MULTILINE))
    assert {"data", "op-timeout", "max-memory"} <= flags
    assert {flag.upper().replace("-", "_") for flag in flags} == set(re.findall(r"env: COMMUTANT_(\w+)", help))
    assert ADMIN not in help
