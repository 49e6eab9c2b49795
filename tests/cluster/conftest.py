"""Servers for the tests. PG_CONFIG names an installation that has the extension."""

import itertools
import re
from contextlib import ExitStack, suppress

import psycopg
import pytest
from database import Database, wait_until

from scripts.cluster import Cluster

SETTINGS = {"fsync": "off", "max_prepared_transactions": 10, "max_wal_size": "4GB"}

# Only the prefix tells a worker's messages from those of a session.
LOG_PREFIX = {"log_line_prefix": "%m [%p] <%b> "}
# A test kills only with signal 9.
CRASH_OR_LEAK = re.compile(r"terminated by signal (?!9\b)|PANIC|panicked|reference leak|was not closed")
COMPLAINT = re.compile(r"(?!\t)(?P<prefix>.*?)\b(?:WARNING|ERROR|FATAL):  (?P<message>.*)")
BACKEND_TYPE = re.compile(r"\[\d+\] <(.*?)> ")
# A worker has no client, so it reports its failures to the log, mostly as warnings. These are no failures.
WORKERS_MAY_SAY = re.compile(
    r"canceling |terminating .* due to administrator command|database \S+ does not exist"
    r'|cannot connect to invalid database|range index ".*" is not valid: '
)

_database_numbers = itertools.count()


def is_fault(line):
    if CRASH_OR_LEAK.search(line):
        return True
    if not (complaint := COMPLAINT.match(line)):
        return False
    # Without the prefix it could be a worker's.
    backend = BACKEND_TYPE.search(complaint["prefix"])
    may_be_worker = not backend or backend[1].startswith("approx_range")
    return may_be_worker and not WORKERS_MAY_SAY.match(complaint["message"])


class ServerLogs:
    """Follows the logs of servers. They stay open, and so outlast their clusters."""

    def __init__(self):
        self.files = {}

    def follow(self, cluster):
        if cluster.log not in self.files:
            self.files[cluster.log] = cluster.log.open(errors="replace")

    def new_lines(self):
        lines = [line for file in self.files.values() for line in file.read().splitlines()]
        for path in [path for path in self.files if not path.exists()]:
            self.files.pop(path).close()
        return lines

    def check(self, expected=()):
        """Since the last look, each pattern has been logged, and no fault that none of them matches."""
        lines = self.new_lines()
        faults = [line for line in filter(is_fault, lines) if not any(re.search(p, line) for p in expected)]
        assert not faults, "a server's log has:\n" + "\n".join(faults[:20])
        for pattern in expected:
            assert any(re.search(pattern, line) for line in lines), f"no server's log has: {pattern}"


def pytest_addoption(parser):
    parser.addoption("--soak-seconds", type=float, default=10, help="how long each soak test runs in all")


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "expects_in_log(pattern): a server must log a line that matches, and such lines are no faults",
    )


@pytest.fixture(scope="session", autouse=True)
def server_logs():
    """Gives every server the prefix and follows its log, whoever starts it."""
    logs, start = ServerLogs(), Cluster.start

    def start_and_follow(cluster, settings=None):
        start(cluster, {**(settings or {}), **LOG_PREFIX})
        logs.follow(cluster)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Cluster, "start", start_and_follow)
        yield logs


@pytest.fixture(autouse=True)
def _guard_the_logs(server_logs, request):
    yield
    server_logs.check([marker.args[0] for marker in request.node.iter_markers("expects_in_log")])


@pytest.fixture(scope="session")
def shared_cluster():
    with Cluster() as cluster:
        cluster.start(SETTINGS)
        yield cluster


@pytest.fixture
def new_database(shared_cluster):
    """Makes empty databases on the server that the tests share."""
    postgres = Database(shared_cluster)
    made = []

    def make():
        made.append(Database(shared_cluster, f"test_{next(_database_numbers)}"))
        postgres.run(f"CREATE DATABASE {made[-1].name}")
        return made[-1]

    def drop_all():
        # Fails while the server recovers from a crash, which the next test must not run into.
        with suppress(psycopg.OperationalError):
            for database in made:
                postgres.run(f"DROP DATABASE IF EXISTS {database.name} WITH (FORCE)")
            return True

    yield make
    wait_until(drop_all, "the databases are dropped")


@pytest.fixture
def db(new_database):
    database = new_database()
    database.run("CREATE EXTENSION approx_range")
    return database


@pytest.fixture
def new_cluster():
    """Makes clusters, not yet started, for a test to stop, copy or configure as it likes."""
    with ExitStack() as stack:
        yield lambda pg_config=None: stack.enter_context(Cluster(pg_config))


@pytest.fixture
def private_db(new_cluster):
    """Makes a database that has the extension, on a server of its own with the given settings."""

    def make(settings=None, cluster=None):
        cluster = cluster or new_cluster()
        cluster.start(SETTINGS | (settings or {}))
        database = Database(cluster)
        database.run("CREATE EXTENSION approx_range")
        return database

    return make


@pytest.fixture
def timescale_db(db, private_db):
    if not db.offers("timescaledb"):
        pytest.skip("the server has no TimescaleDB")
    database = private_db({"shared_preload_libraries": "timescaledb", "timescaledb.telemetry_level": "off"})
    database.run("CREATE EXTENSION timescaledb")
    return database
