"""One table's life: rounds of queries, with changes between them. The seed decides all of it."""

import random

import psycopg

from .changes import CHANGES
from .finding import Finding
from .queries import random_query
from .session import Session
from .shapes import build, pick
from .table import Table
from .trial import shrink, try_query

ROUNDS = 5
QUERIES_IN_A_ROUND = 8
# One seed in so many has a large table.
LARGE_EVERY = 10
# With no compactor, a replay has the same changes pending.
THRESHOLDS = [(4, 0), (1, 64)]
TRANSACTIONS = [(6, None), (3, "BEGIN"), (1, "BEGIN ISOLATION LEVEL REPEATABLE READ")]


class Episode:
    def __init__(self, server, seed, report):
        self.server, self.seed, self.report = server, seed, report
        self.rng = random.Random(seed)
        self.database = server.clean_database(self.rng)
        self.session = Session(self.database)
        self.table = Table(self.rng, server, is_large=seed % LARGE_EVERY == 6)
        self.last_trial = []

    def run(self):
        try:
            self._play()
        except psycopg.Error as error:
            what = "the connection was lost" if self.session.connection.broken else "a change fails"
            self._record(Finding(f"{what}: {str(error).splitlines()[0]}"))
        finally:
            self.session.connection.close()
        self.last_trial = []
        for fault in self.server.new_faults():
            self._record(Finding("the server's log has a fault", fault))

    def _play(self):
        rng, session = self.rng, self.session
        session.run(f"SET approx_range.compact_threshold = {pick(rng, THRESHOLDS)}")
        self.table.create(session)
        for number in range(ROUNDS):
            if begin := pick(rng, TRANSACTIONS):
                session.run(begin)
            for _ in range(rng.randint(1, 2) if number else 0):
                session.run(build(rng, CHANGES, rng, self.table))
            if self.table.trap.is_deleted:
                session.run(self.table.trap.delete)
            # A subtree that has a removal pending is read row by row.
            if self.table.is_large and rng.random() < 0.6:
                session.run("; ".join(f"SELECT compact_range_index('{name}')" for name in self.table.indexes))
            for _ in range(QUERIES_IN_A_ROUND):
                self._try(random_query(rng, self.table))
            self.last_trial = []
            if begin:
                session.run("COMMIT")

    def _try(self, query):
        fate, finding = self._trial(query)
        self.report.add_fate(query, fate)
        if finding:
            self._record(*self._simplest(query, finding))

    def _trial(self, query):
        with self.session.aside() as self.last_trial:
            try:
                return try_query(self.session, query), None
            except Finding as finding:
                return "with a finding", finding

    def _simplest(self, query, finding):
        trial, simple = self.last_trial, shrink(self.session, query, finding.kind)
        if again := self._trial(simple)[1]:
            return again, simple
        # It depends on earlier queries or on the compactor.
        self.last_trial = trial
        return finding, query

    def _record(self, finding, query=None):
        script = [*self.server.preamble(self.database), *self.session.script, *self.last_trial]
        example = f"({self.table}) {query.sql()} {query.interlude}" if query else f"({self.table})"
        self.report.add_finding(finding, self.seed, example, "\n".join(script))
