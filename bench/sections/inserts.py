"""What a wide index, and several narrow ones, cost single-row inserts in rate and in WAL."""

from __future__ import annotations

from bench import requests, single_rows
from bench.dashboard import events
from bench.indexes import MODE, SELECT, Index
from bench.results import Figure, Section
from bench.tables import Bench

ONE = [Index("ts", "latency", SELECT)]
FIVE = [
    *ONE,
    Index("ts", "latency", SELECT, "tenant"),
    Index("ts", "latency", SELECT, "endpoint"),
    Index("ts", "endpoint", MODE),
    Index("ts", "user_id", MODE),
]


def of_dashboard(bench: Bench) -> Section:
    section, rows = Section("Inserts with the dashboard's index"), events.rows(bench)
    events.ensure(bench.server, rows)
    _compare(
        section, bench, "The dashboard's index", [events.CREATE_INDEX], events.inserts(rows).script, 70, 2.5
    )
    events.drop(bench.server)
    return section


def of_request_log(bench: Bench) -> Section:
    section = Section("Inserts with indexes of one column")
    requests.ensure(bench.server, bench.rows)
    for title, indexes, rate, wal in (
        ("Percentiles of one column", ONE, 80, None),
        ("Five indexes of one column", FIVE, 65, 4),
    ):
        creations = [index.create("requests") for index in indexes]
        with requests.restored_afterwards(bench.server):
            _compare(section, bench, title, creations, requests.FULL_SPEED.script, rate, wal)
    return section


def _compare(
    section: Section,
    bench: Bench,
    title: str,
    creations: list[str],
    script: str,
    least_percent: float,
    most_wal: float | None,
) -> None:
    """The same table is written before it has the indexes, with them, and once they are dropped."""
    server = bench.server
    # So that none is due during a turn. The whole pages that it sends to the WAL fall in an uncounted one.
    server.run("CHECKPOINT")
    with requests.autovacuum(server):
        single_rows.without_index(bench, script)
        plain = [single_rows.without_index(bench, script)]
        for statement in creations:
            server.run(statement)
        ours = [single_rows.with_indexes(bench, script) for _ in range(single_rows.TURNS)]
        server.drop_range_indexes()
        plain.append(single_rows.without_index(bench, script))

    rate, plain_rate = single_rows.rate(ours), single_rows.rate(plain)
    detail = f"{rate:,.0f} against {plain_rate:,.0f} a second"
    section.add(Figure(f"{title}: of the rate without", 100 * rate / plain_rate, "%", detail, least_percent))
    wal, plain_wal = single_rows.wal_a_row(ours), single_rows.wal_a_row(plain)
    detail = f"{wal:,.0f} against {plain_wal:,.0f} bytes a row"
    section.add(Figure(f"{title}: WAL", wal / plain_wal, "x", detail, at_most=most_wal))
