"""The aggregates as window functions, and the trimmed mean from an index."""

from __future__ import annotations

from functools import partial

from bench.results import Section, duration, row_count
from bench.server import Server
from bench.systems import DuckDb
from bench.tables import Bench
from bench.timing import in_turns, over_socket, random_ranges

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


def _rolling(call: str, frame: str, table: str = "latencies") -> str:
    return f"SELECT count(answer) FROM (SELECT {call} OVER (ORDER BY id {frame}) AS answer FROM {table}) AS q"


def run(bench: Bench) -> Section:
    section, server = Section("Windows"), bench.server
    _create(server, bench.span)
    averages: dict[str, list[float]] = {frame: [] for frame in FRAMES}
    for name, call in CALLS.items():
        seconds = {}
        for frame, title in FRAMES.items():
            seconds[frame], average = in_turns(
                *(partial(server.run, _rolling(each, frame)) for each in (call, AVERAGE))
            )
            averages[frame].append(average)
            target = None if frame == GROWING_FRAME else 2
            section.slowdown(f"{name}, {title}: to avg of numeric", seconds[frame], average, target)
        section.slowdown(f"{name}: 10,000 rows to 100", seconds[LARGE_FRAME], seconds[SMALL_FRAME], 2)
        _show(section, name, seconds)
    server.run("SET work_mem = '4MB'")
    spilled = min(server.run(_rolling(MEDIAN, GROWING_FRAME)) for _ in range(3))
    server.run("RESET work_mem")
    _show(section, "Median, with a `work_mem` of 4 MB", {GROWING_FRAME: spilled})
    middle = {frame: sorted(times)[len(times) // 2] for frame, times in averages.items()}
    _show(section, "PostgreSQL's `avg` of `numeric`", middle)
    _show(section, "DuckDB's `quantile_disc`", _in_duckdb(bench))
    server.run("DROP TABLE latencies")
    return section


def _show(section: Section, name: str, seconds: dict[str, float]) -> None:
    times = {FRAMES[frame]: duration(time) for frame, time in seconds.items()}
    section.shown.append({"For each row, of": name} | times)


def _in_duckdb(bench: Bench) -> dict[str, float]:
    table = bench.tables.create("floats", "SELECT id, v FROM latencies")
    duckdb = DuckDb(bench.server, table, "double")
    bench.tables.drop(table)
    queries = {frame: _rolling("quantile_disc(v, 0.5)", frame, "floats") for frame in FRAMES}
    return {frame: min(duckdb.run(query) for _ in range(3)) for frame, query in queries.items()}


def trimmed_mean(bench: Bench) -> Section:
    section, server = Section("The trimmed mean"), bench.server
    rows = 2 * bench.span
    _create(server, rows)
    server.run("SELECT create_range_index('latencies', 'id', 'v', '{select}', index_name => 'trimmed')")

    def seconds(query: str) -> float:
        return over_socket(server, query, random_ranges(rows, bench.span))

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
        indexed = seconds(ours(arguments))
        server.run("SET approx_range.enable_index = off")
        section.speedup(f"{name}: faster than plain SQL", indexed, plain, 50)
        times = {"From an index": indexed, "Without": unindexed, "Plain SQL": plain}
        section.shown.append(
            {f"Of {row_count(bench.span)} rows": name} | {way: duration(time) for way, time in times.items()}
        )
    server.run("DROP TABLE latencies")
    return section
