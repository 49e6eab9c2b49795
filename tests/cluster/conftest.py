"""Servers for the tests. PG_CONFIG names an installation that has the extension."""

import itertools
import re
from contextlib import ExitStack, suppress

import psycopg
import pytest
from database import Database, wait_until

from scripts.cluster import Cluster

SETTINGS = {"fsync": "off", "max_prepared_transactions": 10, "max_wal_size": "4GB"}

# A test kills only with signal 9, and a background worker has no client to report its errors to.
FAULT = re.compile(
    r"terminated by signal (?!9\b).*|PANIC.*|.*panicked.*|.*(?:reference leak|was not closed).*"
    r"|.*approx_range (compactor|assistant)\S* ERROR:  (?!canceling).*"
)
LOG_PREFIX = {"log_line_prefix": "%m [%p] %b "}

_database_numbers = itertools.count()


def pytest_addoption(parser):
    parser.addoption("--soak-seconds", type=float, default=10, help="how long each soak test runs in all")


@pytest.fixture(scope="session")
def shared_cluster():
    with Cluster() as cluster:
        cluster.start(SETTINGS | LOG_PREFIX)
        yield cluster


@pytest.fixture
def new_database(shared_cluster):
    """Makes empty databases on the server that the tests share."""
    postgres = Database(shared_cluster)
    log_start = len(shared_cluster.log_text())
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
    assert FAULT.findall(shared_cluster.log_text()[log_start:]) == []


@pytest.fixture
def db(new_database):
    database = new_database()
    database.run("CREATE EXTENSION approx_range")
    return database


@pytest.fixture
def new_cluster():
    """Makes clusters, not yet started, for a test to stop, copy or configure as it likes."""
    with ExitStack() as stack:
        made = []

        def make(pg_config=None):
            made.append(stack.enter_context(Cluster(pg_config)))
            return made[-1]

        yield make
        assert [fault for cluster in made for fault in FAULT.findall(cluster.log_text())] == []


@pytest.fixture
def private_db(new_cluster):
    """Makes a database that has the extension, on a server of its own with the given settings."""

    def make(settings=None, cluster=None):
        cluster = cluster or new_cluster()
        cluster.start(SETTINGS | LOG_PREFIX | (settings or {}))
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
