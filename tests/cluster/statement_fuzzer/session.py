"""A connection that writes down what it runs, and notices the errors that no statement may give."""

import re
from dataclasses import dataclass, field

import psycopg
from database import PATIENCE_SECONDS
from psycopg.pq import TransactionStatus

# One thread drives both sessions, so a wait for the other session would never end.
TIMEOUTS = f"-c lock_timeout=10ms -c statement_timeout={PATIENCE_SECONDS}s"
# Plain SQL is the judge, and a B-tree that CLUSTER has rebuilt can miss rows of its own transaction.
# Pruning can miss rows that an old snapshot still sees in a default partition.
SCANS = "-c enable_indexscan=off -c enable_bitmapscan=off -c enable_partition_pruning=off"
# So that aggregates of a few rows are answered from an index.
COSTS = "-c cpu_tuple_cost=10 -c jit=off"
LOCK_TIMEOUT = "55P03"
# WRONG comes from same_count in kit.sql, and 57014 from a statement that hangs.
FORBIDDEN_STATES = {"XX000", "XX001", "XX002", "WRONG", "57014"}
FORBIDDEN_WARNING = re.compile(r"damaged|leak|not closed|still active|you don't own a lock")


class Finding(Exception):
    """A broken promise. Findings with the same `group` probably have the same cause."""

    def __init__(self, summary, detail=""):
        super().__init__(f"{summary}: {detail}" if detail else summary)
        self.group = re.sub(r'"[^"]*"|-?\d+', "_", summary)


@dataclass
class Outcome:
    rows: list = field(default_factory=list)
    error: psycopg.Error | None = None

    @property
    def state(self):
        return self.error and self.error.sqlstate

    @property
    def message(self):
        return f"{self.state} {self.error.diag.message_primary}"

    @property
    def is_from_extension(self):
        return (self.error.diag.source_file or "").endswith(".rs")


def is_postgresqls_fault(statement, outcome):
    """It fails to detach a partition that missed a new constraint, to cascade past a rule, or to write
    a table whose trigger tries to attach it."""
    function = outcome.error.diag.source_function
    is_plain_write = statement.startswith(("INSERT", "UPDATE", "MERGE", "COPY")) and "range_" not in statement
    return function in ("RemoveInheritance", "ri_PerformCheck") or (
        function == "get_partition_parent" and is_plain_write
    )


class Session:
    def __init__(self, name, database, script):
        self.name, self.database, self.script = name, database, script
        self.notices = []
        self.connect()

    def connect(self):
        conninfo = self.database.cluster.conninfo(self.database.name)
        self.connection = psycopg.connect(conninfo, options=f"{TIMEOUTS} {SCANS} {COSTS}", autocommit=True)
        # DISCARD ALL would drop the driver's prepared statements.
        self.connection.prepare_threshold = None
        self.connection.add_notice_handler(
            lambda notice: self.notices.append((notice.severity_nonlocalized, notice.message_primary))
        )
        self.savepoints = []
        self.has_uncommitted_ddl = self.has_temporary_tables = False

    def reconnect(self):
        """Waits for the backend to end, so that what comes next does not race with its rollback."""
        pid = self.connection.info.backend_pid
        self.script.append(self.name, r"\connect")
        self.connection.close()
        self.database.wait_for(f"SELECT 1 WHERE NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = {pid})")
        self.connect()

    @property
    def is_idle(self):
        return self.connection.info.transaction_status == TransactionStatus.IDLE

    @property
    def has_failed(self):
        return self.connection.info.transaction_status == TransactionStatus.INERROR

    def run(self, statement):
        self.script.append(self.name, statement)
        first_notice = len(self.notices)
        try:
            cursor = self.connection.execute(statement)
            outcome = Outcome(cursor.fetchall() if cursor.description else [])
        except psycopg.Error as error:
            outcome = Outcome(error=error)
            if self.connection.broken:
                raise Finding("the connection was lost", str(error)) from None
            self.script.annotate(outcome.message)
        for severity, message in self.notices[first_notice:]:
            if severity == "WARNING":
                self.script.annotate(f"WARNING {message}")
                if FORBIDDEN_WARNING.search(message):
                    raise Finding(f"WARNING {message}")
        if outcome.state in FORBIDDEN_STATES and not is_postgresqls_fault(statement, outcome):
            raise Finding(outcome.message, outcome.error.diag.source_function)
        if self.is_idle:
            self.savepoints.clear()
            self.has_uncommitted_ddl = False
        return outcome

    def run_guarded(self, statement, *, keep=True, role=None):
        """Leaves an open transaction usable. Without `keep`, the effects and locks are undone."""
        if self.is_idle and keep:
            return self.run_as(role, statement)
        begin, commit, rollback = (
            ("BEGIN", "COMMIT", "ROLLBACK")
            if self.is_idle
            else ("SAVEPOINT guard", "RELEASE guard", "ROLLBACK TO guard; RELEASE guard")
        )
        self.run(begin)
        outcome = self.run_as(role, statement)
        self.run(commit if keep and not outcome.error else rollback)
        return outcome

    def run_as(self, role, statement):
        if role:
            self.run(f"SET ROLE {role}")
        outcome = self.run(statement)
        if role and not self.has_failed:
            self.run("RESET ROLE")
        return outcome
