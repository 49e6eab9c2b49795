"""An index of one value made by CREATE INDEX, beside the same one made by create_range_index.

Each has a copy of the request log, so that both can be written at once and asked in turns.
"""

from __future__ import annotations

import random
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bench import requests
from bench.request_queries import RequestQueries
from bench.requests import Panel
from bench.results import Section, row_count
from bench.sections.aggregates import STATISTICS
from bench.tables import Bench
from bench.timing import Ask, Range, on_one_core, prepared, seconds_of

PANELS = [panel for panel in requests.PANELS if panel.name in ("overall", "tenant", "mode")]
BUDGET_SECONDS = 1.5
FEWEST_PAIRS = 7

_rng = random.Random(1)


def run(bench: Bench) -> Section:
    section, server = Section("CREATE INDEX beside create_range_index"), bench.server
    log = RequestQueries(server, bench.rows)
    server.run("CREATE TABLE copied AS TABLE requests; CREATE INDEX ON copied (ts)")
    server.run("VACUUM (FREEZE, ANALYZE) copied")
    for panel in PANELS:
        # Space that one index freed would hide the size of the next.
        server.reset_extension()
        server.run("SET approx_range.enable_index = on")
        _compare(section, bench, log, panel)
    server.run("DROP TABLE copied")
    return section


def _on_copy(statement: str) -> str:
    return statement.replace("requests", "copied").replace("'live'", "'old'")


def _compare(section: Section, bench: Bench, log: RequestQueries, panel: Panel) -> None:
    server, title = bench.server, panel.title.capitalize()
    sizes = []
    for statement in (panel.create(), panel.index.create_by_function("copied", "old")):
        before = server.storage_bytes()
        server.run(statement)
        sizes.append(server.storage_bytes() - before)
    section.size_ratio(f"{title}: size", sizes[0], sizes[1], 1.2)

    def ask_all(state: str) -> None:
        for name, query, draw in _questions(bench, log, panel):
            new = prepared(server, query, "new")
            old = prepared(server, _on_copy(query), "old")
            with on_one_core(server):
                _in_turns(new, old, draw)
                section.slowdown(f"{title}: {name}, {state}", *_in_turns(new, old, draw), 1)

    ask_all("idle")
    single = requests.INSERTS[0]
    load = replace(single, script=f"{single.script}\n{_on_copy(single.script)}")
    start = server.value("SELECT now()::text")
    with requests.autovacuum(server), load.running_meanwhile(server):
        time.sleep(bench.settling_seconds)
        ask_all("live")
    server.drop_range_indexes()
    for table in ("requests", "copied"):
        server.run(f"DELETE FROM {table} WHERE ts >= '{start}'")
        server.run(f"VACUUM {table}")


def _questions(bench: Bench, log: RequestQueries, panel: Panel) -> list[tuple[str, str, Callable[[], Range]]]:
    """Each a name, a query, and what draws its parameters."""
    aggregate = STATISTICS["Mode" if panel.index.value == "endpoint" else "p50 and p99"][0]
    age = int(time.time()) - log.start
    whole = bench.rows // requests.ROWS_A_SECOND

    def ending_now() -> Range:
        return age - _rng.randint(whole * 8 // 10, whole * 9 // 10), panel.any_group()

    query = f"SELECT {aggregate} {log.in_range}"
    span = partial(log.any_range, bench.span)
    questions: list[tuple[str, str, Callable[[], Range]]] = [
        ("by name, up to now", panel.query(), ending_now)
    ]
    if panel.index.group:
        all_rows = partial(log.any_range, bench.rows)
        return [*questions, ("each tenant", f"{query} GROUP BY {panel.index.group}", all_rows)]
    return [
        *questions,
        (f"a range of {row_count(bench.span)} rows", query, span),
        ("each minute of it", f"{query} GROUP BY date_trunc('minute', ts)", span),
    ]


def _in_turns(new: Ask, old: Ask, draw: Callable[[], Range]) -> tuple[float, float]:
    """The pair with the median ratio. Both get the same parameters, and each goes first half the time."""
    pairs: list[tuple[float, float]] = []
    deadline = time.perf_counter() + BUDGET_SECONDS
    while len(pairs) < FEWEST_PAIRS or time.perf_counter() < deadline:
        ends = draw()
        order = (new, old) if len(pairs) % 2 else (old, new)
        seconds = {ask: seconds_of(partial(ask, ends))[1] for ask in order}
        pairs.append((seconds[new], seconds[old]))
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
