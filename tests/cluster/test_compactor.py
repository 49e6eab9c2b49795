"""Pending changes are folded in with nothing scheduled, and the worker gets in nobody's way."""

import os
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from database import PATIENCE_SECONDS, Database, wait_until
from oracle import READINGS, assert_follows_writes, assert_matches_table, indexed_readings, readings

DEFAULT_THRESHOLD = 1024
UNLOGGED_NODES = "approx_range_storage.range_index_unlogged_nodes"


def wait_for_compaction(db, threshold=DEFAULT_THRESHOLD):
    wait_until(lambda: db.pending_changes() < threshold, "the backlog is folded")


def test_worker_folds_a_large_write_and_exits(db):
    db.run(indexed_readings(5000))
    db.run(readings(5001, 10_000))
    db.wait_for_compactor()
    wait_for_compaction(db)
    db.wait_for_exit()
    assert_matches_table(db)


def test_small_writes_from_short_connections_add_up(db):
    db.run(indexed_readings(5000))
    for first in range(5001, 8000, 30):
        db.run(readings(first, first + 29))
    wait_for_compaction(db, 2 * DEFAULT_THRESHOLD)
    assert_matches_table(db)


def test_threshold_of_a_session_governs_its_writes(db):
    db.run(f"{indexed_readings(5000)}; ALTER DATABASE {db.name} SET approx_range.compact_threshold = 0")
    db.run(readings(5001, 10_000))
    assert_matches_table(db)
    assert db.pending_changes() >= 4000
    assert not db.has_compactor()

    db.run(f"SET approx_range.compact_threshold = 10; {readings(10_001, 10_020)}")
    wait_for_compaction(db, 10)


def test_higher_threshold_of_another_session_strands_nothing(db):
    db.run(f"{indexed_readings(100)}; ALTER DATABASE {db.name} SET approx_range.compact_threshold = 0")
    db.run(f"SET approx_range.compact_threshold = 20000; {readings(101, 6000)}")
    db.wait_for_compactor()
    db.run(f"SET approx_range.compact_threshold = 10; {readings(6001, 6020)}")
    wait_for_compaction(db, 10)


def test_worker_outlasts_a_locked_table(db):
    db.run(f"SET approx_range.compact_threshold = 0; {indexed_readings(100)}; {readings(101, 3000)}")
    with db.connect() as connection:
        connection.execute("BEGIN; LOCK TABLE readings")
        db.run("TABLE range_indexes")
        db.wait_for_compactor()
        # Twice as long as a worker with nothing to do would stay.
        connection.execute("SELECT pg_sleep(4); COMMIT")
    wait_for_compaction(db, 1)


def test_worker_outlasts_being_cancelled(db):
    db.run(f"SET approx_range.compact_threshold = 0; {indexed_readings(100)}; {readings(101, 3000)}")
    with db.connect() as connection:
        connection.execute("BEGIN; REINDEX TABLE approx_range_storage.range_index_nodes")
        db.run(readings(3001, 5000))
        (worker,) = db.wait_for("SELECT pid FROM pg_locks WHERE NOT granted")
        db.run(f"SELECT pg_cancel_backend({worker})")
        connection.execute("COMMIT")
    wait_for_compaction(db, 1)


@pytest.mark.parametrize("query", [f"SELECT range_count('{READINGS.name}', 1, 2)", "TABLE range_indexes"])
def test_reader_gets_a_backlog_folded(db, query):
    db.run(f"SET approx_range.compact_threshold = 0; {indexed_readings(100)}; {readings(101, 3000)}")
    assert db.pending_changes() > DEFAULT_THRESHOLD
    db.run(f"BEGIN READ ONLY; {query}; COMMIT")
    wait_for_compaction(db, 1)


def test_worker_reloads_its_configuration(private_db):
    db = private_db()
    db.run(f"SET approx_range.compact_threshold = 0; {indexed_readings(100)}; {readings(101, 3000)}")
    with db.connect() as connection:
        # The lock keeps the worker from running out of work.
        connection.execute("BEGIN; LOCK TABLE readings")
        db.run("TABLE range_indexes")
        db.wait_for_compactor()
        with db.connect() as administrator:
            administrator.execute("LOAD 'approx_range'")
            administrator.execute("ALTER SYSTEM SET approx_range.compact_threshold = 0")
            administrator.execute("SELECT pg_reload_conf()")
        db.wait_for_exit()


def test_each_database_gets_a_worker(new_database):
    databases = [new_database() for _ in range(3)]
    for db in databases:
        db.run(f"CREATE EXTENSION approx_range; {indexed_readings(1000)}")
    for db in databases:
        db.run(readings(1001, 5000))
    for db in databases:
        wait_for_compaction(db)
        assert_matches_table(db)


def test_writers_fold_when_no_worker_slot_is_free(private_db):
    db = private_db({"max_worker_processes": 0})
    db.run(indexed_readings(5000))
    with db.connect() as connection:
        for first in range(5001, 15_000, 500):
            connection.execute(readings(first, first + 499))
            assert db.pending_changes() < 2 * DEFAULT_THRESHOLD
    assert_follows_writes(db)


@contextmanager
def stopped_between_steps(db, pid):
    def stop():
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: "(stopped)" in Path(f"/proc/{pid}/status").read_text(), "the worker stops")
        if db.value(f"SELECT wait_event = 'Extension' FROM pg_stat_activity WHERE pid = {pid}"):
            return True
        os.kill(pid, signal.SIGCONT)
        return False

    wait_until(stop, "the worker stops between steps")
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_assistant_keeps_logs_short_while_the_compactor_is_tied_up(db):
    second = "SELECT create_range_index('readings', 'id', 'id', index_name => 'second')"
    db.run(
        f"SET approx_range.compact_threshold = 0; {indexed_readings(100)}; {second}; {readings(101, 3000)}"
    )
    with db.connect() as connection:
        # The lock keeps both indexes busy.
        connection.execute("BEGIN; LOCK TABLE readings")
        db.run("TABLE range_indexes")
        db.wait_for(db.workers("assistant"))
        (compactor,) = db.wait_for(db.workers("compactor"))
        with stopped_between_steps(db, compactor):
            connection.execute("COMMIT")
            wait_for_compaction(db, 1)
    assert_matches_table(db)
    db.wait_for_exit("assistant")


@contextmanager
def in_a_long_fold(db):
    """Yields the compactor's process ID, and the connection that holds it up."""
    db.run(indexed_readings(1000, "UNLOGGED"))
    with db.connect() as connection:
        # The fold has written its nodes when it comes to delete these.
        connection.execute(f"BEGIN; SELECT FROM {UNLOGGED_NODES} WHERE id > 0 FOR UPDATE")
        db.run(readings(1001, 21_000))
        (compactor,) = db.wait_for(f"{db.workers('compactor')} AND wait_event_type = 'Lock'")
        yield compactor, connection


def test_both_workers_give_way_to_one_lock(db):
    with in_a_long_fold(db) as (_, connection):
        connection.execute(f"SELECT FROM {UNLOGGED_NODES} WHERE id < 0 FOR UPDATE")
        db.run(readings(21_001, 24_000))
        db.wait_for(f"{db.workers('assistant')} AND wait_event_type = 'Lock'")
        db.run(f"SET lock_timeout = '{PATIENCE_SECONDS} s'; BEGIN; LOCK TABLE readings; COMMIT")
    assert_follows_writes(db)


@pytest.mark.parametrize("is_cancelled", [False, True], ids=["finished", "cancelled"])
def test_log_stays_short_during_a_long_fold(db, is_cancelled):
    with in_a_long_fold(db) as (compactor, _):
        for first in range(21_001, 30_000, 3000):
            db.run(f"{readings(first, first + 2999)}; DELETE FROM readings WHERE id % 31 = {first % 31}")
            wait_for_compaction(db, 1)
            assert_matches_table(db)
        if is_cancelled:
            db.run(f"SELECT pg_cancel_backend({compactor})")
        else:
            assert db.has_compactor(f"pid = {compactor} AND wait_event_type = 'Lock'")
    db.wait_for_exit()
    assert_matches_table(db)
    assert_follows_writes(db)


def keep_the_worker_busy(db):
    db.run(indexed_readings(1000))
    db.run(readings(1001, 300_000))
    db.wait_for_compactor()


@pytest.mark.parametrize(
    "statement", ["DROP DATABASE {}", "DROP DATABASE {} WITH (FORCE)"], ids=["waiting", "forced"]
)
def test_drop_database(db, statement):
    keep_the_worker_busy(db)
    postgres = Database(db.cluster)
    # PostgreSQL gives other processes five seconds to leave, and then fails.
    postgres.run(statement.format(db.name))
    assert postgres.value(f"SELECT count(*) FROM pg_database WHERE datname = '{db.name}'") == 0


@pytest.mark.parametrize("statement", ["DROP TABLE readings", "DROP EXTENSION approx_range CASCADE"])
def test_dropping_what_the_worker_works_on(db, statement):
    keep_the_worker_busy(db)
    db.run(statement)
    db.wait_for_exit()
    assert db.value("SELECT count(*) FROM pg_trigger WHERE tgname <> 'guard'") == 0


def test_worker_finds_the_storage_gone_after_waiting_for_it(db):
    db.run(indexed_readings(1000))
    with db.connect() as connection:
        connection.execute(readings(1001, 3000))
        wait_for_compaction(db)
        # The first drop makes the lingering worker read the catalog again, and the second locks it.
        connection.execute("BEGIN; DROP TABLE readings; COMMIT; BEGIN; DROP EXTENSION approx_range")
        not_waiting = "wait_event_type IS DISTINCT FROM 'Lock'"
        wait_until(lambda: not db.has_compactor(not_waiting), "the worker waits")
        connection.execute("COMMIT")
        db.wait_for_exit()
        # A worker that crashed would have taken this connection with it.
        assert connection.execute("SELECT to_regclass('range_indexes')").fetchone() == (None,)


@pytest.mark.parametrize("mode", ["smart", "fast"])
def test_shutdown(private_db, mode):
    db = private_db()
    keep_the_worker_busy(db)
    db.cluster.run("pg_ctl", "stop", "-D", db.cluster.data, "-m", mode, f"--timeout={PATIENCE_SECONDS}")
    db.cluster.start()
    assert "not properly shut down" not in db.cluster.log_text()
    assert_matches_table(db)
