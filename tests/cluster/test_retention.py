"""A partition that has its keys to itself leaves the index unread. Rows that get those keys later count."""

import pytest
from database import wait_until
from expect import PREFER_INDEX, assert_right, assert_served, plain_count, value

TABLE = """
    SET approx_range.compact_threshold = 0;
    CREATE TABLE t (k {key}, v int, g int) PARTITION BY RANGE (k);
    CREATE TABLE low PARTITION OF t FOR VALUES FROM (MINVALUE) TO ('200');
    CREATE TABLE middle PARTITION OF t FOR VALUES FROM ('200') TO ('300') PARTITION BY HASH (g);
    CREATE TABLE even PARTITION OF middle FOR VALUES WITH (modulus 2, remainder 0);
    CREATE TABLE odd PARTITION OF middle FOR VALUES WITH (modulus 2, remainder 1);
    CREATE TABLE high PARTITION OF t FOR VALUES FROM ('300') TO ('400');
    CREATE TABLE rest PARTITION OF t DEFAULT;
    INSERT INTO t SELECT i, i % 50, i % 3 FROM generate_series(100, 420) i;
    INSERT INTO t VALUES (NULL, NULL, 1);
    SELECT create_range_index('t', 'k', 'v', index_name => 'i');
    SELECT create_range_index('t', 'k', 'v', index_name => 'grouped', group_columns => '{{g}}');
"""
WRITE = "INSERT INTO t SELECT i, NULLIF(i % 7, 3), NULLIF(i % 4, 3) FROM generate_series(100, 420, 10) i"
BY_GROUP = "SELECT g, count(*), approx_range_median(v, 0), approx_range_top_counts(v, 2, 0) FROM t GROUP BY 1"
REMOVALS = [
    "DROP TABLE low",
    "DROP TABLE middle, even, high",
    "TRUNCATE middle",
    "TRUNCATE even, middle, low",
    "ALTER TABLE t DETACH PARTITION middle",
]


def check(connection):
    connection.execute(PREFER_INDEX)
    assert_right(connection)
    assert_served(connection, BY_GROUP)
    assert value(connection, "SELECT verify_range_index('grouped')")
    counted = "SELECT rows FROM range_indexes WHERE index_name = 'i'"
    assert value(connection, counted) == plain_count(connection, "v")


def pending(connection):
    return value(connection, "SELECT pending_changes FROM range_indexes WHERE index_name = 'i'")


@pytest.mark.parametrize("key", ["int", "numeric", "text"])
@pytest.mark.parametrize("removal", REMOVALS[:3] + REMOVALS[4:])
def test_no_row_is_logged(db, key, removal):
    with db.connect() as connection:
        connection.execute(TABLE.format(key=key))
        connection.execute(removal)
        assert pending(connection) == 0
        check(connection)
        connection.execute("SELECT compact_range_index(index_name) FROM range_indexes")
        check(connection)


@pytest.mark.parametrize("in_one_transaction", [False, True])
@pytest.mark.parametrize("removal", REMOVALS)
def test_writes_before_and_after(db, removal, in_one_transaction):
    with db.connect() as connection:
        connection.execute(TABLE.format(key="int"))
        connection.execute(WRITE)
        if in_one_transaction:
            connection.execute("BEGIN")
        for step in (WRITE, "DELETE FROM t WHERE k % 9 = 0", removal, WRITE, "TRUNCATE rest", WRITE):
            connection.execute(step)
            check(connection)
        if in_one_transaction:
            connection.execute("COMMIT")
        connection.execute(f"SET approx_range.compact_threshold = 1; {WRITE}")
        wait_until(lambda: db.pending_changes() == 0, "the log is empty")
        check(connection)


def test_writer_that_began_earlier_writes_the_keys_later(db):
    with db.connect() as connection, db.connect() as writer:
        connection.execute(TABLE.format(key="int"))
        writer.execute("BEGIN; INSERT INTO t VALUES (350, 1, 1)")
        connection.execute("TRUNCATE low")
        writer.execute("INSERT INTO t VALUES (150, 1, 1); COMMIT")
        check(connection)


def test_rolled_back_removal_removes_nothing(db):
    with db.connect() as connection:
        connection.execute(TABLE.format(key="int"))
        connection.execute(f"BEGIN; {WRITE}; SAVEPOINT s; TRUNCATE low; ROLLBACK TO s; COMMIT")
        connection.execute("BEGIN; DROP TABLE high; ROLLBACK")
        check(connection)


def test_buckets_step_over_the_keys(db):
    with db.connect() as connection:
        connection.execute(TABLE.format(key="int"))
        connection.execute("DROP TABLE middle; INSERT INTO t VALUES (250, 1, 1)")
        connection.execute(PREFER_INDEX)
        assert_served(connection, "SELECT k / 70, count(*), approx_range_median(v, 0) FROM t GROUP BY 1")


def test_worker_gives_the_space_back(db):
    with db.connect() as connection:
        connection.execute(TABLE.format(key="int"))
        connection.execute("INSERT INTO t SELECT -i, i, i % 900 FROM generate_series(1, 200000) i")
        connection.execute("SELECT compact_range_index(index_name) FROM range_indexes")
        db.run("DROP TABLE low")
        wait_until(lambda: value(connection, "SELECT max(bytes) < 50000 FROM range_indexes"), "they shrink")
        check(connection)


def test_pg_partman(db):
    if not db.offers("pg_partman"):
        pytest.skip("the server has no pg_partman")
    with db.connect() as connection:
        connection.execute("""
            SET approx_range.compact_threshold = 0; CREATE EXTENSION pg_partman;
            CREATE TABLE t (k timestamptz NOT NULL, v int) PARTITION BY RANGE (k)""")
        is_old = value(connection, "SELECT extversion < '5' FROM pg_extension WHERE extname = 'pg_partman'")
        connection.execute(f"""
            SELECT create_parent('public.t', 'k', {"'native', 'daily'" if is_old else "'1 day'"});
            INSERT INTO t SELECT now() - i * interval '10 min', i FROM generate_series(1, 550) i;
            SELECT create_range_index('t', 'k', 'v', index_name => 'i');
            UPDATE part_config SET retention = '1 day', retention_keep_table = false, premake = 8""")
        connection.execute("CALL run_maintenance_proc()")
        assert plain_count(connection) < 300
        assert pending(connection) == 0
        connection.execute("INSERT INTO t VALUES (now() + interval '6 days', 1)")
        assert_right(connection)
