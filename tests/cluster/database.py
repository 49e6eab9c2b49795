"""A database on a test server, and ways to wait for what happens in it."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg

# Only a test that is about to fail waits this long.
PATIENCE_SECONDS = 300


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.005)
    return result


class Database:
    """Each call takes a new connection, so a Database outlives restarts and holds no cache."""

    def __init__(self, cluster, name="postgres"):
        self.cluster = cluster
        self.name = name

    def connect(self):
        return psycopg.connect(self.cluster.conninfo(self.name), autocommit=True)

    def run(self, statements):
        with self.connect() as connection:
            connection.execute(statements)

    def value(self, query):
        with self.connect() as connection:
            return connection.execute(query).fetchone()[0]

    def psql(self, *arguments, stdin=""):
        return self.cluster.psql("-d", self.name, *arguments, stdin=stdin)

    def wait_for(self, query):
        """Waits until the query returns a row, and returns it."""
        with self.connect() as connection:
            return wait_until(lambda: connection.execute(query).fetchone(), f"there is a row in: {query}")

    def pending_changes(self):
        """Only looks: a reader with a threshold would get a backlog folded."""
        with self.connect() as connection:
            connection.execute("SET approx_range.compact_threshold = 0")
            return connection.execute("SELECT sum(pending_changes) FROM range_indexes").fetchone()[0]

    def extension_relation(self, name):
        """The OID of one of the extension's relations, in whichever schema it is."""
        return self.value(f"""
            SELECT pg_class.oid FROM pg_class, pg_depend, pg_extension
            WHERE (classid, objid, deptype) = (pg_class.tableoid, pg_class.oid, 'e')
              AND refobjid = pg_extension.oid AND extname = 'approx_range' AND relname = '{name}'
        """)

    def offers(self, extension):
        return self.value(f"SELECT EXISTS (SELECT FROM pg_available_extensions WHERE name = '{extension}')")

    def has_icu(self):
        return self.value("SELECT EXISTS (SELECT FROM pg_collation WHERE collname = 'en-x-icu')")

    def wait_for_compactor(self):
        self.wait_for(self.workers("compactor"))

    def wait_for_exit(self, kind="compactor"):
        wait_until(lambda: not self.value(f"SELECT EXISTS ({self.workers(kind)})"), f"the {kind} exits")

    def has_compactor(self, condition="true"):
        return self.value(f"SELECT EXISTS ({self.workers('compactor')} AND {condition})")

    def workers(self, kind):
        """A query of their process IDs."""
        return f"""SELECT pid FROM pg_stat_activity
                   WHERE backend_type = 'approx_range {kind}' AND datname = '{self.name}'"""

    @contextmanager
    def in_background(self, statements):
        """Yields the process ID of the backend that runs the statements, and their future."""
        with self.connect() as connection, ThreadPoolExecutor(1) as pool:
            pid = connection.info.backend_pid
            running = pool.submit(connection.execute, statements)
            try:
                yield pid, running
            finally:
                if not running.done():
                    connection.cancel_safe()
