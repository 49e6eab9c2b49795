"""An index of the access method through a crash, on a standby or a subscriber, and through pg_upgrade."""

import os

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
    table,
)
from database import Database, wait_until
from expect import assert_right, fallbacks, raises, unindexed, value

COUNT = "SELECT range_count('i', NULL, NULL)"


def crash(db):
    db.cluster.stop("immediate")
    db.cluster.start()


@pytest.mark.parametrize("wal_level", ["minimal", "replica"])
@pytest.mark.parametrize("kind", ["", "UNLOGGED"])
def test_crash(private_db, wal_level, kind):
    db = private_db({"wal_level": wal_level, "max_wal_senders": 0, "wal_skip_threshold": 0})
    db.run(f"{table(kind=kind)}; {INDEX}; {rows(1, 9)}; SELECT compact_range_index('i'); {rows(1, 9)}")
    for _ in range(2):
        with db.connect() as unfinished:
            unfinished.execute(f"BEGIN; {rows(1, 50)}; SELECT compact_range_index('i')")
            db.run("CREATE TABLE flush (); DROP TABLE flush")
            crash(db)
            unfinished.close()
        with db.connect() as connection:
            assert_follows(connection)
            connection.execute("SELECT compact_range_index('i')")
            assert_follows(connection)


@pytest.mark.parametrize(
    "command",
    [
        f"CREATE INDEX CONCURRENTLY j ON t {ENTRIES}",
        "REINDEX INDEX CONCURRENTLY i",
        "DROP INDEX CONCURRENTLY i",
    ],
)
def test_crash_in_a_concurrent_command(private_db, command):
    db = private_db()
    db.run(f"{table()}; {INDEX}")
    with db.connect() as reader:
        reader.execute(f"BEGIN ISOLATION LEVEL REPEATABLE READ; {COUNT}")
        with db.in_background(command) as (pid, running):
            db.wait_for(f"SELECT true FROM pg_locks WHERE pid = {pid} AND NOT granted")
            db.run(rows(1, 9))
            crash(db)
            assert isinstance(running.exception(), psycopg.OperationalError)
        reader.close()
    with db.connect() as connection:
        left = value(connection, "SELECT index_name FROM range_indexes WHERE NOT valid")
        connection.execute(rows(1, 9))
        connection.execute(f"REINDEX INDEX {left}")
        assert_right(connection, left)
        assert_follows(connection)


@pytest.fixture
def primary(private_db):
    # Neither vacuum nor truncation then cancels a standby's query.
    db = private_db({"approx_range.max_workers": 0, "autovacuum": "off"})
    db.run(f"{table(50_000)}; {INDEX}; CREATE INDEX wide ON t USING approx_range (k, md5(k::text), v)")
    return db


def start_standby(primary, new_cluster, feedback):
    cluster = new_cluster()
    primary.cluster.run("pg_basebackup", "-D", cluster.data, "-R", "--checkpoint=fast", "--no-sync")
    cluster.start({"hot_standby_feedback": feedback, "wal_receiver_status_interval": 1})
    return Database(cluster)


def catch_up(primary, standby):
    position = primary.value("SELECT pg_current_wal_flush_lsn()")
    standby.wait_for(f"SELECT true WHERE pg_last_wal_replay_lsn() >= '{position}'")


def test_standby_follows_and_takes_over(primary, new_cluster):
    standby = start_standby(primary, new_cluster, "on")
    with standby.connect() as connection:
        for change in (
            "DELETE FROM t WHERE k > 300",
            "SELECT compact_range_index('i')",
            "REINDEX INDEX CONCURRENTLY i",
            f"TRUNCATE t; {rows(1, 200)}",
            f"CREATE UNLOGGED TABLE u (LIKE t INCLUDING ALL); CREATE INDEX ON t {WIDE_ENTRIES}",
        ):
            primary.run(change)
            catch_up(primary, standby)
            assert_right(connection)
        assert value(connection, "SELECT count(*) FROM range_indexes WHERE valid") == 3
        connection.execute("SELECT pg_promote()")
        assert_follows(connection)
        connection.execute("INSERT INTO u TABLE t")
        assert_planned(connection)


def test_standby_notices_pages_that_the_primary_has_used_again(private_db, new_cluster):
    primary = private_db({"approx_range.max_workers": 0, "autovacuum": "off"})
    primary.run("""CREATE TABLE t AS SELECT k, md5(k::text) COLLATE "C" AS v FROM generate_series(1, 50000) k;
                   CREATE INDEX i ON t USING approx_range (k, v range_select_ops)""")
    standby = start_standby(primary, new_cluster, "off")
    query = "SELECT approx_range_select('i', 777, 40000, 1, NULL::text)"
    with standby.connect() as reader:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        for number in range(8):
            primary.run(f"INSERT INTO t SELECT k, '{number}' FROM generate_series(1, 50000, 500) k")
            primary.run("SELECT compact_range_index('i')")
        catch_up(primary, standby)
        with fallbacks(reader) as reasons:
            assert value(reader, query) == value(
                reader, f"SELECT min(v) FROM {unindexed()} WHERE k BETWEEN 777 AND 40000"
            )
        assert "the primary has reused pages that this snapshot needs" in reasons


def test_subscriber(private_db):
    publisher, subscriber = private_db({"wal_level": "logical"}), private_db()
    publisher.run(
        f"{table()}; {INDEX}; ALTER TABLE t REPLICA IDENTITY FULL; CREATE PUBLICATION p FOR ALL TABLES"
    )
    subscriber.run(f"{partitioned(0)}; {INDEX}")
    subscriber.run("ALTER TABLE low REPLICA IDENTITY FULL; ALTER TABLE high REPLICA IDENTITY FULL")
    subscriber.run(f"CREATE SUBSCRIPTION s CONNECTION '{publisher.cluster.conninfo()}' PUBLICATION p")
    contents = "SELECT md5(string_agg(t::text, '' ORDER BY t::text)) FROM t"
    for change in (
        "SELECT",
        "UPDATE t SET k = k + 50, v = v + 1",
        "DELETE FROM t WHERE g = 1",
        f"TRUNCATE t; {rows(1, 150)}",
    ):
        publisher.run(change)
        wait_until(
            lambda: subscriber.value(contents) == publisher.value(contents), "the subscriber has caught up"
        )
        with subscriber.connect() as connection:
            assert_right(connection)


@pytest.mark.parametrize("create", [partitioned(), table(kind="UNLOGGED")])
def test_pg_upgrade(new_cluster, create):
    old, new = new_cluster(os.environ.get("OLD_PG_CONFIG")), new_cluster()
    for cluster in (old, new):
        cluster.initialize("--data-checksums")
    old.start({"fsync": "off"})
    Database(old).run(
        f"CREATE EXTENSION approx_range; {create}; {INDEX}; CREATE INDEX ON t {WIDE_ENTRIES}; {rows(90, 110)}"
    )
    pending = Database(old).pending_changes()
    old.stop()
    new.run("pg_upgrade", "-b", old.programs, "-B", new.programs, "-d", old.data, "-D", new.data)
    new.start({"fsync": "off"})
    assert Database(new).pending_changes() == pending > 0
    with Database(new).connect() as connection:
        assert_follows(connection)
        assert_planned(connection)


def test_damaged_page_is_an_error_until_reindex(private_db):
    db = private_db({"approx_range.max_workers": 0})
    db.run(f"{table(5000)}; {INDEX}")
    path = db.cluster.data / db.value("SELECT pg_relation_filepath('i')")
    has_checksums = db.value("SHOW data_checksums") == "on"
    db.cluster.stop()
    contents = bytearray(path.read_bytes())
    for page in range(8192, len(contents), 8192):
        contents[page + 100] ^= 0xFF
    path.write_bytes(contents)
    db.cluster.start()
    with db.connect() as connection:
        with raises("XX001"):
            connection.execute("SELECT approx_range_median('i', NULL, NULL)")
        assert has_checksums or value(connection, "SELECT verify_range_index('i')") is False
        connection.execute("DELETE FROM t WHERE k > 300; REINDEX INDEX i")
        assert_follows(connection)
