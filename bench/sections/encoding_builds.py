"""The size of encodings, and the time and memory it takes to build them."""

from bench.results import Figure, Section, megabytes
from bench.server import Cost
from bench.tables import CONSTANT, DISTINCT, MODE_DISTRIBUTIONS, ZIPF, Bench, Distribution, Table

UUIDS = Distribution("uuid", "distinct uuids", "md5(i::text)::uuid")
AGGREGATES = (("range_mode_agg", ZIPF), ("range_median_agg", DISTINCT), ("range_select_agg", DISTINCT))


def run(bench: Bench) -> Section:
    section = Section("Encodings: size and build")
    _sizes(bench, section)
    _builds(bench, section)
    _wide_values(bench, section)
    _many_groups(bench, section)
    return section


def _sizes(bench: Bench, section: Section) -> None:
    def bits(name: str, table: Table, call: str, at_most: float) -> None:
        size = bench.server.value(table.aggregated(f"pg_column_size({call})"))
        section.add(Figure(name, 8 * size / table.rows, "bits a row", megabytes(size), at_most=at_most))

    tables = bench.tables
    mode = "range_mode_agg(v, 0.1)"
    bits("Mode at epsilon 0.1, flights dest", tables.flights("dest"), mode, 30)
    section.put_last_in_manual()
    bits("Mode at epsilon 0.1, flights tailnum", tables.flights("tailnum"), mode, 6)
    for distribution in (*MODE_DISTRIBUTIONS, CONSTANT):
        table = tables.generated(distribution, bench.rows)
        bits(f"Mode at epsilon 0.1, {distribution.title}", table, mode, 26 if distribution == ZIPF else 120)
        section.put_last_in_manual(distribution in (ZIPF, CONSTANT))
    distinct = tables.generated(DISTINCT, bench.rows)
    bits("Median at alpha 0.1, distinct values", distinct, "range_median_agg(v, 0.1)", 21)
    section.put_last_in_manual()
    bits("Any rank at alpha 0.01, distinct values", distinct, "range_select_agg(v, 0.01)", 30)
    section.put_last_in_manual()
    bits(
        "Any rank at alpha 0.01, flights dep_delay",
        tables.flights("dep_delay"),
        "range_select_agg(v, 0.01)",
        16,
    )


def _builds(bench: Bench, section: Section) -> None:
    server = bench.server
    btree = {}
    for aggregate, distribution in AGGREGATES:
        table = bench.tables.generated(distribution, bench.rows)
        if distribution not in btree:
            btree[distribution] = server.btree_seconds(table.name, "v")
        presorted = server.cost(table.aggregated(f"pg_column_size({aggregate}(v))"))
        sorting = server.cost(f"SELECT pg_column_size({aggregate}(v ORDER BY id)) FROM {table.name}")
        for form, cost in (("(v) over an ordered subquery", presorted), ("(v ORDER BY id)", sorting)):
            section.slowdown(f"{aggregate}{form}, to CREATE INDEX", cost.seconds, btree[distribution], 2)
        section.put_last_in_manual(distribution == ZIPF)
        detail = f"{megabytes(presorted.memory)}; {megabytes(sorting.memory)} with the sort for ORDER BY id"
        per_row = presorted.memory / table.rows
        section.add(Figure(f"{aggregate}: memory", per_row, "bytes a row", detail, at_most=48))
        section.put_last_in_manual(distribution == ZIPF)


def _wide_values(bench: Bench, section: Section) -> None:
    table = bench.tables.generated(UUIDS, bench.rows)
    btree = bench.server.btree_seconds(table.name, "v")
    for aggregate in ("range_mode_agg", "range_median_agg"):
        cost = bench.server.cost(table.aggregated(f"pg_column_size({aggregate}(v))"))
        label = f"{aggregate} of {UUIDS.title}"
        section.slowdown(f"{label}, to CREATE INDEX", cost.seconds, btree, 2)
        per_row = cost.memory / table.rows
        section.add(Figure(f"{label}: memory", per_row, "bytes a row", megabytes(cost.memory), at_most=48))
    bench.tables.drop(table)


def _many_groups(bench: Bench, section: Section) -> None:
    groups = bench.rows // 100
    for aggregate, distribution in AGGREGATES:
        table = bench.tables.generated(distribution, bench.rows)
        many, few = (_grouped(bench, table, aggregate, count) for count in (groups, groups // 10))
        label = f"{aggregate}: {groups:,} groups of ten, to {groups // 10:,}"
        section.slowdown(f"{label}, time", many.seconds, few.seconds, 15)
        section.size_ratio(f"{label}, memory", many.memory, few.memory, 15)


def _grouped(bench: Bench, table: Table, aggregate: str, groups: int) -> Cost:
    # Hashing keeps every group's state at once, which is the hard case for memory.
    return bench.server.cost(f"""
        SET enable_sort = off;
        SET max_parallel_workers_per_gather = 0;
        SELECT sum(pg_column_size(encoding)) FROM (
            SELECT {aggregate}(v) AS encoding FROM {table.name}
            WHERE id <= {10 * groups} GROUP BY (id - 1) / 10
        ) AS groups
    """)
