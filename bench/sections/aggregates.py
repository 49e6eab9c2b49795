"""Percentiles and modes in plain SQL: with an index, without, and what the planner's choice costs."""

from __future__ import annotations

import re
import statistics

from bench import requests
from bench.dashboard import Dashboard, Question
from bench.results import Figure, Section, duration, row_count
from bench.server import Server
from bench.systems import COMPRESSION
from bench.tables import Bench

FRACTIONS = "ARRAY[0.5, 0.99]"
PERCENTILES = f"approx_range_percentile(latency, {FRACTIONS})"
EXACT_PERCENTILES = f"percentile_disc({FRACTIONS}) WITHIN GROUP (ORDER BY latency)"
# What is asked: of us, of PostgreSQL, and of DuckDB in each of its ways.
STATISTICS = {
    "p50 and p99": (
        PERCENTILES,
        EXACT_PERCENTILES,
        ("quantile_disc(latency, [0.5, 0.99])", "approx_quantile(latency, [0.5, 0.99])"),
    ),
    "Mode": (
        "approx_range_mode(endpoint)",
        "mode() WITHIN GROUP (ORDER BY endpoint)",
        ("mode(endpoint)", "approx_top_k(endpoint, 1)"),
    ),
}
INDEXES = [
    "'latency', '{select}'",
    "'latency', '{select}', 'tenant'",
    "'endpoint', '{mode}'",
    "'endpoint', '{mode}', 'tenant'",
]
ROWS_IN = {"hour": 3600 * requests.ROWS_A_SECOND, "minute": 60 * requests.ROWS_A_SECOND}


def run(bench: Bench) -> Section:
    section, dashboard = Section("Aggregates in plain SQL"), Dashboard(bench.server, bench.rows)
    bench.server.run("CREATE EXTENSION tdigest")
    for unit in ROWS_IN:
        bench.server.run(f"""CREATE TABLE by_{unit} AS SELECT date_trunc('{unit}', ts) AS ts,
                             tdigest(latency, {COMPRESSION}) AS digest FROM requests GROUP BY 1""")
    dashboard.compare(section, _questions(dashboard, bench), INDEXES)
    bench.server.run("DROP TABLE by_hour, by_minute; DROP EXTENSION tdigest")
    return section


def _questions(dashboard: Dashboard, bench: Bench) -> list[Question]:
    shapes = [
        (f"a range of {row_count(bench.span)} rows", bench.span, "", 1000),
        ("the same, planned anew", bench.span, "", 500),
        *(
            (f"each {unit} ({rows:,} rows)", bench.rows, unit, target)
            for (unit, rows), target in zip(ROWS_IN.items(), (200, 15), strict=True)
        ),
        (f"each of {requests.TENANTS:,} tenants", bench.rows, "tenant", 15),
    ]
    questions = []
    for name, (ours, plain, of_duckdb) in STATISTICS.items():
        for shape, rows, group, target in shapes:
            key = f"date_trunc('{group}', ts)" if group in ROWS_IN else group
            query = (
                f"SELECT {key}, {{}} {dashboard.in_range} GROUP BY 1"
                if key
                else f"SELECT {{}} {dashboard.in_range}"
            )
            rollup = f"SELECT ts, tdigest_percentile(digest, {FRACTIONS}) FROM by_{group} GROUP BY 1"
            questions.append(
                Question(
                    f"{name}, {shape}",
                    rows,
                    query.format(ours),
                    query.format(plain),
                    target,
                    duckdb=tuple(map(query.format, of_duckdb)),
                    faster_than_duckdb=1,
                    rollup=rollup if group in ROWS_IN and ours == PERCENTILES else "",
                    is_planned_anew="anew" in shape,
                )
            )
    return questions


def choices(bench: Bench) -> Section:
    section, dashboard, server = (
        Section("The planner's choices"),
        Dashboard(bench.server, bench.rows),
        bench.server,
    )
    whole = [
        dashboard.in_postgres(f"SELECT {each} FROM requests", bench.rows, uses_index=False)
        for each in (PERCENTILES, EXACT_PERCENTILES)
    ]
    section.slowdown(
        "Percentiles of the whole table with no index, to percentile_disc", whole[0], whole[1], 1
    )
    with requests.restored_afterwards(server):
        for number, arguments in enumerate([*INDEXES, "'latency', '{select}', 'device'"]):
            server.run(f"SELECT create_range_index('requests', 'ts', {arguments}, index_name => 'i{number}')")
        for title, rows, keys in _small_groups(bench):
            for name, aggregate in (
                ("percentiles", PERCENTILES),
                ("percentile_disc", EXACT_PERCENTILES),
                ("mode", STATISTICS["Mode"][0]),
            ):
                query = f"SELECT {aggregate} {dashboard.in_range} {keys and f'GROUP BY {keys}'}"
                chosen, ordinary = dashboard.with_and_without_indexes(query, rows)
                section.slowdown(f"{title}, {name}: to the ordinary plan", chosen, ordinary, 1.25)
        _planning(section, server)
    return section


def _small_groups(bench: Bench) -> list[tuple[str, int, str]]:
    """Each a title, the rows of the range, and what they are grouped by."""
    rows = bench.rows * 6 // 100

    def bucket(size: int) -> str:
        return f"date_bin('{size / requests.ROWS_A_SECOND} s', ts, '2000-01-01')"

    return [
        *((f"Buckets of {size} rows", rows, bucket(size)) for size in (6, 20, 60, 600)),
        *((f"Tenants of {size} rows", size * requests.TENANTS, "tenant") for size in (6, 60)),
        ("Tenants by the minute, of 6 rows", rows, "tenant, date_trunc('minute', ts)"),
        (f"Devices of {rows / requests.DEVICES:g} rows", rows, "device"),
        *((f"One range of {size:,} rows", size, "") for size in (100, 1000)),
    ]


def _planning(section: Section, server: Server) -> None:
    """Sessions with the library and without take turns. Each turn is the least time of many."""
    query = "SELECT tenant, avg(latency) FROM requests WHERE ts > now() - interval '1 hour' GROUP BY 1"
    timed = f"""
        DO $$ DECLARE started timestamptz; best interval := '1 day'; BEGIN
        FOR turn IN 1..20 LOOP
            started := clock_timestamp();
            FOR i IN 1..100 LOOP EXECUTE $q$EXPLAIN {query}$q$; END LOOP;
            best := least(best, clock_timestamp() - started);
        END LOOP;
        RAISE NOTICE '%', extract(epoch FROM best) / 100; END $$"""

    def seconds(start: str) -> float:
        return float(
            re.findall(r"NOTICE: +(\S+)", server.cluster.run("psql", "-c", start, "-c", timed).stderr)[0]
        )

    pairs = [(seconds("LOAD 'approx_range'"), seconds("SELECT")) for _ in range(15)]
    loaded, bare = (statistics.median(each) for each in zip(*pairs, strict=True))
    detail = f"{duration(loaded)} against {duration(bare)}"
    section.add(
        Figure(
            "Planning an aggregate that is none of ours", 100 * (loaded / bare - 1), "%", detail, at_most=2
        )
    )
