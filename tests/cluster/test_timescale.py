"""Indexes on TimescaleDB's hypertables. Skipped unless the server has it."""

import pytest
from database import Database, wait_until
from expect import INDEX, PREFER_INDEX, assert_right, assert_served, is_served, plain_count, raises, value

PREPARE = f"{PREFER_INDEX}; SET approx_range.compact_threshold = 0"
TABLE = "CREATE TABLE t (k timestamptz NOT NULL, v int, g int)"
CONVERT = "SELECT create_hypertable('t', by_range('k', interval '1 day'), migrate_data => true)"
COMPRESS = """ALTER TABLE t SET (timescaledb.compress, timescaledb.compress_segmentby = 'g');
              SELECT compress_chunk(chunk) FROM show_chunks('t') chunk"""
TRIM = "SELECT drop_chunks('t', older_than => timestamptz '2020-01-03')"
BUCKETS = """SELECT time_bucket({}), count(*), approx_range_median(v, 0)
             FROM t WHERE k > '2020-01-01 05:00' GROUP BY 1"""


def rows(first_hour, last_hour):
    return f"""INSERT INTO t SELECT timestamptz '2020-01-01' + i * interval '1 hour', i * 7 % 31, i % 3
               FROM generate_series({first_hour}, {last_hour}) i"""


def chunk(connection, number):
    return value(connection, f"SELECT show_chunks('t')::text ORDER BY 1 OFFSET {number} LIMIT 1")


@pytest.fixture
def connection(timescale_db):
    """Four days, of which the index was built with two."""
    with timescale_db.connect() as connection:
        for statement in (PREPARE, TABLE, CONVERT, rows(0, 47), INDEX, rows(48, 95)):
            connection.execute(statement)
        yield connection


def check(connection):
    assert_right(connection)
    assert_served(connection, BUCKETS.format("'7 hours', k"))
    assert value(connection, "SELECT rows FROM range_indexes") == plain_count(connection, "v")


def check_invalid(connection):
    with raises("55000"):
        connection.execute("SELECT range_count('i', NULL, NULL)")
    assert value(connection, "SELECT valid FROM range_indexes") is False
    connection.execute(rows(200, 201))
    connection.execute("SELECT rebuild_range_index('i')")
    check(connection)


STEPS = [
    "UPDATE t SET v = v + 1 WHERE g = 1",
    COMPRESS,
    rows(10, 130),
    "DELETE FROM t WHERE g = 2",
    "UPDATE t SET v = 5 WHERE v = 6",
    "INSERT INTO t SELECT k, 1, 1 FROM t WHERE v = 5",
    "SELECT rebuild_range_index('i')",
    TRIM,
    rows(20, 30),
    "SELECT decompress_chunk(chunk, true) FROM show_chunks('t') chunk",
    "ALTER TABLE t ADD other int; ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO t",
    "ALTER TABLE t SET (timescaledb.compress = false); ALTER TABLE t ALTER v TYPE bigint",
    "SELECT rename_range_index('i', 'j'); SELECT rename_range_index('j', 'i')",
    rows(300, 310),
    f"TRUNCATE t; {rows(0, 30)}",
    "SELECT compact_range_index('i')",
]


@pytest.mark.parametrize("in_one_transaction", [False, True])
def test_index_follows_chunks_and_compression(connection, in_one_transaction):
    if in_one_transaction:
        connection.execute("BEGIN")
    for step in STEPS:
        connection.execute(step)
        check(connection)
    connection.execute("SELECT drop_range_index('i')")
    assert value(connection, "SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'i\\_%'") == 0


def test_chunks_dropped_by_a_session_that_never_loads_the_library(timescale_db, connection):
    check(connection)
    size = value(connection, "SELECT bytes FROM range_indexes")
    timescale_db.run(TRIM)
    check(connection)
    timescale_db.run("SELECT range_count('i', NULL, NULL)")
    wait_until(lambda: timescale_db.pending_changes() == 0, "the worker has followed")
    assert value(connection, "SELECT bytes FROM range_indexes") < size
    check(connection)


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize(
    "statement",
    ["TRUNCATE {}", "DROP TABLE {}", "DELETE FROM {} WHERE g = 1", "INSERT INTO {0} SELECT * FROM {0}"],
)
def test_statements_that_name_a_chunk(connection, statement, is_compressed):
    if is_compressed:
        connection.execute(COMPRESS)
        check(connection)
    connection.execute(statement.format(chunk(connection, 2)))
    (check_invalid if is_compressed and statement.startswith("TRUNCATE") else check)(connection)
    connection.execute(rows(50, 60))
    check(connection)


def test_detached_chunk(connection):
    name = chunk(connection, 1)
    connection.execute(f"CALL detach_chunk('{name}')")
    connection.execute(f"INSERT INTO {name} VALUES ('2020-01-02 12:00', 1, 1)")
    check(connection)
    connection.execute(f"""CALL attach_chunk('t', '{name}', '{{"k": ["2020-01-02", "2020-01-03"]}}')""")
    check_invalid(connection)


@pytest.mark.parametrize(
    "statement",
    [
        "CALL merge_chunks('{0}', '{1}')",
        "CALL split_chunk('{1}')",
        f"SET session_replication_role = replica; {rows(400, 401)}; RESET session_replication_role",
    ],
)
def test_what_cannot_be_followed_makes_the_index_invalid(connection, statement):
    check(connection)
    connection.execute(statement.format(chunk(connection, 0), chunk(connection, 1)))
    check_invalid(connection)


def test_space_dimension(timescale_db):
    with timescale_db.connect() as connection:
        for statement in (PREPARE, TABLE, CONVERT, "SELECT add_dimension('t', by_hash('g', 3))", INDEX):
            connection.execute(statement)
        for step in (rows(0, 120), TRIM, rows(0, 3)):
            connection.execute(step)
            check(connection)
        connection.execute(f"TRUNCATE {chunk(connection, 0)}")
        check(connection)
        connection.execute(f"DROP TABLE {chunk(connection, 1)}")
        check_invalid(connection)


@pytest.mark.parametrize("has_rows", [False, True])
def test_indexed_table_becomes_a_hypertable(timescale_db, has_rows):
    with timescale_db.connect() as connection:
        for statement in (PREPARE, TABLE, INDEX, rows(0, 50 if has_rows else -1), CONVERT, rows(40, 90)):
            connection.execute(statement)
        (check_invalid if has_rows else check)(connection)


def test_writer_that_is_not_the_owner_makes_a_chunk(connection):
    connection.execute(f"GRANT INSERT ON t TO pg_monitor; SET ROLE pg_monitor; {rows(500, 530)}; RESET ROLE")
    check(connection)


def test_time_bucket(connection):
    connection.execute(f"{rows(2100, 2140)}; {rows(7140, 7170)}")
    for arguments in (
        "'1 month', k",
        "'5 hours', k, interval '10 min'",
        "'5 hours', k, timestamptz '2020-01-01 00:30'",
        "'1 day', k, 'Europe/Berlin'",
        "'1 hour', k, 'Europe/Berlin', \"offset\" => '30 min'",
    ):
        assert_served(connection, BUCKETS.format(arguments))
    assert not is_served(connection, "SELECT approx_range_median(v) FROM ONLY t")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_concurrent_build_and_a_dump(timescale_db, connection, is_compressed):
    connection.execute(f"SELECT drop_range_index('i'); {COMPRESS * is_compressed}")
    connection.execute("CALL create_range_index_concurrently('t', 'k', 'v', index_name => 'i')")
    connection.execute(rows(100, 130))
    check(connection)
    timescale_db.run("CREATE DATABASE restored")
    restored = Database(timescale_db.cluster, "restored")
    restored.run("CREATE EXTENSION timescaledb; SELECT timescaledb_pre_restore()")
    restored.psql("-f", "-", stdin=timescale_db.cluster.run("pg_dump", "postgres").stdout)
    restored.run("SELECT timescaledb_post_restore()")
    with restored.connect() as other:
        other.execute(PREPARE)
        other.execute(rows(90, 200))
        (check_invalid if is_compressed else check)(other)


@pytest.mark.parametrize(
    "afterwards",
    [
        "SELECT decompress_chunk(chunk) FROM show_chunks('t') chunk",
        f"{rows(0, 3)}; SELECT compress_chunk(chunk) FROM show_chunks('t') chunk",
    ],
)
def test_truncation_of_a_compressed_chunk_is_not_hidden(timescale_db, connection, afterwards):
    timescale_db.run(f"{COMPRESS}; TRUNCATE {chunk(connection, 0)}")
    timescale_db.run(afterwards)
    check_invalid(connection)


def test_rewriting_an_emptied_compressed_chunk_loses_nothing(connection):
    for step in (COMPRESS, "UPDATE t SET v = v + 1", "VACUUM FULL t"):
        connection.execute(step)
    check(connection)


@pytest.mark.parametrize("setting", ["enable_columnarscan", "enable_transparent_decompression"])
def test_build_reads_compressed_rows_under_any_setting(connection, setting):
    connection.execute(f"{COMPRESS}; SET timescaledb.{setting} = off; SELECT rebuild_range_index('i')")
    connection.execute(f"RESET timescaledb.{setting}")
    check(connection)


@pytest.mark.parametrize("maintenance", ["compact", "rebuild"])
def test_new_chunk_waits_for_no_maintenance(timescale_db, connection, maintenance):
    connection.execute(f"BEGIN; SELECT {maintenance}_range_index('i')")
    timescale_db.run(f"SET lock_timeout = '1min'; {rows(300, 301)}")
    connection.execute(f"{rows(400, 401)}; COMMIT")
    check(connection)


@pytest.mark.parametrize("key", ["PRIMARY KEY (k)", "UNIQUE (g, k)", "EXCLUDE (k WITH =)"])
def test_new_chunks_get_a_key_and_wait_for_no_maintenance(timescale_db, connection, key):
    connection.execute(f"ALTER TABLE t ADD {key}; GRANT INSERT ON t TO pg_monitor")
    connection.execute("BEGIN; SELECT compact_range_index('i')")
    timescale_db.run(f"SET lock_timeout = '1min'; SET ROLE pg_monitor; {rows(100, 170)}")
    connection.execute("COMMIT")
    check(connection)
    connection.execute(f"{rows(160, 200)} ON CONFLICT DO NOTHING")
    with connection.cursor().copy("COPY t FROM STDIN") as copy:
        copy.write("2021-01-01\t1\t1\n2021-02-01\t2\t2\n")
    check(connection)


def test_counting_compressed_chunks_keeps_no_lock_and_waits_for_none(timescale_db, connection):
    recent = "SELECT range_count('i', '2020-01-04', NULL)"
    connection.execute(f"{COMPRESS}; SET lock_timeout = '1min'")
    with timescale_db.connect() as other:
        other.execute(f"BEGIN; LOCK {chunk(connection, 0)}")
        assert value(connection, recent) == 24
    connection.execute("BEGIN")
    assert value(connection, recent) == 24
    timescale_db.run(f"SET lock_timeout = '1min'; {TRIM}")
    connection.execute("COMMIT")
    check(connection)


def test_compactor_waits_for_no_chunk(timescale_db, connection):
    """DROP TABLE locks the chunks before the hypertable, which the compactor holds."""
    connection.execute(f"CALL merge_chunks('{chunk(connection, 0)}', '{chunk(connection, 1)}')")
    with timescale_db.connect() as other:
        other.execute(f"BEGIN; LOCK {chunk(connection, 1)}")
        timescale_db.run(
            "CREATE TABLE u (k int, v int); SELECT create_range_index('u', 'k', 'v');"
            "SET approx_range.compact_threshold = 1; INSERT INTO u VALUES (1, 1)"
        )
        timescale_db.wait_for_compactor()
        timescale_db.wait_for_exit()
        other.execute("DROP TABLE t; COMMIT")


@pytest.mark.parametrize("maintenance", ["rebuild", "verify"])
def test_recompression_hides_no_rows_from_maintenance(timescale_db, connection, maintenance):
    connection.execute(f"""
        CREATE FUNCTION gate(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN true; END';
        SELECT drop_range_index('i'); {COMPRESS}; {rows(0, 95)};
        SELECT create_range_index('t', 'k', 'v', index_name => 'i', filter => 'gate(g)')
    """)
    connection.execute("SELECT pg_advisory_lock(1)")
    with timescale_db.in_background(f"SELECT {maintenance}_range_index('i')::text") as (_, call):
        timescale_db.wait_for("SELECT true FROM pg_stat_activity WHERE wait_event = 'advisory'")
        connection.execute(f"SELECT compress_chunk('{chunk(connection, 3)}')")
        connection.execute("SELECT pg_advisory_unlock(1)")
        assert call.result().fetchone() != ("false",)
    assert value(connection, "SELECT range_count('i', NULL, NULL)") == 2 * 96


@pytest.mark.parametrize("before", ["SELECT", f"{COMPRESS}; {rows(0, 95)}"], ids=["first", "again"])
def test_query_that_reads_the_table_sees_rows_compressed_since_its_snapshot(timescale_db, connection, before):
    connection.execute(f"SET timescaledb.compress_truncate_behaviour = truncate_disabled; {before}")
    connection.execute("SELECT pg_advisory_lock(1)")
    query = "SELECT range_count('i', NULL, NULL) FROM pg_advisory_lock(1)"
    with timescale_db.in_background(query) as (_, call):
        timescale_db.wait_for("SELECT true FROM pg_stat_activity WHERE wait_event = 'advisory'")
        # The query's snapshot is too old for the new index.
        connection.execute(f"{COMPRESS}; SELECT rebuild_range_index('i')")
        connection.execute("SELECT pg_advisory_unlock(1)")
        assert call.result().fetchone() == (plain_count(connection),)


def test_writer_makes_a_chunk_while_a_concurrent_build_waits_for_it(timescale_db, connection):
    connection.execute("SELECT drop_range_index('i')")
    connection.execute(f"BEGIN; {rows(1, 2)}")
    with timescale_db.in_background(
        "CALL create_range_index_concurrently('t', 'k', 'v', index_name => 'i')"
    ) as (_, call):
        timescale_db.wait_for("SELECT true FROM pg_stat_activity WHERE wait_event = 'virtualxid'")
        connection.execute(f"{rows(300, 301)}; COMMIT")
        call.result()
    check(connection)


@pytest.mark.parametrize(
    ("arguments", "may_turn_back"),
    [
        ("'3 months', k, interval '1 month'", True),
        ("'1 week', k, interval '1 day'", True),
        ("""'1 day', k, 'Europe/Berlin', "offset" => '1 month'""", True),
        ("'1 week', k, interval '30 hours'", False),
        ("""'1 day', k, 'Europe/Berlin', "offset" => '150 minutes'""", False),
    ],
)
def test_bucket_with_an_offset(connection, arguments, may_turn_back):
    connection.execute(f"""
        SET timezone = 'America/New_York'; SELECT set_chunk_time_interval('t', interval '100 days');
        {rows(96, 8000)}""")
    query = BUCKETS.format(arguments)
    assert is_served(connection, query)
    answer = sorted(connection.execute(query))
    # TimescaleDB's own plan takes every such bucket to rise with the key, and may repeat a group.
    connection.execute(
        f"SET approx_range.enable_index = off; SET timescaledb.enable_optimizations = {not may_turn_back}"
    )
    assert answer == sorted(connection.execute(query))


@pytest.mark.parametrize("setting", ["session_preload_libraries", "shared_preload_libraries"])
def test_library_that_is_loaded_before_timescaledb(timescale_db, connection, setting):
    libraries = "approx_range" if setting.startswith("session") else "approx_range, timescaledb"
    timescale_db.cluster.stop()
    timescale_db.cluster.start({setting: libraries})
    with timescale_db.connect() as later:
        later.execute(PREPARE)
        check(later)


def test_catalog_of_another_version_is_refused(timescale_db, connection):
    connection.execute("SET timescaledb.restoring = on")
    connection.execute("ALTER TABLE _timescaledb_catalog.compression_settings RENAME compress_relid TO other")
    with timescale_db.connect() as later:
        assert value(later, "SELECT valid FROM range_indexes") is False
        with raises("0A000"):
            later.execute("SELECT create_range_index('t', 'k', 'g')")
