"""CREATE INDEX on TimescaleDB's hypertables. Skipped unless the server has it."""

import pytest
from access_method import INDEX, stored_rows
from database import Database
from expect import assert_right, assert_served, plain_count, value
from test_timescale import BUCKETS, COMPRESS, CONVERT, PREPARE, TABLE, TRIM, chunk, rows

DECOMPRESS = "SELECT decompress_chunk(chunk, true) FROM show_chunks('t') chunk"


@pytest.fixture
def connection(timescale_db):
    """Four days, of which the index was built with two."""
    with timescale_db.connect() as connection:
        connection.prepare_threshold = None
        for statement in (PREPARE, TABLE, CONVERT, rows(0, 47), INDEX, rows(48, 95)):
            connection.execute(statement)
        yield connection


def check(connection, may_be_stale=False):
    if may_be_stale:
        assert_right(connection, may_read_table=True)
        connection.execute("SELECT compact_range_index('i')")
    assert_right(connection)
    assert_served(connection, BUCKETS.format("'7 hours', k"))
    assert connection.execute("SELECT index_name, rows FROM range_indexes").fetchall() == [
        ("i", plain_count(connection))
    ]


STEPS = [
    "UPDATE t SET v = v + 1 WHERE g = 1",
    COMPRESS,
    rows(10, 130),
    "DELETE FROM t WHERE g = 2",
    "UPDATE t SET v = 5 WHERE v = 6",
    "SELECT compress_chunk(chunk) FROM show_chunks('t') chunk",
    "SELECT rebuild_range_index('i')",
    f"DROP INDEX i; {INDEX}",
    f"""SET timescaledb.enable_direct_compress_insert = on; {rows(0, 300)};
        RESET timescaledb.enable_direct_compress_insert""",
    "REINDEX TABLE t",
    TRIM,
    rows(20, 30),
    DECOMPRESS,
    "ALTER TABLE t ADD other int; ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO t",
    "ALTER TABLE t SET (timescaledb.compress = false); ALTER TABLE t ALTER v TYPE bigint",
    "ALTER INDEX i RENAME TO j; ALTER INDEX j RENAME TO i",
    f"SET session_replication_role = replica; {rows(400, 401)}; RESET session_replication_role",
    f"TRUNCATE t; {rows(0, 30)}",
    "SELECT compact_range_index('i')",
]


def test_index_follows_chunks_and_compression(timescale_db, connection):
    for step in STEPS:
        connection.execute(step)
        check(connection, may_be_stale=step == DECOMPRESS)
    connection.execute("DROP TABLE t")
    assert stored_rows(timescale_db) == 0


def test_all_of_that_in_one_transaction(connection):
    with connection.transaction():
        for step in STEPS:
            connection.execute(step)
            assert_right(connection, may_read_table=True)
    check(connection)


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize(
    "statement",
    [
        "TRUNCATE {0}",
        "DELETE FROM {0} WHERE g = 1",
        "DELETE FROM {0}",
        "INSERT INTO {0} SELECT * FROM {0}",
        "VACUUM FULL {0}",
        "VACUUM FULL t",
        "CALL merge_chunks('{0}', '{1}')",
        "CALL split_chunk('{1}')",
        "DROP TABLE {1}",
    ],
)
def test_statements_that_name_a_chunk(connection, statement, is_compressed):
    connection.execute(COMPRESS * is_compressed)
    connection.execute(statement.format(chunk(connection, 0), chunk(connection, 1)))
    check(connection, may_be_stale=is_compressed or "_chunk" in statement)
    connection.execute(rows(0, 95))
    check(connection)


def test_chunk_is_detached_and_attached(connection):
    name = chunk(connection, 1)
    connection.execute(f"CALL detach_chunk('{name}')")
    connection.execute(f"DELETE FROM {name} WHERE g = 1")
    assert_right(connection)
    connection.execute(f"""CALL attach_chunk('t', '{name}', '{{"k": ["2020-01-02", "2020-01-03"]}}')""")
    connection.execute(rows(0, 95))
    check(connection, may_be_stale=True)


def test_compression_that_merges_chunks(connection):
    connection.execute("""ALTER TABLE t SET (timescaledb.compress, timescaledb.compress_orderby = 'k',
                                             timescaledb.compress_chunk_time_interval = '2 days')""")
    for name in connection.execute("SELECT show_chunks('t')::text ORDER BY 1").fetchall():
        connection.execute(f"SELECT compress_chunk('{name[0]}')")
        check(connection, may_be_stale=True)
    assert value(connection, "SELECT count(*) FROM show_chunks('t')") < 4


def test_indexed_table_becomes_a_hypertable_with_a_space_dimension(timescale_db):
    with timescale_db.connect() as connection:
        for statement in (
            PREPARE,
            TABLE,
            INDEX,
            CONVERT,
            "SELECT add_dimension('t', by_hash('g', 2))",
            rows(0, 95),
        ):
            connection.execute(statement)
        check(connection)
        connection.execute(f"DROP TABLE {chunk(connection, 2)}")
        check(connection)


def test_rows_move_into_chunks(timescale_db):
    with timescale_db.connect() as connection:
        for statement in (PREPARE, TABLE, rows(0, 47), INDEX, CONVERT, rows(40, 95)):
            connection.execute(statement)
        check(connection)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_dump(timescale_db, connection, is_compressed):
    connection.execute(COMPRESS * is_compressed)
    timescale_db.run("CREATE DATABASE restored")
    restored = Database(timescale_db.cluster, "restored")
    restored.run("CREATE EXTENSION timescaledb; SELECT timescaledb_pre_restore()")
    restored.psql("-f", "-", stdin=timescale_db.cluster.run("pg_dump", "postgres").stdout)
    restored.run("SELECT timescaledb_post_restore()")
    with restored.connect() as other:
        other.execute(PREPARE)
        other.execute(rows(90, 200))
        check(other, may_be_stale=is_compressed)


def test_compactor_fills_a_stale_index_again(timescale_db, connection):
    connection.execute(COMPRESS)
    connection.execute(f"TRUNCATE {chunk(connection, 0)}")
    with timescale_db.connect() as reader:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        timescale_db.wait_for("SELECT true FROM range_indexes WHERE rows = 72")
        check(connection)
        assert value(reader, "SELECT range_count('i', NULL, NULL)") == 72


def test_fixtures_that_switch_all_triggers(connection):
    connection.execute("ALTER TABLE t DISABLE TRIGGER ALL; DELETE FROM t WHERE g = 1")
    connection.execute(f"{rows(0, 120)}; ALTER TABLE t ENABLE TRIGGER ALL")
    check(connection)


@pytest.mark.parametrize("condition", ["NOT (g > 1 + 1)", "true", "(g = 1 AND v > 0) OR (g = 1 AND v < -5)"])
def test_definition_that_chunks_get_in_a_simpler_form(connection, condition):
    connection.execute(f"CREATE INDEX j ON t USING approx_range (k, (v::float8 > 1)) WHERE {condition}")
    connection.execute(rows(96, 130))
    assert value(connection, "SELECT verify_range_index('j') AND bool_and(valid) FROM range_indexes")
    assert_served(connection, f"SELECT count(*) FILTER (WHERE v::float8 > 1) FROM t WHERE {condition}")
