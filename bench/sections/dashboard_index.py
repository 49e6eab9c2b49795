"""The size of the dashboard's index, and the time and memory of its build."""

from bench.dashboard import events
from bench.results import Figure, Section, megabytes, row_count
from bench.server import MAINTENANCE_WORK_MEM
from bench.tables import Bench


def run(bench: Bench) -> Section:
    server, rows = bench.server, events.rows(bench)
    section = Section(f"The dashboard's index on {row_count(rows)} rows")
    events.ensure(server, rows)
    baseline = sorted(server.btree_seconds("events", "ts") for _ in range(3))[1]
    before = server.storage_bytes()
    build = server.cost(events.CREATE_INDEX)
    size = server.storage_bytes() - before
    table = server.value("SELECT pg_table_size('events')")
    detail = f"{megabytes(size)} against {megabytes(table)}"
    section.add(Figure("Size, of the table's", 100 * size / table, "%", detail, at_most=30))
    section.slowdown("Build, to a B-tree on the key", build.seconds, baseline, 10)
    section.size_ratio("Build memory, to `maintenance_work_mem`", build.memory, MAINTENANCE_WORK_MEM, 1.5)
    return section
