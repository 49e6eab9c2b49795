"""Queries of a hypertable while its chunks come and go. Skipped unless the server has TimescaleDB.

Plain SQL is no judge here: it misses chunks that come or go as it starts. A ledger is, which writers and the
trimmer add to in their own transactions.
"""

import itertools
import re
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import psycopg
import pytest
from database import Database
from expect import INDEX, PREFER_INDEX, assert_right, assert_served, fallbacks, is_served, value

WRITES = 100
# A deadlock that is TimescaleDB's own may take some runs to show again.
MOST_TWIN_RUNS = 10

TABLES = """
    CREATE TABLE t (k timestamptz NOT NULL, v int);
    SELECT create_hypertable('t', by_range('k', interval '1 day'));
    CREATE TABLE ledger (chunk text, written int, dropped int)
"""
WRITE = """
    WITH new AS (
        INSERT INTO t SELECT timestamptz '2020-01-01' + {0} * interval '1 day', i
        FROM generate_series(0, {0} % 5) AS i RETURNING tableoid::regclass::text
    )
    INSERT INTO ledger SELECT *, 1, 0 FROM new
"""
# The ledger is read once the chunks are gone, and so after their last writer.
TRIM = """DO $$
    DECLARE
        newest timestamptz := (SELECT max(range_end) FROM timescaledb_information.chunks);
        gone text[] := ARRAY(SELECT drop_chunks('t', older_than => newest - interval '4 days'));
    BEGIN
        INSERT INTO ledger SELECT chunk, 0, written FROM ledger WHERE chunk = ANY (gone);
    END $$"""
TOTALS = "SELECT sum(written), sum(dropped) FROM ledger"

BY_NAME = "SELECT range_count('i', NULL, NULL)"
# This statement has locked the table before it takes its snapshot.
BY_NAME_WITH_LOCK = f"{BY_NAME}, (SELECT 1 FROM ONLY t LIMIT 0)"
PLANNED = "SELECT count(v), approx_range_median(v) FROM t"
PLAIN = "SELECT count(v) FROM t"
READ_COMMITTED, REPEATABLE_READ = "READ COMMITTED", "REPEATABLE READ"

WAIT = re.compile(r"Process (\d+) waits for (\w+) on (relation \d+|\w+)")


def beside_the_ledger(query):
    return f"SELECT * FROM ({TOTALS}) AS totals, ({query}) AS answer"


class Totals(NamedTuple):
    written: int
    dropped: int


class Reading(NamedTuple):
    """A count, and the ledger before its statement, in the statement's snapshot and afterwards."""

    query: str
    isolation: str
    count: int
    reasons_to_read_table: list
    before: Totals
    within: Totals
    after: Totals

    def bounds(self):
        """They are equal unless the manual lets the query see another moment than that of its snapshot."""
        earliest = latest = self.within
        if self.isolation == READ_COMMITTED:
            # A call takes a later snapshot if it meets a tombstone, unless it has the lock.
            if self.query == BY_NAME or (self.query == BY_NAME_WITH_LOCK and self.reasons_to_read_table):
                latest = self.after
            if self.query == PLANNED and self.reasons_to_read_table:
                earliest = self.before
        # A dropped chunk is gone for older snapshots too.
        return earliest.written - self.after.dropped, latest.written - self.within.dropped


class Stress:
    """Two writers that make a chunk with each statement, a trimmer, and a reader for each query."""

    def __init__(self, database, queries):
        self.database, self.queries = database, queries
        self.days = itertools.count()
        self.readings, self.errors, self.roles = [], [], {}
        self.has_ended = threading.Event()
        database.run(f"{TABLES}; {WRITE.format(next(self.days))}")

    def run(self):
        self.has_ended.clear()
        others = [("writer", self._write), ("trimmer", lambda session: session.execute(TRIM))]
        others += [("reader", self._reader(query)) for query in self.queries]
        with ThreadPoolExecutor(len(others)) as pool:
            running = [pool.submit(self._repeat, *other, itertools.count()) for other in others]
            try:
                self._repeat("writer", self._write, range(WRITES))
            finally:
                self.has_ended.set()
            for other in running:
                other.result()

    def failures(self):
        """Counts them by kind. That of a deadlock is who in it waits for what."""
        storage = self.database.value("""
            SELECT ARRAY(SELECT 'relation ' || oid FROM pg_class
                         WHERE relnamespace = to_regnamespace('approx_range_storage'))""")

        def describe(pid, mode, target):
            what = "the storage" if target in storage else target.split()[0]
            return f"a {self.roles.get(int(pid), 'worker')} wants {mode} on {what}"

        def kind(role, error):
            if error.sqlstate != "40P01":
                return f"a {role} fails: {re.sub(r'[0-9]+', '_', error.diag.message_primary)}"
            waits = {describe(*wait) for wait in WAIT.findall(error.diag.message_detail)}
            return f"deadlock: {', '.join(sorted(waits))}"

        return Counter(kind(*failure) for failure in self.errors)

    def _repeat(self, role, action, times):
        with self.database.connect() as session:
            self.roles[session.info.backend_pid] = role
            session.execute(f"""{PREFER_INDEX}; SET max_parallel_workers_per_gather = 0;
                                SET approx_range.compact_threshold = 1; SET deadlock_timeout = '100ms'""")
            for _ in itertools.takewhile(lambda _: not self.has_ended.is_set(), times):
                try:
                    action(session)
                except psycopg.Error as error:
                    if session.broken:
                        raise
                    self.errors.append((role, error))

    def _write(self, session):
        session.execute(WRITE.format(next(self.days)))

    def _reader(self, query):
        # Each level with a fresh plan, and with one that is kept.
        manners = itertools.cycle(itertools.product([READ_COMMITTED, REPEATABLE_READ], [False, True]))
        statement = beside_the_ledger(query)

        def read(session):
            isolation, is_prepared = next(manners)
            session.execute(f"SET default_transaction_isolation = '{isolation}'")
            before = Totals(*session.execute(TOTALS).fetchone())
            with fallbacks(session) as reasons:
                written, dropped, count, *_ = session.execute(statement, prepare=is_prepared).fetchone()
            after = Totals(*session.execute(TOTALS).fetchone())
            within = Totals(written, dropped)
            self.readings.append(Reading(query, isolation, count, reasons, before, within, after))

        return read


@pytest.fixture
def twin_db(timescale_db):
    """A database with TimescaleDB alone."""
    timescale_db.run("CREATE DATABASE twin")
    database = Database(timescale_db.cluster, "twin")
    database.run("CREATE EXTENSION timescaledb")
    return database


def assert_twin_fails_alike(twin_db, failures):
    twin = Stress(twin_db, [PLAIN] * 3)
    for _ in range(MOST_TWIN_RUNS):
        twin.run()
        if failures.keys() <= twin.failures().keys():
            return
    pytest.fail(f"with an index: {failures}; without: {twin.failures()}")


def test_chunks_come_and_go_beside_readers_and_the_compactor(timescale_db, request):
    stress = Stress(timescale_db, [BY_NAME, BY_NAME_WITH_LOCK, PLANNED])
    timescale_db.run(INDEX)
    stress.run()

    exact = Counter()
    for reading in stress.readings:
        least, most = reading.bounds()
        assert least <= reading.count <= most, reading
        exact[reading.query] += least == most and not reading.reasons_to_read_table
    failures = stress.failures()
    print(f"Of {len(stress.readings)} readings, served and judged exactly: {exact}. Failures: {failures}")
    assert all(exact[query] > 0 for query in stress.queries)
    assert [kind for kind in failures if re.search("worker|advisory|storage", kind)] == []
    if failures:
        assert_twin_fails_alike(request.getfixturevalue("twin_db"), failures)

    with timescale_db.connect() as connection:
        connection.execute(f"{PREFER_INDEX}; SET approx_range.compact_threshold = 0")
        # A query that meets the compactor following chunks may read the table.
        assert_right(connection, may_read_table=True)
        timescale_db.wait_for_exit()
        assert_right(connection)
        assert is_served(connection, beside_the_ledger(PLANNED))
        assert_served(
            connection, "SELECT time_bucket('7 hours', k), approx_range_median(v, 0) FROM t GROUP BY 1"
        )
        assert value(connection, "SELECT rows FROM range_indexes") == value(connection, PLAIN)


def run_while_a_chunk_comes(database, queries):
    """Has a row written to a new chunk after the queries are planned, and before they run."""
    database.run("""CREATE FUNCTION gate() RETURNS boolean IMMUTABLE LANGUAGE plpgsql
                    AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN true; END'""")
    # Subqueries are planned in order, and the planner calls an immutable function.
    statement = "SELECT " + ", ".join(f"({query})" for query in [*queries, "SELECT gate()"])
    with database.connect() as writer:
        writer.execute("SELECT pg_advisory_lock(1)")
        with database.in_background(statement) as (_, call):
            database.wait_for("SELECT true FROM pg_stat_activity WHERE wait_event = 'advisory'")
            writer.execute(WRITE.format(5))
            writer.execute("SELECT pg_advisory_unlock(1)")
            return call.result().fetchone()[:-1]


def test_plain_sql_misses_a_chunk_that_comes_while_it_is_planned(twin_db):
    twin_db.run(f"{TABLES}; {WRITE.format(0)}")
    assert run_while_a_chunk_comes(twin_db, [PLAIN, "SELECT count(*) FROM ledger"]) == (1, 2)


def test_index_counts_a_chunk_that_comes_while_the_query_is_planned(timescale_db):
    timescale_db.run(
        f"{TABLES}; {WRITE.format(0)}; {INDEX}; ALTER DATABASE postgres SET cpu_tuple_cost = 1000"
    )
    planned = "SELECT ARRAY[count(v), approx_range_median(v)] FROM t"
    assert run_while_a_chunk_comes(timescale_db, [PLAIN, BY_NAME, planned]) == (1, 2, [2, 0])
