"""The indexes of a table share the log rows of small writes, and each takes every change exactly once."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from access_method import INDEX, rows, stored_rows, table
from database import Database, wait_until
from expect import assert_right, value

# The last has no change in most of the shared rows.
INDEXES = f"""{INDEX};
    CREATE INDEX j ON t USING approx_range (k, v range_select_ops);
    CREATE INDEX wide ON t USING approx_range (k, g range_group_ops, v range_select_ops, upper(note));
    CREATE INDEX rare ON t USING approx_range (k, v) WHERE k = 7"""
NO_COMPACTION = "SET approx_range.compact_threshold = 0"
COMPACT_ALL = "SELECT compact_range_index(index_name) FROM range_indexes"
# For each index a head and a log marker, and the table's trim mark.
ROWS_AT_REST = 2 * 4 + 1
BACKLOG = "SELECT sum(pending_changes) FROM range_indexes"


@pytest.fixture
def connection(db):
    db.run(f"ALTER DATABASE {db.name} {NO_COMPACTION}; {table()}; {INDEXES}")
    with db.connect() as connection:
        yield connection


def write(connection, key):
    """Three small changes."""
    connection.execute(rows(1000 + key, 1000 + key))
    connection.execute(f"UPDATE t SET v = v + 500, g = 7 WHERE k = {key}")
    connection.execute(f"DELETE FROM t WHERE k = {key + 100}")


def compact(connection, *indexes):
    for index in indexes:
        connection.execute(f"SELECT compact_range_index('{index}')")


def steps_at_commit(connection, statement):
    """Each writes a head. A session reports no counts in the middle of one message, so they add up."""
    heads = "SELECT pg_stat_get_xact_tuples_inserted('approx_range_storage.range_index_nodes'::regclass)"
    transaction = f"BEGIN; SET approx_range.compact_threshold = 1; {statement}; COMMIT"
    cursor = connection.execute(f"{heads}; {transaction}; {NO_COMPACTION}; {heads}")
    (before,) = cursor.fetchone()
    while cursor.nextset():
        pass
    return cursor.fetchone()[0] - before


def assert_all_right(connection):
    assert_right(connection, "j")
    assert value(connection, "SELECT bool_and(verify_range_index(index_name)) FROM range_indexes")


def test_one_row_serves_all_and_stays_until_all_have_it(db, connection):
    before = stored_rows(db)
    connection.execute("BEGIN")
    for key in range(5, 10):
        write(connection, key)
    connection.execute("COMMIT")
    for index in ("j", "rare", "i", "wide"):
        assert stored_rows(db) == before + 15
        assert_all_right(connection)
        compact(connection, index)
    assert stored_rows(db) == ROWS_AT_REST
    assert_all_right(connection)


@pytest.mark.parametrize("ending", ["COMMIT", "ROLLBACK"])
@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ"])
def test_transaction_that_writes_around_its_own_compaction(connection, level, ending):
    connection.execute(f"BEGIN ISOLATION LEVEL {level}")
    for key, step in enumerate(
        ["SAVEPOINT s", COMPACT_ALL, "ROLLBACK TO s", "SELECT compact_range_index('j')", "REINDEX INDEX i"], 5
    ):
        write(connection, key)
        connection.execute(step)
        assert_right(connection, "j", may_read_table=level != "READ COMMITTED")
    write(connection, 20)
    connection.execute(ending)
    for index in ("j", "i", "wide", "rare"):
        assert_all_right(connection)
        compact(connection, index)


def test_transactions_that_are_open_during_a_step(db, connection):
    """There are more of them than a scan looks up one by one."""
    with ExitStack() as stack:
        writers = [stack.enter_context(db.connect()) for _ in range(12)]
        for key, writer in enumerate(writers):
            writer.execute("BEGIN")
            write(writer, key)
            write(connection, 20 + key)
        for number in (10, 0, 11, 5):
            compact(connection, "j", "i" if number % 2 else "wide", "rare")
            writers.pop(min(number, len(writers) - 1)).execute("COMMIT")
            assert_all_right(connection)
        for writer in writers:
            writer.execute("PREPARE TRANSACTION 'p'")
            connection.execute(COMPACT_ALL)
            connection.execute("COMMIT PREPARED 'p'")
            assert_all_right(connection)
    connection.execute(COMPACT_ALL)
    assert stored_rows(db) == ROWS_AT_REST


def test_old_snapshot_keeps_the_rows_that_its_heads_lack(db, connection):
    """Even when its own transaction is the last to take them, and so may trim them."""
    write(connection, 7)
    with db.connect() as old:
        old.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        assert_right(old, "j")
        write(connection, 8)
        compact(connection, "i", "j", "rare")
        compact(old, "wide")
        count = "SELECT range_count('j', NULL, NULL), approx_range_select('j', NULL, NULL, 299, 0)"
        exact = "SELECT count(v), (array_agg(v ORDER BY v))[299] FROM (TABLE t OFFSET 0) AS unindexed"
        assert old.execute(count).fetchone() == old.execute(exact).fetchone()
        assert value(old, "SELECT range_count('j', 1007, 1008)") == 1
        old.execute("COMMIT")
    assert stored_rows(db) == ROWS_AT_REST
    assert_all_right(connection)


@pytest.mark.parametrize(
    "command",
    [
        "REINDEX INDEX j",
        "REINDEX TABLE CONCURRENTLY t",
        "DROP INDEX i",
        "DROP INDEX CONCURRENTLY i",
        "DROP INDEX i, wide, rare",
        "BEGIN; DROP INDEX j; ROLLBACK",
        "CREATE INDEX CONCURRENTLY ON t USING approx_range (k, g)",
        f"BEGIN; {rows(1, 1)}; TRUNCATE t; {rows(2, 2)}; COMMIT",
        f"BEGIN; {rows(1, 1)}; ALTER TABLE t ALTER v TYPE int; {rows(2, 2)}; COMMIT",
        "ALTER TABLE t ALTER note TYPE varchar(20), ALTER k TYPE int",
        "VACUUM FULL t",
        "ALTER TABLE t SET UNLOGGED",
        f"ALTER TABLE t SET UNLOGGED; {rows(1, 1)}; ALTER TABLE t SET LOGGED",
    ],
)
def test_ddl_with_rows_that_only_some_indexes_hold(db, connection, command):
    write(connection, 6)
    compact(connection, "j")
    write(connection, 7)
    compact(connection, "wide", "rare")
    connection.execute(command)
    assert_all_right(connection)
    write(connection, 8)
    assert_all_right(connection)
    connection.execute(COMPACT_ALL)
    assert_all_right(connection)
    assert stored_rows(db) <= 2 * value(connection, "SELECT count(*) FROM range_indexes") + 1
    connection.execute("DROP TABLE t")
    assert stored_rows(db) == 0


def test_invalid_index_holds_nothing_back(db, connection):
    write(connection, 7)
    connection.execute(
        "UPDATE pg_index SET indisvalid = false, indisready = false WHERE indexrelid = 'i'::regclass"
    )
    compact(connection, "j", "wide", "rare")
    assert stored_rows(db) == ROWS_AT_REST
    connection.execute("REINDEX INDEX i")
    assert_all_right(connection)


def test_commits_take_a_long_shared_log_in_parts(private_db):
    db = private_db({"approx_range.max_workers": 0, "approx_range.compact_threshold": 0})
    db.run(f"{table()}; {INDEXES}")
    with db.connect() as connection, db.connect() as slow:
        slow.execute(f"BEGIN; {rows(1, 1)}; {rows(2, 2)}")
        compact(connection, "j")
        connection.execute("""DO $$BEGIN FOR i IN 1..9000 LOOP
            INSERT INTO t VALUES (i, i % 101, 1); IF i % 300 = 0 THEN COMMIT; END IF; END LOOP; END$$""")
        slow.execute("COMMIT")
        assert value(connection, BACKLOG) > 3 * 9000

        def is_folded():
            backlog = value(connection, BACKLOG)
            steps = steps_at_commit(connection, rows(1, 1))
            # A commit takes steps while it has time. Each ends with the transaction of its 4,096th row.
            assert backlog - value(connection, BACKLOG) <= steps * (4096 + 300)
            assert value(connection, "SELECT bool_and(verify_range_index(index_name)) FROM range_indexes")
            return stored_rows(db) == ROWS_AT_REST

        wait_until(is_folded, "commits have folded the log")


def test_crash_and_standby(private_db, new_cluster):
    db = private_db({"approx_range.compact_threshold": 0})
    db.run(f"{table()}; {INDEXES}")
    replica = new_cluster()
    db.cluster.run("pg_basebackup", "-D", replica.data, "-R", "--checkpoint=fast", "--no-sync")
    replica.start({"hot_standby_feedback": "on"})
    with db.connect() as connection:
        write(connection, 6)
        compact(connection, "j", "rare")
        write(connection, 7)
        connection.execute(f"BEGIN; {rows(1, 1)}; {COMPACT_ALL}")
        db.run("CREATE TABLE flush ()")
        standby = Database(replica)
        standby.wait_for("SELECT true FROM pg_class WHERE relname = 'flush'")
        db.cluster.stop("immediate")
        connection.close()
    db.cluster.start()
    for node in (db, standby):
        with node.connect() as connection:
            assert_all_right(connection)
    db.run(COMPACT_ALL)
    assert stored_rows(db) == ROWS_AT_REST


def test_writers_readers_and_compaction_together(db):
    db.run(f"ALTER DATABASE {db.name} SET approx_range.compact_threshold = 20; {table()}; {INDEXES}")

    def work(number):
        rng = random.Random(number)
        with db.connect() as connection:
            for key in range(number, 100, 4):
                with connection.transaction(force_rollback=rng.random() < 0.2):
                    write(connection, key)
                compact(connection, rng.choice(["i", "j", "wide", "rare"]))
                assert_right(connection, "j")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    with db.connect() as connection:
        assert_all_right(connection)
