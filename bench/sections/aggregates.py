"""Percentiles and modes in plain SQL: with an index, without, and what the planner's choice costs."""

from __future__ import annotations

from dataclasses import replace

from bench import requests
from bench.indexes import MODE, SELECT, Index
from bench.request_queries import Question, RequestQueries
from bench.results import Section, row_count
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
    Index("ts", "latency", SELECT),
    Index("ts", "latency", SELECT, "tenant"),
    Index("ts", "endpoint", MODE),
    Index("ts", "endpoint", MODE, "tenant"),
]
SLOWER_THAN_ROLLUP = {"hour": 8, "minute": 3}
ROWS_IN = {"hour": 3600 * requests.ROWS_A_SECOND, "minute": 60 * requests.ROWS_A_SECOND}


def run(bench: Bench) -> Section:
    section, log = Section("Aggregates in plain SQL"), RequestQueries(bench.server, bench.rows)
    bench.server.run("CREATE EXTENSION tdigest")
    for unit in ROWS_IN:
        bench.server.run(f"""CREATE TABLE by_{unit} AS SELECT date_trunc('{unit}', ts) AS ts,
                             tdigest(latency, {COMPRESSION}) AS digest FROM requests GROUP BY 1""")
    log.compare(section, _questions(log, bench), INDEXES)
    bench.server.run("DROP TABLE by_hour, by_minute; DROP EXTENSION tdigest")
    return section


def _questions(log: RequestQueries, bench: Bench) -> list[Question]:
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
            query = f"SELECT {key}, {{}} {log.in_range} GROUP BY 1" if key else f"SELECT {{}} {log.in_range}"
            rollup = f"SELECT ts, tdigest_percentile(digest, {FRACTIONS}) FROM by_{group} GROUP BY 1"
            questions.append(
                Question(
                    f"{name}, {shape}",
                    rows,
                    query.format(ours),
                    query.format(plain),
                    target,
                    duckdb=tuple(map(query.format, of_duckdb)),
                    faster_than_duckdb=7 if (group, ours) == ("tenant", PERCENTILES) else 1,
                    rollup=rollup if group in ROWS_IN and ours == PERCENTILES else "",
                    slower_than_rollup=SLOWER_THAN_ROLLUP.get(group),
                    is_planned_anew="anew" in shape,
                )
            )
    minutes = next(each for each in questions if "by_minute" in each.rollup)
    coarse = replace(
        minutes,
        title="p50 and p99, each minute, at alpha 0.01",
        ours=minutes.ours.replace(FRACTIONS, f"{FRACTIONS}, 0.01"),
        slower_than_rollup=1.5,
    )
    questions.insert(questions.index(minutes) + 1, coarse)
    return questions


def choices(bench: Bench) -> Section:
    section, log, server = (
        Section("The planner's choices"),
        RequestQueries(bench.server, bench.rows),
        bench.server,
    )
    whole = [
        log.in_postgres(f"SELECT {each} FROM requests", bench.rows, uses_index=False)
        for each in (PERCENTILES, EXACT_PERCENTILES)
    ]
    section.slowdown(
        "Percentiles of the whole table with no index, to percentile_disc", whole[0], whole[1], 1
    )
    with requests.restored_afterwards(server):
        for index in (*INDEXES, Index("ts", "latency", SELECT, "device")):
            server.run(index.create("requests"))
        for title, rows, keys in _small_groups(bench):
            for name, aggregate in (
                ("percentiles", PERCENTILES),
                ("percentile_disc", EXACT_PERCENTILES),
                ("mode", STATISTICS["Mode"][0]),
            ):
                query = f"SELECT {aggregate} {log.in_range} {keys and f'GROUP BY {keys}'}"
                chosen, ordinary = log.with_and_without_indexes(query, rows)
                section.slowdown(f"{title}, {name}: to the ordinary plan", chosen, ordinary, 1.25)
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
