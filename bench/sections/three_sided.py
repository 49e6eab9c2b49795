"""The three-sided mode encoding, at its default epsilon of 0.5."""

import math
import time

import psycopg

from bench.results import Figure, Section, megabytes, row_count
from bench.server import Cost
from bench.tables import UNIFORM, ZIPF, Bench, Table
from bench.timing import over_socket, random_ranges

# The quickest counts, at both sizes: single builds differ by a third on a shared machine.
BUILDS = 3
IN_MANUAL = "Zipf, y independent"

# For each, y and a bound that half the rows of the range $1..$2 meet.
Y_ORDERS = {
    "independent": ("random()", "0.5::float8"),
    "rising": ("i", "(($1 + $2) / 2)::float8"),
    "falling": ("-i", "(($1 + $2) / -2)::float8"),
}


def run(bench: Bench) -> Section:
    section = Section(f"Three-sided mode on {row_count(bench.span)} rows")
    destinations = bench.tables.flights("dest")
    repeated_flights = f"(SELECT v FROM {destinations.name} WHERE id = 1 + i % {destinations.rows})"
    for title, value in (("Flights", repeated_flights), ("Zipf", ZIPF.value), ("Flat", UNIFORM.value)):
        for order, (y, y_max) in Y_ORDERS.items():
            _measure(bench, section, f"{title}, y {order}", f"{value} AS v, ({y})::float8 AS y", y_max)
    _refusal(bench, section)
    return section


def _points(bench: Bench, columns: str, rows: int) -> Table:
    query = f"SELECT i AS id, {columns} FROM generate_series(1, {rows}::bigint) AS i"
    return bench.tables.create(f"points_{rows}", query)


def _build(bench: Bench, table: Table) -> Cost:
    encoding = table.aggregated("range_mode_2d_agg(v, y)", "v, y")
    statement = f"DROP TABLE IF EXISTS stored_{table.name}; CREATE TABLE stored_{table.name} AS {encoding}"
    return min((bench.server.cost(statement) for _ in range(BUILDS)), key=lambda cost: cost.seconds)


def _measure(bench: Bench, section: Section, label: str, columns: str, y_max: str) -> None:
    server = bench.server
    large, small = (_points(bench, columns, rows) for rows in (bench.span, bench.span // 10))
    build, small_build = _build(bench, large), _build(bench, small)

    ranges = random_ranges(large.rows, large.rows // 2)
    query = f"SELECT approx_range_mode_2d(encoding, $1, $2, {y_max}) FROM stored_{large.name}"
    exact = over_socket(server, large.grouped_mode(f"y <= {y_max}"), ranges)
    section.speedup(
        f"{label}: half the rows, faster than GROUP BY", over_socket(server, query, ranges), exact, 500
    )
    section.put_last_in_manual(label == IN_MANUAL)
    size = server.value(f"SELECT pg_column_size(encoding) FROM stored_{large.name}")
    section.add(Figure(f"{label}: size", size / large.rows, "bytes a row", megabytes(size), at_most=100))
    section.put_last_in_manual(label == IN_MANUAL)
    section.slowdown(
        f"{label}: build, to CREATE INDEX", build.seconds, server.btree_seconds(large.name, "v"), 20
    )
    section.slowdown(f"{label}: build, to a tenth of the rows", build.seconds, small_build.seconds, 15)
    section.size_ratio(f"{label}: memory, to a tenth of the rows", build.memory, small_build.memory, 15)

    for table in (large, small):
        server.run(f"DROP TABLE stored_{table.name}")
        bench.tables.drop(table)


def _refusal(bench: Bench, section: Section) -> None:
    """An exact encoding of two values takes a witness for nearly every pair of rows."""
    table = _points(bench, "i % 2 AS v, random() AS y", bench.span)
    request = table.aggregated("pg_column_size(range_mode_2d_agg(v, y, 1e-6))", "v, y")
    started = time.perf_counter()
    seconds = math.inf
    try:
        bench.server.cost(f"SET statement_timeout = '30s'; {request}")
    except psycopg.errors.ProgramLimitExceeded as error:
        if "epsilon" in (error.diag.message_hint or ""):
            seconds = time.perf_counter() - started
    except psycopg.errors.QueryCanceled:
        pass
    name = "Refusing a request too large to store, to CREATE INDEX"
    section.slowdown(name, seconds, bench.server.btree_seconds(table.name, "y"), 20)
    bench.tables.drop(table)
