"""`examples/as-counter`: AssemblyScript with exported globals and no SDK, built by its real compiler."""

import shutil

from guests import BUILD_TIME
from harness import ROOT, refused, vectors


def test_exported_globals_are_fields(server, tmp_path):
    project = tmp_path / "counter"
    shutil.copytree(ROOT / "examples" / "as-counter", project, ignore=shutil.ignore_patterns("build", "node_modules"))
    server.cli("deploy", "counter", project, timeout=BUILD_TIME)
    assert vectors(server.request("GET", "types/counter")) == {
        "increment": {"count": "write", "step": "read"},
        "current": {"count": "read"},
        "setStep": {"step": "write"},
        "view": {"views": "write"},
        "resetAbove": {"count": "write"},
    }

    assert server.call("counter", "a", "increment") == 1
    server.call("counter", "a", "setStep", 10)
    with refused("trapped", "the step must be positive"):
        server.call("counter", "a", "setStep", 0)
    assert server.explain("counter", "a", "resetAbove", 100) == {"count": "read"}

    txn = server.begin()
    assert txn.call("counter", "a", "increment") == 11
    assert server.proceeds(server.call, "counter", "a", "view") == 1
    txn.commit()
    assert server.get("counter", "a") == {"count": 11, "step": 10, "views": 1}
