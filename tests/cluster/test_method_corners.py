"""Where PostgreSQL's commands on an index of CREATE INDEX need more of us than a build."""

import pytest
from expect import assert_right, raises, value

TABLE = "CREATE TABLE t (k int, v int); INSERT INTO t SELECT i, i FROM generate_series(0, 99) AS i"
INDEX = "CREATE INDEX i ON t USING approx_range (k, v range_select_ops)"
UNLOGGED_IDS = "SELECT count(DISTINCT index_id) FROM approx_range_storage.range_index_unlogged_nodes"


@pytest.mark.parametrize("rest", ["(k, (100 / v))", "(k, v) WHERE 100 / v > 0"])
def test_row_that_fails_a_concurrent_build_can_be_deleted(db, rest):
    db.run(TABLE)
    with db.connect() as connection:
        with raises("22012"):
            connection.execute(f"CREATE INDEX CONCURRENTLY i ON t USING approx_range {rest}")
        connection.execute("DELETE FROM t WHERE v = 0")
        connection.execute("REINDEX INDEX CONCURRENTLY i")
        assert value(connection, "SELECT verify_range_index('i')")


def test_compaction_follows_an_index_that_is_replaced_while_it_waits(db):
    db.run(f"{TABLE}; {INDEX}")
    is_blocked = "SELECT 1 WHERE cardinality(pg_blocking_pids({})) > 0".format
    with db.connect() as old_snapshot, db.connect() as first:
        old_snapshot.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        with db.in_background("REINDEX INDEX CONCURRENTLY i") as (reindexer, reindexing):
            db.wait_for(is_blocked(reindexer))
            first.execute("BEGIN; SELECT compact_range_index('i')")
            with db.in_background("SELECT compact_range_index('i')") as (second, compacting):
                db.wait_for(is_blocked(second))
                old_snapshot.execute("COMMIT")
                db.wait_for("SELECT 1 FROM pg_class WHERE relname = 'i_ccold'")
                first.execute("COMMIT")
                compacting.result()
            reindexing.result()
        assert value(first, "SELECT verify_range_index('i')")


def test_temporary_indexes_of_past_sessions_do_not_pile_up(db):
    for _ in range(3):
        with db.connect() as connection:
            connection.execute(f"{TABLE.replace('TABLE', 'TEMPORARY TABLE')}; {INDEX}")
            assert value(connection, UNLOGGED_IDS) == 1
        db.wait_for("SELECT 1 WHERE NOT EXISTS (SELECT FROM pg_class WHERE relname = 'i')")


def test_session_does_not_wait_for_one_that_erases_its_former_index(db):
    temporary = "CREATE TEMPORARY TABLE t ON COMMIT DROP AS SELECT 1 AS k, 1 AS v"
    with db.connect() as first, db.connect() as second:
        first.execute(f"SET lock_timeout = '10s'; {temporary}; {INDEX}")
        second.execute(f"BEGIN; {temporary}; {INDEX}")
        assert value(first, "SELECT 1") == 1


def test_view_does_not_wait_for_a_temporary_table_of_another_session(db):
    with db.connect() as owner, db.connect() as monitor:
        owner.execute(f"{TABLE.replace('TABLE', 'TEMPORARY TABLE')}; {INDEX}")
        owner.execute("BEGIN; TRUNCATE t")
        monitor.execute("SET lock_timeout = '10s'")
        assert value(monitor, "SELECT count(*) FROM range_indexes") == 0


def test_drop_that_was_rolled_back_is_forgotten(db):
    """It would take a later change of type for its own, and rebuild the index at some commit."""
    db.run(f"{TABLE}; {INDEX}; CREATE TABLE other ()")
    file = "SELECT pg_relation_filenode('i')"
    with db.connect() as connection:
        connection.execute("""
            CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
            BEGIN; SAVEPOINT s; CREATE EVENT TRIGGER refuse ON sql_drop EXECUTE FUNCTION refuse()""")
        with raises("P0001"):
            connection.execute("DROP INDEX i")
        connection.execute("ROLLBACK TO s; COMMIT")
        before = db.value(file)
        db.run("ALTER TABLE t ALTER v TYPE int")
        connection.execute("SELECT")
        assert db.value(file) == before
        assert_right(connection)


def test_included_column_follows_its_collation(db):
    """PostgreSQL hands the file to the new index, since a B-tree does not order such a column."""
    if not db.has_icu():
        pytest.skip("the server has no ICU")
    db.run("""
        CREATE COLLATION by_letter (provider = icu, locale = 'en');
        CREATE COLLATION by_number (provider = icu, locale = 'en-u-kn-true');
        CREATE TABLE t (k int, v text COLLATE by_letter);
        INSERT INTO t SELECT i, i % 200 FROM generate_series(1, 20000) AS i;
        CREATE INDEX i ON t USING approx_range (k) INCLUDE (v);
        ALTER TABLE t ALTER v TYPE text COLLATE by_number
    """)
    assert db.value("SELECT verify_range_index('i')")


def test_partition_with_looser_options_keeps_the_guarantee_of_its_parent(db):
    db.run(f"""
        CREATE TABLE t (k int, v int) PARTITION BY RANGE (k);
        CREATE TABLE part PARTITION OF t DEFAULT;
        INSERT INTO t SELECT i, i * 7919 % 100000 FROM generate_series(0, 99999) AS i;
        CREATE INDEX ON part USING approx_range (k, v range_select_ops) WITH (alpha = 0.4);
        {INDEX}
    """)
    alpha = db.value("SELECT alpha FROM range_indexes")
    for fraction in (0.1, 0.37, 0.5, 0.83):
        answer = db.value(f"SELECT approx_range_percentile('i', NULL, NULL, {fraction}::float8)")
        assert abs(answer + 1 - fraction * 100000) <= alpha * 100000


def test_partitioned_table_without_partitions_refuses_a_type_that_its_index_cannot_take(db):
    db.run(f"CREATE TABLE t (k int, v int) PARTITION BY RANGE (k); {INDEX}")
    with raises("42804"):
        db.run("ALTER TABLE t ALTER v TYPE json USING to_json(v)")


@pytest.mark.parametrize("on_commit", ["PRESERVE ROWS", "DELETE ROWS"])
def test_frozen_rows_of_a_temporary_table_are_not_taken_for_lost_ones(db, on_commit):
    with db.connect() as connection:
        connection.execute(f"CREATE TEMPORARY TABLE t (k int, v int) ON COMMIT {on_commit}; {INDEX}")
        connection.execute("BEGIN; TRUNCATE t")
        with connection.cursor().copy("COPY t FROM STDIN (FREEZE)") as copy:
            copy.write_row((1, 1))
        assert_right(connection, may_read_table=True)
        connection.execute("COMMIT")
        assert_right(connection)


@pytest.mark.parametrize("is_prepared", [False, True])
@pytest.mark.parametrize("command", ["REINDEX INDEX i", "ALTER TABLE whole ATTACH PARTITION t DEFAULT"])
def test_deferred_triggers_do_not_stop_a_build(db, command, is_prepared):
    db.run(f"""
        {TABLE}; {INDEX};
        ALTER TABLE t ADD UNIQUE (k), ADD FOREIGN KEY (v) REFERENCES t (k) INITIALLY DEFERRED;
        CREATE TABLE whole (k int, v int) PARTITION BY RANGE (k);
        CREATE INDEX wide ON whole USING approx_range (v, k)
    """)
    with db.connect() as connection:
        connection.execute("BEGIN; INSERT INTO t VALUES (100, 1)")
        connection.execute(command, prepare=is_prepared)
        connection.execute("COMMIT")
        assert_right(connection)
        assert value(connection, "SELECT verify_range_index('wide')")


def test_build_inside_a_write_is_refused(db):
    """The triggers that are yet to fire would take its rows out a second time."""
    db.run(f"{TABLE}; {INDEX}; CREATE FUNCTION rebuild() RETURNS void LANGUAGE sql AS 'REINDEX INDEX i'")
    with raises("55006"):
        db.run("DELETE FROM t RETURNING rebuild()")


@pytest.mark.parametrize("rest", ["(k, (v IS NOT NULL))", "(k) WHERE v IS NOT NULL"])
def test_new_attribute_of_a_column_that_is_no_entry_makes_the_index_invalid(db, rest):
    """A row is not null only if none of its attributes is."""
    with db.connect() as connection:
        connection.execute(f"""
            CREATE TYPE pair AS (a int, b int);
            CREATE TABLE t AS SELECT 1 AS k, (1, 1)::pair AS v;
            CREATE INDEX i ON t USING approx_range {rest}
        """)
        assert value(connection, "SELECT valid FROM range_indexes")
        db.run("ALTER TYPE pair ADD ATTRIBUTE c int")
        assert not value(connection, "SELECT valid FROM range_indexes")
        connection.execute("REINDEX INDEX i")
        assert value(connection, "SELECT verify_range_index('i')")
