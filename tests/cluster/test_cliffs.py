"""Ordinary events do not make queries or writes many times dearer. Work is counted here, never timed."""

import pytest
from expect import PARTITIONED, fallbacks, indexed, plain_count, value

PANEL = "SELECT array_agg(range_count('i', lo, lo + 49)) FROM generate_series(0, 150, 50) lo"
AS_IT_WAS = [50, 50, 50, 50]


@pytest.mark.parametrize(
    ("ddl", "counts"),
    [
        ("ALTER TABLE t ADD other int", AS_IT_WAS),
        ("ALTER TABLE t ADD other float8 DEFAULT random()", AS_IT_WAS),
        ("ALTER TABLE t ALTER v TYPE bigint", AS_IT_WAS),
        ("CREATE TABLE rest PARTITION OF t DEFAULT", AS_IT_WAS),
        ("DROP TABLE low", [0, 0, 50, 50]),
        ("ALTER TABLE t DETACH PARTITION high", [50, 50, 0, 0]),
        ("TRUNCATE t; INSERT INTO t VALUES (1, 1)", [1, 0, 0, 0]),
    ],
)
def test_statement_that_waited_behind_ddl(db, ddl, counts):
    db.run(PARTITIONED)
    with db.connect() as migration, db.connect() as reader, fallbacks(reader) as reasons:
        migration.execute(f"BEGIN; {ddl}")
        reader.pgconn.send_query(PANEL.encode())
        db.wait_for("SELECT true FROM pg_locks WHERE NOT granted AND relation = 't'::regclass")
        migration.execute("COMMIT")
        answer = reader.pgconn.get_result().get_value(0, 0).decode()
        assert reader.pgconn.get_result() is None
    assert (answer, reasons) == ("{" + ",".join(map(str, counts)) + "}", [])


@pytest.mark.parametrize(
    ("ddl", "counts", "fallen_back"),
    [
        ("ALTER TABLE t ADD other int; GRANT SELECT ON t TO pg_monitor", AS_IT_WAS, 0),
        ("VACUUM FULL t", AS_IT_WAS, 0),
        ("CREATE TABLE rest PARTITION OF t DEFAULT", AS_IT_WAS, 0),
        ("DROP TABLE low", [0, 0, 50, 50], 2),
        ("TRUNCATE low", [0, 0, 50, 50], 2),
        ("ALTER TABLE t DETACH PARTITION high", [50, 50, 0, 0], 2),
        ("ALTER TABLE t ADD other float8 DEFAULT random()", [0, 0, 0, 0], 4),
    ],
)
def test_older_snapshot_reads_only_the_ranges_that_changed(db, ddl, counts, fallen_back):
    db.run(PARTITIONED)
    with db.connect() as reader, fallbacks(reader) as reasons:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
        db.run(ddl)
        db.run("SELECT compact_range_index('i')")
        assert value(reader, PANEL) == counts
        assert len(reasons) == fallen_back
        assert plain_count(reader) == sum(counts)


def test_concurrent_detach_slows_only_its_own_range(db):
    db.run(PARTITIONED)
    with db.connect() as older, db.connect() as reader, fallbacks(reader) as reasons:
        older.execute("BEGIN; SELECT FROM t")
        with db.in_background("ALTER TABLE t DETACH PARTITION low CONCURRENTLY") as (_, detaching):
            db.wait_for("SELECT true FROM pg_inherits WHERE inhdetachpending")
            assert value(reader, PANEL) == [0, 0, 50, 50]
            older.execute("COMMIT")
            detaching.result()
    assert reasons == ["a partition in the range is being detached"] * 2


def test_repeated_arguments_cost_one_query(db):
    db.run(indexed(rows=1000))
    with db.connect() as reader, fallbacks(reader) as reasons:
        # Under a snapshot that is older than the index, each query shows itself by reading the table.
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
        db.run("SELECT rebuild_range_index('i')")
        # The count itself is not to ask the index.
        reader.execute("SET approx_range.enable_index = off")
        above = "SELECT count(*) FROM t WHERE v > approx_range_percentile('i', 1, {}, 0.99)"
        # The planner asks once too, for its estimate.
        assert (value(reader, above.format("1000")), len(reasons)) == (10, 2)
        assert (value(reader, above.format("100 + k % 2 * 100")), len(reasons)) == (852, 4)


def test_planner_charges_fixed_arguments_once(db):
    db.run(f"{indexed(rows=10_000)}; ANALYZE t")

    def cost(hi):
        query = f"EXPLAIN (FORMAT json) SELECT FROM t WHERE v > approx_range_median('i', 1, {hi})"
        return db.value(query)[0]["Plan"]["Total Cost"]

    assert cost("1000") * 100 < cost("k")


def test_subtransactions_keep_no_memory(db):
    with db.connect() as connection:
        connection.execute(f"{indexed()}; BEGIN")
        connection.execute("""
            DO $$ BEGIN FOR i IN 1..2000 LOOP
                BEGIN INSERT INTO t VALUES (i, i); EXCEPTION WHEN unique_violation THEN NULL; END;
            END LOOP; END $$
        """)
        kept = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'CurTransactionContext'"
        assert value(connection, kept) == 0
        assert value(connection, "SELECT range_count('i', NULL, NULL)") == 2100
