"""The waits that the manual documents. Any other must happen without an index too."""

import re

from .catalog import INDEXES, LEGACY, RELATION
from .finding import Finding
from .locks import PREPARED

ANY_MODE = "AccessExclusiveLock"
# The strongest lock that each call may take on a table: see src/index/legacy/commands/mod.rs.
CALLS = {
    "compact_range_index": "AccessShareLock",
    "verify_range_index": "AccessShareLock",
    "rebuild_range_index": "AccessShareLock",
    "create_range_index": "ShareRowExclusiveLock",
    "drop_range_index_concurrently": "ShareLock",
    "drop_range_index": ANY_MODE,
    "rename_range_index": ANY_MODE,
}
ON_THE_EXTENSION = re.compile(r"(ALTER|DROP) EXTENSION")
ON_AN_INDEX = re.compile(r"(ALTER|DROP) INDEX")
ON_THE_STORAGE = re.compile(r"approx_range_storage")
ON_ALL_TRIGGERS = re.compile(r"ABLE TRIGGER (ALL|USER)")
DDL = re.compile(
    r"\b(ALTER|ANALYZE(?! (INSERT|UPDATE))|CLUSTER|COMMENT|CREATE|DISCARD|DROP|GRANT|LOCK|REASSIGN|REFRESH"
    r"|REINDEX|REVOKE|TRUNCATE|VACUUM)\b|_range_index"
)
# The text of a statement that a trigger is to run later.
QUOTED = re.compile(r"\$sql\$.*\$sql\$", re.DOTALL)


class DocumentedWaits:
    def __init__(self, episode, watcher):
        self.episode, self.watcher = episode, watcher
        # The locks that calls have taken and still hold, each with whether it may stop readers and writers.
        self.held = {}

    def note(self, session, statement, outcome):
        """Remembers the locks that a session holds by right after a statement."""
        statements = [QUOTED.sub("", statement), *outcome.details_of("ran ")]
        calls = [each for each in statements if self._strongest_mode(each)]
        is_prepared = statement.startswith("PREPARE TRANSACTION")
        may_hold_new = calls and (is_prepared or not session.is_idle)
        may_have_released = self.held and (
            outcome.error or statement.startswith(("COMMIT", "ROLLBACK", "\\"))
        )
        if not may_hold_new and not may_have_released:
            return
        locks = [lock for lock in self.watcher.locks() if lock.is_of_client]
        self.held = {lock: stops_all for lock, stops_all in self.held.items() if lock in locks}
        for lock in (lock for lock in locks if lock.pid == (PREPARED if is_prepared else session.pid)):
            for call in (call for call in calls if self._may_take(call, lock)):
                self.held[lock] = self.held.get(lock) or self._may_stop_all(call, lock)

    def explain(self, statement, outcome):
        """The documented cause of each wait, and None for one that has none."""
        return [
            self._cause(wait.wanted.nested_statement or QUOTED.sub("", statement), wait, outcome)
            for wait in outcome.waits
        ]

    def _cause(self, waiter, wait, outcome):
        is_ddl = DDL.search(waiter)
        if wait.is_for_worker:
            if not is_ddl:
                raise Finding(f"a query or a write has {wait}")
            if outcome.was_stopped and wait is outcome.waits[-1]:
                raise Finding(f"a worker does not give way in {wait}")
            return "DDL, for a worker that gave way"
        if RELATION in self.episode.kinds and waiter == INDEXES and wait.wanted.mode == "AccessShareLock":
            return "range_indexes, as pg_indexes and pg_relation_size do"
        # A B-tree is unlocked when an INSERT ends, and no call names one.
        is_only_in_use = all(lock.mode == "AccessShareLock" for lock in wait.obstacles)
        if wait.wanted.is_on_range_index and is_only_in_use and ON_AN_INDEX.match(waiter):
            return "ALTER or DROP INDEX, for a transaction that has used the index"
        if self._may_take(waiter, wait.wanted):
            return "a command on an index, for its lock"
        if is_ddl and LEGACY in self.episode.kinds and wait.wanted.is_on_detaching_partition:
            return "DDL, to take a partition that is being detached out of an index"
        if any(lock in self.held and (is_ddl or self.held[lock]) for lock in wait.obstacles):
            return "for the lock of a command on an index"
        return None

    def _strongest_mode(self, statement):
        """None unless the statement is a command on an index, its triggers, its storage or the extension."""
        has_legacy = LEGACY in self.episode.kinds
        is_mending = has_legacy and "rebuild_range_index" in statement and self.episode.may_be_invalid
        if is_mending or ON_THE_EXTENSION.search(statement) or self.episode.names_index_trigger(statement):
            return ANY_MODE
        if ON_THE_STORAGE.search(statement):
            return "AccessShareLock"
        # Our triggers for rows take it to each partition.
        if has_legacy and ON_ALL_TRIGGERS.search(statement):
            return "ShareRowExclusiveLock"
        return next((mode for call, mode in CALLS.items() if call in statement), None)

    def _may_take(self, statement, lock):
        mode = self._strongest_mode(statement)
        return mode and (lock.kind != "table" or lock.is_at_most(mode))

    def _may_stop_all(self, statement, lock):
        """The extension's own locks may stop only DDL, unless a command names the storage."""
        return lock.kind == "table" or bool(
            ON_THE_STORAGE.search(statement) or ON_THE_EXTENSION.search(statement)
        )
