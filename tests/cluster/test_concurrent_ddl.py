"""Queries and DDL that meet another session's DDL."""

import psycopg
import pytest
from expect import INDEX, PARTITIONED, assert_right, indexed, raises, value

COUNT = "SELECT range_count('i', NULL, NULL)"
LOAD = "INSERT INTO t SELECT i, i FROM generate_series(1, 150) i"
REBUILD = "SELECT rebuild_range_index('i')"


def behind(db, ddl, statement):
    """Runs a statement that has to wait for the commit of some DDL."""
    with db.connect() as holder:
        holder.execute(f"BEGIN; {ddl}")
        with db.in_background(statement) as (pid, running):
            db.wait_for(f"SELECT cardinality(pg_blocking_pids({pid})) > 0")
            holder.execute("COMMIT")
            return running.result()


@pytest.mark.parametrize(
    ("ddl", "count"),
    [
        (f"TRUNCATE t; {LOAD}; {REBUILD}", 150),
        (f"SELECT drop_range_index('i'); TRUNCATE t; {LOAD}; {INDEX}", 150),
        (f"ALTER TABLE t ALTER v TYPE bigint; {REBUILD}", 200),
        (f"CREATE TABLE u AS TABLE t; DROP TABLE t; ALTER TABLE u RENAME TO t; {INDEX}", 200),
        (f"UPDATE t SET k = k + 100 WHERE k < 100; DROP TABLE low; {REBUILD}", 200),
    ],
)
def test_query_behind_a_reload_sees_it(db, ddl, count):
    db.run(PARTITIONED)
    assert behind(db, ddl, COUNT).fetchone() == (count,)


def test_partition_reloaded_under_a_cursor(db):
    db.run(PARTITIONED)
    with db.connect() as connection:
        connection.execute(f"""BEGIN; {COUNT};
            DECLARE c CURSOR FOR SELECT range_count('i', 0, i) FROM generate_series(500, 502) i""")
        assert value(connection, "FETCH c") == 200
        db.run("TRUNCATE low; INSERT INTO low SELECT i, i FROM generate_series(0, 99) i")
        assert [value(connection, "FETCH c") for _ in range(2)] == [200, 200]


def test_table_rewritten_under_a_cursor(db):
    db.run(indexed())
    with db.connect() as connection:
        connection.execute(
            "BEGIN; DECLARE c CURSOR FOR SELECT range_count('i', 0, i) FROM generate_series(500, 503) i"
        )
        db.run("ALTER TABLE t ALTER v TYPE bigint")
        assert [value(connection, "FETCH c") for _ in range(3)] == [100, 100, 100]
        connection.execute("ALTER TABLE t ALTER v TYPE int")
        with raises("55006"):
            connection.execute("FETCH c")


def test_query_does_not_wait_for_a_detaching_partition(db):
    db.run(PARTITIONED)
    with db.connect() as reader, db.connect() as detacher:
        reader.execute("BEGIN; SELECT count(*) FROM t")
        with db.in_background("ALTER TABLE t DETACH PARTITION low CONCURRENTLY") as (pid, running):
            db.wait_for("SELECT bool_or(inhdetachpending) FROM pg_inherits")
            db.run(f"SELECT pg_cancel_backend({pid})")
            with pytest.raises(psycopg.errors.QueryCanceled):
                running.result()
        reader.execute("COMMIT")
        detacher.execute("BEGIN; ALTER TABLE t DETACH PARTITION low FINALIZE")
        assert value(reader, "SELECT range_count('i', 100, 199)") == 100
        detacher.execute("COMMIT")
        assert_right(reader)


@pytest.mark.parametrize("action", ["DISABLE TRIGGER ALL", "ALTER v TYPE bigint"])
def test_ddl_behind_the_creation_of_an_index(db, action):
    db.run("CREATE TABLE t (k int, v int)")
    behind(db, INDEX, f"ALTER TABLE t {action}")
    with db.connect() as connection:
        connection.execute(LOAD)
        assert_right(connection)


def test_leftover_of_a_cancelled_reindex_can_be_dropped(db):
    log = "approx_range_storage.range_index_log"
    db.run(indexed())
    with db.connect() as writer:
        writer.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        with db.in_background(f"REINDEX INDEX CONCURRENTLY {log}_idx") as (pid, running):
            db.wait_for(f"SELECT cardinality(pg_blocking_pids({pid})) > 0")
            db.run(f"SELECT pg_cancel_backend({pid})")
            with pytest.raises(psycopg.errors.QueryCanceled):
                running.result()
        writer.execute(f"COMMIT; DROP INDEX {log}_idx_ccnew")
        assert_right(writer)
