"""Whether the files shrink again, with no command from anyone, once churn has ended."""

from __future__ import annotations

import time
from collections.abc import Callable

from bench import requests
from bench.indexed_table import IndexedTable
from bench.indexes import BOTH
from bench.results import Figure, Section
from bench.tables import ZIPF, Bench

ROUNDS = 10
# Long enough for autovacuum to come round, which it does once a minute.
PATIENCE_SECONDS = 90
# Files this near to their live bytes have nothing more to give back.
SETTLED = 1.25


def run(bench: Bench) -> Section:
    section = Section("Space after churn")
    _measure(section, bench, "Updates under an old snapshot", _update_under_snapshot)
    _measure(section, bench, "Nine rows in ten deleted", _delete_most)
    return section


def _update_under_snapshot(indexed: IndexedTable) -> None:
    """Each round changes rows in every leaf, and the snapshot keeps every version of them."""
    with indexed.server.connect() as holder:
        holder.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
        for number in range(ROUNDS):
            indexed.server.run(f"UPDATE {indexed.table.name} SET v = v + 1 WHERE id % 100 = {number}")
            indexed.compact()


def _delete_most(indexed: IndexedTable) -> None:
    indexed.server.run(f"DELETE FROM {indexed.table.name} WHERE id % 10 <> 0")


def _measure(section: Section, bench: Bench, title: str, churn: Callable[[IndexedTable], None]) -> None:
    server = bench.server
    server.reset_extension()
    empty = server.storage_bytes()
    indexed = IndexedTable(bench, ZIPF, bench.span, BOTH)

    def files() -> int:
        return server.storage_bytes() - empty

    def live_bytes() -> int:
        return int(server.value("SELECT bytes FROM range_indexes"))

    with requests.autovacuum(server):
        churn(indexed)
        started, peak = time.perf_counter(), files()
        deadline = started + min(PATIENCE_SECONDS, bench.live_seconds)
        while time.perf_counter() < deadline and (indexed.pending() or files() > SETTLED * live_bytes()):
            peak = max(peak, files())
            time.sleep(0.5)
        waited = time.perf_counter() - started
    own_file = server.value(f"SELECT pg_table_size('{indexed.index}')")
    section.size_ratio(f"{title}: files at their largest, to live bytes", peak, live_bytes())
    section.size_ratio(f"{title}: files afterwards", files(), live_bytes(), 2)
    section.size_ratio(f"{title}: the index's own file, without the log", own_file, live_bytes())
    section.add(Figure(f"{title}: time waited", waited, "s"))
    bench.tables.drop(indexed.table)
