"""What an operator can do about a timer, over HTTP and from the command line."""

import pytest

from harness import eventually, manifest, parse, path_of, refused
from kinds import BELL, SHELF

ADMIN = "an-admin-token-for-tests"

# `set(name)` sets a timer of that name for the far future.
NAMER = f"""(module
  {manifest({"op": "set", "params": [{"name": "name", "type": "string"}]}, {"op": "f", "params": []})}
  (import "commutant" "arg" (func $arg (param i32 i32)))
  (import "commutant" "schedule" (func $schedule (param i64 i32 i32)))
  (memory 1)
  (data (i32.const 0) "\\07\\00\\00\\00\\00\\07\\01\\00\\00\\00n\\07\\01\\00\\00\\00f")
  (data (i32.const 32) "\\07")
  (func (export "set") (param i32)
    (i32.store (i32.const 33) (local.get 0))
    (call $arg (i32.const 0) (i32.const 37))
    (memory.copy (i32.add (i32.const 37) (local.get 0)) (i32.const 0) (i32.const 17))
    (call $schedule (i64.const 9000000000000000) (i32.const 32) (i32.add (i32.const 22) (local.get 0))))
  (func (export "f")))"""


def timers(db):
    return db.request("GET", "timers")["timers"]


def command(db, verb, type, id, name):
    return db.request("POST", path_of("timers", type, id, verb), name=name)


@pytest.fixture
def bell(server):
    server.deploy("bell", BELL)
    return server


@pytest.mark.parametrize("name", ["", "..", "a/b?c=d&e+f %20#雪", "-5"])
def test_a_timer_of_any_name_is_cancelled_alone_and_for_good(server, name):
    server.deploy("namer", NAMER)
    for id in ("a/b", "-1"):
        server.transact(("namer", id, "set", name), ("namer", id, "set", "other"))
    assert command(server, "cancel", "namer", "a/b", name) == {}
    assert server.cli("timers", "cancel", "namer", "-1", name).stdout == f"timer {name} of namer -1 is cancelled\n"
    assert [timer["name"] for timer in timers(server.restart())] == ["other", "other"]


def test_a_retry_skips_the_pause(bell):
    bell.call("bell", "b", "set", 0)
    # The pause doubles with each failure. Without the retries, this many would take three days.
    for attempts in range(1, 19):
        eventually(lambda: timers(bell)[0]["attempts"] >= attempts, "another attempt")  # noqa: B023
        assert command(bell, "retry", "bell", "b", "bell") == {}
    eventually(lambda: timers(bell)[0]["attempts"] >= 19, "the last attempt")
    bell.call("bell", "b", "allow")
    assert bell.get("bell", "b")["rings"] == 0
    assert bell.cli("timers", "retry", "bell", "b", "bell").stdout == "timer bell of bell b is due now\n"
    eventually(lambda: timers(bell) == [], "the timer to fire")
    assert bell.get("bell", "b")["rings"] == 1


def test_a_timer_that_waits_says_so_and_can_be_cancelled(bell):
    holder = bell.begin()
    holder.call("bell", "b", "allow")
    bell.call("bell", "mine", "set", 0)
    waiting = eventually(lambda: timers(bell)[0].get("waiting"), "the timer to wait")
    assert waiting == 'allowed of bell "b", behind allow'
    assert f"0; waits for {waiting}" in bell.cli("timers").stdout
    bell.proceeds(command, bell, "cancel", "bell", "mine", "bell")
    assert timers(bell) == [] and not bell.waiting()
    holder.commit()
    assert bell.get("bell", "b") == {"allowed": 1, "rings": 0}


def test_what_is_wrong_is_named(server):
    server.deploy("shelf", SHELF)
    server.call("shelf", "s", "remind")
    before = timers(server)
    for verb in ("cancel", "retry"):
        for target, word in [
            (("none", "s", "bell"), "none"),
            (("shelf", "t", "bell"), '"t"'),
            (("shelf", "s", "x"), '"x"'),
        ]:
            with refused("not_found", word):
                command(server, verb, *target)
        with refused("invalid_request", "`name`"):
            command(server, verb, "shelf", "s", None)
    assert "has not failed" in server.cli("timers", "retry", "shelf", "s", "bell", ok=False).stderr
    assert "<NAME>" in server.cli("timers", "cancel", "shelf", "s", ok=False).stderr
    assert timers(server) == before and "waiting" not in before[0]


def test_the_commands_need_the_right_and_obey_the_space(serve):
    admin = serve("--admin-token", ADMIN, token=ADMIN)
    other = admin.client("other", ADMIN)
    for db in (admin, other):
        db.deploy("shelf", SHELF)
        db.call("shelf", "s", "remind")

    def secret(name, scope, deploy=True):
        rights = {"name": name, "spaces": ["*"], "scopes": [scope], "deploy": deploy}
        return admin.request("POST", "/v1/tokens", rights)["token"]

    for n, scope in enumerate([{"id": "t"}, {"operations": ["remind"]}, {"access": {"_timers": "read"}}, {}]):
        user = admin.client(token=secret(f"user{n}", scope, deploy=bool(scope)))
        for verb in ("cancel", "retry"):
            with refused("forbidden", "timers"):
                command(user, verb, "shelf", "s", "bell")
    token = secret("operator", {"access": {"_timers": "write"}})
    done = admin.cli("--space", "other", "timers", "cancel", "shelf", "s", "bell", "--token", token, "--json")
    assert parse(done.stdout) == {}
    assert (len(timers(admin)), timers(other)) == (1, [])
