"""What a new session pays for its first query, and the memory that it keeps afterwards."""

from __future__ import annotations

from functools import partial
from statistics import geometric_mean, median

from bench import requests
from bench.dashboard import events
from bench.indexes import SELECT, Index
from bench.results import Figure, Section
from bench.sections.aggregates import PERCENTILES
from bench.server import Server
from bench.tables import Bench
from bench.timing import execute, seconds_of
from scripts.memory import private_bytes

SESSIONS = 9
KEPT_MEGABYTES = 16


def run(bench: Bench) -> Section:
    section, server = Section("New sessions"), bench.server
    requests.ensure(server, bench.rows)
    server.run(Index("ts", "latency", SELECT).create("requests"))
    buckets = {
        unit: f"SELECT date_trunc('{unit}', ts), {PERCENTILES} FROM requests GROUP BY 1"
        for unit in ("hour", "minute")
    }
    for unit, query in buckets.items():
        first, warm = _first_and_warm(server, query, SESSIONS)
        section.slowdown(
            f"Percentiles of each {unit}: a session's first query, to a warm one", first, warm, 1.5
        )
    _kept_memory(section, server, "those", list(buckets.values()))

    events.ensure(server, events.rows(bench))
    events.create_index(server)
    queries = [query.text for query in events.served(server)]
    pairs = [_first_and_warm(server, query, SESSIONS // 3) for query in queries]
    mean = geometric_mean(first / warm for first, warm in pairs)
    section.add(Figure("The dashboard: a session's first query, to a warm one", mean, "x"))
    _kept_memory(section, server, "the whole dashboard", queries)
    return section


def _first_and_warm(server: Server, query: str, sessions: int) -> tuple[float, float]:
    """The first run also loads the library and reads the catalog. The third is warm."""
    firsts, thirds = [], []
    for _ in range(sessions):
        with server.connect() as connection:
            first, _, third = (seconds_of(partial(execute, connection, query))[1] for _ in range(3))
        firsts.append(first)
        thirds.append(third)
    return median(firsts), median(thirds)


def _kept_memory(section: Section, server: Server, title: str, queries: list[str]) -> None:
    with server.connect() as connection:
        pid = connection.info.backend_pid
        before = private_bytes(pid)
        for query in (*queries, *queries, "SELECT"):
            execute(connection, query)
        kept = (private_bytes(pid) - before) / 2**20
    section.add(Figure(f"Private memory kept after {title}", kept, "MB", at_most=KEPT_MEGABYTES))
