"""Runs the `commutant` binary and talks to it as a user would. The fixtures in `conftest.py` hand these out.

A test of who waits for whom reads like this:

    def test_a_reader_waits(db):
        txn = db.begin()
        txn.call("account", "a", "deposit", 5)
        reader = db.blocks(db.locking.call, "account", "a", "get_balance")
        txn.commit()
        assert reader.result(PATIENCE) == 5
        with refused("rejected", "insufficient funds"):
            db.call("account", "a", "withdraw", 6)

Nothing here measures time. `PATIENCE` only ends a test that would otherwise hang.
"""

import http.client
import json
import os
import select
import signal
import subprocess
import threading
import time
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, urlencode, urlsplit

ROOT = Path(__file__).resolve().parent.parent
MODULES = ROOT / "tests" / "modules"
ACCOUNT = ROOT / "examples" / "wat-account" / "account.wat"
BINARY = Path(os.environ.get("COMMUTANT", ROOT / "target" / "debug" / "commutant")).resolve()
PATIENCE = 60
CONTROLS = ("object", "static", "dynamic", "recoverable")

# What a request raises when the server dies under it.
DISCONNECTED = (OSError, http.client.HTTPException)


def module(name):
    """The text of `tests/modules/NAME.wat`."""
    return (MODULES / f"{name}.wat").read_text(encoding="utf-8")


def manifest(*records):
    """The WAT of a manifest that holds these records."""
    lines = "".join(json.dumps(record) + "\n" for record in records)
    return f'(@custom "commutant" {json.dumps(lines)})'


def vectors(description):
    """The static vector of each operation in a type description."""
    return {name: operation["access"] for name, operation in description["operations"].items()}


def parse(text):
    """Strict JSON: Python would accept a bare NaN, and other clients would not."""

    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def environment(**extra):
    """This process's environment, without the settings of whoever runs the tests."""
    toolchains = ("COMMUTANT_TOOLS", "COMMUTANT_RUSTC")
    kept = {k: v for k, v in os.environ.items() if not k.startswith("COMMUTANT_") or k in toolchains}
    return kept | {name: str(value) for name, value in extra.items()}


def eventually(condition, what="the condition"):
    """Waits until `condition()` is true, and returns its value."""
    deadline, pause = time.monotonic() + PATIENCE, 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value


def background(function, *args, **kwargs):
    """Calls a function on a thread of its own, and returns its future."""
    future = Future()

    def work():
        try:
            future.set_result(function(*args, **kwargs))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


class ApiError(Exception):
    """An error reply."""

    def __init__(self, status, error):
        super().__init__(f"{status} {error['code']}: {error['message']}")
        self.status = status
        self.code = error["code"]
        self.message = error["message"]
        self.retryable = error["retryable"]


STATUS = {
    "invalid_module": 400,
    "invalid_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "deadlock": 409,
    "lock_timeout": 409,
    "schema_conflict": 409,
    "log_truncated": 410,
    "too_large": 413,
    "rejected": 422,
    "trapped": 422,
    "limit_exceeded": 422,
    "overloaded": 503,
    "storage_failed": 503,
}


@contextmanager
def refused(codes, *words):
    """Expects an error with one of `codes` (separated by spaces), whose message holds each of `words`."""
    try:
        yield
    except ApiError as error:
        assert error.code in codes.split(), f"expected {codes}, got {error}"
        assert error.status == STATUS[error.code], error
        assert error.retryable == (error.code in ("deadlock", "lock_timeout", "overloaded")), error
        for word in words:
            assert word in error.message, f"{word!r} is not in: {error.message}"
    else:
        raise AssertionError(f"expected {codes}, but the request succeeded")


def path_of(*parts):
    return "/".join(quote(part, safe="") for part in parts)


class Objects:
    """The three object routes, for a client and for a transaction."""

    def call(self, type, id, op, *args, **named):
        return self.request("POST", path_of("objects", type, id, op), named or list(args))["result"]

    def explain(self, type, id, op, *args):
        """Makes a call and returns its dynamic vector."""
        return self.request("POST", path_of("objects", type, id, op), list(args), explain="true")["access"]

    def get(self, type, id, *fields):
        return self.request("GET", path_of("objects", type, id), fields=",".join(fields) or None)["fields"]

    def delete(self, type, id):
        return self.request("DELETE", path_of("objects", type, id))


class Transaction(Objects):
    def __init__(self, client, read_only=False):
        self.client = client
        self.id = client.request("POST", "transactions", read_only="true" if read_only else None)["id"]

    def request(self, *args, **kwargs):
        return self.client.request(*args, txn=self.id, **kwargs)

    def commit(self):
        return self.client.request("POST", f"transactions/{self.id}/commit")

    def abort(self):
        return self.client.request("POST", f"transactions/{self.id}/abort")


class Locking(Objects):
    """Runs each request in an open transaction of its own, where a read takes locks."""

    def __init__(self, client):
        self.client = client

    def request(self, *args, **kwargs):
        txn = self.client.begin()
        reply = txn.request(*args, **kwargs)
        txn.commit()
        return reply


class Client(Objects):
    """A JSON client of one space. It keeps connections alive, and threads may share it."""

    def __init__(self, url, space=None, token=None, tls=None):
        self.url = url
        self.prefix = f"/v1/{path_of('spaces', space)}/" if space else "/v1/"
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.tls = tls
        self.idle = []

    def close(self):
        while self.idle:
            self.idle.pop().close()

    def __del__(self):
        self.close()

    def connect(self):
        """A new connection, for a test that must control it."""
        url = urlsplit(self.url)
        if url.scheme == "https":
            return http.client.HTTPSConnection(url.hostname, url.port, timeout=PATIENCE, context=self.tls)
        return http.client.HTTPConnection(url.hostname, url.port, timeout=PATIENCE)

    def half_sent_deposit(self):
        """A connection with a request that the server has begun, and that `send(b"[1]")` completes."""
        connection = self.connect()
        headers = self.headers | {"Content-Length": "3", "Expect": "100-continue"}
        connection.request("POST", self.prefix + "objects/account/a/deposit", headers=headers)
        assert b" 100 " in connection.sock.recv(100)
        return connection

    def reuse(self):
        try:
            connection = self.idle.pop()
        except IndexError:
            return self.connect()
        if connection.sock and readable(connection.sock, 0):
            connection.close()  # The server has hung up. The next request opens it again.
        return connection

    def send(self, method, path, body=None, headers=None, **query):
        """Returns the response, with its bytes as `body`, whatever its status.

        A path that does not start with `/` is within this client's space. A body that is not bytes is sent as JSON.
        """
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body).encode()
        target = path if path.startswith("/") else self.prefix + path
        if query := urlencode({name: value for name, value in query.items() if value is not None}, quote_via=quote):
            target += ("&" if "?" in target else "?") + query
        connection = self.reuse()
        # A dev build compiles megabytes of Go slowly, and gives way to all other work while it does.
        connection.timeout = 10 * PATIENCE if body and body.startswith(b"\0asm") else PATIENCE
        if connection.sock:
            connection.sock.settimeout(connection.timeout)
        try:
            connection.request(method, target, body, self.headers | (headers or {}))
            response = connection.getresponse()
            response.body = response.read()
        except BaseException:
            connection.close()
            raise
        self.idle.append(connection)
        return response

    def request(self, method, path, body=None, headers=None, **query):
        """As `send`, but returns the parsed reply or raises `ApiError`."""
        response = self.send(method, path, body, headers, **query)
        reply = parse(response.body)
        if response.status >= 300:
            raise ApiError(response.status, reply["error"])
        return reply

    def deploy(self, type, source, **flags):
        """Deploys text, bytes or a `Path`. Flags are as in `force=True`."""
        if isinstance(source, Path):
            source = source.read_bytes()
        body = source.encode() if isinstance(source, str) else source
        return self.request("PUT", path_of("types", type), body, **{k: str(v).lower() for k, v in flags.items()})

    def transact(self, *calls):
        """Each call is `(type, id, op, *args)`."""
        body = {"calls": [{"type": type, "id": id, "op": op, "args": args} for type, id, op, *args in calls]}
        return self.request("POST", "transact", body)["results"]

    def begin(self, read_only=False):
        return Transaction(self, read_only)

    @property
    def locking(self):
        return Locking(self)

    def log(self, after=None, limit=None):
        return self.request("GET", "log", after=after, limit=limit)["records"]

    def locks(self):
        return self.request("GET", "locks")["objects"]

    def waiting(self):
        """The numbers of the transactions that wait for a lock."""
        return {waiter["transaction"] for held in self.locks() for waiter in held["waiters"]}

    def watch(self, function, *args, **kwargs):
        """Starts a request. Returns its future once it has ended or the monitor shows a new waiter."""
        before = self.waiting()
        future = background(function, *args, **kwargs)

        def has_settled():
            # Twice, because a request can stand in a queue for an instant before it is let past.
            new = self.waiting() - before
            return future.done() or new and (wait([future], 0.05).done or new & self.waiting())

        eventually(has_settled, "the request to end or to wait")
        return future

    def blocks(self, function, *args, **kwargs):
        """Asserts that a request waits for a lock, and returns its future."""
        future = self.watch(function, *args, **kwargs)
        assert not future.done(), f"it should have waited, but gave {future.exception() or future.result()!r}"
        return future

    def proceeds(self, function, *args, **kwargs):
        """Asserts that a request ends while the locks that others hold stay held, and returns its result."""
        future = background(function, *args, **kwargs)
        assert wait([future], PATIENCE / 2).done, f"it should not have waited: {self.locks()}"
        return future.result()


def readable(file, seconds):
    poll = select.poll()
    poll.register(file, select.POLLIN)
    return bool(poll.poll(seconds * 1000))


class Server(Client):
    """`commutant serve` on a free loopback port, and a client of its default space."""

    # Long enough that a slow machine never meets them. A test of one sets its own.
    TIMEOUTS = ("--op-timeout", "--lock-timeout", "--idle-timeout")

    def __init__(self, folder, *flags, store=None, env=None, token=None, tls=None):
        super().__init__(None, token=token, tls=tls)
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.data = folder / "data"
        self.store = store or ["--data", str(self.data)]
        self.flags = flags
        self.env = env or {}
        self.process = None

    def command(self):
        flags = [str(flag) for flag in self.flags]

        def unset(name):
            variable = "COMMUTANT_" + name.removeprefix("--").replace("-", "_").upper()
            return name not in flags and variable not in self.env

        if unset("--memory") and unset("--data") and unset("--store"):
            flags += self.store
        if unset("--listen"):
            flags += ["--listen", "127.0.0.1:0"]
        for name in filter(unset, self.TIMEOUTS):
            flags += [name, f"{2 * PATIENCE}s"]
        return [str(BINARY), "serve", *flags]

    def start(self):
        with open(self.folder / "stderr.txt", "ab") as errors:
            self.process = subprocess.Popen(
                self.command(), env=environment(**self.env), stdout=subprocess.PIPE, stderr=errors, text=True
            )
        line = self.process.stdout.readline() if readable(self.process.stdout, PATIENCE) else ""
        if not line.startswith("listening on "):
            self.kill()
            raise AssertionError(f"the server did not start: {line}{self.stderr()}")
        self.url = line.split()[2]
        self.port = urlsplit(self.url).port
        return self

    def stop(self, how=signal.SIGTERM):
        """Signals the server and returns its exit status."""
        self.process.send_signal(how)
        status = self.process.wait(PATIENCE)
        self.process.stdout.close()
        self.close()
        return status

    def kill(self):
        if self.process:
            self.stop(signal.SIGKILL)

    def restart(self, *flags):
        """Kills the server and starts it on the same store and a new port. Flags, if any, replace the old ones."""
        self.kill()
        self.flags = flags or self.flags
        return self.start()

    def compilers(self):
        """The ids of its child processes."""
        found = []
        for children in Path(f"/proc/{self.process.pid}/task").glob("*/children"):
            with suppress(OSError):
                found += map(int, children.read_text().split())
        return found

    def stderr(self):
        return (self.folder / "stderr.txt").read_text(errors="replace")

    def client(self, space=None, token=None):
        """Another client, with only the token that is given here."""
        return Client(self.url, space, token, self.tls)

    def cli(self, *args, env=None, **options):
        """Runs a client command against this server."""
        return run(*args, env={"COMMUTANT_URL": self.url} | (env or {}), **options)


def run(*args, ok=True, env=None, timeout=PATIENCE, **options):
    """Runs the binary, and asserts that it succeeds, or with `ok=False` that it fails without a panic.

    It has no server unless it is given one: the default address may be somebody's real server.
    """
    env = environment(**{"COMMUTANT_URL": "http://127.0.0.1:0"} | (env or {}))
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    command = [BINARY, *map(str, args)]
    done = subprocess.run(command, env=env, capture_output=True, encoding="utf-8", timeout=timeout, **options)
    assert done.returncode in (0, 1, 2), f"it crashed, with status {done.returncode}\n{done.stderr}"
    assert (done.returncode == 0) == ok, f"exit status {done.returncode}\n{done.stdout}{done.stderr}"
    return done
