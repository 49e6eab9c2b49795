"""The aggregates as window functions, and the trimmed mean from an index.

All times are the processor's, with no parallel workers, so that a busy machine changes them little.
"""

from __future__ import annotations

import statistics
import time

from bench.indexes import SELECT, Index
from bench.results import Section, duration, row_count
from bench.server import Server
from bench.systems import DuckDb
from bench.tables import Bench
from bench.timing import backend_clock, backend_seconds, prepared, random_ranges

ROUNDS = 3
SMALL_FRAME = "ROWS 99 PRECEDING"
LARGE_FRAME = "ROWS 9999 PRECEDING"
GROWING_FRAME = "ROWS UNBOUNDED PRECEDING"
FRAMES = {SMALL_FRAME: "100 rows", LARGE_FRAME: "10,000 rows", GROWING_FRAME: "All rows so far"}

AVERAGE = "avg(exact)"
MEDIAN = "approx_range_median(v)"
CALLS = {
    "Median": MEDIAN,
    "Median of `numeric`": "approx_range_median(exact)",
    "Three percentiles": "approx_range_percentile(v, ARRAY[0.5, 0.95, 0.99])",
    "Trimmed mean": "approx_range_trimmed_mean(v, 0.05, 0.95)",
    "Rank": "approx_range_rank(v, 100)",
    "Mode": "approx_range_mode(whole)",
    "Top three": "approx_range_top(whole, 3)",
}

RANGE = "FROM latencies WHERE id BETWEEN $1 AND $2"
# The second is not quite the same where values repeat, but it is what people write.
PLAIN_TRIMMED_MEANS = [
    f"""SELECT avg(v) FROM (SELECT v, row_number() OVER (ORDER BY v) AS rank {RANGE}) AS ranked
        WHERE rank > 0.05::float8 * ($2 - $1 + 1) AND rank <= 0.95::float8 * ($2 - $1 + 1)""",
    f"""WITH cuts AS (SELECT percentile_disc(ARRAY[0.05, 0.95]) WITHIN GROUP (ORDER BY v) AS at {RANGE})
        SELECT avg(v) {RANGE} AND v BETWEEN (SELECT at[1] FROM cuts) AND (SELECT at[2] FROM cuts)""",
]


def _create(server: Server, rows: int) -> None:
    """Log-normal latencies: as floats, which are all distinct, as decimals, and as whole numbers."""
    server.run(f"""
        SELECT setseed(0.5);
        CREATE TABLE latencies AS
        SELECT id, v, round(v::numeric, 3) AS exact, round(v)::int AS whole
        FROM (SELECT id, exp(4 + sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())) AS v
              FROM generate_series(1, {rows}::bigint) AS id) AS drawn;
        CREATE INDEX ON latencies (id) INCLUDE (v, exact, whole)""")
    server.run("VACUUM ANALYZE latencies")
    server.run("SET max_parallel_workers_per_gather = 0")


def _time_window(server: Server, call: str, frame: str) -> float:
    return backend_seconds(server, _rolling(call, frame))


def _rolling(call: str, frame: str, table: str = "latencies") -> str:
    return f"SELECT count(answer) FROM (SELECT {call} OVER (ORDER BY id {frame}) AS answer FROM {table}) AS q"


def run(bench: Bench) -> Section:
    section, server = Section("Windows"), bench.server
    _create(server, bench.span)
    cases = [(call, frame) for frame in FRAMES for call in (AVERAGE, *CALLS.values())]
    rounds = [{case: _time_window(server, *case) for case in cases} for _ in range(ROUNDS)]

    def by_frame(call: str) -> dict[str, float]:
        return {frame: statistics.median(each[call, frame] for each in rounds) for frame in FRAMES}

    average = by_frame(AVERAGE)
    for name, call in CALLS.items():
        seconds = by_frame(call)
        for frame, title in FRAMES.items():
            target = None if frame == GROWING_FRAME else 2
            section.slowdown(f"{name}, {title}: to avg of numeric", seconds[frame], average[frame], target)
        section.slowdown(f"{name}: 10,000 rows to 100", seconds[LARGE_FRAME], seconds[SMALL_FRAME], 2)
        _show(section, name, seconds)
    server.run("SET work_mem = '4MB'")
    spilled = _time_window(server, MEDIAN, GROWING_FRAME)
    server.run("RESET work_mem")
    _show(section, "Median, with a `work_mem` of 4 MB", {GROWING_FRAME: spilled})
    _show(section, "PostgreSQL's `avg` of `numeric`", average)
    _show(section, "DuckDB's `quantile_disc`", _in_duckdb(bench))
    server.run("DROP TABLE latencies")
    return section


def _show(section: Section, name: str, seconds: dict[str, float]) -> None:
    times = {FRAMES[frame]: duration(each) for frame, each in seconds.items()}
    section.shown.append({"Aggregate": name} | times)


def _in_duckdb(bench: Bench) -> dict[str, float]:
    table = bench.tables.create("floats", "SELECT id, v FROM latencies")
    duckdb = DuckDb(bench.server, table, "double")
    bench.tables.drop(table)

    def seconds(frame: str) -> float:
        before = time.process_time()
        duckdb.run(_rolling("quantile_disc(v, 0.5)", frame, table.name))
        return time.process_time() - before

    return {frame: statistics.median(seconds(frame) for _ in range(ROUNDS)) for frame in FRAMES}


def trimmed_mean(bench: Bench) -> Section:
    section, server = Section("The trimmed mean"), bench.server
    rows = 2 * bench.span
    _create(server, rows)
    server.run(Index("id", "v", SELECT).create("latencies"))

    def seconds(query: str, ranges: int = ROUNDS) -> float:
        ask = prepared(server, query)
        warm_up, *measured = random_ranges(rows, bench.span)[: ranges + 1]
        ask(warm_up)
        before = backend_clock(server)
        for ends in measured:
            ask(ends)
        return (backend_clock(server) - before) / ranges

    def ours(arguments: str) -> str:
        return f"SELECT approx_range_trimmed_mean(v, {arguments}) {RANGE}"

    plain = min(map(seconds, PLAIN_TRIMMED_MEANS))
    for name, arguments in {
        "From 5% to 95%": "0.05, 0.95",
        "From 5% to the greatest": "0.05, 1",
        "From 5% to 95%, exact": "0.05, 0.95, 0",
    }.items():
        unindexed = seconds(ours(arguments))
        server.run("SET approx_range.enable_index = on")
        indexed = seconds(ours(arguments), ranges=100)
        server.run("SET approx_range.enable_index = off")
        section.speedup(f"{name}: faster than plain SQL", indexed, plain, 50)
        times = {"From an index": indexed, "Without": unindexed, "Plain SQL": plain}
        section.shown.append(
            {f"Of {row_count(bench.span)} rows": name} | {way: duration(each) for way, each in times.items()}
        )
    server.run("DROP TABLE latencies")
    return section
