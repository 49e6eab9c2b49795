"""A hot standby answers while the primary writes and compacts, and takes over on promotion."""

import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from database import Database
from expect import PARTITIONED, PREFER_INDEX, assert_served
from oracle import (
    READINGS,
    assert_answers,
    assert_follows_writes,
    assert_matches_table,
    indexed_readings,
    readings,
)


@pytest.fixture
def primary(private_db):
    db = private_db({"approx_range.compact_threshold": 200})
    db.run(indexed_readings(20_000))
    return db


@pytest.fixture
def standby(primary, new_cluster):
    cluster = new_cluster()
    primary.cluster.run("pg_basebackup", "-D", cluster.data, "-R", "--checkpoint=fast", "--no-sync")
    cluster.start({"hot_standby_feedback": "on", "max_standby_streaming_delay": -1})
    return Database(cluster)


def catch_up(primary, standby):
    position = primary.value("SELECT pg_current_wal_flush_lsn()")
    standby.wait_for(f"SELECT true WHERE pg_last_wal_replay_lsn() >= '{position}'")


def test_queries_while_the_primary_writes_and_compacts(primary, standby):
    stop = threading.Event()

    def write():
        with primary.connect() as connection:
            first = 20_001
            while not stop.wait(0.01):
                connection.execute(readings(first, first + 99))
                connection.execute(f"DELETE FROM readings WHERE id % 200 = {first // 100 % 200}")
                first += 100

    with ThreadPoolExecutor(1) as pool, standby.connect() as reader:
        writer = pool.submit(write)
        try:
            newest = 0
            for _ in range(10):
                (newest,) = standby.wait_for(f"SELECT max(id) FROM readings HAVING max(id) > {newest}")
                assert_answers(reader)
                primary.run(READINGS.call("compact"))
        finally:
            stop.set()
        writer.result()
    catch_up(primary, standby)
    assert_matches_table(standby)


def test_open_connection_follows_a_rebuild_and_a_truncate(primary, standby):
    with standby.connect() as reader:
        for change in (
            f"UPDATE readings SET v = -v; {READINGS.call('rebuild')}",
            f"TRUNCATE readings; {readings(30_000, 35_000)}",
            f"{READINGS.call('drop')}; UPDATE readings SET v = v % 9; {READINGS.create()}",
        ):
            assert_answers(reader)
            primary.run(change)
            catch_up(primary, standby)
        assert_answers(reader)


def test_maintenance_is_refused(standby):
    for action in ("compact", "rebuild", "drop"):
        with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
            standby.run(READINGS.call(action))


def test_unlogged_index_is_refused_like_its_table(primary, standby):
    primary.run("""
        CREATE UNLOGGED TABLE scratch AS TABLE readings;
        SELECT create_range_index('scratch', 'id', 'v')
    """)
    catch_up(primary, standby)
    with pytest.raises(psycopg.Error, match="unlogged"):
        standby.run("SELECT approx_range_median('scratch_v_range_idx', 1, 100)")
    assert standby.value("SELECT count(*) FROM range_indexes") == 2


def test_promotion(primary, standby):
    primary.run(f"SET approx_range.compact_threshold = 0; {readings(20_001, 21_000)}")
    catch_up(primary, standby)
    with standby.connect() as survivor:
        assert_answers(survivor)
        primary.cluster.stop("immediate")
        assert standby.value("SELECT pg_promote()")
        survivor.execute(readings(21_001, 23_000))
        assert_answers(survivor)
    standby.wait_for("SELECT true FROM range_indexes WHERE pending_changes < 200")
    assert_follows_writes(standby)


def test_temporary_schema_first_in_the_search_path(primary, standby):
    catch_up(primary, standby)
    with standby.connect() as reader:
        reader.execute("SET search_path = pg_temp, public")
        assert_answers(reader)


def test_planner_uses_an_index_there_and_follows_retention(primary, standby):
    query = "SELECT k / 30, count(*), approx_range_median(v, 0) FROM t GROUP BY 1"
    with standby.connect() as reader:
        reader.execute(PREFER_INDEX)
        for step in (PARTITIONED, "TRUNCATE low; INSERT INTO t VALUES (5, 5)", "DROP TABLE high"):
            primary.run(f"SET approx_range.compact_threshold = 0; {step}")
            catch_up(primary, standby)
            assert_served(reader, query)
