"""Removing the oldest partition of a table that is being written, and the queries that follow."""

from __future__ import annotations

import statistics
import time

from bench import requests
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
INDEXES = ("'latency', '{select}'", "'endpoint', '{mode}'")
QUERIES = 20
PAUSE_SECONDS = 0.05


def run(bench: Bench) -> Section:
    section, server, rows = Section("Retention"), bench.server, bench.rows * 3 // 10
    times = []
    for indexes in ((), INDEXES):
        partitions = requests.create_partitioned(server, bench.rows, rows)
        for arguments in indexes:
            server.run(f"SELECT create_range_index('requests', 'ts', {arguments})")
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
        shown = {"With no index": plain, "With two": ours, "A query before": before, "Straight after": after}
        section.shown.append({"Statement": title} | {name: duration(each) for name, each in shown.items()})
    return section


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
