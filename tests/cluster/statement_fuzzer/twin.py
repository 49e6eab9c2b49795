"""Replays an episode without the extension, to see whether its failures are PostgreSQL's own.

The twin has a B-tree for each index of CREATE INDEX, and nothing for a legacy one. So an episode without
legacy indexes must go the same way throughout: each statement succeeds, fails or waits in both, and leaves
the same indexes valid.
"""

import re
from contextlib import ExitStack, closing
from dataclasses import dataclass

from .catalog import VALIDITY
from .client import BLOCKED, Client, Outcome
from .finding import Finding
from .locks import Watcher
from .script import Line
from .stand_in import why_intended, with_btrees

RECONNECT = r"\connect"
NOTHING = "SELECT"
READ_ONLY = "25006"
FAILURE = "SELECT 1 / 0"
EMPTY_ALL_RELCACHES = "CREATE PUBLICATION emptier FOR ALL TABLES; DROP PUBLICATION emptier"
NEEDS_EXTENSION = re.compile(r"approx_range(?![.-])|CALL \w+_range_index_concurrently")
CALLS_EXTENSION = re.compile(r"range_count\(|_range_index\(")
# These leave something behind when they fail.
NOT_ATOMIC = re.compile(r"CONCURRENTLY|(?<!ON )COMMIT")


@dataclass
class Event:
    session: str
    statement: str
    outcome: Outcome
    # For a check, which changes nothing: plain SQL that reads the same.
    stand_in: str | None = None
    in_transaction: bool = False
    # For a failure that the twin must have too: what to call it, and the script up to it.
    suspicion: str | None = None
    script: list | None = None
    # Whether the twin must have the same outcome, whatever that is.
    is_mirrored: bool = False


def is_alike(ours, twins):
    if ours.was_stopped:
        return twins.was_stopped
    if ours.message == twins.message:
        return True
    # A message may hold an OID, but for WRONG the numbers are the point.
    is_same_kind = ours.state == twins.state != "WRONG"
    return is_same_kind and ours.error.diag.source_function == twins.error.diag.source_function


class Twin:
    def __init__(self, episode):
        self.episode = episode
        self.first_difference = None

    def require_same_failures(self):
        # A partition reads its bounds, and so locks its parent, only when they are not cached.
        # A change to one of our triggers empties that cache, and the twin has no such change.
        try:
            self._replay_all(empties_caches=False)
        except Finding:
            self._replay_all(empties_caches=True)

    def _replay_all(self, empties_caches):
        events = self.episode.history
        self.first_difference = None
        last = max(
            (n for n, event in enumerate(events) if event.suspicion or event.is_mirrored), default=None
        )
        if last is None:
            return
        with ExitStack() as stack:
            database = stack.enter_context(self.episode.server.database("twin", self.episode.settings))
            watcher = Watcher(database)
            stack.enter_context(closing(watcher.connection))
            clients = {name: Client(database, watcher) for name in {event.session for event in events}}
            stack.callback(lambda: [client.connection.close() for client in clients.values()])
            for event in events[: last + 1]:
                if event.suspicion and empties_caches:
                    watcher.connection.execute(EMPTY_ALL_RELCACHES)
                if event.statement == RECONNECT:
                    clients[event.session].reconnect()
                elif event.suspicion or event.in_transaction or not event.stand_in:
                    self._judge(event, self._replay(clients[event.session], event))
        self.episode.report.count_replay(is_faithful=not self.first_difference)

    def _replay(self, client, event):
        # What failed inside a trigger may have been refused by the extension.
        skipped = ",".join(event.outcome.details_of("failed"))
        if skipped:
            client.execute(f"SET kit.skipped = '{skipped}'")
        outcome = client.execute(self._translate(event))
        if skipped:
            client.execute("RESET kit.skipped")
        if client.has_failed and not event.outcome.error:
            # A call by name needs no lock on partitions, as plain SQL does.
            # The episode's transaction went on, so this one must.
            recovery = client.execute("ROLLBACK TO guard")
            return recovery if event.stand_in else outcome
        return outcome

    def _translate(self, event):
        statement = with_btrees(event.statement)
        is_ours = NEEDS_EXTENSION.search(statement)
        if event.outcome.error and not event.suspicion and not self._must_be_alike(event):
            if statement.startswith(("COMMIT AND CHAIN", "PREPARE TRANSACTION")):
                return f"ROLLBACK; {FAILURE}"
            if is_ours or not NOT_ATOMIC.search(statement):
                return FAILURE
        if event.stand_in or is_ours:
            return event.stand_in or NOTHING
        parts = statement.split(";")
        return ";".join(NOTHING if self.episode.names_index_trigger(part) else part for part in parts)

    def _must_be_alike(self, event):
        if not event.is_mirrored or self.first_difference:
            return False
        statement, ours = event.statement, event.outcome
        if self.episode.names_index_trigger(statement) or NEEDS_EXTENSION.search(with_btrees(statement)):
            return False
        if not ours.error:
            return True
        # A wait that is no suspicion has a documented cause.
        is_own = ours.state == BLOCKED or "EXTENSION" in statement
        is_refusal = ours.is_from_extension or ours.state == READ_ONLY
        is_call_refused = is_refusal and CALLS_EXTENSION.search(statement)
        return not (is_own or is_call_refused or why_intended(ours))

    def _fail(self, event, summary, twins):
        script = self.episode.script
        script.lines = [*event.script, Line("-", "-- The twin was replayed up to here.")]
        script.annotate(f"without an index: {twins}")
        if self.first_difference:
            script.annotate(f"the twin first differed at: {self.first_difference}")
        raise Finding(summary)

    def _judge(self, event, outcome):
        ours = event.outcome
        if event.suspicion and not is_alike(ours, outcome):
            self._fail(event, f"{event.suspicion}, and not without an index", outcome.message)
        if self._must_be_alike(event):
            if not is_alike(ours, outcome):
                self._fail(event, f"{ours.message}, and with a B-tree {outcome.message}", outcome.message)
            if event.statement == VALIDITY and ours.rows != outcome.rows:
                difference = f"{set(outcome.rows) - set(ours.rows)}, not {set(ours.rows) - set(outcome.rows)}"
                self._fail(event, "other indexes exist or are valid than with B-trees", difference)
            self.episode.report.count_check("alike with a B-tree")
        elif event.is_mirrored and (why := why_intended(ours)):
            self.episode.report.count_excuse(why)
        if event.suspicion:
            self.episode.report.count_excuse(
                f"the twin {'waits' if ours.state == BLOCKED else f'fails with {ours.state}'} too"
            )
        elif bool(ours.error) != bool(outcome.error) and not self.first_difference:
            statement = " ".join(event.statement.split())
            self.first_difference = f"{statement} ({ours.message}; the twin: {outcome.message})"
