"""A connection that writes down what it runs, as a script for psql."""

from contextlib import contextmanager

import psycopg
from database import PATIENCE_SECONDS
from psycopg.pq import TransactionStatus

PRELUDE = [
    "LOAD 'approx_range'",
    "SET client_encoding = UTF8; SET timezone = UTC; SET jit = off; SET max_parallel_workers_per_gather = 0",
    f"SET statement_timeout = '{PATIENCE_SECONDS}s'",
]


class Session:
    def __init__(self, database):
        self.connection = database.connect()
        self.connection.prepare_threshold = None
        self.script = []
        for statement in PRELUDE:
            self.run(statement)

    @property
    def is_idle(self):
        return self.connection.info.transaction_status == TransactionStatus.IDLE

    def ask(self, statement):
        """The rows as the server prints them. The script does not get the statement."""
        result = self.connection.execute(statement).pgresult
        columns = range(result.nfields)
        return [
            tuple(None if (cell := result.get_value(row, n)) is None else cell.decode() for n in columns)
            for row in range(result.ntuples)
        ]

    def run(self, statement):
        self.script.append(" ".join(line.strip() for line in statement.splitlines()) + ";")
        try:
            return self.ask(statement)
        except psycopg.Error as error:
            self.script.append(f"-- {error.sqlstate} {error.diag.message_primary!r}")
            raise

    @contextmanager
    def rolled_back(self, name):
        begin, end = ("BEGIN", "ROLLBACK")
        if not self.is_idle:
            begin, end = f"SAVEPOINT {name}", f"ROLLBACK TO {name}; RELEASE {name}"
        self.run(begin)
        try:
            yield
        finally:
            if not self.connection.broken:
                self.run(end)

    @contextmanager
    def aside(self):
        """Yields the list that takes the place of the script meanwhile."""
        script, self.script = self.script, []
        try:
            yield self.script
        finally:
            self.script = script
