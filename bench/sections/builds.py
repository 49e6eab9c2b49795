"""Builds of the columns that are hardest on the mode: text, and values that come round in a fixed order."""

from bench.indexes import BOTH, MODE, Index
from bench.results import Figure, Section
from bench.server import MAINTENANCE_WORK_MEM
from bench.tables import Bench, Distribution, Table

ENDPOINT = "'/api/v1/resource/' || floor(power(500, random()))"
KEPT: dict[tuple[str, ...], str] = {MODE: "Mode", BOTH: "Mode and percentiles"}
PERIODS = (100, 1000, 10_000, 100_000)


def run(bench: Bench) -> Section:
    section = Section("Range index: builds of text and periodic columns")
    columns = [Distribution("text", "500 skewed strings", ENDPOINT)]
    if bench.server.value("SELECT EXISTS (SELECT FROM pg_collation WHERE collname = 'en-x-icu')"):
        columns.append(Distribution("icu", "The same under ICU", f'({ENDPOINT}) COLLATE "en-x-icu"'))
    for column in columns:
        _build(
            section,
            bench,
            column.title,
            bench.tables.generated(column, bench.rows),
            (MODE, BOTH),
            5,
        )
    _build(section, bench, "Flights dest", bench.tables.flights("dest"), (MODE, BOTH), 5)
    for period in PERIODS:
        column = Distribution(f"period_{period}", f"A period of {period:,}", f"i % {period}")
        _build(section, bench, column.title, bench.tables.generated(column, bench.rows), (MODE,), 8)
    return section


def _build(
    section: Section,
    bench: Bench,
    title: str,
    table: Table,
    choices: tuple[tuple[str, ...], ...],
    at_most: float,
) -> None:
    server, memory, row = bench.server, 0, {"Column": title}
    for kept in choices:
        baseline = server.btree_seconds(table.name, "id")
        cost = server.cost(Index("id", "v", kept).create(table.name, "built"))
        server.run("DROP INDEX built")
        section.slowdown(
            f"{title}, {KEPT[kept].lower()}: to a B-tree on the key", cost.seconds, baseline, at_most
        )
        memory = max(memory, cost.memory)
        row[KEPT[kept]] = section.figures[-1].measured()
    section.add(Figure(f"{title}: memory", memory / 2**20, "MB", at_most=MAINTENANCE_WORK_MEM / 2**20 + 128))
    section.shown.append(row | {"Memory": section.figures[-1].measured()})
    bench.tables.drop(table)
