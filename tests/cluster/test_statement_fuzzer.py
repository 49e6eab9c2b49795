"""The statement fuzzer: fixed seeds here, and fresh ones for as long as `make soak` asks.

APPROX_RANGE_SEED=7 replays one episode, and APPROX_RANGE_SEED=7,100-199 several.
"""

import itertools
import os
import random
import re
import time

from conftest import FAULT
from statement_fuzzer.episode import Episode
from statement_fuzzer.report import Report
from statement_fuzzer.server import SETTINGS, Server
from statement_fuzzer.session import Finding

FIXED_SEEDS = range(20)
DEFAULT_SOAK_SECONDS = 10
DAMAGE = re.compile(r"range index .* is damaged.*")


def chosen_seeds():
    series = [part.split("-") for part in os.environ.get("APPROX_RANGE_SEED", "").split(",") if part]
    return [seed for ends in series for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def fresh_seeds(seconds):
    deadline = time.monotonic() + seconds
    return itertools.takewhile(
        lambda _: time.monotonic() < deadline, itertools.count(random.randrange(10**9))
    )


def run_episode(server, seed, report):
    episode = Episode(server, seed, report)
    finding = None
    try:
        episode.run()
    except Finding as found:
        finding = found
    except Exception:
        print(f"{episode.script}\n-- The fuzzer itself failed, with APPROX_RANGE_SEED={seed}")
        raise
    log = server.new_log_text()
    if not finding and (faults := FAULT.findall(log) + DAMAGE.findall(log)):
        finding = Finding(f"the server's log has: {faults[0]}")
    if finding:
        report.add_finding(finding, seed, episode.script)
    report.episodes += 1


def test_indexes_agree_with_plain_sql_after_any_statement(private_db, request):
    seconds = request.config.getoption("--soak-seconds")
    replayed = chosen_seeds()
    server, report = Server(private_db(SETTINGS)), Report()
    for seed in replayed or (fresh_seeds(seconds) if seconds > DEFAULT_SOAK_SECONDS else FIXED_SEEDS):
        run_episode(server, seed, report)
    print(f"\n{report.describe_findings()}\n{report}")

    assert list(report.findings) == []
    if not replayed:
        steps = report.tried.total()
        assert report.succeeded.total() > 0.6 * steps
        assert report.checks["compared"] > 0.5 * steps
        assert report.checks["index invalid"] < 0.2 * report.checks["compared"]
        assert report.checks["verified"] > 0
        assert report.checks["writable"] > report.checks["write refused by PostgreSQL"]
