"""Killing the server loses no committed row and leaves no index wrong."""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor

import psutil
import psycopg
import pytest
from database import wait_until
from expect import unindexed
from oracle import (
    READINGS,
    assert_answers,
    assert_follows_writes,
    assert_matches_table,
    create_readings,
    indexed_readings,
    readings,
)

COUNT = f"SELECT count(*) FROM {unindexed('readings')}"


def kill_and_recover(cluster):
    """Sends SIGKILL to the postmaster and all its children, and starts the server again."""
    postmaster = psutil.Process(int((cluster.data / "postmaster.pid").read_text().split()[0]))
    postmaster.suspend()
    processes = [*postmaster.children(), postmaster]
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    wait_until(lambda: not any(process.is_running() for process in processes), "the server is gone")
    cluster.start()


def test_during_writes_and_automatic_compaction(private_db):
    db = private_db({"approx_range.compact_threshold": 100})
    db.run(indexed_readings(20_000))
    batches = itertools.count(1)
    committed = []

    def write():
        with contextlib.suppress(psycopg.OperationalError), db.connect() as connection:
            for batch in batches:
                first = batch * 100_000
                connection.execute(f"{readings(first, first + 49)}; DELETE FROM readings WHERE id = {batch}")
                committed.append(first)

    for _ in range(3):
        enough = len(committed) + 40
        with ThreadPoolExecutor(2) as pool:
            writers = [pool.submit(write) for _ in range(2)]
            try:
                wait_until(lambda enough=enough: len(committed) >= enough, "the writers have committed")
                db.wait_for_compactor()
            finally:
                kill_and_recover(db.cluster)
        for writer in writers:
            writer.result()
        assert db.value(f"{COUNT} WHERE id = ANY('{set(committed)}')") == len(committed)
        assert_matches_table(db)
    assert_follows_writes(db)


def kill_during(db, statement):
    """Kills the server once the statement has stored something, and before it can commit."""
    storage = f"SELECT pg_total_relation_size({db.extension_relation('range_index_nodes')})"
    before = db.value(storage)
    with db.in_background(f"{statement}; SELECT pg_sleep(600)") as (_, running):
        db.wait_for(f"SELECT true WHERE ({storage}) > {before}")
        # Puts the unfinished work on disk, where recovery will find it.
        db.run("CHECKPOINT")
        kill_and_recover(db.cluster)
        assert isinstance(running.exception(), psycopg.OperationalError)


def test_during_a_build(private_db):
    db = private_db()
    db.run(create_readings(200_000))
    kill_during(db, READINGS.create())
    assert db.value("SELECT count(*) FROM range_indexes") == 0
    assert db.value("SELECT count(*) FROM pg_trigger WHERE tgrelid = 'readings'::regclass") == 0
    db.run(READINGS.create())
    assert_follows_writes(db)


@pytest.mark.parametrize("action", ["compact", "rebuild"])
def test_during_maintenance(private_db, action):
    db = private_db({"approx_range.compact_threshold": 0})
    db.run(indexed_readings(50_000))
    db.run(f"UPDATE readings SET v = v + 1 WHERE id % 3 = 0; {readings(50_001, 150_000)}")
    pending = db.pending_changes()
    kill_during(db, READINGS.call(action))
    assert db.pending_changes() == pending
    assert_follows_writes(db)


def test_prepared_transaction_commits_after_recovery(private_db):
    db = private_db()
    db.run(indexed_readings(5000))
    db.run(f"BEGIN; {readings(5001, 8000)}; PREPARE TRANSACTION 'survivor'")
    kill_and_recover(db.cluster)
    db.run(READINGS.call("compact"))
    assert_matches_table(db)
    db.run("COMMIT PREPARED 'survivor'")
    assert db.value(COUNT) == 8000
    assert_follows_writes(db)


def test_unlogged_index_empties_with_its_table(private_db):
    db = private_db()
    db.run(indexed_readings(20_000, "UNLOGGED"))
    db.cluster.stop()
    db.cluster.start()
    assert_follows_writes(db)

    kill_and_recover(db.cluster)
    assert db.value(COUNT) == 0
    assert db.value(f"SELECT range_count('{READINGS.name}', NULL, NULL)") == 0
    db.run(readings(1, 5000))
    assert_follows_writes(db)


def test_table_made_logged_keeps_its_index(private_db):
    db = private_db()
    db.run(indexed_readings(20_000, "UNLOGGED"))
    db.run("ALTER TABLE readings SET LOGGED")
    kill_and_recover(db.cluster)
    assert_follows_writes(db)


def test_table_made_unlogged_empties_its_index(private_db):
    db = private_db()
    db.run(indexed_readings(20_000))
    db.run("ALTER TABLE readings SET UNLOGGED")
    kill_and_recover(db.cluster)
    assert db.value(f"SELECT range_count('{READINGS.name}', NULL, NULL)") == 0


def test_temporary_index_ends_with_its_session(db):
    with db.connect() as connection:
        connection.execute(indexed_readings(5000, "TEMPORARY"))
        for first in range(5001, 15_000, 2000):
            connection.execute(readings(first, first + 1999))
        assert_answers(connection)
        # No worker can read a temporary table, yet its changes must not pile up.
        assert connection.execute("SELECT pending_changes FROM range_indexes").fetchone()[0] < 5000
    db.wait_for("SELECT true WHERE NOT EXISTS (SELECT FROM pg_class WHERE relname = 'readings')")
    assert db.value("SELECT count(*) FROM range_indexes") == 0


def test_temporary_index_left_by_a_crash_is_not_inherited(private_db):
    db = private_db()
    with contextlib.closing(db.connect()) as connection:
        connection.execute(indexed_readings(5000, "TEMPORARY"))
        kill_and_recover(db.cluster)
    with db.connect() as connection:
        connection.execute(indexed_readings(300, "TEMPORARY"))
        assert_answers(connection)
