"""Removing the oldest partition of a table that is being written, and the queries that follow."""

from __future__ import annotations

import statistics
import time

from bench import requests
from bench.indexes import MODE, SELECT, Index
from bench.results import Figure, Section, duration, row_count
from bench.server import Server
from bench.tables import Bench
from bench.timing import prepared

REMOVALS = {
    "DROP": "DROP TABLE {}",
    "DETACH": "ALTER TABLE requests DETACH PARTITION {}",
    "TRUNCATE": "TRUNCATE {}",
}
QUERY = "SELECT approx_range_percentile(latency, 0.99), approx_range_mode(endpoint) FROM requests"
INDEXES = (Index("ts", "latency", SELECT), Index("ts", "endpoint", MODE))
QUERIES = 20
TRIAL_DROPS = 15
PAUSE_SECONDS = 0.05


def run(bench: Bench) -> Section:
    section, server, rows = Section("Retention"), bench.server, bench.rows * 3 // 10
    times = []
    for indexes in ((), INDEXES):
        partitions = requests.create_partitioned(server, bench.rows, rows)
        if indexes:
            _create_after_old_format(section, server, partitions[0])
        with requests.autovacuum(server), requests.INSERTS[0].running_meanwhile(server):
            before = query_seconds(server) if indexes else 0
            statements = map(str.format, REMOVALS.values(), partitions)
            times.append(
                [
                    (locked_seconds(server, each), query_seconds(server) if indexes else 0)
                    for each in statements
                ]
            )
        server.run(f"DROP TABLE IF EXISTS requests, {', '.join(partitions)}")
    for name, (plain, _), (ours, after) in zip(REMOVALS, *times, strict=True):
        title = f"{name} of {row_count(rows)} rows"
        judge(section, title, plain, ours, before, after)
    return section


def _create_after_old_format(section: Section, server: Server, partition: str) -> None:
    """Makes the indexes in 0.2.0's format, and then for good. With each, a DROP is tried and rolled back."""

    def drop_seconds() -> float:
        statement = f"DROP TABLE {partition}; ROLLBACK; BEGIN"
        return statistics.median(locked_seconds(server, statement) for _ in range(TRIAL_DROPS))

    for index in INDEXES:
        server.run(index.create_by_function("requests", f"old_{index.value}"))
    old = drop_seconds()
    for index in INDEXES:
        server.run(f"SELECT drop_range_index('old_{index.value}')")
        server.run(index.create("requests"))
    section.slowdown("DROP, to the same with indexes made by create_range_index", drop_seconds(), old, 1)


def judge(section: Section, title: str, plain: float, ours: float, before: float, after: float) -> None:
    detail = f"{duration(ours)} against {duration(plain)}"
    section.add(
        Figure(f"{title}: longer than with no index", 1000 * (ours - plain), "ms", detail, at_most=50)
    )
    section.slowdown(f"{title}: a query straight after, to one before", after, before, 3)


def locked_seconds(server: Server, statement: str) -> float:
    """In a new session, as a scheduled job has. The commit unlinks files once it has let go of the locks."""
    with server.connect() as connection, connection.transaction():
        started = time.perf_counter()
        connection.execute(statement)
        return time.perf_counter() - started


def query_seconds(server: Server) -> float:
    """The median of a second's queries of the whole table."""
    server.run("SET approx_range.enable_index = on")
    ask, times = prepared(server, QUERY), []
    for _ in range(QUERIES):
        started = time.perf_counter()
        ask((0, 0))
        times.append(time.perf_counter() - started)
        time.sleep(PAUSE_SECONDS)
    return statistics.median(times)
