"""The server under measurement, and statements on it with their time and memory."""

from __future__ import annotations

import shutil
import time
from dataclasses import dataclass
from typing import Any

import psycopg

from scripts.cluster import Cluster
from scripts.memory import PeakMemory

MAINTENANCE_WORK_MEM = 256 * 2**20

SETTINGS = {
    "shared_buffers": "2GB",
    # Enough for the exact queries to sort or group a million rows in memory.
    "work_mem": "128MB",
    "maintenance_work_mem": f"{MAINTENANCE_WORK_MEM // 2**20}MB",
    "random_page_cost": 1.1,
    "jit": "off",
    "max_wal_size": "16GB",
    "checkpoint_timeout": "1h",
    # Waiting for the disk at each commit would hide the cost of the triggers.
    "synchronous_commit": "off",
    "autovacuum": "off",
}

Connection = psycopg.Connection[tuple[Any, ...]]


@dataclass
class Cost:
    seconds: float
    memory: int


class Server:
    STORAGE_BYTES = """
        SELECT sum(pg_total_relation_size(oid)) FROM (
            SELECT objid FROM pg_depend JOIN pg_extension ON refobjid = pg_extension.oid
            WHERE extname = 'approx_range' AND classid = 'pg_class'::regclass AND deptype = 'e'
            UNION ALL
            SELECT pg_class.oid FROM pg_class JOIN pg_am ON pg_am.oid = relam WHERE amname = 'approx_range'
        ) AS relations (oid)
    """

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.connection = self.connect()

    def connect(self) -> Connection:
        return psycopg.connect(self.cluster.conninfo(), autocommit=True, prepare_threshold=None)

    def reset_extension(self) -> None:
        """Starts from empty storage and empty caches, with compaction left to the caller.

        No index serves plain SQL, which is the baseline, unless the caller says so.
        """
        self.connection.close()
        self.connection = self.connect()
        self.run("DROP EXTENSION IF EXISTS approx_range CASCADE; CREATE EXTENSION approx_range")
        self.run("SET approx_range.compact_threshold = 0; SET approx_range.enable_index = off")

    def restart_empty(self) -> None:
        """Discards whatever a failed section left behind, even if the server crashed."""
        self.cluster.stop("immediate")
        shutil.rmtree(self.cluster.data)
        self.cluster.start(SETTINGS)

    def run(self, statement: str) -> float:
        """Runs a statement and returns the seconds it took."""
        started = time.perf_counter()
        self.connection.execute(statement)
        return time.perf_counter() - started

    def value(self, query: str) -> Any:
        return self.connection.execute(query).fetchall()[0][0]

    def cost(self, statement: str) -> Cost:
        """Runs a statement in a new connection, where no memory that was freed before can be reused."""
        with self.connect() as connection:
            connection.execute("LOAD 'approx_range'")
            with PeakMemory(connection.info.backend_pid) as memory:
                started = time.perf_counter()
                connection.execute(statement)
                seconds = time.perf_counter() - started
        return Cost(seconds, memory.growth)

    def btree_seconds(self, table: str, column: str) -> float:
        seconds = self.run(f"CREATE INDEX baseline ON {table} ({column})")
        self.run("DROP INDEX baseline")
        return seconds

    def drop_range_indexes(self) -> None:
        """Of both kinds, but not of partitioned tables."""
        made_by_method = "SELECT c.oid::regclass::text FROM pg_class c JOIN pg_am a ON a.oid = relam"
        for (name,) in self.connection.execute(f"{made_by_method} WHERE amname = 'approx_range'").fetchall():
            self.run(f"DROP INDEX {name}")
        self.run("SELECT drop_range_index(index_name) FROM range_indexes")

    def uses_range_index(self, query: str) -> bool:
        """Allows range indexes to the session, and says whether the planner then chooses one."""
        self.run("SET approx_range.enable_index = on")
        return any("RangeIndex" in line for (line,) in self.connection.execute(f"EXPLAIN {query}"))

    def wal_position(self) -> int:
        return int(self.value("SELECT pg_current_wal_insert_lsn() - '0/0'"))

    def offers(self, extension: str) -> bool:
        return bool(self.value(f"SELECT count(*) FROM pg_available_extensions WHERE name = '{extension}'"))

    def storage_bytes(self) -> int:
        """The size on disk of all range indexes: their own files, and the storage that they share."""
        return int(self.value(self.STORAGE_BYTES))
