"""What the library adds to the planning of aggregates that no range index could serve."""

from __future__ import annotations

import itertools
import statistics

from bench import requests
from bench.indexes import SELECT, Index
from bench.results import Figure, Section, duration
from bench.server import SETTINGS, Connection, Server
from bench.tables import Bench
from bench.timing import execute, on_one_core
from scripts.cluster import Cluster

ROWS = 100_000
PARTITIONS = 10
# Two processes differ by a percent or so for no reason but their addresses, so there are many of them.
PAIRS_OF_SESSIONS = 21
PLANS = 200
# EXPLAIN rounds to a microsecond, which is a fifth of the quickest plan.
TRACKING = {
    "shared_preload_libraries": "pg_stat_statements",
    "pg_stat_statements.track": "all",
    "pg_stat_statements.track_planning": "on",
}

QUERIES = {
    "A count": "SELECT count(*) FROM plain",
    "A count of a table with a foreign key": "SELECT count(*) FROM referring",
    "A grouped average": """SELECT tenant, avg(latency) FROM plain
                            WHERE ts > now() - interval '1 hour' GROUP BY 1""",
    "A percentile": "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY latency) FROM plain WHERE tenant = 1",
    "A join": """SELECT a.tenant, sum(b.latency) FROM plain AS a JOIN plain AS b USING (ts)
                 WHERE a.device = 1 GROUP BY 1""",
    f"An average of {PARTITIONS} partitions": "SELECT tenant, avg(latency) FROM parted GROUP BY 1",
}


def run(_: Bench) -> Section:
    with Cluster() as cluster:
        cluster.start(SETTINGS | TRACKING)
        server = Server(cluster)
        server.run("CREATE EXTENSION approx_range; CREATE EXTENSION pg_stat_statements")
        server.run("SET pg_stat_statements.track = none")
        return _measure(server)


def _measure(server: Server) -> Section:
    section = Section("Planning for a table with no range index")
    _create_tables(server)
    for title, query in QUERIES.items():
        pairs = sorted((_pair(server, query) for _ in range(PAIRS_OF_SESSIONS)), key=lambda p: p[0] / p[1])
        loaded, bare = pairs[len(pairs) // 2]
        detail = f"{duration(loaded)} against {duration(bare)}"
        section.add(
            Figure(f"{title}: longer with the library", 100 * (loaded / bare - 1), "%", detail, at_most=2)
        )
    return section


def _create_tables(server: Server) -> None:
    server.run(f"CREATE TABLE plain AS {requests.arrived(ROWS)}; CREATE INDEX ON plain (ts)")
    server.run("CREATE TABLE parted (LIKE plain INCLUDING INDEXES) PARTITION BY HASH (device)")
    for number in range(PARTITIONS):
        bound = f"MODULUS {PARTITIONS}, REMAINDER {number}"
        server.run(f"CREATE TABLE parted_{number} PARTITION OF parted FOR VALUES WITH ({bound})")
    server.run("INSERT INTO parted TABLE plain; ANALYZE plain, parted")
    server.run("CREATE TABLE referring (id int PRIMARY KEY, parent int REFERENCES referring)")
    # The library may take a short cut in a database that has no range index at all.
    server.run(f"CREATE TABLE indexed (LIKE plain); {Index('ts', 'latency', SELECT).create('indexed')}")


def _pair(server: Server, query: str) -> tuple[float, float]:
    """A session with the library and one without take turns."""
    with server.connect() as loaded, server.connect() as bare, on_one_core(server, loaded, bare):
        loaded.execute("LOAD 'approx_range'")
        totals = [_plan(server, connection, query) for _ in range(PLANS + 1) for connection in (loaded, bare)]
    seconds = [after - before for before, after in itertools.pairwise(totals[1:])]
    return statistics.median(seconds[::2]), statistics.median(seconds[1::2])


def _plan(server: Server, connection: Connection, query: str) -> float:
    """Returns the seconds that all planning has taken so far."""
    execute(connection, f"EXPLAIN {query}")
    total = execute(server.connection, "SELECT sum(total_plan_time) FROM pg_stat_statements(false)")
    return float(total.get_value(0, 0) or b"") / 1000
