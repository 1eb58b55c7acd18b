"""The example application that embeds the library, with its plugins in three languages."""

import subprocess

from guests import BUILD_TIME, build
from harness import ACCOUNT, BINARY, ROOT, environment

PLUGINS = ROOT / "examples" / "plugin-host" / "plugins"


def chat(data, *lines):
    host = BINARY.parent / "examples" / "plugin-host"
    assert host.exists(), "build it with `cargo test --workspace --no-run`"
    options = {"capture_output": True, "text": True, "timeout": BUILD_TIME, "check": True}
    return subprocess.run([host, data], input="\n".join(lines), env=environment(), **options).stdout.splitlines()


def test_plugins_share_a_transaction_and_outlast_a_restart(tmp_path):
    loads = [f"/load {name} {build(PLUGINS / name)}" for name in ("greeter", "karma", "moderator")]
    assert chat(tmp_path, *loads, f"/load bank {ACCOUNT}", "ada: wasm++", "ada: wasm++") == [
        "refused: a plugin needs an operation `hear`",
        "<greeter> welcome, ada",
        "<karma> wasm has 1",
        "refused: ada said that already",
    ]
    assert chat(tmp_path, "/unload moderator", "/plugins", "ada: wasm++") == ["greeter karma", "<karma> wasm has 2"]
