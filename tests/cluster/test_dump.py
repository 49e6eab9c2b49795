"""pg_dump and pg_restore bring back encodings and working indexes, with no manual step."""

import pytest
import sample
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
    assert target.value("SELECT count(*) FROM readings") == source.value("SELECT count(*) + 10 FROM readings")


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
