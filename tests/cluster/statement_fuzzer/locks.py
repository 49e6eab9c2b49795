"""Who holds which lock, and who waits for it, as seen from a connection of its own."""

from dataclasses import dataclass, field

# From the weakest to the strongest. A mode conflicts with those at whose places it has an X.
CONFLICTS = {
    "AccessShareLock": ".......X",
    "RowShareLock": "......XX",
    "RowExclusiveLock": "....XXXX",
    "ShareUpdateExclusiveLock": "...XXXXX",
    "ShareLock": "..XX.XXX",
    "ShareRowExclusiveLock": "..XXXXXX",
    "ExclusiveLock": ".XXXXXXX",
    "AccessExclusiveLock": "XXXXXXXX",
}
MODES = list(CONFLICTS)
PREPARED = 0

# Left out are the locks that guard a file or a page for an instant, and those that make nobody wait.
LOCKS = f"""
    SELECT concat_ws(' ', locktype, database, relation, page, tuple, virtualxid, transactionid,
                     classid, objid, objsubid),
           mode,
           CASE WHEN locktype <> 'relation' THEN locktype
                WHEN nspname IN ('approx_range_storage', 'pg_toast') THEN 'storage' ELSE 'table' END,
           coalesce(relname, ''), coalesce(leader_pid, pid, {PREPARED}), granted,
           pid IS NULL OR backend_type IS NOT DISTINCT FROM 'client backend', coalesce(application_name, ''),
           EXISTS (SELECT FROM pg_inherits WHERE inhrelid = relation AND inhdetachpending),
           EXISTS (SELECT FROM pg_am WHERE pg_am.oid = relam AND amname = 'approx_range')
    FROM pg_locks LEFT JOIN pg_stat_activity USING (pid)
    LEFT JOIN pg_class AS c ON c.oid = relation LEFT JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE locktype NOT IN ('extend', 'page', 'frozenid') AND mode <> 'SIReadLock'
      AND pid IS DISTINCT FROM pg_backend_pid()
"""


@dataclass(frozen=True)
class Lock:
    tag: str
    mode: str
    kind: str = field(compare=False)
    relation: str = field(compare=False)
    pid: int = field(compare=False)
    is_granted: bool = field(compare=False)
    is_of_client: bool = field(compare=False)
    # `attempt` in kit.sql shows it as the application's name.
    nested_statement: str = field(compare=False)
    is_on_detaching_partition: bool = field(compare=False)
    is_on_range_index: bool = field(compare=False)

    def conflicts_with(self, other):
        return self.tag == other.tag and CONFLICTS[self.mode][MODES.index(other.mode)] == "X"

    def is_at_most(self, mode):
        return MODES.index(self.mode) <= MODES.index(mode)


@dataclass
class Wait:
    wanted: Lock
    obstacles: list

    @property
    def is_for_worker(self):
        return not any(lock.is_of_client for lock in self.obstacles)

    def __str__(self):
        holder = "a worker" if self.is_for_worker else "another transaction"
        relation = f' "{self.wanted.relation}"' if self.wanted.relation else ""
        modes = ", ".join(sorted({lock.mode for lock in self.obstacles}))
        return f"a wait for {self.wanted.mode} on {self.wanted.kind}{relation}, where {holder} has {modes}"


class Watcher:
    def __init__(self, database):
        self.connection = database.connect()

    def locks(self):
        return [Lock(*row) for row in self.connection.execute(LOCKS)]

    def wait_of(self, pid):
        (blockers,) = self.connection.execute("SELECT pg_blocking_pids(%s)", [pid]).fetchone()
        locks = self.locks() if blockers else []
        for wanted in (lock for lock in locks if lock.pid == pid and not lock.is_granted):
            if obstacles := [lock for lock in locks if lock.pid in blockers and lock.conflicts_with(wanted)]:
                return Wait(wanted, obstacles)
        return None

    def cancel(self, pid):
        self.connection.execute("SELECT pg_cancel_backend(%s)", [pid])

    def terminate(self, pid):
        self.connection.execute("SELECT pg_terminate_backend(%s)", [pid])
