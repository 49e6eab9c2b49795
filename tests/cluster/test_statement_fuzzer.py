"""The statement fuzzer: fixed seeds here, and fresh ones for as long as `make soak` asks.

APPROX_RANGE_SEED=7 replays one episode, and APPROX_RANGE_SEED=7,100-199 several.
The other tests show that the fuzzer, and the guard on the servers' logs, can fail.
"""

import itertools
import os
import random
import re
import time

import pytest
from conftest import is_fault
from database import wait_until
from expect import indexed
from statement_fuzzer.checks import BY_NAME, PLANNED, require_ordinary_failure
from statement_fuzzer.ending import require_no_leftovers
from statement_fuzzer.episode import Episode
from statement_fuzzer.finding import Finding
from statement_fuzzer.report import Report
from statement_fuzzer.server import SETTINGS, Server

FIXED_SEEDS = range(16)
DEFAULT_SOAK_SECONDS = 10
DAMAGE = re.compile(r"range index .* is damaged")


def chosen_seeds():
    series = [part.split("-") for part in os.environ.get("APPROX_RANGE_SEED", "").split(",") if part]
    return [seed for ends in series for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def fresh_seeds(seconds):
    deadline = time.monotonic() + seconds
    return itertools.takewhile(
        lambda _: time.monotonic() < deadline, itertools.count(random.randrange(10**9))
    )


def run_episode(server, logs, seed, report):
    episode = Episode(server, seed, report)
    finding = None
    try:
        episode.run()
    except Finding as found:
        finding = found
    except Exception:
        print(f"{episode.script}\n-- The fuzzer itself failed, with APPROX_RANGE_SEED={seed}")
        raise
    faults = [line for line in logs.new_lines() if is_fault(line) or DAMAGE.search(line)]
    if faults and not finding:
        finding = Finding(f"the server's log has: {faults[0]}")
    if finding:
        report.add_finding(finding, seed, episode.script)
    report.episodes += 1


def test_indexes_agree_with_plain_sql_after_any_statement(private_db, server_logs, request):
    seconds = request.config.getoption("--soak-seconds")
    replayed = chosen_seeds()
    server, report = Server(private_db(SETTINGS)), Report()
    for seed in replayed or (fresh_seeds(seconds) if seconds > DEFAULT_SOAK_SECONDS else FIXED_SEEDS):
        run_episode(server, server_logs, seed, report)
    print(f"\n{report.describe_findings()}\n{report}")

    assert list(report.findings) == []
    if not replayed:
        steps = report.tried.total()
        assert report.succeeded.total() > 0.6 * steps
        assert report.checks["compared"] > 0.5 * steps
        assert report.checks["index invalid"] < 0.2 * report.checks["compared"]
        assert report.served_share(BY_NAME) > 0.7
        assert report.served_share(PLANNED) > 0.7
        assert report.checks["verified"] > 0
        assert report.checks["alike with a B-tree"] > 0.5 * steps
        assert report.checks["writable"] > report.checks["write refused by PostgreSQL"]


class TwoWriters(Episode):
    """An episode with a trigger that the twin lacks, as it lacks those of an index."""

    def __init__(self, server, action, is_on_twin):
        super().__init__(server, 0, Report())
        self.is_on_twin = is_on_twin
        self.trigger = f"""
            CREATE FUNCTION act() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {action}; RETURN NULL; END $$;
            CREATE TRIGGER act AFTER INSERT ON audit EXECUTE FUNCTION act()"""

    def _run_steps(self):
        first = self.sessions[0]
        (first.run if self.is_on_twin else first.execute)(self.trigger)
        for session in self.sessions:
            session.run("BEGIN")
            require_ordinary_failure(session, session.run("INSERT INTO audit VALUES (1)"))


def test_fuzzer_excuses_only_what_the_twin_does_too(private_db):
    server = Server(private_db(SETTINGS))
    raised = [f"RAISE SQLSTATE '{state}'" for state in ("40P01", "40001", "55006", "XX000")]
    for action in ["PERFORM pg_advisory_xact_lock(1)", *raised]:
        TwoWriters(server, action, is_on_twin=True).run()
        with pytest.raises(Finding, match="not without an index"):
            TwoWriters(server, action, is_on_twin=False).run()


class OneIndex(Episode):
    """An episode that makes one index, and never drops it."""

    def __init__(self, server, kind):
        super().__init__(server, 1, Report())
        self.statement = f"CREATE {kind} INDEX ON audit USING approx_range (id)"

    def _run_steps(self):
        self.sessions[0].run("CREATE EXTENSION approx_range")
        self.sessions[0].run(self.statement)
        require_no_leftovers(self.database)


def test_fuzzer_sees_what_a_btree_does_otherwise_and_what_is_left(private_db):
    server = Server(private_db(SETTINGS))
    for kind, finding in (("UNIQUE", "with a B-tree success"), ("", "rows in nodes.*the trigger")):
        with pytest.raises(Finding, match=finding):
            OneIndex(server, kind).run()


def test_guard_sees_a_workers_warning_whatever_prefix_was_asked_for(private_db, server_logs):
    db = private_db({"log_line_prefix": "", "approx_range.compact_threshold": 1})
    # Every process that connects warns of this setting.
    db.run(f"{indexed()}; ALTER DATABASE postgres SET default_tablespace = missing")
    db.run("INSERT INTO t VALUES (1, 1)")
    wait_until(lambda: "compactor> WARNING" in db.cluster.log_text(), "the compactor warns")
    db.cluster.stop()
    with pytest.raises(AssertionError, match="compactor> WARNING"):
        server_logs.check()


@pytest.mark.expects_in_log("WARNING:  on purpose")
def test_guard_wants_the_prefix_and_what_a_test_expects(private_db, server_logs):
    db = private_db()
    with pytest.raises(AssertionError, match="no server's log has: on purpose"):
        server_logs.check(["on purpose"])
    db.psql("-c", "ALTER SYSTEM SET log_line_prefix = ''", "-c", "SELECT pg_reload_conf()")
    wait_until(lambda: db.value("SHOW log_line_prefix") == "", "the prefix is gone")
    db.run("DO $$ BEGIN RAISE WARNING 'by mistake'; END $$")
    with pytest.raises(AssertionError, match="by mistake"):
        server_logs.check()
    db.run("DO $$ BEGIN RAISE WARNING 'on purpose'; END $$")
