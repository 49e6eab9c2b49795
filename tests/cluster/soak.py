"""A mixed workload on one index, whose clients compare every answer with plain SQL."""

import contextlib
import random
import threading
import time
from collections import Counter

import psycopg
from database import PATIENCE_SECONDS, wait_until
from oracle import Index, wrong_answers

from scripts.memory import private_bytes

INDEX = Index("events", group="device")
KEYS = 50_000
ROWS = 30_000
WRITERS = 3
LEVELS = ("READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
ENDINGS = ("commits", "rollbacks", "prepared transactions", "cancelled statements")
OPERATIONS = (
    *ENDINGS,
    *(f"checks, {level.lower()}" for level in LEVELS),
    "checks of own writes",
    "checks, old snapshot",
    "savepoints rolled back",
    "vacuums and verifications",
    "automatic folds seen",
)


def insert(count, writer, lo=1, hi=KEYS):
    return f"""
        INSERT INTO events (writer, device, id, v)
        SELECT {writer}, 'd' || floor(random() * 2), {lo} + floor(random() * {hi - lo + 1}),
               nullif(floor(power(300, random())), 5)
        FROM generate_series(1, {count})
    """


class Soak:
    """No client can conflict with another through the table, so the index is to blame for any failure.

    Writers change only their own rows, and under SERIALIZABLE they only insert.
    """

    def __init__(self, db):
        self.db = db
        self.operations = Counter()
        self.wrong = []
        self.failures = []
        self.peaks = Counter()
        self._last_pending = 0
        self._tally = threading.Lock()
        self._stop = threading.Event()
        db.run("CREATE TABLE events (writer integer, device text, id integer, v integer)")
        for writer in range(WRITERS):
            db.run(insert(ROWS // WRITERS, writer))
        db.run(f"CREATE INDEX ON events (id); {INDEX.create()}")

    def run(self, seconds):
        """Runs for that long, and then until each kind of operation has happened or a client has failed."""
        steps = [*[self._write] * WRITERS, self._read, self._read, self._hold, self._maintain, self._watch]
        clients = [threading.Thread(target=self._client, args=pair) for pair in enumerate(steps)]
        for client in clients:
            client.start()
        try:
            time.sleep(seconds)
            for operation in OPERATIONS:
                wait_until(
                    lambda operation=operation: self.operations[operation] or self.failures,
                    f"there are {operation}",
                )
        finally:
            self._stop.set()
            for client in clients:
                client.join()

    def report(self):
        return "\n".join(
            [
                *(f"{name:>28}: {count:,}" for name, count in sorted(self.operations.items())),
                f"{'wrong answers':>28}: {len(self.wrong)}",
                f"{'failures':>28}: {len(self.failures)}",
                *(f"{'peak ' + name:>28}: {value:,}" for name, value in self.peaks.items()),
            ]
        )

    def _client(self, number, step):
        rng = random.Random(number)
        try:
            with self.db.connect() as connection:
                connection.execute(f"SET statement_timeout = '{PATIENCE_SECONDS}s'")
                while not self._stop.is_set():
                    step(connection, rng, number)
        except Exception as error:
            self.failures.append(f"{step.__name__}: {error!r}")

    def _count(self, operation, times=1):
        with self._tally:
            self.operations[operation] += times

    def _check(self, connection, rng, operation):
        lo = rng.randint(1, KEYS)
        hi = lo + round(KEYS ** rng.uniform(0.3, 1))
        fraction, device = rng.randint(0, 16) / 16, f"d{rng.randrange(2)}"
        self.wrong.extend(wrong_answers(connection, INDEX, lo, hi, fraction, device))
        self._count(operation)

    def _change(self, connection, rng, writer, level):
        lo = rng.randint(1, KEYS - 500)
        hi = lo + rng.choice([5, 50, 500])
        own = f"writer = {writer} AND id BETWEEN {lo} AND {hi}"
        # Deletes take a share of the rows and inserts add a number, so the table's size settles.
        statements = [
            insert(1 + (hi - lo) // 8, writer, lo, hi),
            f"DELETE FROM events WHERE {own}",
            f"UPDATE events SET v = {rng.randint(1, 8)} WHERE {own}",
            f"UPDATE events SET id = {KEYS} + 1 - id, device = 'd{rng.randrange(2)}' WHERE {own}",
        ]
        statement = statements[0] if level == "SERIALIZABLE" else rng.choice(statements)
        self._count("rows changed", connection.execute(statement).rowcount)

    def _write(self, connection, rng, writer):
        level = rng.choice(LEVELS)
        connection.execute(f"BEGIN ISOLATION LEVEL {level}")
        self._change(connection, rng, writer, level)
        if rng.random() < 0.3:
            connection.execute("SAVEPOINT undone")
            self._change(connection, rng, writer, level)
            connection.execute("ROLLBACK TO undone")
            self._count("savepoints rolled back")
        if level != "SERIALIZABLE" and rng.random() < 0.2:
            self._check(connection, rng, "checks of own writes")

        (ending,) = rng.choices(ENDINGS, weights=(3, 1, 1, 1))
        if ending == "cancelled statements":
            self._cancel(connection, rng, insert(2000, writer))
        elif ending == "prepared transactions":
            connection.execute(f"PREPARE TRANSACTION 'writer {writer}'")
            self._stop.wait(rng.uniform(0, 0.02))
            connection.execute(f"{rng.choice(['COMMIT', 'ROLLBACK'])} PREPARED 'writer {writer}'")
        else:
            connection.execute("COMMIT" if ending == "commits" else "ROLLBACK")
        self._count(ending)

    def _cancel(self, connection, rng, statement):
        """Lets a timeout strike somewhere in the statement, and ends the transaction."""
        timeout = f"SET LOCAL statement_timeout = {rng.randint(1, 15)}"
        with contextlib.suppress(psycopg.errors.QueryCanceled):
            connection.execute(f"{timeout}; {statement}; SELECT pg_sleep(1)")
        connection.execute("ROLLBACK")

    def _read(self, connection, rng, _number):
        level = rng.choice(LEVELS)
        connection.execute(f"BEGIN ISOLATION LEVEL {level} READ ONLY")
        for _ in range(3):
            self._check(connection, rng, f"checks, {level.lower()}")
        connection.execute("COMMIT")

    def _hold(self, connection, rng, _number):
        """Keeps one snapshot for up to a minute, which keeps vacuum from everything newer."""
        connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        for _ in range(200):
            self._check(connection, rng, "checks, old snapshot")
            if self._stop.wait(0.3):
                break
        connection.execute("COMMIT")

    def _maintain(self, connection, rng, _number):
        connection.execute("BEGIN")
        self._cancel(connection, rng, INDEX.call("compact"))
        connection.execute("VACUUM")
        if connection.execute(INDEX.call("verify")).fetchone() != (True,):
            self.wrong.append("the index does not verify")
        self._count("vacuums and verifications")
        self._stop.wait(2)

    def _watch(self, connection, _rng, _number):
        # Watching must not itself get the backlog folded.
        connection.execute("SET approx_range.compact_threshold = 0")
        pending, size = connection.execute("SELECT pending_changes, bytes FROM range_indexes").fetchone()
        # Every compaction that a client asks for is rolled back.
        if pending < self._last_pending:
            self._count("automatic folds seen")
        self._last_pending = pending
        measured = {"pending changes": pending, "index bytes": size, "bytes of one process": 0}
        for (pid,) in connection.execute("SELECT pid FROM pg_stat_activity WHERE datname IS NOT NULL"):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                measured["bytes of one process"] = max(measured["bytes of one process"], private_bytes(pid))
        self.peaks |= Counter(measured)
        self._stop.wait(0.1)
