"""Queries and DDL that meet another session's DDL."""

import psycopg
import pytest
from expect import (
    INDEX,
    PARTITIONED,
    assert_invalid_until_rebuilt,
    assert_right,
    indexed,
    raises,
    unindexed,
    value,
)

COUNT = "SELECT range_count('i', NULL, NULL)"
LOAD = "INSERT INTO t SELECT i, i FROM generate_series(1, 150) i"
REBUILD = "SELECT rebuild_range_index('i')"


def behind(db, ddl, statement):
    """Runs a statement that has to wait for the commit of some DDL."""
    with db.connect() as holder:
        holder.execute(f"BEGIN; {ddl}")
        with db.in_background(statement) as (pid, running):
            db.wait_for(f"SELECT 1 WHERE cardinality(pg_blocking_pids({pid})) > 0")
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
    leave_detach_pending(db, "low")
    with db.connect() as reader, db.connect() as detacher:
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
            db.wait_for(f"SELECT 1 WHERE cardinality(pg_blocking_pids({pid})) > 0")
            db.run(f"SELECT pg_cancel_backend({pid})")
            with pytest.raises(psycopg.errors.QueryCanceled):
                running.result()
        writer.execute(f"COMMIT; DROP INDEX {log}_idx_ccnew")
        assert_right(writer)


def leave_detach_pending(db, partition):
    with db.connect() as reader:
        reader.execute("BEGIN; SELECT count(*) FROM t")
        with raises("55P03"), db.connect() as detacher:
            detacher.execute("SET lock_timeout = '10ms'")
            detacher.execute(f"ALTER TABLE t DETACH PARTITION {partition} CONCURRENTLY")


@pytest.mark.parametrize(
    "ddl",
    [
        "TRUNCATE t",
        "ALTER TABLE t ALTER v TYPE bigint",
        "ALTER TABLE t RENAME v TO w; ALTER TABLE t RENAME w TO v",
        REBUILD,
        f"SELECT drop_range_index('i'); {INDEX}",
    ],
)
def test_ddl_that_leaves_out_a_detaching_partition(db, ddl):
    db.run(PARTITIONED)
    leave_detach_pending(db, "low")
    with db.connect() as connection:
        connection.execute(f"{ddl}; DELETE FROM low WHERE k < 9; INSERT INTO t VALUES (150, 1)")
        assert_right(connection)
        if "TYPE" not in ddl:
            connection.execute("ALTER TABLE t DETACH PARTITION low FINALIZE")
            assert_right(connection)
            assert value(connection, "SELECT count(*) FROM pg_trigger WHERE tgrelid = 'low'::regclass") == 0


@pytest.mark.parametrize("kind", ["", "UNLOGGED"])
def test_old_snapshot_that_changes_a_newer_index(db, kind):
    db.run(f"CREATE {kind} TABLE t AS SELECT 1 AS k, 1 AS v")
    with db.connect() as connection:
        connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        db.run(INDEX)
        connection.execute("SELECT rename_range_index('i', 'j')")
        assert value(connection, "SELECT range_count('j', NULL, NULL)") == 1


def test_partition_detached_by_its_own_truncation(db):
    db.run(f"""{PARTITIONED};
        CREATE FUNCTION detach() RETURNS trigger LANGUAGE plpgsql
          AS 'BEGIN ALTER TABLE t DETACH PARTITION low; RETURN NULL; END';
        CREATE TRIGGER z BEFORE TRUNCATE ON low EXECUTE FUNCTION detach(); TRUNCATE low""")
    with db.connect() as connection:
        assert_invalid_until_rebuilt(connection)


def test_rebuild_replaces_the_clones_of_a_replaced_trigger(db):
    db.run(f"""{PARTITIONED};
        CREATE OR REPLACE TRIGGER i_update AFTER INSERT ON t
          EXECUTE FUNCTION suppress_redundant_updates_trigger();
        {REBUILD}""")
    with db.connect() as connection:
        assert_right(connection)


def test_compacting_with_nothing_pending(db):
    db.run(f"SET approx_range.compact_threshold = 0; {indexed(rows=400)}")
    with db.connect() as connection:
        for step in range(12):
            connection.execute(f"""INSERT INTO t SELECT 1000 + i, i FROM generate_series(1, 9) i;
                DELETE FROM t WHERE k % 17 = {step} AND k < 1000; SELECT compact_range_index('i')""")
            connection.execute("SELECT compact_range_index('i'); SELECT compact_range_index('i')")
            assert_right(connection)


def test_old_snapshot_agrees_with_plain_sql_on_keys_taken_from_the_default_partition(db):
    db.run(f"{PARTITIONED}; CREATE TABLE rest PARTITION OF t DEFAULT; INSERT INTO t VALUES (250, 1)")
    with db.connect() as connection:
        connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        db.run("DELETE FROM rest; CREATE TABLE later PARTITION OF t FOR VALUES FROM (200) TO (300)")
        both = (
            f"SELECT range_count('i', 200, 299), count(*) FROM {unindexed('t WHERE k BETWEEN 200 AND 299')}"
        )
        assert connection.execute(both).fetchone() == (0, 0)


def test_write_that_lost_its_triggers_on_the_way_is_over(db):
    with db.connect() as connection:
        connection.execute(f"""{PARTITIONED};
            CREATE FUNCTION detach() RETURNS trigger LANGUAGE plpgsql
              AS 'BEGIN ALTER TABLE t DETACH PARTITION low; RETURN NULL; END';
            CREATE TRIGGER z BEFORE INSERT ON low EXECUTE FUNCTION detach();
            CREATE CONSTRAINT TRIGGER late AFTER INSERT ON high INITIALLY DEFERRED
              FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()""")
        connection.execute("BEGIN; INSERT INTO low VALUES (1, 1); SELECT rebuild_range_index('i')")
        connection.execute("INSERT INTO t VALUES (150, 1)")
        assert_right(connection)
        connection.execute("ROLLBACK")
