"""Runs the chosen sections, adds their results to the earlier ones, and writes the report."""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb

from bench import report, requests, results
from bench.results import Section
from bench.sections import (
    aggregates,
    builds,
    core,
    dashboard_flights,
    dashboard_index,
    dashboard_queries,
    dashboard_scale,
    encoding_builds,
    encoding_queries,
    engines,
    formats,
    inserts,
    large,
    live,
    mode_index,
    peers,
    planning,
    questions,
    rescans,
    retention,
    scale,
    select_index,
    sessions,
    space,
    steady,
    three_sided,
    windows,
)
from bench.server import SETTINGS, Server
from bench.tables import MODE_DISTRIBUTIONS, Bench, Tables
from scripts.cluster import CHECKOUT, Cluster, exit_on_termination

FULL_ROWS = 10_000_000

# Those that only read the shared tables come before those that use them up.
SECTIONS: dict[str, Callable[[Bench], Section]] = {
    "peers": peers.run,
    "encoding-builds": encoding_builds.run,
    "encoding-queries": encoding_queries.run,
    "three-sided": three_sided.run,
    "select": select_index.run,
    **{f"mode-{each.name}": partial(mode_index.run, distribution=each) for each in MODE_DISTRIBUTIONS},
    "steady": steady.run,
    "space": space.run,
    "builds": builds.run,
    "core": core.run,
    "aggregates": aggregates.run,
    "choices": aggregates.choices,
    "questions": questions.run,
    "planning": planning.run,
    "rescans": rescans.run,
    "formats": formats.run,
    "dashboard-flights": dashboard_flights.run,
    "dashboard-index": dashboard_index.run,
    "sessions": sessions.run,
    "dashboard-queries": dashboard_queries.run,
    "inserts-dashboard": inserts.of_dashboard,
    "inserts-requests": inserts.of_request_log,
    "windows": windows.run,
    "trimmed-mean": windows.trimmed_mean,
    **{f"live-{each.name}": partial(live.run, panel=each) for each in requests.PANELS},
    "retention": retention.run,
    "citus": engines.on_citus,
    "timescale": engines.on_timescale,
    "large-partitioned": scale.run,
    "large-zipf": large.run,
    "large-dashboard": dashboard_scale.run,
}
DEFAULT_SECTIONS = [name for name in SECTIONS if not name.startswith(("large", "live"))]


def parse_options() -> tuple[int, int, list[str]]:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="the size of the main tables")
    parser.add_argument(
        "--live-seconds", type=int, default=Bench.live_seconds, help="the length of a live load"
    )
    parser.add_argument(
        "--only",
        nargs="*",
        metavar="SECTION",
        default=DEFAULT_SECTIONS,
        help=f"names or their beginnings, or none to write the report alone: {', '.join(SECTIONS)}",
    )
    options = parser.parse_args()
    if options.rows < 100_000:
        parser.error("--rows must be at least 100000")
    chosen = set[str]()
    for given in options.only:
        names = [given] if given in SECTIONS else [name for name in SECTIONS if name.startswith(given)]
        if not names:
            parser.error(f"no section is called {given}; there are {', '.join(SECTIONS)}")
        chosen.update(names)
    return options.rows, options.live_seconds, [name for name in SECTIONS if name in chosen]


def describe_machine(server: Server) -> str:
    models = re.findall(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{os.cpu_count()} cores of {models[0] if models else platform.machine()} with {memory:.0f} GB, "
        f"PostgreSQL {server.value('SHOW server_version').split()[0]} and DuckDB {duckdb.__version__}"
    )


def main() -> int:
    rows, live_seconds, chosen = parse_options()
    output = CHECKOUT / "target/bench" / f"{rows}-{live_seconds}"
    sections = results.load(output / "results.json")
    failed = []

    exit_on_termination()
    with Cluster() as cluster:
        cluster.start(SETTINGS)
        server = Server(cluster)
        bench = Bench(server, Tables(server), rows, live_seconds)
        for name in chosen:
            print(name, flush=True)
            started = time.perf_counter()
            try:
                server.reset_extension()
                sections[name] = SECTIONS[name](bench)
                sections[name].machine = describe_machine(server)
            except Exception:
                # The other sections take too long to be lost with this one.
                traceback.print_exc()
                cluster.show_log()
                failed.append(name)
                sections.pop(name, None)
                server.restart_empty()
                bench = Bench(server, Tables(server), rows, live_seconds)
            results.save(output / "results.json", sections)
            print(f"  ({time.perf_counter() - started:.0f} s)", flush=True)

    is_in_full = (rows, live_seconds) == (FULL_ROWS, Bench.live_seconds)
    root = CHECKOUT if is_in_full else output
    blocks = ", ".join(report.write_manual(sections, list(SECTIONS), root)) or "none"
    report.write_appendix(sections, list(SECTIONS), output)
    print(f"{report.score(sections)}. Written to the manual in {root}: {blocks}.")
    if failed:
        print(f"These sections failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
