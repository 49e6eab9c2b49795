"""Ours beside PostgreSQL's aggregates, a t-digest roll-up and DuckDB, on the same rows and ranges."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from bench import systems
from bench.errors import Column
from bench.results import Contender, Figure, Latency, Section, row_count
from bench.systems import DUCKDB, RANGE_INDEX, ROLLUP, DuckDb
from bench.tables import DISTINCT, ZIPF, Bench, Table
from bench.timing import Range, Samples, random_ranges, sample, sample_statement

# Checking an answer costs a pass over its range, so long ranges get fewer checks.
CHECKED_ROWS = 20_000_000
MOST_CHECKS = 500


def run(bench: Bench) -> Section:
    section = Section("Beside other systems")
    tables = bench.tables
    for statistic, column, distribution in (("median", "dep_delay", DISTINCT), ("mode", "dest", ZIPF)):
        section.contenders += _compare(bench, f"flights {column}", tables.flights(column), statistic)
        for rows in (bench.span, bench.rows):
            title = f"{row_count(rows)} rows, {distribution.title}"
            contenders = _compare(bench, title, tables.generated(distribution, rows), statistic)
            section.contenders += contenders
        _judge(section, statistic, contenders)
    return section


def _compare(bench: Bench, title: str, table: Table, statistic: str) -> list[Contender]:
    server = bench.server
    is_text = server.value(f"SELECT pg_typeof(v) = 'text'::regtype FROM {table.name} LIMIT 1")
    duck = DuckDb(server, table, "varchar" if is_text else "double")
    column = Column(duck.connection.execute(f"SELECT v FROM {table.name} ORDER BY id").fetchnumpy()["v"])
    lengths = [10**power for power in range(1, 10) if 10**power <= min(table.rows, bench.span)]
    ranges = {length: random_ranges(table.rows, length) for length in lengths}

    def latencies(take: Callable[[list[Range]], Samples]) -> list[Latency]:
        measured = []
        for length in lengths:
            samples = take(ranges[length])
            checked = samples.answers[: max(3, min(MOST_CHECKS, CHECKED_ROWS // length))]
            error = max(column.error(statistic, ends, answer) for ends, answer in checked)
            measured.append(Latency(length, samples.median(), samples.p99(), error))
        return measured

    contenders = []
    append = systems.append_statement(table)
    for system in systems.in_postgres(table, statistic):
        with systems.built(server, table, system) as (cost, size):
            contenders.append(
                Contender(
                    title,
                    statistic,
                    system.name,
                    system.is_ours,
                    system.error_bound,
                    size=size if cost else table.btree_bytes,
                    build_seconds=cost.seconds if cost else table.btree_seconds,
                    build_memory=cost.memory if cost else None,
                    latencies=latencies(partial(sample_statement, server, system.query)),
                    append_seconds=server.run(append) + (server.run(system.refresh) if cost else 0),
                )
            )
        server.run(f"VACUUM {table.name}")
        # Space that one index freed would hide the size of the next.
        server.reset_extension()

    asked = [
        (name, bound, latencies(partial(sample, duck.ask(query))))
        for name, query, bound in duck.queries(statistic)
    ]
    costs = (duck.size, duck.load_seconds, None, duck.run(append))
    duck.connection.close()
    return contenders + [
        Contender(title, statistic, name, False, bound, *costs, each) for name, bound, each in asked
    ]


def _judge(section: Section, statistic: str, contenders: list[Contender]) -> None:
    def quickest(prefix: str) -> float:
        return min(each.latencies[-1].median for each in contenders if each.system.startswith(prefix))

    longest = contenders[0].latencies[-1].length
    label = f"Range index, {statistic} of {row_count(longest)} rows, faster than"
    if statistic == "median":
        section.speedup(f"{label} the t-digest roll-up", quickest(RANGE_INDEX), quickest(ROLLUP), 20)
    section.speedup(f"{label} DuckDB's quickest", quickest(RANGE_INDEX), quickest(DUCKDB), 50)
    for ours in (each for each in contenders if each.is_ours):
        same = (
            each for each in section.contenders if (each.system, each.statistic) == (ours.system, statistic)
        )
        worst = max(latency.error for each in same for latency in each.latencies)
        section.add(
            Figure(f"{ours.system}, {statistic}: largest error seen", worst, "", at_most=ours.error_bound)
        )
