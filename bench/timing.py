"""Latencies of queries whose parameters $1 and $2 are the ends of a range."""

from __future__ import annotations

import os
import random
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from psycopg import pq

from bench.server import Connection, Server

Range = tuple[int, int]
Ranges = Callable[[], list[Range]]
Ask = Callable[[Range], object]
Answer = TypeVar("Answer")

BIGINT_OID = 20
# A measurement ends after this long or when the ranges run out, but takes the fewest samples.
BUDGET_SECONDS = 0.25
WARM_UP_SECONDS = 0.4
FEWEST_SAMPLES = 3
RANGES = 4000
LONG_SECONDS = 1.0

_rng = random.Random(1)


def random_ranges(rows: int, length: int) -> list[Range]:
    """New ranges on each call, so that no cache has seen the very same ones."""
    starts = (_rng.randint(1, rows - length + 1) for _ in range(RANGES))
    return [(start, start + length - 1) for start in starts]


@dataclass
class Samples:
    seconds: list[float]
    answers: list[tuple[Range, object]]

    def median(self) -> float:
        return statistics.median(self.seconds)

    def p99(self) -> float | None:
        return statistics.quantiles(self.seconds, n=100)[-1] if len(self.seconds) >= 100 else None


def _take(ask: Ask, ranges: list[Range], budget: float, fewest: int) -> Samples:
    samples = Samples([], [])
    deadline = time.perf_counter() + budget
    for ends in ranges:
        started = time.perf_counter()
        answer = ask(ends)
        finished = time.perf_counter()
        samples.seconds.append(finished - started)
        samples.answers.append((ends, answer))
        if finished > deadline and len(samples.seconds) >= fewest:
            break
    return samples


def sample(ask: Ask, ranges: list[Range]) -> Samples:
    """Warms up on the second half of the ranges and measures the first."""
    half = len(ranges) // 2
    _take(ask, ranges[half:], WARM_UP_SECONDS, fewest=1)
    return _take(ask, ranges[:half], BUDGET_SECONDS, FEWEST_SAMPLES)


def _checked(result: pq.abc.PGresult) -> pq.abc.PGresult:
    if result.status not in (pq.ExecStatus.TUPLES_OK, pq.ExecStatus.COMMAND_OK):
        raise RuntimeError(result.error_message.decode())
    return result


def execute(connection: Connection, query: str) -> pq.abc.PGresult:
    """Plans and runs a query, and receives its rows without turning them into Python's objects."""
    return _checked(connection.pgconn.exec_(query.encode()))


def seconds_of(action: Callable[[], Answer]) -> tuple[Answer, float]:
    started = time.perf_counter()
    answer = action()
    return answer, time.perf_counter() - started


def backend_clock(server: Server) -> float:
    """The processor time that the backend has used so far."""
    return int(Path(f"/proc/{server.connection.info.backend_pid}/schedstat").read_text().split()[0]) / 1e9


def backend_seconds(server: Server, statement: str) -> float:
    before = backend_clock(server)
    server.run(statement)
    return backend_clock(server) - before


def repeated(action: Callable[[], object]) -> float:
    """The median time of an action that is already warm. One that takes long is repeated less."""
    times: list[float] = []
    while sum(times) < (LONG_SECONDS if len(times) < FEWEST_SAMPLES else BUDGET_SECONDS):
        times.append(seconds_of(action)[1])
    return statistics.median(times)


def prepared(server: Server, query: str, name: str = "timed") -> Ask:
    """A prepared statement sent through bare libpq, since a driver costs more than our queries."""
    libpq = server.connection.pgconn
    statement = name.encode()
    if server.value(f"SELECT count(*) FROM pg_prepared_statements WHERE name = '{name}'"):
        execute(server.connection, f'DEALLOCATE "{name}"')
    _checked(libpq.prepare(statement, query.encode(), [BIGINT_OID, BIGINT_OID]))

    def ask(ends: Range) -> bytes | None:
        result = _checked(libpq.exec_prepared(statement, [b"%d" % ends[0], b"%d" % ends[1]]))
        return result.get_value(0, 0) if result.ntuples else None

    return ask


def unprepared(server: Server, query: str) -> Ask:
    def ask(ends: Range) -> None:
        text = query.replace("$1", str(ends[0])).replace("$2", str(ends[1]))
        execute(server.connection, text)

    return ask


@contextmanager
def on_one_core(server: Server, *others: Connection) -> Iterator[None]:
    """Keeps us and our backend together. Waking another core can double a round trip, at random."""
    cores = os.sched_getaffinity(0)
    processes = (0, *(each.info.backend_pid for each in (server.connection, *others)))
    for pid in processes:
        os.sched_setaffinity(pid, {min(cores)})
    try:
        yield
    finally:
        for pid in processes:
            os.sched_setaffinity(pid, cores)


def sample_statement(server: Server, query: str, ranges: list[Range]) -> Samples:
    """Samples a prepared statement under the plan_cache_mode that suits it best.

    By default plain SQL is planned anew for each short range, which would make it an easy rival.
    """
    ask = prepared(server, query)

    def trial(mode: str) -> float:
        server.run(f"SET plan_cache_mode = {mode}")
        return _take(ask, ranges[-200:], BUDGET_SECONDS / 8, fewest=1).median()

    with on_one_core(server):
        server.run(f"SET plan_cache_mode = {min(('force_generic_plan', 'auto'), key=trial)}")
        samples = sample(ask, ranges)
    server.run("RESET plan_cache_mode")
    return samples


def over_socket(server: Server, query: str, ranges: list[Range]) -> float:
    return sample_statement(server, query, ranges).median()


def inside_server(server: Server, query: str, ranges: list[Range]) -> float:
    """The median time of the query as a statement of a PL/pgSQL loop, with no round trip."""
    statement = query.replace("SELECT", "PERFORM", 1).replace("$1", "lo").replace("$2", "hi")
    server.run(f"""
        CREATE OR REPLACE FUNCTION pg_temp.timed(ranges bigint[]) RETURNS SETOF float8
        LANGUAGE plpgsql AS $$
        DECLARE
            lo bigint;
            hi bigint;
            started timestamptz;
        BEGIN
            FOR i IN 1..array_length(ranges, 1) LOOP
                lo := ranges[i][1];
                hi := ranges[i][2];
                started := clock_timestamp();
                {statement};
                RETURN NEXT date_part('epoch', clock_timestamp() - started);
                EXIT WHEN i >= {FEWEST_SAMPLES}
                      AND clock_timestamp() > statement_timestamp() + interval '{BUDGET_SECONDS} s';
            END LOOP;
        END $$
    """)

    def median(part: list[Range]) -> float:
        call = "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY t) FROM pg_temp.timed(%s) AS t"
        return float(server.connection.execute(call, [list(map(list, part))]).fetchall()[0][0])

    half = len(ranges) // 2
    median(ranges[half:])
    return median(ranges[:half])


def in_turns(first: Callable[[], float], second: Callable[[], float]) -> tuple[float, float]:
    """The pair with the median ratio among five, since the machine's speed drifts between measurements."""
    pairs = sorted(((first(), second()) for _ in range(5)), key=lambda pair: pair[0] / pair[1])
    return pairs[len(pairs) // 2]


def first_call(server: Server, query: str, ranges: list[Range]) -> float:
    """The median time of a new connection's first statement, which also loads the library."""
    seconds = []
    for lo, hi in ranges[:15]:
        with server.connect() as connection:
            ends = [b"%d" % lo, b"%d" % hi]
            started = time.perf_counter()
            _checked(connection.pgconn.exec_params(query.encode(), ends, [BIGINT_OID, BIGINT_OID]))
            seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)
