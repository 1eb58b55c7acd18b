"""Subscriptions, as server-sent events, on the socket and through `commutant watch`."""

import subprocess
from collections import defaultdict

import pytest

from harness import ACCOUNT, BINARY, PATIENCE, ApiError, environment, eventually, manifest, parse, readable, refused
from kinds import SHELF
from loads import ACCOUNTS, TOTAL, fund, jsonl, line, transfers
from sockets import Socket, call

ADMIN = "an-admin-token-for-tests"


class Replica:
    """Applies events as `docs/subscriptions.md` says, and asserts that each image starts from the value that it has."""

    def __init__(self):
        self.values, self.position, self.reasons, self.held = {}, None, [], []

    def apply(self, event):
        match event["event"]:
            case "snapshot":
                self.values, self.position, self.fields = {}, None, event["fields"]
                self.reasons.append(event["reason"])
            case "values":
                for image in event["images"]:
                    assert self.place(image) not in self.values
                    self.values[self.place(image)] = image["after"]
            case "change":
                assert event["seq"] > self.position
                self.held += event["images"]
                if not event.get("more"):
                    for image in self.held:
                        self.change(image)
                    self.position, self.held = event["seq"], []
            case _:
                assert event["event"] in ("ready", "heartbeat"), event
                assert self.position is None or event["seq"] >= self.position
                self.position = event["seq"]
        return event

    def change(self, image):
        if image.get("deleted"):
            self.values = {place: value for place, value in self.values.items() if place[0] != image["id"]}
            return
        assert self.values.pop(self.place(image), self.fields[image["field"]].get("default")) == image.get("before")
        if "after" in image:
            self.values[self.place(image)] = image["after"]

    def place(self, image):
        return (image["id"], image["field"], *([image["key"]] if "key" in image else []))

    def reach(self, stream, seq=0):
        while self.position is None or self.position < seq:
            self.apply(stream.next())
        return self


class Stream:
    """Server-sent events."""

    def __init__(self, client, path, headers=None):
        self.connection, self.id = client.connect(), None
        self.connection.request("GET", f"{client.prefix}watch/{path}", headers=client.headers | (headers or {}))
        self.response = self.connection.getresponse()
        if self.response.status != 200:
            with self:
                raise ApiError(self.response.status, parse(self.response.read())["error"])
        assert self.response.headers["content-type"] == "text/event-stream"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.close()

    def next(self):
        parts = dict(text.decode().rstrip("\n").split(": ", 1) for text in iter(self.response.readline, b"\n"))
        self.id = parts.get("id", self.id)
        return parse(parts["data"])

    def end(self):
        event = self.next()
        assert (event["event"], self.response.read()) == ("end", b""), event
        return event["error"]


class Watcher(Socket):
    """A socket on which one request may get many lines."""

    def __init__(self, client, **options):
        super().__init__(client, **options)
        self.lines = defaultdict(list)

    def raw_reply(self, id):
        while not self.lines[id]:
            for text in self.link.recv(PATIENCE).splitlines():
                reply = parse(text)
                self.lines[reply.pop("id")].append(reply)
        return self.lines[id].pop(0)

    def stream(self, id):
        return type("Events", (), {"next": lambda _: self.raw_reply(id)})()


def last_seq(db):
    with Stream(db, db.request("GET", "types")["types"][0] + "/unused") as stream:
        return stream.next()["seq"]


def versioned(*records, body=""):
    return f"""(module {manifest(*records) if records else ""}
      (global $n (export "n") (mut i64) (i64.const 0))
      (func (export "set") (param i64) (global.set $n (local.get 0))) {body})"""


def test_an_object_has_a_snapshot_and_then_only_its_committed_changes(db):
    db.call("account", "a", "deposit", 2**53 + 1)
    with Stream(db, "account/a?fields=balance,owner") as stream:
        start = stream.next()
        fields = {"owner": {"type": "string", "default": "nobody"}, "balance": {"type": "i64", "default": 0}}
        assert start == {"event": "snapshot", "seq": db.log()[-1]["seq"], "reason": "start", "fields": fields}
        replica = Replica()
        replica.apply(start)
        assert replica.reach(stream).values == {("a", "owner"): "nobody", ("a", "balance"): 2**53 + 1}
        db.call("account", "ab", "deposit", 1)
        db.call("account", "a", "visit")
        aborted = db.begin()
        aborted.call("account", "a", "deposit", 5)
        aborted.abort()
        db.call("account", "a", "rename", "two\nlines")
        db.delete("account", "a")
        for record in db.log()[-2:]:
            assert stream.next() == {"event": "change"} | record
            assert stream.id == str(record["seq"])


@pytest.mark.parametrize("flags", [(), ("--memory",)])
def test_joining_and_resuming_under_load_has_no_gap_or_repeat(serve, flags):
    db = serve(*flags)
    db.deploy("account", ACCOUNT)
    fund(db)
    replicas = []
    with transfers(db):
        for _ in range(6):
            replicas.append(Replica())
            for replica in replicas:
                resume = {"Last-Event-ID": str(replica.position)} if replica.position else {}
                with Stream(db, "account?fields=balance", resume) as stream:
                    replica.reach(stream)
                    for _ in range(15):
                        assert sum(replica.values.values()) == TOTAL
                        replica.apply(stream.next())
    for replica in replicas:
        with Stream(db, f"account?fields=balance&after={replica.position}") as stream:
            replica.reach(stream, last_seq(db))
        assert replica.reasons == ["start"]
        assert replica.values == {(id, "balance"): db.get("account", id)["balance"] for id in ACCOUNTS}


def test_a_thousand_subscriptions_share_a_socket_with_calls(db):
    fund(db)
    with Watcher(db) as socket:
        with transfers(db, clients=1):
            watched = [ACCOUNTS[number % 2] if number < 20 else f"quiet{number}" for number in range(1000)]
            ids = socket.send_all([{"watch": {"type": "account", "id": id, "fields": ["balance"]}} for id in watched])
            replicas = [Replica().reach(socket.stream(id)) for id in ids]
        socket.ask(transact=[call("deposit", 1, id=id) for id in set(watched)])
        end, balances = last_seq(db), {id: db.get("account", id)["balance"] for id in ACCOUNTS}
        for id, name, replica in zip(ids, watched, replicas, strict=True):
            assert replica.reach(socket.stream(id), end).values == {(name, "balance"): balances.get(name, 1)}

        assert socket.ask(unwatch=ids[0]) == {}
        socket.ask(call=call("deposit", 1, id=watched[0]))
        replicas[2].reach(socket.stream(ids[2]), end + 1)
        with refused("not_found", "is not open"):
            socket.ask(unwatch=ids[0])
        assert not [event for event in socket.lines[ids[0]] if event["event"] == "change"]


def test_a_large_map_and_a_large_change_come_in_bounded_pieces(server):
    server.deploy("shelf", SHELF)
    stock = [[key, -key] for key in range(-10_000, 10_000)]
    with Stream(server, "shelf") as early:
        first = Replica().reach(early)
        server.request("POST", "import", jsonl(line("shelf", "s", stock=stock, spins=3)))
        pieces = [first.apply(early.next())]
        while pieces[-1].get("more"):
            pieces.append(first.apply(early.next()))
    assert max(len(piece["images"]) for piece in pieces) < 5000
    with Stream(server, "shelf/s") as late:
        second = Replica()
        while second.position is None:
            assert len(second.apply(late.next()).get("images", [])) < 5000
    expected = {("s", "stock", key): value for key, value in stock} | {("s", "spins"): 3}
    assert (first.values, second.values) == (expected, expected | {("s", "note"): ""})
    with Stream(server, "shelf?fields=spins") as narrow:
        assert Replica().reach(narrow).values == {("s", "spins"): 3}


def flood(db, megabytes):
    for number in range(2 * megabytes):
        db.call("shelf", "s", "write", f"{number}" + "x" * 250_000)


@pytest.mark.parametrize(("retention", "reasons"), [("1MiB", {"start", "behind"}), ("1GiB", {"start"})])
def test_a_slow_reader_holds_up_no_commit_and_is_told_if_it_missed_any(serve, retention, reasons):
    db = serve("--log-retention", retention)
    db.deploy("shelf", SHELF)
    with Stream(db, "shelf/s") as stream:
        replica = Replica().reach(stream)
        flood(db, 32)
        replica.reach(stream, last_seq(db))
    assert set(replica.reasons) == reasons
    assert replica.values["s", "note"] == db.get("shelf", "s")["note"]


def test_readers_do_not_keep_the_server_from_stopping(server):
    server.deploy("shelf", SHELF)
    with Stream(server, "shelf/other") as idle, Stream(server, "shelf/s"), Watcher(server, max_queue=1) as stuck:
        stuck.link.close_timeout = 0
        stuck.ask(watch={"type": "shelf"})
        flood(server, 12)
        Replica().reach(idle)
        assert server.stop() == 0
        assert idle.end() == {"code": "overloaded", "message": "the server is shutting down", "retryable": True}
    assert "did not finish in time" not in server.stderr()


def test_a_heartbeat_moves_a_quiet_subscription_on(db):
    with Stream(db, "account/quiet") as stream:
        Replica().reach(stream)
        db.call("account", "busy", "deposit", 1)
        assert stream.next() == {"event": "heartbeat", "seq": db.log()[-1]["seq"]}
        assert stream.id == str(db.log()[-1]["seq"])


def test_where_a_subscription_resumes(db):
    db.call("account", "a", "deposit", 1)
    seq = last_seq(db)
    db.call("account", "a", "deposit", 2)
    db.restart()
    with Stream(db, "account/a?after=0", {"Last-Event-ID": str(seq)}) as stream:
        assert [stream.next(), stream.next()] == [{"event": "ready", "seq": seq}, {"event": "change"} | db.log()[-1]]
    with Stream(db, f"account/a?after={seq}", {"Last-Event-ID": "snapshot"}) as stream:
        assert (stream.next()["reason"], stream.id) == ("start", "snapshot")
    with Stream(db, f"account/a?after={seq + 100}") as stream:
        assert stream.next()["reason"] == "reset"


def test_deploys_and_removal_reach_subscribers(server):
    server.deploy("t", versioned())
    server.call("t", "a", "set", 1)
    with Stream(server, "t") as whole, Stream(server, "t/a?fields=n") as narrow, Watcher(server) as socket:
        every, only = Replica().reach(whole), Replica().reach(narrow)
        first = every.position
        server.deploy("t", versioned(body='(func (export "more"))'))
        server.call("t", "a", "set", 2)
        assert every.reach(whole, last_seq(server)).reasons == ["start"]

        note = {"field": "note", "type": "string", "default": "new"}
        server.deploy("t", versioned(note))
        server.call("t", "a", "set", 3)
        assert every.reach(whole, last_seq(server)).values == {("a", "n"): 3, ("a", "note"): "new"}
        assert (every.reasons, only.reach(narrow, last_seq(server)).reasons) == (["start", "deploy"], ["start"])
        with Stream(server, f"t?after={first}") as late:
            assert late.next()["reason"] == "deploy"

        double = '(func (export "double") (global.set $n (i64.mul (global.get $n) (i64.const 2))))'
        server.deploy("t", versioned(note, {"migration": "double"}, body=double))
        assert only.apply(narrow.next())["reason"] == "deploy"
        assert only.reach(narrow).values == {("a", "n"): 6}

        id = socket.send(watch={"type": "t", "fields": ["note"]})
        Replica().reach(socket.stream(id))
        server.deploy("t", f"(module {manifest(note)})", force=True)
        assert "no field n" in narrow.end()["message"]
        server.request("DELETE", "types/t")
        error = {"code": "not_found", "message": "type t was removed", "retryable": False}
        assert socket.raw_reply(id) == {"event": "end", "error": error}


def test_a_subscription_obeys_its_token(serve):
    admin = serve(env={"COMMUTANT_ADMIN_TOKEN": ADMIN}, token=ADMIN)
    admin.deploy("account", ACCOUNT)
    admin.deploy("shelf", SHELF)
    scopes = [{"type": "account", "id": "my*", "access": {"balance": "read"}}]
    token = admin.request("POST", "/v1/tokens", {"name": "reader", "scopes": scopes})["token"]
    for path in ("shelf", "account/theirs", "account/my1?fields=owner", "account?fields=owner"):
        with refused("forbidden"):
            Stream(admin.client(token=token), path)
    admin.transact(("account", "my1", "deposit", 1), ("account", "theirs", "deposit", 2))
    with Stream(admin.client(), f"account?access_token={token}") as stream:
        replica = Replica().reach(stream)
        assert (list(replica.fields), replica.values) == (["balance"], {("my1", "balance"): 1})
        admin.call("account", "theirs", "deposit", 1)
        admin.delete("account", "theirs")
        admin.transact(("account", "my2", "rename", "secret"), ("account", "my2", "deposit", 3))
        assert stream.next()["images"] == [
            {"type": "account", "id": "my2", "field": "balance", "before": 0, "after": 3}
        ]
        admin.request("DELETE", "/v1/tokens/reader")
        assert stream.end()["code"] == "unauthorized"


def test_bad_subscriptions_are_refused(db):
    for path, code in {
        "acount": "not_found",
        "account/a?fields=nothing": "not_found",
        "account/a?fields=": "invalid_request",
        "account/a?after=-1": "invalid_request",
        "account/" + "x" * 513: "invalid_request",
    }.items():
        with refused(code):
            Stream(db, path)
    with refused("invalid_request", "Last-Event-ID"):
        Stream(db, "account", {"Last-Event-ID": "yesterday"})
    with Watcher(db) as socket:
        with refused("invalid_request"):
            socket.ask(watch={"type": "account"}, txn=socket.begin())
        id = socket.send(watch={"type": "account", "after": last_seq(db)})
        assert socket.reply(id)["event"] == "ready"
        socket.last -= 1
        with refused("invalid_request", "open already"):
            socket.ask(watch={"type": "account"})


def test_subscriptions_are_bounded_and_given_back(db):
    watch = {"type": "account", "id": "a", "after": last_seq(db)}
    with Watcher(db) as socket:
        for _ in range(32):
            for id in socket.send_all([{"watch": watch}] * 512):
                assert "event" in socket.reply(id)
        with refused("overloaded", "16384 subscriptions"):
            socket.ask(watch=watch)
    with Watcher(db) as socket:
        eventually(lambda: "event" in socket.raw_reply(socket.send(watch=watch)), "room for a subscription")


def test_the_command_prints_changes_and_resumes(db):
    def printed():
        assert readable(watch.stdout, PATIENCE)
        return watch.stdout.readline().decode().rstrip("\n")

    db.call("account", "a", "deposit", 5)
    command = [BINARY, "watch", "account", "a", "--fields", "balance"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, env=environment(COMMUTANT_URL=db.url), **pipes) as watch:
        try:
            assert printed() == "a  balance  5"
            for balance in (5, 6):
                db.call("account", "a", "deposit", 1)
                assert printed() == f"{last_seq(db)}  a  balance  {balance} → {balance + 1}"
                db.restart("--listen", f"127.0.0.1:{db.port}")
            db.delete("account", "a")
            assert printed() == f"{last_seq(db)}  a  deleted"
            db.request("DELETE", "types/account")
            assert watch.wait(PATIENCE) == 1
            errors = watch.stderr.read().decode()
            assert "lost the connection; resuming" in errors and "was removed (not_found)" in errors
        finally:
            watch.kill()
    assert "no type" in db.cli("watch", "account", ok=False).stderr
