"""A connection that is taken out of any wait that would never end, and tells what it waited for."""

import time
from concurrent import futures
from dataclasses import dataclass, field

import psycopg
from database import PATIENCE_SECONDS
from psycopg.pq import TransactionStatus

from .finding import Finding

# In place of an SQLSTATE, for a statement that was cancelled because it waited.
BLOCKED = "blocked"
CANCELLED = "57014"
SHUT_DOWN = "57P01"
# A statement that ends with this is not cancelled if it waits: its backend is terminated.
TERMINATED = "/* terminated */"
POLL_SECONDS = 0.005
# A worker gives way within deadlock_timeout. The rest is for a busy machine.
SECONDS_TO_GIVE_WAY = 10

_runner = futures.ThreadPoolExecutor(1)


@dataclass
class Notice:
    severity: str
    message: str
    detail: str | None


@dataclass
class Outcome:
    rows: list = field(default_factory=list)
    error: psycopg.Error | None = None
    notices: list = field(default_factory=list)
    waits: list = field(default_factory=list)
    was_stopped: bool = False

    @property
    def state(self):
        if self.error and self.error.sqlstate in (CANCELLED, SHUT_DOWN) and self.was_stopped:
            return BLOCKED
        return self.error and self.error.sqlstate

    @property
    def message(self):
        if self.state == BLOCKED:
            return str(self.waits[-1])
        return f"{self.state} {self.error.diag.message_primary}" if self.error else "success"

    @property
    def is_from_extension(self):
        return self.state != BLOCKED and (self.error.diag.source_file or "").endswith(".rs")

    def details_of(self, start):
        return [notice.detail for notice in self.notices if notice.message.startswith(start)]


class Client:
    def __init__(self, database, watcher):
        self.database, self.watcher = database, watcher
        self.connect()

    def connect(self):
        options = f"-c statement_timeout={PATIENCE_SECONDS}s -c client_min_messages=debug1"
        conninfo = self.database.cluster.conninfo(self.database.name)
        self.connection = psycopg.connect(conninfo, options=options, application_name="", autocommit=True)
        self.pid = self.connection.info.backend_pid
        # DISCARD ALL would drop the driver's prepared statements.
        self.connection.prepare_threshold = None
        self.connection.add_notice_handler(self._note)

    def reconnect(self):
        self._connect_anew()

    def _connect_anew(self):
        """Waits for the backend to end, so that what comes next does not race with its rollback."""
        self.connection.close()
        self.database.wait_for(
            f"SELECT 1 WHERE NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = {self.pid})"
        )
        self.connect()

    @property
    def is_idle(self):
        return self.connection.info.transaction_status == TransactionStatus.IDLE

    @property
    def has_failed(self):
        return self.connection.info.transaction_status == TransactionStatus.INERROR

    def execute(self, statement):
        self._outcome = outcome = Outcome()
        running = _runner.submit(self._fetch, statement)
        may_end = statement.endswith(TERMINATED)
        try:
            self._watch(running, outcome, self.watcher.terminate if may_end else self.watcher.cancel)
        except psycopg.OperationalError as error:
            raise Finding("the connection was lost", str(error)) from None
        except BaseException:
            self.connection.cancel_safe()
            raise
        try:
            outcome.rows = running.result()
        except psycopg.Error as error:
            if may_end and error.sqlstate == SHUT_DOWN:
                self._connect_anew()
            elif self.connection.broken:
                raise Finding("the connection was lost", str(error)) from None
            outcome.error = error
        return outcome

    def _fetch(self, statement):
        cursor = self.connection.execute(statement)
        return cursor.fetchall() if cursor.description else []

    def _note(self, notice):
        self._outcome.notices.append(
            Notice(notice.severity_nonlocalized, notice.message_primary, notice.message_detail)
        )

    def _watch(self, running, outcome, stop):
        """One thread drives all sessions, so only a worker can ever get out of the way."""
        waiting_since = None
        while not futures.wait([running], POLL_SECONDS).done:
            wait = self.watcher.wait_of(self.pid)
            waiting_since = wait and (waiting_since or time.monotonic())
            if wait and [wait] != outcome.waits[-1:]:
                outcome.waits.append(wait)
            if wait and (not wait.is_for_worker or time.monotonic() > waiting_since + SECONDS_TO_GIVE_WAY):
                outcome.was_stopped = True
                stop(self.pid)
