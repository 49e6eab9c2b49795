"""Pending changes are folded in with nothing scheduled, and the worker gets in nobody's way."""

import os
import signal
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from database import PATIENCE_SECONDS, Database, wait_until
from expect import PARTITIONED, notices, raises, value
from oracle import READINGS, assert_follows_writes, assert_matches_table, indexed_readings, readings

DEFAULT_THRESHOLD = 1024
UNLOGGED_NODES = "approx_range_storage.range_index_unlogged_nodes"

# A worker waits for a lock for half of this.
PATIENT_WORKERS = "ALTER DATABASE {} SET deadlock_timeout = '1h'"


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


def test_worker_outlasts_a_locked_table(db, new_database):
    db.run(f"SET approx_range.compact_threshold = 0; {indexed_readings(100)}; {readings(101, 3000)}")
    other = new_database()
    other.run(f"CREATE EXTENSION approx_range; {indexed_readings(100)}")
    with db.connect() as connection:
        connection.execute("BEGIN; LOCK TABLE readings")
        db.run("TABLE range_indexes")
        (worker,) = db.wait_for(db.workers("compactor"))
        # A worker that starts later, and has nothing to wait for, shows how long an idle one stays.
        other.run(readings(101, 3000))
        wait_for_compaction(other, 1)
        other.wait_for_exit()
        assert db.has_compactor(f"pid = {worker}")
        connection.execute("COMMIT")
    wait_for_compaction(db, 1)


def test_worker_outlasts_being_cancelled(db):
    db.run(f"SET approx_range.compact_threshold = 0; {indexed_readings(100)}; {readings(101, 3000)}")
    db.run(PATIENT_WORKERS.format(db.name))
    with db.connect() as connection:
        connection.execute("BEGIN; REINDEX TABLE approx_range_storage.range_index_nodes")
        db.run(readings(3001, 5000))
        waiting = f"{db.workers('compactor').replace('pid', 'pid, xact_start')} AND wait_event_type = 'Lock'"
        worker, cancelled = db.wait_for(waiting)
        db.run(f"SELECT pg_cancel_backend({worker})")
        db.wait_for(f"{waiting} AND pid = {worker} AND xact_start > '{cancelled}'")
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


ALL_WORKERS = "SELECT count(*) FROM pg_stat_activity WHERE backend_type LIKE 'approx\\_range %'"


@pytest.mark.parametrize("max_workers", [1, 2])
def test_databases_take_turns(private_db, max_workers):
    """Three have work that never ends, since their tables are locked, and yet the last is served."""
    postgres = private_db({"approx_range.max_workers": max_workers})
    *stuck, last = databases = [Database(postgres.cluster, f"db{number}") for number in range(4)]
    for db in databases:
        postgres.run(f"CREATE DATABASE {db.name}")
        db.run(f"""CREATE EXTENSION approx_range; SET approx_range.compact_threshold = 0;
                   {indexed_readings(100)}; {readings(101, 3000)}""")
    counts = []

    def is_served(db):
        counts.append(postgres.value(ALL_WORKERS))
        return db.pending_changes() == 0

    with ExitStack() as locks:
        for db in stuck:
            locks.enter_context(db.connect()).execute("BEGIN; LOCK TABLE readings")
            db.run("TABLE range_indexes")
        last.run("TABLE range_indexes")
        wait_until(lambda: is_served(last), "the last database has had its turn")
    wait_until(lambda: all(map(is_served, stuck)), "the others have kept their places")
    assert max(counts) == max_workers
    assert_matches_table(last)


def test_many_thresholds_get_one_worker(db):
    db.run(indexed_readings(100))
    with db.connect() as connection:
        for number in range(1, 11):
            connection.execute(f"SET approx_range.compact_threshold = {number}")
            connection.execute(readings(100 * number + 1, 100 * number + 100))
        wait_for_compaction(db, 10)
        assert len(connection.execute(db.workers("compactor")).fetchall()) <= 1


def test_only_the_configuration_sets_max_workers(db):
    with db.connect() as connection:
        connection.execute("LOAD 'approx_range'")
        assert value(connection, "SHOW approx_range.max_workers") == "2"
        with raises("55P02"):
            connection.execute("SET approx_range.max_workers = 8")


@pytest.mark.parametrize("setting", ["max_worker_processes", "approx_range.max_workers"])
def test_writers_fold_when_no_worker_is_to_be_had(private_db, setting):
    db = private_db({setting: 0})
    db.run(indexed_readings(5000))
    with db.connect() as connection:
        for first in range(5001, 15_000, 500):
            connection.execute(readings(first, first + 499))
        commit_until_folded(db, connection)
    assert db.value(ALL_WORKERS) == 0
    assert_follows_writes(db)


def commit_until_folded(db, connection):
    """Returns the backlog after each commit. On a busy machine one may run out of time, and fold nothing."""
    backlogs = []

    def is_folded():
        connection.execute("INSERT INTO readings SELECT * FROM readings LIMIT 1")
        backlogs.append(db.pending_changes())
        return backlogs[-1] == 0

    connection.execute("SET approx_range.compact_threshold = 1")
    wait_until(is_folded, "commits have folded the log")
    return backlogs


def test_commit_takes_only_a_part_of_a_long_log(private_db):
    db = private_db({"max_worker_processes": 0})
    db.run(f"SET approx_range.compact_threshold = 0; {indexed_readings(1000)}")
    for first in range(1001, 400_000, 100_000):
        db.run(f"SET approx_range.compact_threshold = 0; {readings(first, first + 99_999)}")
    with db.connect() as connection:
        backlogs = commit_until_folded(db, connection)
    assert backlogs[0] > 200_000
    assert_matches_table(db)


def test_commits_fold_around_a_truncated_partition(private_db):
    db = private_db({"max_worker_processes": 0, "approx_range.compact_threshold": 0})
    db.run("""CREATE TABLE readings (id int, v int) PARTITION BY RANGE (id);
              CREATE TABLE early PARTITION OF readings FOR VALUES FROM (0) TO (20000);
              CREATE TABLE late PARTITION OF readings FOR VALUES FROM (20000) TO (90000);
              INSERT INTO readings SELECT i, i % 97 FROM generate_series(1, 9000) i;
              SELECT create_range_index('readings', 'id', 'v', '{select}', index_name => 'i')""")
    db.run("INSERT INTO readings SELECT i, i % 97 FROM generate_series(9001, 40000) i")
    db.run("TRUNCATE early")
    db.run("INSERT INTO readings SELECT i, i % 89 FROM generate_series(15000, 25000) i")
    with db.connect() as connection:
        commit_until_folded(db, connection)
        assert value(connection, "SELECT verify_range_index('i')")


def test_commits_fold_past_a_row_that_must_wait_for_the_mode(private_db):
    db = private_db({"max_worker_processes": 0, "approx_range.compact_threshold": 0})
    db.run(PARTITIONED)
    for statement in ("TRUNCATE low", "INSERT INTO t VALUES (5, 5)"):
        db.run(statement)
    with db.connect() as connection:
        connection.execute("SET approx_range.compact_threshold = 1")

        def has_folded_the_others():
            connection.execute("INSERT INTO t SELECT 150, i FROM generate_series(1, 20) i")
            return db.pending_changes() == 1

        wait_until(has_folded_the_others, "only that row is pending")
        assert value(connection, "SELECT verify_range_index('i')")


@pytest.mark.expects_in_log("exceeds .?temp_file_limit")
def test_failing_compaction_backs_off_and_says_why(private_db):
    db = private_db({"temp_file_limit": "1MB", "maintenance_work_mem": "1MB"})
    db.run(indexed_readings(100))
    db.run(f"SET temp_file_limit = -1; {readings(101, 300_000)}")

    def times_of_failures():
        lines = [line for line in db.cluster.log_text().splitlines() if "WARNING" in line]
        return [datetime.strptime(line[:23], "%Y-%m-%d %H:%M:%S.%f") for line in lines]

    # Reading the view asks for a compactor each time.
    last_error = "SELECT last_error FROM range_indexes"
    wait_until(lambda: db.value(last_error) and len(times_of_failures()) >= 3, "it has failed three times")
    first, second, third, *_ = times_of_failures()
    assert second - first >= timedelta(seconds=0.9)
    assert third - second >= timedelta(seconds=1.9)
    assert "temp_file_limit" in db.value(last_error)

    with db.connect() as connection, notices(connection, "WARNING") as said:
        connection.execute("CREATE ROLE stranger; SET ROLE stranger")
        assert value(connection, last_error) is None
        connection.execute(f"RESET ROLE; SET temp_file_limit = -1; {READINGS.call('compact')}")
        assert (value(connection, last_error), said) == (None, [])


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
def in_a_long_fold(db, are_workers_patient=True):
    """Yields the compactor's process ID, and the connection that holds it up."""
    if are_workers_patient:
        db.run(PATIENT_WORKERS.format(db.name))
    db.run(indexed_readings(1000, "UNLOGGED"))
    with db.connect() as connection:
        # The fold has written its nodes when it comes to delete these.
        connection.execute(f"BEGIN; SELECT FROM {UNLOGGED_NODES} WHERE id > 0 FOR UPDATE")
        db.run(readings(1001, 21_000))
        (compactor,) = db.wait_for(f"{db.workers('compactor')} AND wait_event_type = 'Lock'")
        yield compactor, connection


def test_both_workers_give_way_to_one_lock(db):
    with in_a_long_fold(db, are_workers_patient=False) as (_, connection):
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
    """Returns once the worker has begun on a log that takes it seconds."""
    db.run(indexed_readings(1000))
    db.run(readings(1001, 300_000))
    db.wait_for(f"{db.workers('compactor')} AND state = 'active' AND query LIKE 'compacting %'")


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


@pytest.mark.parametrize("afterwards", ["", "CREATE EXTENSION approx_range"], ids=["gone", "replaced"])
def test_worker_finds_the_storage_gone_after_waiting_for_it(db, afterwards):
    db.run(f"{PATIENT_WORKERS.format(db.name)}; {indexed_readings(1000)}")
    with db.connect() as connection:
        connection.execute(readings(1001, 3000))
        (worker,) = db.wait_for(db.workers("compactor"))
        with stopped_between_steps(db, worker):
            # The first drop makes the worker read the catalog again, and the second locks it.
            connection.execute("BEGIN; DROP TABLE readings; COMMIT; BEGIN; DROP EXTENSION approx_range")
        db.wait_for(f"{db.workers('compactor')} AND wait_event_type = 'Lock'")
        connection.execute(f"{afterwards}; COMMIT")
        db.wait_for_exit()
        # A worker that crashed would have taken this connection with it.
        assert value(connection, "SELECT to_regclass('range_indexes') IS NOT NULL") == bool(afterwards)


@pytest.mark.parametrize("mode", ["smart", "fast"])
def test_shutdown(private_db, mode):
    db = private_db()
    keep_the_worker_busy(db)
    db.cluster.run("pg_ctl", "stop", "-D", db.cluster.data, "-m", mode, f"--timeout={PATIENCE_SECONDS}")
    db.cluster.start()
    assert "not properly shut down" not in db.cluster.log_text()
    assert_matches_table(db)
