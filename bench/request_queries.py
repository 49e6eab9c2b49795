"""Times queries of the request log: from an index, idle and live, and in other ways."""

from __future__ import annotations

import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import duckdb

from bench import requests
from bench.indexes import Index
from bench.results import Section, duration
from bench.server import Server
from bench.timing import Ask, on_one_core, prepared, unprepared

BUDGET_SECONDS = 1.0
FEWEST_SAMPLES = 3
SETTLING_SECONDS = 10

_rng = random.Random(1)


@dataclass(frozen=True)
class Question:
    """$1 and $2 are the ends of a range that has `rows` rows, in seconds from the first row."""

    title: str
    rows: int
    ours: str
    plain: str
    faster_than_plain: float | None = None
    # The quickest of these counts.
    duckdb: tuple[str, ...] = ()
    faster_than_duckdb: float | None = None
    rollup: str = ""
    slower_than_rollup: float | None = None
    is_planned_anew: bool = False


class RequestQueries:
    """The request log, with the B-trees that serve plain SQL best, and a copy in DuckDB."""

    def __init__(self, server: Server, rows: int) -> None:
        self.server, self.rows = server, rows
        requests.ensure(server, rows)
        self.start = int(self.server.value("SELECT ceil(extract(epoch FROM min(ts))) FROM requests"))
        low, high = (f"to_timestamp({self.start} + ${number})" for number in (1, 2))
        self.in_range = f"FROM requests WHERE ts >= {low} AND ts < {high}"

    @cached_property
    def duck(self) -> duckdb.DuckDBPyConnection:
        return _copy_to_duckdb(self.server)

    @contextmanager
    def covering_btrees(self) -> Iterator[None]:
        self.server.run("""
            CREATE INDEX by_time ON requests (ts) INCLUDE (latency, tenant, endpoint, device, user_id);
            CREATE INDEX by_tenant ON requests (tenant, ts) INCLUDE (latency, endpoint)
        """)
        yield
        self.server.run("DROP INDEX by_time, by_tenant")

    def any_range(self, rows: int) -> tuple[int, int]:
        length, whole = (count // requests.ROWS_A_SECOND for count in (rows, self.rows))
        start = _rng.randint(0, whole - length)
        return start, start + length

    def seconds(self, ask: Ask, rows: int) -> float:
        """The median time for new random ranges, after as long again on others."""

        def take(fewest: int) -> list[float]:
            times: list[float] = []
            while len(times) < fewest or sum(times) < BUDGET_SECONDS:
                times.append(_timed(ask, self.any_range(rows)))
            return times

        take(1)
        return statistics.median(take(FEWEST_SAMPLES))

    def in_postgres(self, query: str, rows: int, *, uses_index: bool, is_planned_anew: bool = False) -> float:
        self.server.run(f"SET approx_range.enable_index = {uses_index}")
        with on_one_core(self.server):
            return self.seconds((unprepared if is_planned_anew else prepared)(self.server, query), rows)

    def with_and_without_indexes(self, query: str, rows: int) -> tuple[float, float]:
        """The pair with the median ratio. Each is planned anew, and they take turns on the same ranges."""
        ask, pairs = unprepared(self.server, query), list[tuple[float, float]]()

        def take(ends: tuple[int, int], uses_index: bool) -> float:
            self.server.run(f"SET approx_range.enable_index = {uses_index}")
            return _timed(ask, ends)

        with on_one_core(self.server):
            while len(pairs) < 2 * FEWEST_SAMPLES + 1 or sum(map(sum, pairs)) < 2 * BUDGET_SECONDS:
                ends = self.any_range(rows)
                take(ends, uses_index=False)
                pairs.append((take(ends, uses_index=True), take(ends, uses_index=False)))
        return sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]

    def in_duckdb(self, query: str, rows: int) -> float:
        duck = self.duck

        def ask(ends: tuple[int, int]) -> object:
            text = query.replace("$1", str(ends[0])).replace("$2", str(ends[1]))
            return duck.execute(text).fetchnumpy()

        return self.seconds(ask, rows)

    def compare(self, section: Section, questions: list[Question], indexes: list[Index]) -> dict[str, float]:
        """Returns our idle time for each question."""
        server = self.server

        def times(measure: Callable[[Question], float]) -> list[float]:
            return [measure(question) for question in questions]

        def ours(each: Question) -> float:
            return self.in_postgres(
                each.ours, each.rows, uses_index=True, is_planned_anew=each.is_planned_anew
            )

        with self.covering_btrees():
            plain = times(lambda each: self.in_postgres(each.plain, each.rows, uses_index=False))
        with requests.restored_afterwards(server):
            for index in indexes:
                server.run(index.create("requests"))
            idle = times(ours)
            with requests.autovacuum(server), requests.INSERTS[0].running_meanwhile(server):
                time.sleep(SETTLING_SECONDS)
                live = times(ours)

        for each, plain_seconds, idle_seconds, live_seconds in zip(questions, plain, idle, live, strict=True):
            section.speedup(
                f"{each.title}: faster than plain SQL", idle_seconds, plain_seconds, each.faster_than_plain
            )
            section.speedup(
                f"{each.title}: the same, live", live_seconds, plain_seconds, each.faster_than_plain
            )
            row = {
                "Query": each.title,
                "Idle": duration(idle_seconds),
                "Live": duration(live_seconds),
                "Plain SQL": duration(plain_seconds),
            }
            if each.duckdb:
                duck = min(self.in_duckdb(query, each.rows) for query in each.duckdb)
                section.speedup(
                    f"{each.title}: faster than DuckDB", idle_seconds, duck, each.faster_than_duckdb
                )
                row["DuckDB"] = duration(duck)
            if each.rollup:
                rollup = self.in_postgres(each.rollup, each.rows, uses_index=False)
                section.slowdown(
                    f"{each.title}: to the roll-up", idle_seconds, rollup, each.slower_than_rollup
                )
                row["t-digest roll-up"] = duration(rollup)
            section.shown.append(row)
        return {each.title: seconds for each, seconds in zip(questions, idle, strict=True)}


def _timed(ask: Ask, ends: tuple[int, int]) -> float:
    started = time.perf_counter()
    ask(ends)
    return time.perf_counter() - started


def _copy_to_duckdb(server: Server) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    columns = "ts timestamptz, tenant int, endpoint varchar, device int, user_id int, latency double"
    with tempfile.NamedTemporaryFile() as file:
        server.cluster.psql("-c", "COPY requests TO STDOUT (FORMAT csv)", "-o", file.name)
        connection.execute(
            f"CREATE TABLE loaded ({columns}); COPY loaded FROM '{file.name}' (FORMAT csv, HEADER false)"
        )
    # Its buckets are far quicker without a time zone.
    connection.execute(
        "SET timezone = 'UTC'; CREATE TABLE requests AS SELECT * REPLACE (ts::timestamp AS ts) FROM loaded"
    )
    connection.execute("CREATE MACRO to_timestamp(seconds) AS make_timestamp(seconds::bigint * 1000000)")
    return connection
