"""A short series of steps on fresh objects, all drawn from one seed."""

import itertools
import random
import re
from contextlib import closing, suppress

from . import checks, ending
from .catalog import LEGACY, RELATION, VALIDITY
from .client import BLOCKED
from .finding import Finding
from .locks import Watcher
from .scene import Scene
from .script import Script
from .session import Session
from .step import NotApplicable, draw
from .steps import (
    CATEGORIES,
    alter_table,
    indexes,
    management,
    storage,
    tables,
    transactions,
    triggers,
    writes,
)
from .twin import RECONNECT, Twin
from .waits import DocumentedWaits
from .world import World

STEPS = 80
KINDS_OF_INDEX = [[LEGACY], [RELATION], [LEGACY, RELATION], [RELATION], [LEGACY]]
# Partitions and LIKE can bring many more.
MOST_INDEXES_CHECKED = 3
SHARE_DUMPED = 0.1
# These categories change no catalog, unless a trigger says that it did.
WRITES = ("write", "write that asks")
# Aggregates of a few rows are answered from an index only if rows are dear. So are parallel workers started.
PREFER_INDEX = ["cpu_tuple_cost = 1000", "max_parallel_workers_per_gather = 0"]
PLANNER_SETTINGS = [
    [],
    [],
    PREFER_INDEX,
    PREFER_INDEX,
    PREFER_INDEX[:1],
    [*PREFER_INDEX, "enable_seqscan = off"],
    [*PREFER_INDEX, "enable_seqscan = off", "enable_bitmapscan = off"],
    [*PREFER_INDEX, "enable_partitionwise_aggregate = on", "plan_cache_mode = force_generic_plan"],
]


class Episode:
    def __init__(self, server, seed, report):
        self.server, self.report = server, report
        self.rng = random.Random(seed)
        self.kinds = KINDS_OF_INDEX[seed % len(KINDS_OF_INDEX)]
        self.is_like_twin = LEGACY not in self.kinds
        self.script = Script()
        self.name_numbers = itertools.count(1)
        self.next_id = 0
        self.has_large_writes = self.rng.random() < 0.15
        # Episodes differ in what they stress: a mix that is always the same rarely gets deep into one thing.
        self.shares = [share * self.rng.choice([0.3, 1, 1, 2.5]) for share, _ in CATEGORIES.values()]
        self.transaction_rate = self.rng.choice([0.03, 0.15, 0.3])
        self.check_rate = self.rng.choice([0.2, 0.4, 0.8])
        self.may_be_invalid = self.may_lose_index = self.may_have_prepared = False
        self.wants_rows = self.was_blocked = False
        self.committed_definitions = set()
        self.history, self.index_triggers = [], set()
        # The background compactor is the one thing whose timing a seed does not fix.
        threshold = self.rng.choice([0, 0, 16, 1024])
        self.settings = [f"approx_range.compact_threshold = {threshold}", *self.rng.choice(PLANNER_SETTINGS)]
        self.prefers_index = PREFER_INDEX[0] in self.settings

    def run(self):
        self.script.append("-", f"-- after kit.sql, with {', '.join(self.settings)}")
        with self.server.database("kit", self.settings) as database:
            self.database = database
            self.watcher = Watcher(database)
            self.waits = DocumentedWaits(self, self.watcher)
            self.world = World(database, self)
            self.sessions = [Session(name, database, self) for name in "AB"]
            with closing(self.watcher.connection):
                try:
                    self._run_steps()
                finally:
                    for session in (*self.sessions, self.world.observer):
                        session.connection.close()
        Twin(self).require_same_failures()

    def names_index_trigger(self, statement):
        return any(name in self.index_triggers for name in re.findall(r"TRIGGER (\S+)", statement))

    def require_excuse(self, catalog, index, message):
        if not self.may_be_invalid and not catalog.is_unfinished(index):
            raise Finding("an index is invalid after ordinary statements", message)

    def prepared_transactions(self):
        if not self.may_have_prepared:
            return []
        with self.script.folded("-"):
            names = [name for (name,) in self.world.observer.run("SELECT gid FROM pg_prepared_xacts").rows]
        self.may_have_prepared = bool(names)
        return sorted(names)

    def _run_steps(self):
        session = self.sessions[0]
        session.run(f"CREATE EXTENSION approx_range SCHEMA {self.rng.choice(['public', 'extensions'])}")
        self.world.look(session)
        for _ in range(STEPS):
            if self.rng.random() < (0.9 if self.was_blocked else 0.35):
                session = self.rng.choice(self.sessions)
            with suppress(NotApplicable):
                self._step(session)
            self._watch_catalog()
            for each in self.sessions:
                if self.rng.random() < self.check_rate * (1 if each is session else 0.6):
                    self._check(each)
        # What open transactions did counts too.
        for each in self.sessions:
            if not each.is_idle:
                each.run("COMMIT")
                self._heed_notices(each)
        self.world.changed()
        for each in self.sessions:
            self._check(each)
        self._end()

    def _end(self):
        self.is_like_twin = False
        observer = self.world.observer
        for name in self.prepared_transactions():
            observer.run(f"COMMIT PREPARED '{name}'")
        if self.rng.random() < SHARE_DUMPED:
            ending.require_same_after_restore(self.server, self.database, jobs=self.rng.choice([1, 3]))
            self.report.count_check("restored")
        for session in self.sessions:
            session.reconnect()
        if any(
            re.search("CREATE TEMPORARY|search_path = pg_temp", event.statement) for event in self.history
        ):
            self.database.run(ending.SWEEP)
        self.world.changed()
        ending.drop_indexes(observer, self.world.look(observer))
        ending.require_no_leftovers(self.database)

    # Steps

    def _step(self, session):
        # Looking warms a session's caches, so it sometimes acts on what it saw before.
        looks = self.world.reader_for(session) is not session or self.rng.random() < 0.85
        fresh = self.world.look(session) if looks else None
        catalog = fresh or self.world.last_seen(session)
        category, steps = self._choose(session, catalog)
        step, scene, statements = draw(steps, lambda: Scene(self, session, catalog), self.rng)

        self.may_be_invalid |= step.may_invalidate
        self.is_like_twin &= not step.may_invalidate
        self.may_lose_index |= step.may_drop_index
        self.may_have_prepared |= step.kind == "PREPARE TRANSACTION"
        if "index_trigger" in vars(scene):
            self.index_triggers.add(scene.index_trigger)
        if statements == [RECONNECT]:
            session.reconnect()
            outcome = None
        else:
            outcome = self._execute(session, category, scene, statements)
        if category not in WRITES:
            self.world.changed()
            self._note_validity()
            session.has_uncommitted_ddl |= category != "transaction" and not session.is_idle
        if step.kind == "COMMIT AND CHAIN":
            session.savepoints.clear()
        self.was_blocked = bool(outcome) and outcome.state == BLOCKED
        self._heed_notices(session)
        self.report.count_step(category, step.kind, outcome)

        if category == "write" or step is transactions.COMMIT:
            checks.require_ordinary_failure(session, outcome)
        elif step in storage.MAINTENANCE and outcome.error and outcome.is_from_extension:
            raise Finding(f"maintenance of the storage fails with {outcome.message}")
        elif category == "repair" and not outcome.error:
            self._require_valid(session, scene.broken)

    def _choose(self, session, catalog):
        rng = self.rng
        if session.has_failed:
            return "transaction", transactions.RECOVERIES
        if session.is_idle and self.prepared_transactions() and rng.random() < 0.4:
            return "transaction", transactions.FINISHES_OF_PREPARED
        if self.was_blocked and not session.is_idle and rng.random() < 0.6:
            return "transaction", [transactions.COMMIT]
        if rng.random() < (self.transaction_rate if session.is_idle else 0.3):
            return (
                "transaction",
                transactions.BEGINNINGS if session.is_idle else transactions.WITHIN_TRANSACTION,
            )
        if any(not index.is_valid for index in catalog.indexes) and rng.random() < 0.4:
            return "repair", [indexes.REPAIR]
        if not catalog.tables or (not catalog.indexes and rng.random() < 0.3):
            return "table", tables.CREATIONS
        if not catalog.indexes and rng.random() < 0.8:
            is_legacy = rng.choice(self.kinds) == LEGACY
            return ("management", [management.CREATE]) if is_legacy else ("index", [indexes.CREATE])
        if any(not all(map(table.column, "kgv")) for table in catalog.tables) and rng.random() < 0.3:
            return "alter table", [alter_table.ADD_MISSING_COLUMN]
        if self.wants_rows and rng.random() < 0.3:
            self.wants_rows = False
            return "write", [writes.INSERT]
        category = rng.choices(list(CATEGORIES), self.shares)[0]
        if category == "index" and RELATION not in self.kinds:
            category = "management"
        return category, CATEGORIES[category][1]

    def _execute(self, session, category, scene, statements):
        """Returns the outcome of the first statement that fails, or else of the last."""
        table = vars(scene).get("table")
        role = table.owner if table and table.owner != "postgres" and self.rng.random() < 0.4 else None
        is_guarded = category != "transaction" and self.rng.random() < 0.6
        for statement in statements:
            outcome = (
                session.run_guarded(statement, role=role) if is_guarded else session.run_as(role, statement)
            )
            if outcome.error:
                break
        return outcome

    def _heed_notices(self, session):
        """`attempt` in kit.sql announces the DDL that a trigger has run."""
        messages = {notice.message for notice in session.notices}
        session.notices.clear()
        changed_partitions = f"ran {triggers.NESTED_PARTITION_DDL}" in messages
        self.may_be_invalid |= changed_partitions and LEGACY in self.kinds
        if changed_partitions or f"ran {triggers.NESTED_DDL}" in messages:
            self.world.changed()
            session.has_uncommitted_ddl = not session.is_idle

    # Checks

    def _note_validity(self):
        if self.is_like_twin:
            with self.script.folded("-"):
                self.world.observer.run(VALIDITY)

    def _require_valid(self, session, rebuilt):
        catalog = self.world.look(session)
        for index in catalog.indexes if catalog else []:
            # REINDEX leaves a partitioned index as valid as it was.
            table = catalog.by_oid.get(index.table_oid)
            is_excused = (
                index.kind == RELATION and table and table.kind == "p" and catalog.is_unfinished(index)
            )
            if index.name == rebuilt.name and not index.is_valid and not is_excused:
                raise Finding("an index is invalid after its rebuild", index.name)

    def _watch_catalog(self):
        """No committed index may vanish or turn invalid without cause, and a cause does not last for ever."""
        catalog = self.world.look(self.world.observer)
        if not catalog:
            return
        definitions = catalog.definitions()
        for oid, columns in self.committed_definitions - definitions:
            if catalog.has_columns(oid, columns) and not self.may_lose_index:
                raise Finding("an index has vanished", f"from {catalog.by_oid[oid]}")
        self.committed_definitions = definitions
        for index in catalog.indexes:
            if not index.is_valid:
                self.require_excuse(catalog, index, index.name)
        for table in catalog.tables:
            has_internal = any(
                name.startswith('"RangeIndexTrigger') for name in table.names_of("index_trigger")
            )
            if has_internal and not table.names_of("range_index"):
                raise Finding("a trigger outlasts the indexes of its table", table.name)
        if all(session.is_idle for session in self.sessions) and not self.prepared_transactions():
            self.may_lose_index = False
            if self.may_be_invalid:
                views = [self.world.look(session) for session in self.sessions]
                self.may_be_invalid = not all(v and all(i.is_valid for i in v.indexes) for v in views)

    def _check(self, session):
        catalog = None if session.has_failed else self.world.look(session)
        if not catalog:
            self.report.count_check("skipped: a failed transaction or a lock")
            return
        for index in self.rng.sample(catalog.indexes, min(len(catalog.indexes), MOST_INDEXES_CHECKED)):
            with self.script.folded(session.name, f"checked {index.name}"):
                results = self._check_index(session, catalog, index)
            for result in results:
                self.report.count_check(result)
        if catalog.indexes and self.rng.random() < 0.25:
            with suppress(NotApplicable), self.script.folded(session.name, "wrote, and rolled that back"):
                self._probe_writes(session, catalog)

    def _check_index(self, session, catalog, index):
        if not index.is_served_by_name or (index.kind == RELATION and self.rng.random() < 0.2):
            results = [checks.compare_entries(self, session, index)]
            # The planner leaves many questions to the table, so this is all the more needed.
            if results == ["compared"] and index.is_valid and self.rng.random() < 0.3:
                results.append(checks.verify(session, index))
            return results
        results = [checks.compare(self, session, catalog, index, is_whole_table=True)]
        self.wants_rows |= results == ["compared, on no rows"]
        if results == ["compared"]:
            results.append(checks.compare(self, session, catalog, index, is_whole_table=False))
            if self.rng.random() < 0.15:
                results.append(checks.verify(session, index))
        return results

    def _probe_writes(self, session, catalog):
        scene = Scene(self, session, catalog)
        scene.choose_table(catalog.is_indexed)
        outcome = checks.probe_writes(session, scene)
        self._heed_notices(session)
        checks.require_ordinary_failure(session, outcome)
        self.report.count_check("write refused by PostgreSQL" if outcome.error else "writable")
