"""A LATERAL subquery for each of many ranges, against the same subquery as a statement of its own."""

from __future__ import annotations

from bench.results import Section, row_count
from bench.server import Server
from bench.tables import Bench
from bench.timing import backend_seconds

ROWS = 500_000
RANGES = 100
ROUNDS = 5
SPANS = (1_000, 100_000)

RANGE = "k BETWEEN {start} AND {start} + {span} - 1"
QUERIES = {
    "A median": f"SELECT approx_range_median(v) FROM events WHERE {RANGE}",
    "A count and a mean": f"SELECT count(*), avg(v) FROM events WHERE {RANGE}",
    "A mean by joined names": f"""SELECT name, avg(v) FROM events JOIN names USING (g)
                                  WHERE {RANGE} GROUP BY name""",
}


def run(bench: Bench) -> Section:
    section, server = Section("Rescans"), bench.server
    server.run(f"""
        CREATE TABLE events AS SELECT k, abs(hashint4(k) % 1000) AS g, hashint4(-k) % 10000 AS v
        FROM generate_series(1, {ROWS}) AS k;
        CREATE INDEX ON events (k); CREATE INDEX ON events USING approx_range (k, g, v range_select_ops);
        CREATE TABLE names AS SELECT g, 'name ' || g % 5 AS name FROM generate_series(0, 999) AS g;
        ALTER TABLE names ADD PRIMARY KEY (g)""")
    server.run("VACUUM ANALYZE events, names")
    server.run("SET approx_range.enable_index = on; SET plan_cache_mode = force_generic_plan")
    for span in SPANS:
        starts = f"generate_series(1, {ROWS - span}, {(ROWS - span) // RANGES})"
        for title, query in QUERIES.items():
            subquery = query.format(start="start", span=span)
            lateral = f"SELECT count(q) FROM {starts} AS start, LATERAL ({subquery}) AS q"
            # The loop keeps its plan, and has no round trips.
            loop = f"""DO $$ DECLARE start int; BEGIN FOR start IN SELECT {starts} LOOP
                       PERFORM FROM ({subquery} OFFSET 0) AS q WHERE num_nulls(q) = 0; END LOOP; END $$"""
            rescan, alone = _least_seconds(server, [lateral, loop])
            name = f"{title} of {row_count(span)} rows: a rescan to a statement"
            section.slowdown(name, rescan / RANGES, alone / RANGES)
    server.run("SET approx_range.enable_index = off; RESET plan_cache_mode; DROP TABLE events, names")
    return section


def _least_seconds(server: Server, statements: list[str]) -> list[float]:
    """They take turns."""
    rounds = [[backend_seconds(server, statement) for statement in statements] for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]
