"""The dashboard on ten times its rows, with an index that is larger than the shared buffers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean

from bench.dashboard import answers, events
from bench.dashboard.events import Query
from bench.results import Figure, Section, duration, row_count
from bench.server import SETTINGS, Server
from bench.tables import Bench
from bench.timing import execute, repeated, seconds_of
from scripts.cluster import Cluster

GROWTH = 10
SHARED_BUFFERS = 512 * 2**20


@dataclass
class Run:
    seconds: float
    plain_seconds: float
    memory: int


def run(bench: Bench) -> Section:
    rows = events.rows(bench)
    section = Section(f"The dashboard on {row_count(GROWTH * rows)} rows")
    small, large = {}, {}
    with Cluster() as one, Cluster() as other:
        small_server, large_server = _load(one, rows), _load(other, GROWTH * rows)
        served = events.served(small_server)
        # The two take turns, so that a slow spell of the machine falls on both.
        for query in events.served(large_server):
            large[query] = _measure(large_server, query)
            if query in served:
                small[query] = _measure(small_server, query)
        size = large_server.storage_bytes()
    section.add(Figure("The index, to `shared_buffers`", size / SHARED_BUFFERS, "x", at_least=1))
    section.add(Figure("Queries served", len(large), "", at_least=len(served)))
    speedup = geometric_mean(each.plain_seconds / each.seconds for each in large.values())
    section.add(Figure("Faster than plain SQL: geometric mean", speedup, "x"))
    growths = {
        "Time": {query: large[query].seconds / small[query].seconds for query in small},
        "Memory": {query: large[query].memory / small[query].memory for query in small},
    }
    for name, growth in growths.items():
        label, worst = f"{name}, to that on {row_count(rows)} rows", max(growth, key=growth.__getitem__)
        section.add(Figure(f"{label}: geometric mean", geometric_mean(growth.values()), "x", at_most=GROWTH))
        section.add(Figure(f"{label}: the worst query", growth[worst], "x", worst.name, at_most=GROWTH))
    return section


def _load(cluster: Cluster, rows: int) -> Server:
    cluster.start(SETTINGS | {"shared_buffers": f"{SHARED_BUFFERS // 2**20}MB"})
    server = Server(cluster)
    server.reset_extension()
    events.ensure(server, rows)
    events.create_index(server)
    return server


def _measure(server: Server, query: Query) -> Run:
    expected, plain_seconds = seconds_of(partial(answers.fetch, server, query, uses_index=False))
    answers.check(server, query, expected)
    seconds = repeated(partial(execute, server.connection, query.text))
    # Sampling misses the peak of a short query, so less than a megabyte counts as one.
    memory = max(server.cost(query.text).memory, 2**20)
    print(f"  {query.name}: {duration(seconds)} and {memory / 2**20:.0f} MB", flush=True)
    return Run(seconds, plain_seconds, memory)
