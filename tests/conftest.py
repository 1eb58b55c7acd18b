"""Fixtures for tests from outside. `COMMUTANT` names the binary; the default is the dev build."""

import pytest

pytest.register_assert_rewrite("harness")

from harness import ACCOUNT, BINARY, CONTROLS, Server, run  # noqa: E402
from nodes import Nodes  # noqa: E402
from postgres import Postgres  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--store", choices=("disk", "postgres"), default="disk", help="the store of the tests' servers")


def pytest_collection_modifyitems(config, items):
    """On PostgreSQL, leaves out the tests that start no server, that look into a data folder, or that always use it."""
    if config.getoption("--store") == "postgres":
        marks = ("folder", "cluster")
        kept = [
            item for item in items if "stores" in item.fixturenames and not any(map(item.get_closest_marker, marks))
        ]
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = kept


@pytest.fixture(scope="session")
def postgres():
    postgres = Postgres()
    yield postgres
    postgres.remove()


@pytest.fixture(scope="session")
def stores(request):
    """`stores()` gives the flags for a new store, or `None` for a data folder."""
    if request.config.getoption("--store") == "disk":
        return lambda: None
    postgres = request.getfixturevalue("postgres")
    # A busy machine must not cost a node its lease.
    return lambda: ["--store", postgres.url(postgres.new_database()), "--lease", "60s"]


@pytest.fixture
def nodes(serve, postgres):
    """A new database, to which `nodes.add(*flags)` adds a node."""
    nodes = Nodes(serve, postgres)
    yield nodes
    nodes.close()


@pytest.fixture(scope="session")
def binary():
    assert BINARY.is_file(), f"{BINARY} does not exist: run `cargo build`, or set COMMUTANT"
    return BINARY


@pytest.fixture
def cli(binary):
    """`cli(*args)` runs a command that needs no server. For the others there is `server.cli`."""
    return run


@pytest.fixture
def serve(binary, stores, tmp_path):
    """`serve(*flags)` starts a server with a store of its own. It ends with the test, which fails if it panicked."""
    servers = []

    def start(*flags, folder=None, **options):
        server = Server(tmp_path / (folder or f"server{len(servers)}"), *flags, store=stores(), **options)
        servers.append(server)
        return server.start()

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
