"""The Rust, C and Zig SDKs beyond the conformance type. The same small type is in `sdks/LANGUAGE` for each."""

import subprocess

import pytest

from guests import build, new
from harness import PATIENCE, ROOT, parse, refused

TESTS = ROOT / "tests"
COMPILED = ("rust", "c", "zig")


@pytest.mark.parametrize("language", COMPILED)
def test_the_rest_of_the_sdk(server, language, tmp_path):
    description = server.deploy("extras", build(new(language, tmp_path / "extras", TESTS / "sdks" / language)))
    assert description["locking"] == "access"
    assert description["fields"]["list"]["default"] == [1, 2]

    def call(op, *args):
        return server.call("extras", "a", op, *args)

    call("adjust", 5)
    call("adjust", -2)
    assert server.get("extras", "a", "count") == {"count": 3}

    for key, weight in [(1, 0.5), (2, 1), (4_000_000_000, 2), (4_000_000_001, 4)]:
        call("weigh", key, weight)
    assert call("between", 1, 4_000_000_000) == 3

    # The result of a call changes its integer type only if nothing is lost.
    assert call("relay", 10) == 5
    with refused("trapped", "expected u64"):
        call("relay", -10)

    assert call("free", 1) == 2
    with refused("trapped", "overflow"):
        call("free", 2**31 - 1)

    if language == "rust":
        assert all(call("churn", seed) for seed in range(5))
    if language == "zig":
        assert call("first", [4, 5]) == 4
        assert server.request("GET", "guest-logs")["lines"][-1]["text"] == "warning: 2 numbers"
        with refused("rejected", "Empty"):
            call("first", [])
        with refused("rejected", "argument 1"):
            call("first", {"not": "a list"})


@pytest.mark.parametrize("language", COMPILED)
def test_memory_is_small_and_calls_do_not_grow_it(binary, language, tmp_path):
    module = build(new(language, tmp_path / "footprint", TESTS / "conformance" / language))
    report = parse(subprocess.check_output(["node", TESTS / "sdks" / "footprint.mjs", module], timeout=PATIENCE))
    assert report["initialPages"] <= (12 if language == "c" else 4)
    assert not report["depositAllocated"] and not report["grew"]
    assert b".debug_info" not in module.read_bytes()
