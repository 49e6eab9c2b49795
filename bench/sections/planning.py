"""What the library adds to the planning of aggregates that no range index could serve."""

from __future__ import annotations

import statistics

from bench import requests
from bench.indexes import SELECT, Index
from bench.results import Figure, Section, duration
from bench.server import Connection, Server
from bench.tables import Bench
from bench.timing import execute, on_one_core

ROWS = 100_000
PARTITIONS = 10
# Two processes differ by a percent or so for no reason but their addresses, so there are many of them.
PAIRS_OF_SESSIONS = 21
PLANS = 300

QUERIES = {
    "A count": "SELECT count(*) FROM plain",
    "A grouped average": """SELECT tenant, avg(latency) FROM plain
                            WHERE ts > now() - interval '1 hour' GROUP BY 1""",
    "A percentile": "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY latency) FROM plain WHERE tenant = 1",
    "A join": """SELECT a.tenant, sum(b.latency) FROM plain AS a JOIN plain AS b USING (ts)
                 WHERE a.device = 1 GROUP BY 1""",
    f"An average of {PARTITIONS} partitions": "SELECT tenant, avg(latency) FROM parted GROUP BY 1",
}


def run(bench: Bench) -> Section:
    section, server = Section("Planning for a table with no range index"), bench.server
    _create_tables(server)
    for title, query in QUERIES.items():
        pairs = sorted((_pair(server, query) for _ in range(PAIRS_OF_SESSIONS)), key=lambda p: p[0] / p[1])
        loaded, bare = pairs[len(pairs) // 2]
        detail = f"{duration(loaded)} against {duration(bare)}"
        section.add(
            Figure(f"{title}: longer with the library", 100 * (loaded / bare - 1), "%", detail, at_most=2)
        )
    server.run("DROP TABLE plain, parted, indexed")
    return section


def _create_tables(server: Server) -> None:
    server.run(f"CREATE TABLE plain AS {requests.arrived(ROWS)}; CREATE INDEX ON plain (ts)")
    server.run("CREATE TABLE parted (LIKE plain INCLUDING INDEXES) PARTITION BY HASH (device)")
    for number in range(PARTITIONS):
        bound = f"MODULUS {PARTITIONS}, REMAINDER {number}"
        server.run(f"CREATE TABLE parted_{number} PARTITION OF parted FOR VALUES WITH ({bound})")
    server.run("INSERT INTO parted TABLE plain; ANALYZE plain, parted")
    # The library may take a short cut in a database that has no range index at all.
    server.run(f"CREATE TABLE indexed (LIKE plain); {Index('ts', 'latency', SELECT).create('indexed')}")


def _pair(server: Server, query: str) -> tuple[float, float]:
    """A session with the library and one without take turns."""
    with server.connect() as loaded, server.connect() as bare, on_one_core(server, loaded, bare):
        loaded.execute("LOAD 'approx_range'")
        turns = [(_planning_seconds(loaded, query), _planning_seconds(bare, query)) for _ in range(PLANS)]
    # EXPLAIN rounds to a microsecond, so a median would be too coarse. The slowest were interrupted.
    first, second = (statistics.fmean(sorted(times)[: PLANS * 9 // 10]) for times in zip(*turns, strict=True))
    return first, second


def _planning_seconds(connection: Connection, query: str) -> float:
    plan = execute(connection, f"EXPLAIN (SUMMARY) {query}")
    last_line = plan.get_value(plan.ntuples - 1, 0) or b""
    return float(last_line.removeprefix(b"Planning Time: ").removesuffix(b" ms")) / 1000
