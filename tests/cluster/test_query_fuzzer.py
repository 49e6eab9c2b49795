"""The query fuzzer: fixed seeds here, and fresh ones for as long as `make soak` asks.

APPROX_RANGE_SEED=7 replays one episode, and APPROX_RANGE_SEED=7,100-199 several.
"""

import itertools
import os
import random
import time

import pytest
from query_fuzzer.episode import Episode
from query_fuzzer.report import Report
from query_fuzzer.server import LATE_OID, SETTINGS, TIMESCALE_SETTINGS, Server
from query_fuzzer.trial import FAILED, SERVED

FIXED_SEEDS = range(14)
# Their keys are times, so that the tables can be hypertables. In the last, TimescaleDB loses rows by itself.
FIXED_TIMESCALE_SEEDS = (1004, 1005, 1009, 1011, 1012, 528052604)
DEFAULT_SOAK_SECONDS = 10
TIMESCALE_SHARE_OF_SOAK = 0.25
# The shares that an index must answer itself, without handing over to the ordinary plan.
LEAST_SERVED = 0.5
LEAST_SERVED_OF_JOINS = 0.4


def chosen_seeds():
    series = [part.split("-") for part in os.environ.get("APPROX_RANGE_SEED", "").split(",") if part]
    return [seed for ends in series for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def fresh_seeds(seconds):
    deadline = time.monotonic() + seconds
    for count, seed in enumerate(itertools.count(random.randrange(10**9))):
        if count >= len(FIXED_TIMESCALE_SEEDS) and time.monotonic() > deadline:
            return
        yield seed


def fuzz(server, request, fixed_seeds, share_of_soak=1):
    seconds = request.config.getoption("--soak-seconds")
    is_soak, replayed, report = seconds > DEFAULT_SOAK_SECONDS, chosen_seeds(), Report()
    for seed in replayed or (fresh_seeds(seconds * share_of_soak) if is_soak else fixed_seeds):
        try:
            Episode(server, seed, report).run()
        except Exception:
            print(f"The fuzzer itself failed, with APPROX_RANGE_SEED={seed}")
            raise
    print(f"\n{report.describe_findings()}\n{report}")

    assert list(report.findings) == []
    if not replayed:
        assert report.share(SERVED) > LEAST_SERVED
        assert report.share_of_joins(SERVED) > LEAST_SERVED_OF_JOINS
        assert report.share(FAILED) < 0.25


def test_queries_do_the_same_with_and_without_indexes(new_cluster, private_db, request):
    cluster = new_cluster()
    cluster.initialize()
    cluster.run("pg_resetwal", "-o", LATE_OID, cluster.data)
    fuzz(Server(private_db(SETTINGS, cluster), has_timescale=False), request, FIXED_SEEDS)


def test_so_do_those_of_timescaledb(db, private_db, request):
    if not db.offers("timescaledb"):
        pytest.skip("the server has no TimescaleDB")
    server = Server(private_db(SETTINGS | TIMESCALE_SETTINGS), has_timescale=True)
    fuzz(server, request, FIXED_TIMESCALE_SEEDS, TIMESCALE_SHARE_OF_SOAK)
