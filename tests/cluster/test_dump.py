"""pg_dump and pg_restore bring back encodings and working indexes, with no manual step."""

import pytest
import sample
from expect import assert_right, unindexed, value
from oracle import READINGS, assert_follows_writes, readings


@pytest.fixture
def source(new_database):
    database = new_database()
    sample.load(database)
    return database


def copy(source, target, dump_options, restore_options=()):
    cluster = source.cluster
    archive = cluster.directory / f"{source.name}.dump"
    cluster.run("pg_dump", "-d", source.name, "-f", archive, *dump_options)
    if "--format=plain" in dump_options:
        target.psql("-f", archive, *restore_options)
    else:
        cluster.run("pg_restore", "-d", target.name, "--exit-on-error", *restore_options, archive)


@pytest.mark.parametrize(
    ("dump_options", "restore_options"),
    [
        pytest.param(["--format=plain"], [], id="plain"),
        pytest.param(["--format=plain", "--rows-per-insert=500"], ["--single-transaction"], id="inserts"),
        pytest.param(["--format=custom"], [], id="custom"),
        pytest.param(["--format=directory", "--jobs=3"], ["--jobs=3"], id="parallel"),
    ],
)
def test_whole_database(source, new_database, dump_options, restore_options):
    target = new_database()
    copy(source, target, dump_options, restore_options)
    sample.assert_whole(target)


def test_restoring_over_the_original(source):
    copy(source, source, ["--format=custom"], ["--clean", "--if-exists"])
    sample.assert_whole(source)


def test_table_alone_gets_its_index(source, db):
    copy(source, db, ["--format=custom", "--table=readings"])
    assert_follows_writes(db)


def test_table_alone_is_writable_without_the_extension(source, new_database):
    target = new_database()
    dump = source.cluster.run("pg_dump", "-d", source.name, "--table=readings").stdout
    # The statements that make the triggers fail, as they would for any missing function.
    target.psql("-v", "ON_ERROR_STOP=0", stdin=dump)
    target.run(readings(20_001, 20_010))
    count = f"SELECT count(*) FROM {unindexed('readings')}"
    assert target.value(count) == source.value(count) + 10


def test_one_namespace_alone(source, db):
    copy(source, db, ["--format=custom", "--schema=library"])
    assert_follows_writes(db, sample.AUTHORS)
    assert_follows_writes(db, sample.PRICES)


def test_definitions_alone_are_writable(source, new_database):
    target = new_database()
    copy(source, target, ["--format=custom", "--schema-only"])
    assert target.value(f"SELECT range_count('{READINGS.name}', NULL, NULL)") == 0
    target.run(readings(1, 3000))
    assert_follows_writes(target)


def test_definitions_then_data(source, new_database):
    target = new_database()
    copy(source, target, ["--format=custom", "--schema-only"])
    copy(source, target, ["--format=custom", "--data-only"])
    sample.assert_whole(target)


PARTITIONED_WITH_TWO_INDEXES = """
    CREATE TABLE t (k int, v int, note text) PARTITION BY RANGE (k);
    CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (1000);
    CREATE TABLE high PARTITION OF t DEFAULT PARTITION BY HASH (v);
    CREATE TABLE even PARTITION OF high FOR VALUES WITH (modulus 2, remainder 0);
    CREATE UNLOGGED TABLE odd PARTITION OF high FOR VALUES WITH (modulus 2, remainder 1);
    INSERT INTO t SELECT i * 10, i % 37, i % 5 FROM generate_series(0, 399) AS i;
    CREATE INDEX i ON t USING approx_range (k, v range_select_ops) WITH (alpha = 0.0001);
    CREATE INDEX wide ON t USING approx_range (k, lower(note) range_group_ops) INCLUDE (v) WHERE v > 3;
    CREATE INDEX own ON low USING approx_range (v, note range_mode_ops);
    COMMENT ON INDEX wide IS 'noted'
"""
INDEXES = """SELECT ARRAY(SELECT ROW(definition, valid, rows, obj_description(index_name::regclass))::text
                          FROM range_indexes ORDER BY index_name)"""


@pytest.mark.parametrize(
    "options",
    [["--jobs=4"], ["--clean"], ["--clean", "--if-exists", "--jobs=4"], ["--clean", "--single-transaction"]],
    ids=" ".join,
)
def test_partitions_with_two_indexes(db, new_database, options):
    db.run(PARTITIONED_WITH_TWO_INDEXES)
    original = db.value(INDEXES)
    target = db if "--clean" in options else new_database()
    copy(db, target, ["--format=custom"], options)
    assert len(original) == 3
    assert target.value(INDEXES) == original
    with target.connect() as connection:
        connection.execute("UPDATE t SET k = k + 500, v = v + 1 WHERE k % 30 = 0")
        assert_right(connection)
        assert value(connection, "SELECT verify_range_index('wide') AND verify_range_index('own')")
