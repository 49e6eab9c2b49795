"""The dashboard's queries: from the index, idle and live, in plain SQL, and in two column stores."""

from __future__ import annotations

import time
from functools import partial
from statistics import geometric_mean

from bench import requests
from bench.dashboard import answers, column_stores, events
from bench.dashboard.column_stores import ColumnStore, Unsupported
from bench.dashboard.events import Query
from bench.results import Figure, Section, duration, row_count
from bench.server import Server
from bench.tables import Bench
from bench.timing import execute, repeated

OURS = "approx_range"
PLAIN = "Plain SQL"
# How much faster we aim to be: in the geometric mean, and in the worst query.
TARGETS = {PLAIN: (25, 1), "DuckDB": (2, 0.5)}
SERVED = 40

# Seconds, by query.
Times = dict[Query, float]


def run(bench: Bench) -> Section:
    server, rows = bench.server, events.rows(bench)
    section = Section(f"The dashboard on {row_count(rows)} rows")
    events.ensure(server, rows)
    events.create_index(server)
    served = events.served(server)
    section.add(Figure(f"Queries served, of {len(events.QUERIES)}", len(served), "", at_least=SERVED))

    idle: Times = {}
    with column_stores.copies(server) as stores:
        others: dict[str, Times] = {PLAIN: {}} | {store.name: {} for store in stores}
        # The systems take turns on each query, so that a slow spell of the machine falls on all.
        for query in served:
            expected = answers.fetch(server, query, uses_index=False)
            others[PLAIN][query] = repeated(partial(execute, server.connection, query.text))
            answers.check(server, query, expected)
            idle |= _from_index(server, [query])
            for store in stores:
                others[store.name] |= _in_store(store, query, len(expected))
    for name, times in others.items():
        _compare(section, name, idle, times)

    live = _live(section, bench, served)
    slowdowns = {query: live[query] / idle[query] for query in served}
    worst = max(served, key=slowdowns.__getitem__)
    section.add(Figure("Live, to idle: geometric mean", geometric_mean(slowdowns.values()), "x", at_most=1.5))
    section.add(Figure("Live, to idle: the worst query", slowdowns[worst], "x", worst.name))

    events.change(server)
    for query in served:
        answers.check(server, query, answers.fetch(server, query, uses_index=False))
    events.drop(server)

    for system, times in ({OURS: idle} | others).items():
        section.times[system] = {query.name: seconds for query, seconds in times.items()}
    columns = {"Idle": idle, "Live": live} | others
    for query in served:
        shown = {name: duration(times[query]) for name, times in columns.items() if query in times}
        section.shown.append({"Query": query.name} | shown)
    return section


def common_means(section: Section) -> tuple[int, dict[str, float]]:
    """How many queries all the systems could run, and each system's geometric mean of those."""
    times = section.times
    queries = [query for query in times[OURS] if all(query in each for each in times.values())]
    means = {system: geometric_mean(each[query] for query in queries) for system, each in times.items()}
    return len(queries), means


def _from_index(server: Server, queries: list[Query]) -> Times:
    server.run("SET approx_range.enable_index = on")
    times = {}
    for query in queries:
        execute(server.connection, query.text)
        times[query] = repeated(partial(execute, server.connection, query.text))
    return times


def _in_store(store: ColumnStore, query: Query, expected_rows: int) -> Times:
    """Empty if the store cannot run the query, or answers with another number of rows."""
    ask = partial(store.count_rows, store.translate(query.text))
    try:
        count = ask()
    except Unsupported as error:
        print(f"  {store.name} cannot run {query.name}: {str(error).splitlines()[0][:100]}")
        return {}
    if count != expected_rows:
        print(f"  {store.name} answers {query.name} with {count} rows, and not {expected_rows}")
        return {}
    return {query: repeated(ask)}


def _compare(section: Section, name: str, ours: Times, theirs: Times) -> None:
    mean_target, worst_target = TARGETS.get(name, (None, None))
    speedups = {query: seconds / ours[query] for query, seconds in theirs.items()}
    worst = min(speedups, key=speedups.__getitem__)
    label = f"Faster than {'plain SQL' if name == PLAIN else name}"
    mean = geometric_mean(speedups.values())
    section.add(Figure(f"{label}: geometric mean", mean, "x", f"{len(speedups)} queries", mean_target))
    section.add(Figure(f"{label}: the worst query", speedups[worst], "x", worst.name, worst_target))


def _live(section: Section, bench: Bench, queries: list[Query]) -> Times:
    server, load = bench.server, events.inserts(events.rows(bench))
    with requests.autovacuum(server), load.running_meanwhile(server):
        time.sleep(bench.settling_seconds)
        first_id = server.value("SELECT last_value FROM event_ids")
        started = time.perf_counter()
        times = _from_index(server, queries)
        inserted = server.value("SELECT last_value FROM event_ids") - first_id
        rate = inserted / (time.perf_counter() - started)
    section.add(Figure("Live: the inserts that went in", rate, "a second", at_least=1800))
    return times
