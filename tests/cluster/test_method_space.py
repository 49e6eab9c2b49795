"""An index's file is used again as it churns, and shrinks when it has grown too large."""

from access_method import INDEX, rows, table
from expect import assert_right, unindexed, value

SIZE = "SELECT pg_relation_size('i')"
LIVE = "SELECT bytes FROM range_indexes"
WIDE = "CREATE INDEX i ON t USING approx_range (k, v range_select_ops, md5(k::text))"
HAS_SHRUNK = f"SELECT true FROM range_indexes WHERE ({SIZE}) <= 1.25 * bytes + 262144 AND pending_changes = 0"


def churn(connection, rounds):
    for number in range(rounds):
        connection.execute(f"UPDATE t SET v = v + 1 WHERE k % 1000 = {number}")
        connection.execute("SELECT compact_range_index('i')")


def test_pages_are_used_again_while_writes_go_on(private_db):
    with private_db({"approx_range.max_workers": 0, "autovacuum": "off"}).connect() as connection:
        connection.execute(f"{table(50_000)}; {WIDE}")
        churn(connection, 12)
        settled = value(connection, SIZE)
        churn(connection, 12)
        assert value(connection, SIZE) <= 1.2 * settled < 12 * value(connection, LIVE)
        assert value(connection, "SELECT verify_range_index('i')")


def test_old_snapshot_keeps_its_pages_and_then_the_file_shrinks(private_db):
    db = private_db()
    with db.connect() as connection, db.connect() as reader:
        connection.execute(f"{table(50_000)}; {WIDE}")
        query = "SELECT percentile_disc('{0.1,0.5,0.9}'::float8[]) WITHIN GROUP (ORDER BY v) FROM t"
        before = value(connection, query.replace("FROM t", f"FROM {unindexed()}"))
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        connection.execute("UPDATE t SET v = v * 2")
        churn(connection, 10)
        assert value(connection, SIZE) > 8 * value(connection, LIVE)
        assert value(reader, query) == before
        reader.execute("COMMIT")
        db.wait_for(HAS_SHRUNK)
        assert value(connection, "SELECT verify_range_index('i')")


def test_file_shrinks_after_most_rows_are_deleted(private_db):
    db = private_db()
    with db.connect() as connection:
        connection.execute(f"{table(200_000)}; {INDEX}")
        built = value(connection, SIZE)
        connection.execute("DELETE FROM t WHERE k > 300")
        db.wait_for(HAS_SHRUNK)
        assert value(connection, SIZE) < built / 4
        connection.execute(rows(1, 50))
        assert_right(connection)


def test_step_that_is_rolled_back_loses_no_page(private_db):
    with private_db({"approx_range.max_workers": 0, "autovacuum": "off"}).connect() as connection:
        connection.execute(f"{table(50_000)}; {WIDE}")
        for _ in range(4):
            churn(connection, 2)
            with connection.transaction(force_rollback=True):
                churn(connection, 3)
                assert value(connection, "SELECT verify_range_index('i')")
            assert value(connection, "SELECT verify_range_index('i')")
