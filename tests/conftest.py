"""Fixtures for tests from outside. `COMMUTANT` names the binary; the default is the dev build."""

import pytest

pytest.register_assert_rewrite("harness")

from harness import ACCOUNT, BINARY, CONTROLS, Server, run  # noqa: E402


@pytest.fixture(scope="session")
def binary():
    assert BINARY.is_file(), f"{BINARY} does not exist: run `cargo build`, or set COMMUTANT"
    return BINARY


@pytest.fixture
def cli(binary):
    """`cli(*args)` runs a command that needs no server. For the others there is `server.cli`."""
    return run


@pytest.fixture
def serve(binary, tmp_path):
    """`serve(*flags)` starts a server with a store of its own. It ends with the test, which fails if it panicked."""
    servers = []

    def start(*flags, **options):
        servers.append(Server(tmp_path / f"server{len(servers)}", *flags, **options))
        return servers[-1].start()

    yield start
    for server in servers:
        server.kill()
    for server in servers:
        print(server.stderr()[-4000:])
        assert "' panicked at" not in server.stderr() and ") panicked at" not in server.stderr()


@pytest.fixture
def server(serve):
    """An empty server."""
    return serve()


@pytest.fixture
def db(server):
    """A server on which the WAT example is deployed as `account`."""
    server.deploy("account", ACCOUNT)
    return server


@pytest.fixture(params=CONTROLS)
def control(request):
    """Runs a test once for each rule of the monitor."""
    return request.param
