"""Queries for ranges that end now, and what the index costs, while the table is being written."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench import requests
from bench.requests import Load, Panel
from bench.results import Figure, Live, Section, duration, row_count
from bench.server import MAINTENANCE_WORK_MEM, Server
from bench.tables import Bench
from bench.timing import Samples, prepared

QUERIES_A_SECOND = 20
IDLE_SECONDS = 6
UNINDEXED_SECONDS = 5
FULL_SPEED_SECONDS = 60


@dataclass
class Outcome:
    """What one load did."""

    queries: Samples
    rows: int
    wal_bytes: float
    # The share of the time for which a virtual machine's host kept it waiting.
    stolen: float
    # Once a second: the changes pending, the live bytes and the bytes on disk.
    states: list[tuple[int, int, int]]


def _stolen_seconds() -> float:
    """For an average core."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


class LiveTable:
    def __init__(self, bench: Bench) -> None:
        self.server, self.rows = bench.server, bench.rows
        requests.ensure(self.server, bench.rows)

    def asker(self, panel: Panel) -> Callable[[], object]:
        """The range starts at the last tenth of the first rows, or for a group the last fifth."""
        ask = prepared(self.server, panel.query())
        age = self.server.value("SELECT extract(epoch FROM now() - min(ts))::bigint FROM requests")
        seconds = age - self.rows * (8 if panel.index.group else 9) // 10 // requests.ROWS_A_SECOND
        started = time.monotonic()
        return lambda: ask((seconds + int(time.monotonic() - started), panel.any_group()))

    def watch(self, ask: Callable[[], object], seconds: int) -> tuple[Samples, list[tuple[int, int, int]]]:
        samples, states, started = Samples([], []), [], time.perf_counter()
        with self.server.connect() as monitor:
            for number in range(seconds * QUERIES_A_SECOND):
                time.sleep(max(0, started + number / QUERIES_A_SECOND - time.perf_counter()))
                asked = time.perf_counter()
                ask()
                samples.seconds.append(time.perf_counter() - asked)
                if number % QUERIES_A_SECOND == QUERIES_A_SECOND - 1:
                    state = (
                        f"SELECT pending_changes, bytes, ({Server.STORAGE_BYTES})::bigint FROM range_indexes"
                    )
                    states += monitor.execute(state).fetchall()
        return samples, states

    def under(self, load: Load, ask: Callable[[], object], seconds: int) -> Outcome:
        position = self.server.wal_position()
        stolen_before = _stolen_seconds()
        with load.running(self.server, seconds) as written:
            queries, states = self.watch(ask, seconds)
        stolen = (_stolen_seconds() - stolen_before) / seconds
        wal_bytes = self.server.wal_position() - position
        return Outcome(queries, written.result(), wal_bytes, stolen, states)


_plain_wal: dict[str, float] = {}


def _wal_without_index(table: LiveTable, load: Load) -> float:
    """Bytes a row. The first seconds are left out: they have few recent rows to change."""
    if load.script not in _plain_wal:
        table.under(load, lambda: None, UNINDEXED_SECONDS)
        outcome = table.under(load, lambda: None, UNINDEXED_SECONDS)
        _plain_wal[load.script] = outcome.wal_bytes / outcome.rows
    return _plain_wal[load.script]


def run(bench: Bench, panel: Panel) -> Section:
    section, server, table = Section(f"Live: {panel.title}"), bench.server, LiveTable(bench)
    with requests.autovacuum(server), requests.restored_afterwards(server):
        for load in (*requests.INSERTS, *requests.CHANGES):
            _wal_without_index(table, load)
    # Or else the WAL of earlier sections would set one off during a load.
    server.run("CHECKPOINT")
    with requests.autovacuum(server), requests.restored_afterwards(server):
        baseline, build = server.btree_seconds("requests", "ts"), server.cost(panel.create())
        section.slowdown("Build, to CREATE INDEX on the key", build.seconds, baseline, 5)
        section.add(
            Figure("Build memory", build.memory / 2**20, "MB", at_most=MAINTENANCE_WORK_MEM / 2**20 + 128)
        )
        ask = table.asker(panel)
        table.watch(ask, IDLE_SECONDS // 2)
        idle = table.watch(ask, IDLE_SECONDS)[0].median()
        for load in requests.INSERTS:
            _, live_bytes, stored = _measure(section, table, load, ask, idle, bench.live_seconds).states[-1]
            section.size_ratio(f"{load.title}: storage, to its live bytes", stored, live_bytes, 2)
        _full_speed(section, table, panel, ask, min(bench.live_seconds, FULL_SPEED_SECONDS))
        # Last, since the space that it holds is given back only once the writes end.
        with server.connect() as holder:
            holder.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
            for load in requests.CHANGES:
                held = _measure(section, table, load, ask, idle, bench.live_seconds)
                growth = (held.states[-1][2] - held.states[0][2]) / held.rows
                section.add(Figure(f"{load.title}: growth on disk", growth, "bytes a row"))
        if not server.value("SELECT verify_range_index('live')"):
            raise RuntimeError("the index does not match its table")
    return section


def _measure(
    section: Section, table: LiveTable, load: Load, ask: Callable[[], object], idle: float, seconds: int
) -> Outcome:
    outcome = table.under(load, ask, seconds)
    if load.rate and outcome.rows < 0.9 * load.rate * seconds:
        raise RuntimeError(f"the writers fell behind: {outcome.rows / seconds:,.0f} rows a second")
    median, p99 = outcome.queries.median(), statistics.quantiles(outcome.queries.seconds, n=100)[-1]
    section.slowdown(f"{load.title}: median, to idle", median, idle, 3)
    section.slowdown(f"{load.title}: p99, to the idle median", p99, idle, 20)
    section.add(Figure(f"{load.title}: time lost to the machine's host", 100 * outcome.stolen, "%"))
    ours, plain = outcome.wal_bytes / outcome.rows, _wal_without_index(table, load)
    section.add(
        Figure(
            f"{load.title}: WAL", ours / plain, "x", f"{ours:.0f} against {plain:.0f} bytes a row", at_most=3
        )
    )
    section.lives.append(Live(load.title, idle, median, p99, ours / plain))
    return outcome


def _full_speed(
    section: Section, table: LiveTable, panel: Panel, ask: Callable[[], object], seconds: int
) -> None:
    load, server = requests.FULL_SPEED, table.server
    outcome = table.under(load, ask, seconds)
    rate, most = outcome.rows / seconds, max(pending for pending, _, _ in outcome.states)
    detail = f"{most:,} pending, at {rate:,.0f} rows a second"
    section.add(Figure(f"{load.title}: largest backlog", most / rate, "s of writes", detail, at_most=10))
    if panel.index.group is None:
        # Our range has grown to several times this one.
        rows = table.rows // 10
        last = f"SELECT ts FROM requests ORDER BY ts DESC OFFSET {rows} LIMIT 1"
        length = server.value(f"SELECT extract(epoch FROM now() - ({last})) + 1")
        exact = min(server.run(panel.exact_query().replace("$1", str(length))) for _ in range(3))
        ours = outcome.queries.median()
        name = f"{load.title}: faster than plain SQL of {row_count(rows)} rows on the idle table"
        section.add(
            Figure(name, exact / ours, "x", f"{duration(ours)} against {duration(exact)}", at_least=100)
        )
