"""A connection that writes down what it runs, and notices the outcomes that need an explanation."""

import re

from .client import CANCELLED, Client, Outcome
from .finding import Finding
from .twin import RECONNECT, Event

# WRONG comes from same_count in kit.sql, and a cancellation from a statement that hangs.
FORBIDDEN_STATES = {"WRONG", CANCELLED}
# A deadlock, and internal errors, of which PostgreSQL has a few of its own.
SUSPICIOUS_STATES = {"40P01", "XX000", "XX001", "XX002"}
FORBIDDEN_WARNING = re.compile(r"damaged|leak|not closed|still active|you don't own a lock")


class Session(Client):
    def __init__(self, name, database, episode):
        self.name, self.episode, self.script = name, episode, episode.script
        self.notices = []
        super().__init__(database, episode.watcher)

    def connect(self):
        super().connect()
        self.savepoints = []
        self.has_uncommitted_ddl = self.has_temporary_tables = False

    def reconnect(self):
        self.script.append(self.name, RECONNECT)
        super().reconnect()
        self.episode.history.append(Event(self.name, RECONNECT, Outcome()))
        self.episode.waits.note(self, RECONNECT, Outcome())

    def run(self, statement, *, stand_in=None, may_be_wrong=False):
        self.script.append(self.name, statement)
        in_transaction = not self.is_idle
        outcome = self.execute(statement)
        event = Event(self.name, statement, outcome, stand_in, in_transaction)
        if self.episode.is_like_twin and not stand_in:
            event.is_mirrored, event.script = True, list(self.script.lines)
        self.episode.history.append(event)
        self.notices += outcome.notices
        if outcome.error:
            self.script.annotate(outcome.message)
        for notice in outcome.notices:
            if notice.severity == "WARNING":
                self.script.annotate(f"WARNING {notice.message}")
                if FORBIDDEN_WARNING.search(notice.message):
                    raise Finding(f"WARNING {notice.message}")
        if outcome.state in SUSPICIOUS_STATES or (outcome.state == "WRONG" and may_be_wrong):
            self.suspect(outcome, outcome.message)
        elif outcome.state in FORBIDDEN_STATES:
            raise Finding(outcome.message, outcome.error.diag.source_function)
        self._account_for_waits(statement, outcome)
        if self.is_idle:
            self.savepoints.clear()
            self.has_uncommitted_ddl = False
        return outcome

    def suspect(self, outcome, summary):
        """Makes a failure a finding, unless the twin has it too when the episode is over."""
        if outcome.error and outcome.is_from_extension:
            raise Finding(summary)
        event = next(event for event in reversed(self.episode.history) if event.outcome is outcome)
        event.suspicion, event.script = summary, list(self.script.lines)

    def _account_for_waits(self, statement, outcome):
        waits = self.episode.waits
        for wait, cause in zip(outcome.waits, waits.explain(statement, outcome), strict=True):
            if cause:
                self.episode.report.count_excuse(f"a documented wait: {cause}")
            else:
                self.suspect(outcome, str(wait))
        waits.note(self, statement, outcome)

    def run_guarded(self, statement, *, keep=True, role=None, **options):
        """Leaves an open transaction usable. Without `keep`, the effects and locks are undone."""
        if self.is_idle and keep:
            return self.run_as(role, statement, **options)
        begin, commit, rollback = (
            ("BEGIN", "COMMIT", "ROLLBACK")
            if self.is_idle
            else ("SAVEPOINT guard", "RELEASE guard", "ROLLBACK TO guard; RELEASE guard")
        )
        self.run(begin)
        outcome = self.run_as(role, statement, **options)
        self.run(commit if keep and not outcome.error else rollback)
        return outcome

    def run_as(self, role, statement, **options):
        if role:
            self.run(f"SET ROLE {role}")
        outcome = self.run(statement, **options)
        if role and not self.has_failed:
            self.run("RESET ROLE")
        return outcome
