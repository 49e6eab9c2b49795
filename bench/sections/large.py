"""The main figures again, on ten times the rows."""

from bench.indexed_table import IndexedTable
from bench.indexes import BOTH
from bench.results import Figure, Section, row_count
from bench.tables import ZIPF, Bench
from bench.timing import first_call, over_socket, random_ranges


def run(bench: Bench) -> Section:
    rows = 10 * bench.rows
    section = Section(f"Range index on {row_count(rows)} rows of Zipf data")
    server = bench.server
    indexed = IndexedTable(bench, ZIPF, rows, BOTH)
    indexed.report_build(section, size=2, time=5, extra_memory=128 * 2**20)
    for name, query, exact_query in (
        ("Median", indexed.query("approx_range_median"), indexed.table.exact_median()),
        ("Mode", indexed.query("approx_range_mode", "NULL::float8"), indexed.table.exact_mode()),
    ):
        for length in (bench.span, bench.rows):
            ranges = random_ranges(rows, length)
            label = f"{name} of a {row_count(length)}-row range"
            exact = over_socket(server, exact_query, ranges)
            section.speedup(f"{label}, faster than plain SQL", over_socket(server, query, ranges), exact)
            section.speedup(
                f"{label}, as the first call of a connection", first_call(server, query, ranges), exact
            )
    section.add(Figure("Compacting 100 changes", 1000 * indexed.small_compaction_seconds(), "ms"))
    bench.tables.drop(indexed.table)
    return section
