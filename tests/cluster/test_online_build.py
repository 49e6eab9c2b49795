"""`create_range_index_concurrently` keeps no writer out and misses no row."""

import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from expect import assert_invalid_until_rebuilt, assert_right, raises, value

TABLE = "CREATE TABLE t (k int, v int); INSERT INTO t SELECT i, i FROM generate_series(1, 100) i"
CALL = "CALL create_range_index_concurrently('t', 'k', 'v', index_name => 'i'{})"
# The build stops at the row whose key is 77, for as long as another session holds this lock.
GATED = """
    CREATE FUNCTION gate(k int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
      AS 'BEGIN IF k = 77 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN true; END';
    SELECT pg_advisory_lock(1)
"""
WAITING = "SELECT true FROM pg_stat_activity WHERE wait_event = '{}'"
WRITE = (
    "INSERT INTO t VALUES (200, 1); UPDATE t SET v = 0 WHERE k IN (5, 90); DELETE FROM t WHERE k IN (6, 91)"
)


def test_writers_pass_while_it_waits_for_an_earlier_one(db):
    with db.connect() as slow, db.connect() as quick:
        quick.execute(TABLE)
        slow.execute("BEGIN; INSERT INTO t VALUES (300, 3)")
        with db.in_background(CALL.format("")) as (_, building):
            db.wait_for(WAITING.format("virtualxid"))
            quick.execute(WRITE)
            slow.execute("COMMIT")
            building.result()
        assert_right(quick)


@pytest.mark.parametrize("ending", ["finishes", "is cancelled", "crashes"])
def test_writes_in_the_middle_of_the_build(private_db, ending):
    db = private_db()
    with db.connect() as connection:
        connection.execute(f"{TABLE}; {GATED}")
        with db.in_background(CALL.format(", filter => 'gate(k)'")) as (pid, building):
            db.wait_for(WAITING.format("advisory"))
            connection.execute(WRITE)
            assert value(connection, "SELECT valid FROM range_indexes") is False
            if ending == "finishes":
                connection.execute("SELECT pg_advisory_unlock(1)")
                building.result()
                assert_right(connection)
                return
            if ending == "crashes":
                db.cluster.stop("immediate")
                db.cluster.start()
            else:
                connection.execute(f"SELECT pg_cancel_backend({pid})")
            assert isinstance(building.exception(), psycopg.OperationalError)
    with db.connect() as connection:
        assert_invalid_until_rebuilt(connection)


def test_busy_partitioned_table(db):
    db.run("""
        CREATE TABLE t (k int, v int) PARTITION BY HASH (k);
        CREATE TABLE even PARTITION OF t FOR VALUES WITH (modulus 2, remainder 0);
        CREATE TABLE odd PARTITION OF t FOR VALUES WITH (modulus 2, remainder 1);
        INSERT INTO t SELECT i % 5000, i FROM generate_series(1, 100000) i""")
    has_ended = threading.Event()

    def write(key):
        with db.connect() as connection:
            while not has_ended.is_set():
                key = (key + 2) % 5000
                connection.execute(f"INSERT INTO t VALUES ({key}, 1); UPDATE t SET v = 2 WHERE k = {key}")

    with ThreadPoolExecutor(2) as pool, db.connect() as connection:
        writers = [pool.submit(write, key) for key in range(2)]
        try:
            for _ in range(3):
                connection.execute(CALL.format(""))
                assert value(connection, "SELECT verify_range_index('i')")
                connection.execute("SELECT drop_range_index('i')")
        finally:
            has_ended.set()
        assert [writer.result() for writer in writers] == [None, None]


def test_arguments(db):
    with db.connect() as connection:
        connection.execute(TABLE)
        for call, sqlstate in [
            (f"SELECT 1; {CALL.format('')}", "25001"),
            (CALL.format(", alpha => 7"), "22023"),
            (CALL.format(", group_columns => '{none}'"), "42703"),
        ]:
            with raises(sqlstate):
                connection.execute(call)
        assert value(connection, "SELECT count(*) FROM range_indexes") == 0
        connection.execute("SET default_transaction_isolation = serializable")
        connection.execute(f"DO $$ BEGIN {CALL.format('')}; END $$")
        connection.execute(CALL.format(", if_not_exists => true"))
        with raises("42710"):
            connection.execute(CALL.format(""))
        assert_right(connection)
