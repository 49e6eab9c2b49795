"""A sliding window: rows are appended, and the oldest deleted, at a steady rate."""

import time

from bench.indexed_table import IndexedTable
from bench.indexes import BOTH
from bench.results import Figure, Section
from bench.server import SETTINGS, Server
from bench.tables import MODE_DISTRIBUTIONS, Bench, Distribution, Tables
from scripts.cluster import Cluster

TURNOVERS = 3
SECONDS = 12
BATCHES = 300


def run(bench: Bench) -> Section:
    section = Section("Range index: steady appends and deletes")
    # A server of its own, with autovacuum sped up as much as the table's life is.
    with Cluster() as cluster:
        cluster.start(SETTINGS | {"autovacuum": "on", "autovacuum_naptime": "1s", "shared_buffers": "256MB"})
        server = Server(cluster)
        for distribution in MODE_DISTRIBUTIONS:
            server.reset_extension()
            server.run("RESET approx_range.compact_threshold")
            _slide(section, Bench(server, Tables(server), bench.rows // 100), distribution)
    return section


def _slide(section: Section, bench: Bench, distribution: Distribution) -> None:
    indexed = IndexedTable(bench, distribution, bench.rows, BOTH)
    server, name = bench.server, indexed.table.name
    batch = TURNOVERS * bench.rows // BATCHES
    pending, sizes = [], []
    started = time.perf_counter()
    for number in range(BATCHES):
        oldest = number * batch + 1
        newest = oldest + bench.rows
        server.run(f"""
            INSERT INTO {name} SELECT i, {distribution.value}
            FROM generate_series({newest}::bigint, {newest + batch - 1}) AS i;
            DELETE FROM {name} WHERE id BETWEEN {oldest} AND {oldest + batch - 1}
        """)
        if number % 5 == 0:
            pending.append(indexed.pending())
            sizes.append(server.storage_bytes())
        time.sleep(max(0, started + SECONDS * (number + 1) / BATCHES - time.perf_counter()))
    changes_a_second = 2 * batch * BATCHES / (time.perf_counter() - started)

    title = distribution.title[0].upper() + distribution.title[1:]
    detail = f"{max(pending):,} pending, at {changes_a_second:,.0f} changes a second"
    backlog = max(pending) / changes_a_second
    section.add(Figure(f"{title}: largest backlog", backlog, "s of writes", detail, at_most=1))
    turnover = len(sizes) // TURNOVERS
    last, previous = max(sizes[-turnover:]), max(sizes[-2 * turnover : -turnover])
    section.size_ratio(f"{title}: size in the third turnover, to the second", last, previous, 1.25)
    bench.tables.drop(indexed.table)
