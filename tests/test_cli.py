"""The command line, as people type it."""

import json
import os
import pty
import re
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from harness import ACCOUNT, MODULES, PATIENCE, environment, manifest, module, parse, readable
from wat import numbers, values

SHELF = MODULES / "shelf.wat"
# Clears the screen, sets the title, starts a line, and turns text around.
HOSTILE = "a\x1b[2J\x1b]0;b\x07\x9b1m\r\nforged\u202e"


def rows(text):
    return [line.split() for line in text.splitlines()]


def assert_harmless(text):
    assert "forged" in text
    assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]", text), repr(text)


@pytest.fixture
def shelf(server):
    server.deploy("shelf", SHELF)
    return server


def test_analyze_shows_vectors_and_what_commutes(cli):
    lines = rows(cli("analyze", ACCOUNT).stdout)
    assert ["owner", "string", '"nobody"'] in lines
    assert "reward(threshold: i64) write points; read balance".split() in lines
    grid = {line[1]: line[2:] for line in lines if line and line[0].isdigit() and not line[1].isdigit()}
    commutes = {a: {b for b, mark in zip(grid, marks, strict=True) if mark == "✓"} for a, marks in grid.items()}
    assert commutes["deposit"] == {"visit", "rename"}
    assert commutes["get_balance"] == {"get_balance", "reward", "visit", "rename"}
    assert commutes["visit"] == set(grid)


def test_analyze_shows_maps_paths_invariants_and_advice(cli):
    text = cli("analyze", "-", input=module("shelf")).stdout
    lines = rows(text)
    assert "stock map of string to i64".split() in lines
    assert "few_audits read audits".split() in lines
    assert "audit audits audit → keep_books → count_one".split() in lines
    assert "k" in next(line for line in lines if line[1:2] == ["discard"])
    assert "`forgotten` is never used" in text
    assert rows(cli("analyze", SHELF, "--why", "audit").stdout)[1:] == [["audit"], ["keep_books"], ["count_one"]]


def test_analyze_shows_only_paths_that_explain_something(cli):
    def analyze(helper, *records):
        text = f"""(module (global $n (export "n") (mut i64) (i64.const 0)) {manifest(*records)}
          (func $helper (@name "{helper}") (global.set $n (i64.const 1))) (func (export "f") (call $helper)))"""
        return cli("analyze", "-", input=text).stdout

    assert "→ shop::restock\n" in analyze("_ZN4shop7restock17h574ae2809fc0b150E")
    assert "→" not in analyze("_ZN9commutant4wasm5fetch17h574ae2809fc0b150E")
    assert "→" not in analyze("_ZN4core4iter4fold17h574ae2809fc0b150E")
    assert "→" not in analyze("interpret", {"locking": "access"})


def test_analyze_stays_narrow_with_many_operations(cli):
    distinct = numbers(**{f"とても長い名前の欄{i}": ("i32", 0) for i in range(60)})
    text = cli("analyze", "-", input=distinct).stdout
    assert "set_とても長い名前の欄59 conflicts with set_とても長い名前の欄59".split() in rows(text)

    readers = " ".join(f'(func (export "reader{i}") (drop (global.get $f0)))' for i in range(60))
    text = cli("analyze", "-", input=numbers(n=("i32", 0))[:-1] + readers + ")").stdout
    assert ["2", "reader0", "+59", "·", "✓"] in rows(text)
    assert max(map(len, text.splitlines())) <= 100


def test_arguments_follow_the_parameters_types(server):
    server.deploy("t", values())
    for ty, word, value in [
        ("i32", "-5", -5),
        ("i64", "9007199254740993", 2**53 + 1),
        ("u64", "value=18446744073709551615", 2**64 - 1),
        ("f64", "NaN", "NaN"),
        ("f64", "-Infinity", "-Infinity"),
        ("f64", "-1e-3", -0.001),
        ("f32", "-.5", -0.5),
        ("bool", "True", True),
        ("string", "007", "007"),
        ("string", "-1.5", "-1.5"),
        ("string", "", ""),
        ("string", 'two "words" 雪', 'two "words" 雪'),
        ("string", "a=b", "a=b"),
        ("string", "value=value=x", "value=x"),
        ("bytes", "AP8=", "AP8="),
        ("json", '{"n": [123456789012345678901234567890]}', {"n": [123456789012345678901234567890]}),
        ("json", "null", None),
    ]:
        assert parse(server.cli("call", "t", "-1", f"put_{ty}", word, "--json").stdout) == {"result": value}
        assert parse(server.cli("get", "t", "-1", "--fields", ty).stdout.removeprefix(ty)) == value
    assert server.cli("call", "t", "x", "put_string", "--", "--json").stdout == '"--json"\n'


def test_named_and_unnamed_arguments_mix(shelf):
    assert shelf.cli("call", "shelf", "s", "restock", "amount=-2", "nails").stdout == ""
    assert rows(shelf.cli("entries", "shelf", "s", "stock").stdout) == [['"nails"', "-2"]]


def test_explain_and_safe_retries(db):
    assert db.cli("call", "account", "a", "reward", 5, "--explain").stdout.splitlines() == [
        "static vector:  write points; read balance",
        "dynamic vector: read balance",
    ]
    repeated = [db.cli("call", "account", "a", "deposit", 5, "--idempotency-key", key).stdout for key in "kkl"]
    assert repeated == ["5\n", "5\n", "10\n"]


def test_the_life_of_a_type(server, tmp_path):
    def cli(*args, **options):
        return server.cli("--space", "shop", *args, **options)

    assert cli("deploy", "account", ACCOUNT).stdout.startswith("deployed account: 4 fields, 6 operations")
    assert (cli("types").stdout, server.cli("types").stdout) == ("account\n", "")
    assert "deposit(amount: i64) -> i64" in cli("types", "account").stdout
    for id in ("a/b?c#d", "z"):
        cli("call", "account", id, "deposit", 7)
    assert cli("delete", "account", "z").stdout == "deleted account z\n"
    assert cli("objects", "account").stdout == "a/b?c#d\n"
    log = [line[1:] for line in rows(cli("log").stdout)[1:]]
    assert log[1:] == ["account z balance 0 → 7".split(), "account z deleted".split()]

    (smaller := tmp_path / "smaller.wat").write_text(numbers(balance=("i64", 0)))
    assert re.search("--force.*`was`", cli("deploy", "account", smaller, ok=False).stderr)
    dry_run = cli("deploy", "account", smaller, "--dry-run").stdout
    assert re.search("^ +!.*owner", dry_run, re.MULTILINE) and "--force" in dry_run
    assert len(rows(cli("get", "account", "a/b?c#d").stdout)) == 4
    cli("deploy", "account", smaller, "--force")
    assert cli("get", "account", "a/b?c#d").stdout == "balance  7\n"

    assert "--force" in cli("undeploy", "account", ok=False).stderr
    cli("undeploy", "account", "--force")
    assert parse(cli("types", "--json").stdout) == {"types": []}


def test_map_pages(shelf):
    shelf.transact(*(("shelf", "s", "restock", f"item {n:02}", n) for n in range(25)))

    def amounts(*flags):
        done = shelf.cli("entries", "shelf", "s", "stock", *flags)
        return [int(line[-1]) for line in rows(done.stdout)], done.stderr

    assert amounts("--limit", 2) == ([0, 1], "there is more: add --all, or --after 'item 01'\n")
    assert amounts("--after", "item 22") == ([23, 24], "")
    assert amounts("--all", "--limit", 4, "--reverse") == (list(range(24, -1, -1)), "")
    shelf.call("shelf", "s", "discard", "item 03")
    assert rows(shelf.cli("log").stdout)[-1][3:] == 'stock["item 03"] 3 → absent'.split()


def test_locks_and_contention(db):
    txn = db.begin()
    txn.call("account", "a", "deposit", 1)
    reader = db.blocks(db.locking.call, "account", "a", "get_balance")
    holder, waiter = rows(db.cli("locks").stdout)[1:]
    assert holder[:2] + holder[3:] == "account a holds deposit write balance".split()
    assert waiter[3:] == "waits get_balance read balance".split()
    txn.commit()
    reader.result(PATIENCE)
    assert rows(db.cli("contention").stdout)[1][:5] == "account balance get_balance deposit 1".split()
    assert db.cli("locks").stdout == ""


def test_timers(shelf):
    shelf.call("shelf", "s", "remind", 4_102_444_800_000_000)
    assert rows(shelf.cli("timers").stdout)[1][:4] == ["2100-01-01T00:00:00Z", "shelf", "s", "yearly"]


def test_the_log_says_when_there_is_more(shelf):
    for item in "ab":
        shelf.call("shelf", "s", "restock", item, 1)
    assert "there is more: add --after" in shelf.cli("log", "--limit", "1").stderr
    assert "more" not in shelf.cli("log", "--limit", "2").stderr


def test_following_the_guests_logs(shelf, binary):
    assert "no guest has logged" in shelf.cli("guest-logs").stderr
    shelf.call("shelf", "s", "say", "first")
    assert rows(shelf.cli("guest-logs").stdout)[0][1:] == ["shelf", "s", "say:", "first"]
    command = [binary, "guest-logs", "--follow", "--json", "--url", shelf.url]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, bufsize=0) as follower:
        try:
            for expected, following in (("first", "second"), ("second", "third"), ("third", "")):
                assert readable(follower.stdout, PATIENCE)
                assert [line["text"] for line in parse(follower.stdout.readline())["lines"]] == [expected]
                shelf.call("shelf", "s", "say", following)
        finally:
            follower.kill()


def test_users_text_cannot_drive_the_terminal(shelf):
    shelf.call("shelf", HOSTILE, "restock", HOSTILE, 1)
    shelf.call("shelf", HOSTILE, "say", HOSTILE)
    shelf.call("shelf", HOSTILE, "remind", 2**62)
    shelf.begin().call("shelf", HOSTILE, "discard", "x" + HOSTILE)
    shelf.call("shelf", "s", "restock", HOSTILE, 1)
    for command in ("objects shelf", "entries shelf s stock", "log", "guest-logs", "locks", "timers"):
        for flags in ((), ("--json",)):
            text = shelf.cli(*command.split(), *flags).stdout
            assert_harmless(text)
            assert "\nforged" not in text
    assert HOSTILE in parse(shelf.cli("objects", "shelf", "--json").stdout)["ids"]
    assert_harmless(shelf.cli("call", "shelf", "s", "refuse", HOSTILE, ok=False).stderr)
    named = module("shelf").replace("(func $keep_books", r'(func $keep_books (@name "\1b[2Jforged")')
    assert_harmless(shelf.cli("analyze", "-", input=named).stdout)


@pytest.mark.parametrize("command", [("analyze", ACCOUNT), ("completions", "zsh"), ("demo",)], ids=lambda c: c[0])
def test_a_closed_pipe_ends_the_command_quietly(binary, command):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([binary, *command], stdout=writer, stderr=subprocess.PIPE, timeout=PATIENCE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_each_usual_mistake_says_what_to_do(db, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        nowhere = f"127.0.0.1:{unused.getsockname()[1]}"
        for command, advice in [
            (["types", "--url", nowhere], "commutant serve"),
            (["types", "--url", "ftp://127.0.0.1"], "like http://"),
            (["types", "--url", db.url.replace("http", "https")], "use http://"),
            (["analyze", tmp_path / "typo.wasm"], "there is no file"),
            (["analyze", tmp_path], "is not a project"),
            (["deploy", "account", "lib.rs"], "its project's folder"),
            (["deploy", "account", "Cargo.toml"], "its project's folder"),
            (["deploy", ACCOUNT, "account"], "the type comes first"),
            (["deploy", tmp_path, "account"], "the type comes first"),
            (["import", tmp_path], "is a folder"),
            (["call", "account", "deposit", "1"], "call account ID deposit"),
            (["call", "account", "a", "deposit"], "deposit(amount: i64) -> i64 takes 1 argument, not 0"),
            (["call", "account", "a", "rename", "Ada", "Lovelace"], "quotes"),
            (["call", "account", "a", "deposit", "1.5"], "`amount`: expected i64"),
            (["call", "account", "a", "deposit", "amount=1", "amount=2"], "twice"),
            (["call", "account", "a", "depost", "1"], "has deposit,"),
            (["call", "acount", "a", "visit"], "acount"),
            (["call", "account", "a", "withdraw", "1"], "insufficient funds (rejected)"),
            (["get", "account", ""], "empty"),
            (["bench", ACCOUNT, "deposit", "5"], "'deposit 5'"),
            (["bench", "account", "--control", "object"], "for a file"),
        ]:
            done = db.cli(*command, ok=False)
            assert (done.returncode, done.stdout) == (1, ""), command
            assert advice in done.stderr, command
    assert db.log() == []


def test_loopback_uses_no_proxy_and_another_server_is_recognised(db):
    seen = []

    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.send_error(404)

        do_CONNECT = do_GET

    with HTTPServer(("127.0.0.1", 0), Other) as other:
        threading.Thread(target=other.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{other.server_port}"
        proxies = dict.fromkeys(["ALL_PROXY", "HTTP_PROXY", "http_proxy"], url) | {"NO_PROXY": "", "no_proxy": ""}
        assert db.cli("types", env=proxies).stdout == "account\n"
        assert seen == []
        assert "not as Commutant does" in db.cli("types", "--url", url, ok=False).stderr
        other.shutdown()


def test_tokens(db, tmp_path):
    root = {"COMMUTANT_TOKEN": db.cli("token", "create", "root", "--admin").stdout}
    assert "COMMUTANT_TOKEN" in db.cli("types", ok=False).stderr
    assert root["COMMUTANT_TOKEN"].strip() not in db.cli("types", "--help", env=root).stdout
    db.cli("deploy", "account", ACCOUNT, "--space", "another", env=root)

    scope = ["--type", "account", "--id", "eu-*", "--access", "visits=add,balance=read"]
    web = db.cli("token", "create", "web", *scope, env=root).stdout.strip()
    db.cli("call", "account", "eu-1", "visit", "--token", web)
    for command in ("call account us-1 visit", "call account eu-1 deposit 1", "token list", "undeploy account --force"):
        assert "(forbidden)" in db.cli(*command.split(), "--token", web, ok=False).stderr

    scopes = json.dumps([{"type": "account", "id": "ü", "operations": ["visit"]}], indent=1, ensure_ascii=False)
    (tmp_path / "scopes.json").write_bytes(scopes.replace("\n", "\r\n").encode("utf-16"))
    db.cli("token", "create", "job", "--scopes", tmp_path / "scopes.json", "--space", "another", env=root)
    assert rows(db.cli("token", "list", env=root).stdout)[1:] == [
        "job call another account/ü calling visit".split(),
        "root admin,deploy,call * */*".split(),
        "web call default account/eu-* within balance=read,visits=add".split(),
    ]
    db.cli("token", "revoke", "web", env=root)
    assert "(unauthorized)" in db.cli("types", "--token", web, ok=False).stderr


def test_a_token_without_locks(db):
    root = {"COMMUTANT_TOKEN": db.cli("token", "create", "root", "--admin").stdout}
    viewer = db.cli("token", "create", "viewer", "--no-locks", env=root).stdout.strip()
    assert rows(db.cli("token", "list", env=root).stdout)[2] == "viewer call,no-locks default */*".split()
    assert db.client(token=viewer).send("POST", "transactions").status == 403
    assert "--admin" in db.cli("token", "create", "both", "--no-locks", "--admin", env=root, ok=False).stderr


def test_tls_with_a_private_authority(serve, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test"
    extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    subprocess.run([*request.split(), *extensions.split(), "-keyout", key, "-out", certificate], check=True)
    server = serve("--tls-cert", certificate, "--tls-key", key)
    assert "--ca-file" in server.cli("types", ok=False).stderr
    assert "https://" in server.cli("types", "--url", server.url.replace("https", "http"), ok=False).stderr
    assert "no certificate" in server.cli("types", "--ca-file", key, ok=False).stderr
    (saved := tmp_path / "saved.pem").write_bytes(certificate.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert parse(server.cli("types", "--ca-file", saved, "--json").stdout) == {"types": []}


def test_completions(cli):
    script = cli("completions", "bash").stdout
    ask = 'COMP_WORDS=(commutant call --idem); COMP_CWORD=2; _commutant commutant --idem call; echo "${COMPREPLY[@]}"'
    assert subprocess.check_output(["bash"], input=script + ask, text=True) == "--idempotency-key\n"


def test_the_demo_checks_itself_and_leaves_nothing(cli, tmp_path):
    text = cli("demo", env={"TMPDIR": tmp_path}, cwd=tmp_path).stdout
    assert len(re.findall(r"(object|field) control +[1-9][\d,]* transactions a second", text)) == 2
    assert "balance 0 → 100".split() in [line[3:] for line in rows(text)]
    assert re.search(r"([1-9][\d,]*) visits were acknowledged, and `visits` is \1\.", text)
    assert list(tmp_path.iterdir()) == []


def test_bench_counts_what_the_server_commits(db):
    mix = ["deposit {2..2}", "3:visit", "withdraw 1000000"]
    flags = ["--calls", 400, "--objects", 3, "--clients", 4, "--setup", "deposit 10", "--json"]
    (run,) = parse(db.cli("bench", "account", *mix, *flags).stdout)["runs"]
    deposits, visits, withdrawals = run["calls"]
    (failure,) = withdrawals["failures"]
    assert (failure["code"], withdrawals["committed"]) == ("rejected", 0)
    assert deposits["committed"] + visits["committed"] + failure["count"] == 400
    assert 2 < visits["committed"] / deposits["committed"] < 4.5
    assert 0 < run["total"]["p50"] <= run["total"]["p99"] <= run["total"]["max"]
    objects = [db.get("account", f"bench-{n}") for n in range(3)]
    assert min(fields["visits"] for fields in objects) > 0
    assert sum(fields["visits"] for fields in objects) == visits["committed"]
    assert sum(fields["balance"] for fields in objects) == 30 + 2 * deposits["committed"]


def test_bench_has_the_placeholders_that_its_help_lists(db):
    placeholders = re.findall(r"\{[^}]*\}", db.cli("bench", "--help").stdout.partition("Examples")[0])
    assert placeholders == ["{1..100}", "{id}", "{client}", "{serial}"]
    db.cli("bench", "account", "rename " + "/".join(placeholders), "--calls", 1, "--clients", 1)
    assert re.fullmatch(r"\d+/bench-0/0/0", db.get("account", "bench-0")["owner"])


def test_bench_shows_which_fields_waited_under_each_rule(cli):
    flags = ["--calls", 64, "--clients", 8, "--think", "5ms"]
    runs = parse(cli("bench", ACCOUNT, "visit", "--control", "object,dynamic", *flags, "--json").stdout)["runs"]
    assert [(run["control"], bool(run["contention"])) for run in runs] == [("object", True), ("dynamic", False)]
    lines = rows(cli("bench", ACCOUNT, "deposit 1", "visit", "--memory", *flags).stdout)
    assert ["all", "64", "0"] in [line[:3] for line in lines]
    assert lines[-1][:4] == ["account", "balance", "deposit", "deposit"]
    assert "insufficient funds" in cli("bench", ACCOUNT, "withdraw 1", "--calls", 5, ok=False).stderr


def test_bench_draws_a_progress_bar_on_a_terminal(binary):
    screen, terminal = pty.openpty()
    command = [binary, "bench", ACCOUNT, "--duration", "500ms", "--memory"]
    done = subprocess.run(command, env=environment(TERM="xterm"), stdout=subprocess.PIPE, stderr=terminal, check=True)
    assert readable(screen, 0) and b"calls/s" in os.read(screen, 1 << 16)
    assert b"rename text" in done.stdout and b"\x1b" not in done.stdout
    os.close(screen)
    os.close(terminal)
