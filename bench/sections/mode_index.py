"""A range index with both statistics, asked for the mode, on one distribution."""

from bench import writes
from bench.indexed_table import IndexedTable
from bench.indexes import BOTH
from bench.results import Section, row_count
from bench.tables import ZIPF, Bench, Distribution
from bench.timing import Ranges, first_call, in_turns, inside_server, over_socket


def run(bench: Bench, distribution: Distribution) -> Section:
    section = Section(f"Range index: mode, {distribution.title}")
    server = bench.server
    large = IndexedTable(bench, distribution, bench.rows, BOTH)
    small = IndexedTable(bench, distribution, bench.span, BOTH)
    large.report_build(section, size=2, time=5, extra_memory=128 * 2**20)
    sizes = f"at {row_count(bench.rows)} rows, to {row_count(bench.span)}"

    def mode(indexed: IndexedTable) -> str:
        return indexed.query("approx_range_mode", "NULL::float8")

    def compare(state: str, large_ranges: Ranges, small_ranges: Ranges) -> float:
        exact = over_socket(server, large.table.exact_mode(), large_ranges())
        ours, smaller = in_turns(
            lambda: inside_server(server, mode(large), large_ranges()),
            lambda: inside_server(server, mode(small), small_ranges()),
        )
        section.speedup(
            f"{state}: a {row_count(bench.span)}-row range, faster than mode()", ours, exact, 1000
        )
        section.slowdown(f"{state}: query {sizes}", ours, smaller, 2)
        return exact

    exact = compare("As built", large.long_ranges, small.long_ranges)
    grouped = over_socket(server, large.table.grouped_mode(), large.long_ranges())
    section.speedup("Faster than GROUP BY", inside_server(server, mode(large), large.long_ranges()), grouped)
    first = first_call(server, mode(large), large.long_ranges())
    section.speedup("First call of a connection, faster than mode()", first, exact, 25)
    large.scatter_changes(1000)
    pending = inside_server(server, mode(large), large.long_ranges())
    section.speedup("With 1,000 changes pending, faster than mode()", pending, exact, 100)
    large.compact()

    compactions = large.small_compaction_seconds(), small.small_compaction_seconds()
    section.slowdown(f"Compacting 100 changes {sizes}", *compactions, 3)
    section.slowdown(
        "Compacting changes to a tenth of the rows, to the build", large.change_a_tenth(), large.build.seconds
    )
    small.change_a_tenth()
    compare("A tenth changed", large.long_ranges, small.long_ranges)
    compare("Twenty leaders deleted", large.delete_leaders(20), small.delete_leaders(20))

    bench.tables.drop(small.table)
    writes.measure(section, bench, large, least_rate=65, with_memory=distribution == ZIPF)
    bench.tables.drop(large.table)
    return section
