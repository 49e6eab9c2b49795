"""A range index that answers medians and percentiles."""

from bench import writes
from bench.indexed_table import IndexedTable
from bench.indexes import SELECT
from bench.results import Section, row_count
from bench.tables import DISTINCT, Bench
from bench.timing import first_call, in_turns, over_socket, random_ranges


def run(bench: Bench) -> Section:
    section = Section("Range index: median and percentiles")
    server = bench.server
    large = IndexedTable(bench, DISTINCT, bench.rows, SELECT)
    small = IndexedTable(bench, DISTINCT, bench.span, SELECT)
    large.report_build(section, size=1, time=3, extra_memory=128 * 2**20)

    def median_seconds(indexed: IndexedTable) -> float:
        return over_socket(server, indexed.query("approx_range_median"), indexed.long_ranges())

    def both_sizes() -> tuple[float, float]:
        return in_turns(lambda: median_seconds(large), lambda: median_seconds(small))

    exact = over_socket(server, large.table.exact_median(), large.long_ranges())
    fresh = median_seconds(large)
    section.speedup(f"A {row_count(bench.span)}-row range, faster than percentile_disc", fresh, exact, 1000)
    first = first_call(server, large.query("approx_range_median"), large.long_ranges())
    section.speedup("The same, as the first call of a connection", first, exact, 40)
    large.scatter_changes(1000)
    section.speedup("The same, with 1,000 changes pending", median_seconds(large), exact, 100)
    large.compact()

    five = large.query("approx_range_percentile", "'{0.05, 0.25, 0.5, 0.75, 0.95}'::float8[]")
    one = large.query("approx_range_percentile", "0.95::float8")
    one_seconds, five_seconds = (over_socket(server, query, large.long_ranges()) for query in (one, five))
    section.slowdown("Five fractions in one call, to one", five_seconds, one_seconds, 1.5)

    for length in (1, 10, 100, 1000, 10_000):
        ours, plain = (
            over_socket(server, query, random_ranges(bench.rows, length))
            for query in (large.query("approx_range_median"), large.table.exact_median())
        )
        section.slowdown(f"A {row_count(length)}-row range, to percentile_disc", ours, plain, 2)

    sizes = f"at {row_count(bench.rows)} rows, to {row_count(bench.span)}"
    section.slowdown(f"Query {sizes}", *both_sizes(), 2)
    compactions = large.small_compaction_seconds(), small.small_compaction_seconds()
    section.slowdown(f"Compacting 100 changes {sizes}", *compactions, 3)
    section.slowdown(
        "Compacting changes to a tenth of the rows, to the build", large.change_a_tenth(), large.build.seconds
    )
    small.change_a_tenth()
    section.slowdown(f"Query {sizes}, after that", *both_sizes(), 2)

    bench.tables.drop(small.table)
    writes.measure(section, bench, large, least_rate=80, with_memory=True)
    bench.tables.drop(large.table)
    return section
