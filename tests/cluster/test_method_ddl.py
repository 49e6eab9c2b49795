"""An index of the access method behaves as a B-tree does under DDL."""

import psycopg
import pytest
from access_method import (
    ENTRIES,
    INDEX,
    WIDE_ENTRIES,
    assert_follows,
    assert_planned,
    partitioned,
    rows,
    stored_rows,
    table,
)
from expect import PREFER_INDEX, assert_right, assert_served, fallbacks, plain_count, raises, unindexed, value

FILE = "SELECT pg_relation_filenode('i')"
TRIGGERS = "SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'RangeIndex%'"


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.prepare_threshold = None
        yield connection


def wait_until_blocked(db, pid):
    db.wait_for(f"SELECT true FROM pg_locks WHERE pid = {pid} AND NOT granted")


CHANGES = [
    "REINDEX INDEX i",
    "REINDEX TABLE t",
    f"TRUNCATE t; {rows(1, 50)}",
    "ALTER TABLE t ALTER v TYPE bigint",
    "ALTER TABLE t ALTER k TYPE numeric",
    "ALTER TABLE t ALTER v TYPE bigint USING v * 2",
    "ALTER TABLE t ALTER v TYPE bigint",  # Now it keeps the file.
    "ALTER TABLE t ADD other float8 DEFAULT random()",
    "ALTER TABLE t RENAME k TO j; ALTER TABLE t RENAME j TO k",
    "ALTER INDEX i RENAME TO j; ALTER INDEX j RENAME TO i",
    f"ALTER TABLE t DISABLE TRIGGER ALL; {rows(7, 9)}; ALTER TABLE t ENABLE TRIGGER ALL",
    f"SET session_replication_role = replica; {rows(7, 9)}; RESET session_replication_role",
    f"DROP INDEX i; {rows(7, 9)}; {INDEX}",
    "SELECT rebuild_range_index('i')",
    "SELECT compact_range_index('i')",
]


@pytest.mark.parametrize("create", [table(), table(kind="UNLOGGED"), table(kind="TEMP"), partitioned()])
@pytest.mark.parametrize("ending", ["autocommit", "COMMIT", "ROLLBACK", "savepoint"])
def test_changes_to_the_table(connection, create, ending):
    connection.execute(f"{create}; {INDEX}")
    for change in CHANGES:
        # PostgreSQL refuses these for a partitioned table.
        is_refused = "k TYPE" in change or (change.startswith("REINDEX") and ending != "autocommit")
        if "PARTITION" in create and is_refused:
            continue
        if ending != "autocommit":
            connection.execute(f"BEGIN; {rows(1, 3)}; SAVEPOINT s")
        connection.execute(change)
        assert_follows(connection)
        if ending == "savepoint":
            connection.execute("ROLLBACK TO s")
            assert_follows(connection)
        if ending != "autocommit":
            connection.execute("ROLLBACK" if ending == "ROLLBACK" else "COMMIT")
            assert_right(connection)


@pytest.mark.parametrize(
    "command",
    ["VACUUM FULL t", "CLUSTER t USING b", "ALTER TABLE t SET UNLOGGED", "REINDEX INDEX CONCURRENTLY i"],
)
def test_rewrites(db, connection, command):
    connection.execute(f"{table()}; {INDEX}; CREATE INDEX b ON t (v); {rows(1, 9)}")
    connection.execute(command)
    assert_follows(connection)
    connection.execute("DROP INDEX i")
    assert (stored_rows(db), value(connection, TRIGGERS)) == (0, 0)


def test_longer_varchar_keeps_the_file_and_the_pending_changes(db, connection):
    connection.execute(
        f"{table()}; CREATE INDEX i ON t USING approx_range (k, note range_mode_ops); {rows(1, 9)}"
    )
    file = value(connection, FILE)
    connection.execute(f"{rows(1, 4)}; ALTER TABLE t ALTER note TYPE varchar(20); {rows(1, 2)}")
    assert value(connection, FILE) == file
    assert value(connection, "SELECT range_count('i', NULL, NULL)") == 315
    assert value(connection, "SELECT verify_range_index('i')")
    connection.execute("DROP TABLE t")
    assert stored_rows(db) == 0


def test_included_column_that_changes_its_type_without_a_rewrite(connection):
    connection.execute(f"{table()}; CREATE INDEX i ON t USING approx_range (k, v) INCLUDE (note)")
    connection.execute(f"ALTER TABLE t ALTER note TYPE text; {rows(1, 2)}")
    assert value(connection, "SELECT verify_range_index('i')")


def test_options_take_effect_at_the_next_build(connection):
    connection.execute(
        f"{table()}; {INDEX} WITH (alpha = 0.01); ALTER INDEX i SET (alpha = 0.001, epsilon = 0.5)"
    )
    listed = "SELECT ARRAY[alpha, epsilon] FROM range_indexes"
    assert value(connection, listed) == [0.01, 0.1]
    connection.execute("REINDEX INDEX i")
    assert value(connection, listed) == [0.001, 0.5]


def test_temporary_table_that_is_emptied_at_commit(connection):
    connection.execute(f"{table(kind='TEMP', options='ON COMMIT DELETE ROWS')}; {INDEX}")
    for count in (20, 5000):
        connection.execute(f"BEGIN; {rows(1, count)}")
        assert value(connection, "SELECT range_count('i', NULL, NULL)") == plain_count(connection, "v")
        connection.execute("COMMIT")
        assert_right(connection)


def test_partitions_come_and_go(db, connection):
    connection.execute(f"{partitioned()}; CREATE INDEX wide ON t {WIDE_ENTRIES}; {INDEX}")
    for change in (
        f"CREATE TABLE rest PARTITION OF t DEFAULT; {rows(-20, -1)}; INSERT INTO t (v) VALUES (1)",
        "UPDATE t SET k = k + 70",
        "ALTER TABLE t DETACH PARTITION low; DELETE FROM low WHERE g = 1",
        "DELETE FROM rest WHERE k IS NULL; ALTER TABLE t ATTACH PARTITION low FOR VALUES FROM (0) TO (100)",
        "TRUNCATE high",
        "DROP TABLE rest",
    ):
        connection.execute(change)
        assert_planned(connection)
    assert_right(connection)
    assert value(connection, "SELECT array_agg(index_name ORDER BY 1) FROM range_indexes") in (
        ["wide", "i"],
        ["i", "wide"],
    )
    connection.execute("DROP TABLE t")
    assert stored_rows(db) == 0


def test_snapshot_from_before_a_concurrent_detach_keeps_the_partition(db, connection):
    connection.execute(f"{partitioned()}; {INDEX}")
    counts = f"SELECT count(v), range_count('i', NULL, NULL) FROM {unindexed()}"
    with db.connect() as reader:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        before = reader.execute(counts).fetchone()
        with db.in_background("ALTER TABLE t DETACH PARTITION low CONCURRENTLY") as (pid, detaching):
            wait_until_blocked(db, pid)
            assert reader.execute(counts).fetchone() == before
            by_sql, by_name = connection.execute(counts).fetchone()
            assert by_sql == by_name < before[0]
            reader.execute("COMMIT")
            detaching.result()


def test_partitioned_index_is_built_a_partition_at_a_time(connection):
    connection.execute(f"{partitioned()}; CREATE INDEX i ON ONLY t {ENTRIES}")
    for partition in ("low", "high"):
        assert value(connection, "SELECT valid FROM range_indexes WHERE index_name = 'i'") is False
        connection.execute(f"CREATE INDEX CONCURRENTLY {partition}_i ON {partition} {ENTRIES}")
        connection.execute(f"ALTER INDEX i ATTACH PARTITION {partition}_i")
    assert_follows(connection)


def test_children_by_inheritance(connection):
    connection.execute(f"""{table()}; CREATE TABLE child (more int) INHERITS (t); INSERT INTO child TABLE t;
                           CREATE INDEX ON t {WIDE_ENTRIES}; CREATE INDEX ON child {WIDE_ENTRIES}""")
    connection.execute("DELETE FROM t WHERE v % 4 = 0")
    assert_planned(connection)


def test_concurrent_build_takes_in_what_is_written_in_each_phase(db, connection):
    connection.execute(table())
    with db.connect() as early, db.connect() as late, db.connect() as reader:
        early.execute(f"BEGIN; {rows(1, 5)}")
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        with db.in_background(f"CREATE INDEX CONCURRENTLY i ON t {ENTRIES}") as (pid, building):
            phase = f"SELECT true FROM pg_stat_progress_create_index WHERE pid = {pid} AND phase = '{{}}'"
            wait_until_blocked(db, pid)
            late.execute("BEGIN; DELETE FROM t WHERE k = 20")
            early.execute("COMMIT")
            db.wait_for(phase.format("waiting for writers before validation"))
            late.execute(f"DELETE FROM t WHERE k = 21; {rows(6, 9)}")
            early.execute("DELETE FROM t WHERE k = 22")
            late.execute("COMMIT")
            db.wait_for(phase.format("waiting for old snapshots"))
            early.execute(f"DELETE FROM t WHERE k = 23; {rows(1000, 4000)}; DELETE FROM t WHERE k >= 1000")
            reader.execute("COMMIT")
            building.result()
    assert_follows(connection)


@pytest.mark.parametrize(
    "command", [f"CREATE INDEX CONCURRENTLY j ON t {ENTRIES}", "REINDEX INDEX CONCURRENTLY i"]
)
def test_cancelled_concurrent_build_leaves_an_invalid_index(db, connection, command):
    connection.execute(f"{table()}; {INDEX}")
    with db.connect() as reader:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        with db.in_background(command) as (pid, building):
            wait_until_blocked(db, pid)
            connection.execute(f"SELECT pg_cancel_backend({pid})")
            assert isinstance(building.exception(), psycopg.errors.QueryCanceled)
    assert_follows(connection)
    left = value(connection, "SELECT index_name FROM range_indexes WHERE NOT valid")
    connection.execute(rows(1000, 4000))
    db.wait_for_compactor()
    db.wait_for_exit()
    connection.execute(f"DROP INDEX CONCURRENTLY {left}")
    connection.execute("DROP INDEX CONCURRENTLY i")
    assert (stored_rows(db), value(connection, TRIGGERS)) == (0, 0)


def test_concurrent_drop_holds_up_no_writer(db, connection):
    connection.execute(f"{table()}; {INDEX}; SET lock_timeout = '30s'")
    with db.connect() as reader:
        reader.execute("BEGIN; SELECT range_count('i', NULL, NULL)")
        with db.in_background("DROP INDEX CONCURRENTLY i") as (pid, dropping):
            wait_until_blocked(db, pid)
            connection.execute(rows(1, 5))
            reader.execute("COMMIT")
            dropping.result()
    assert (stored_rows(db), value(connection, TRIGGERS)) == (0, 0)


def test_two_builds_at_once_share_one_set_of_triggers(db, connection):
    connection.execute(table())
    connection.execute(f"BEGIN; {INDEX}")
    with db.in_background(f"CREATE INDEX wide ON t {WIDE_ENTRIES}") as (pid, building):
        wait_until_blocked(db, pid)
        connection.execute("COMMIT")
        building.result()
    assert_follows(connection)
    assert_planned(connection)
    assert value(connection, TRIGGERS) == 3


def test_snapshot_from_before_the_build_reads_the_table(db, connection):
    connection.execute(table())
    with db.connect() as reader:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        connection.execute(f"DELETE FROM t WHERE k > 100; {INDEX}")
        with fallbacks(reader) as reasons:
            assert value(reader, "SELECT range_count('i', NULL, NULL)") == plain_count(reader, "v")
        assert "the index was built after the snapshot" in reasons


def test_disabling_its_trigger_makes_all_indexes_of_the_table_invalid(connection):
    connection.execute(f"{table()}; {INDEX}; CREATE INDEX wide ON t {WIDE_ENTRIES}")
    trigger = value(connection, "SELECT tgname FROM pg_trigger WHERE tgname LIKE 'RangeIndexTrigger_row%'")
    connection.execute(f'ALTER TABLE t DISABLE TRIGGER "{trigger}"; {rows(1, 9)}')
    connection.execute(f'ALTER TABLE t ENABLE ALWAYS TRIGGER "{trigger}"')
    with raises("55000"):
        connection.execute("SELECT range_count('i', NULL, NULL)")
    connection.execute("REINDEX INDEX i")
    assert_follows(connection)
    assert value(connection, "SELECT indisvalid FROM pg_index WHERE indexrelid = 'wide'::regclass") is False
    connection.execute("REINDEX INDEX wide")
    assert_planned(connection)


def test_query_inside_a_write_sees_the_rows_so_far(connection):
    connection.execute(f"""
        {partitioned()}; {INDEX}; ALTER TABLE t DETACH PARTITION low;
        CREATE FUNCTION agrees(index text, source text) RETURNS int LANGUAGE plpgsql AS $$
        DECLARE counted bigint;
        BEGIN
          EXECUTE format('SELECT count(v) FROM {unindexed("%s")}', source) INTO counted;
          ASSERT range_count(index, NULL, NULL) = counted;
          RETURN 1;
        END $$""")
    for index, source, key in (("i", "t", 150), ("low_k_v_v1_idx", "low", 50)):
        call = f"agrees('{index}', '{source}')"
        connection.execute(f"INSERT INTO {source} (k, v) SELECT {key}, {call} FROM generate_series(1, 3)")
        connection.execute(f"DELETE FROM {source} WHERE CASE k WHEN {key} THEN {call} = 1 END")


def test_use_is_counted(db, connection):
    connection.execute(f"{partitioned()}; {INDEX}")
    with db.connect() as user:
        user.execute(PREFER_INDEX)
        query = "SELECT approx_range_median(v, 0) FROM t WHERE k < 50"
        user.execute(f"EXPLAIN {query}")
        user.execute(query)
        user.execute("SELECT range_count('i', 0, 50)")
    db.wait_for("SELECT true FROM range_indexes WHERE scans = 2")
    assert value(connection, "SELECT idx_scan FROM pg_stat_user_indexes WHERE relname = 'high'") == 0


@pytest.mark.parametrize("create", [table(), partitioned()])
def test_legacy_index_is_replaced_beside_readers_and_writers(db, connection, create):
    connection.execute(f"""{create};
        SELECT create_range_index('t', 'k', 'v', group_column => 'g', filter => 'k > 2',
                                  index_name => 'old')""")
    definition = value(connection, "SELECT definition FROM range_indexes")
    concurrently = "" if "PARTITION" in create else "CONCURRENTLY"
    connection.execute(definition.replace("CREATE INDEX", f"CREATE INDEX {concurrently} fresh"))
    with db.connect() as writer:
        writer.execute(f"BEGIN; SELECT count(*) FROM t; {rows(1, 5000)}")
        with db.in_background("CALL drop_range_index_concurrently('old')") as (pid, dropping):
            wait_until_blocked(db, pid)
            connection.execute(f"SET lock_timeout = '30s'; {rows(1, 5)}")
            writer.execute(f"{rows(1, 5)}; COMMIT")
            dropping.result()
    connection.execute("ALTER INDEX fresh RENAME TO old")
    assert_planned(connection)
    assert value(connection, "SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'old%'") == 0
    connection.execute("DROP INDEX old")
    db.wait_for_exit()
    assert stored_rows(db) == 0


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("float8", "'{-0,-0,1}'"),
        ("numeric", "'{1.00,1.00,2}'"),
        ("interval", "'{1 mon,1 mon,40 days}'"),
    ],
)
def test_spelling_of_a_deleted_row_does_not_show(connection, kind, values):
    equal = {"float8": "0", "numeric": "1.0", "interval": "30 days"}[kind]
    connection.execute(f"""
        CREATE TABLE t (k int, v {kind}); INSERT INTO t VALUES (1, '{equal}');
        INSERT INTO t SELECT 2, unnest({values}::{kind}[]);
        CREATE INDEX ON t USING approx_range (k, v range_select_ops); {PREFER_INDEX}""")
    query = "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY v)::text FROM t WHERE k > 1"
    assert_served(connection, query)
    connection.execute("DELETE FROM t WHERE k = 1")
    assert_served(connection, query)
