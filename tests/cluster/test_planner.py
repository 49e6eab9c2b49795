"""Plans that use an index give what the ordinary plan gives, and say what they did."""

import pytest
from expect import INDEX, PARTITIONED, PREFER_INDEX, assert_served, indexed, is_served, plan, raises, value

MEDIAN = "SELECT approx_range_median(v, 0) FROM t"


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute(PREFER_INDEX)
        yield connection


def test_first_query_of_a_session_names_its_index_and_conditions(db):
    db.run(f"{indexed(rows=20_000)}; ANALYZE t")
    with db.connect() as connection:
        explained = plan(
            connection, "SELECT approx_range_median(v) FROM t WHERE 5 < k AND k <= (SELECT 19000)"
        )
        assert "Custom Scan (RangeIndexAggregate)" in explained
        assert "Range Index: i\n" in explained
        assert "Index Cond: (k > 5) AND (k <= " in explained
        connection.execute("SET approx_range.enable_index = off")
        assert "RangeIndexAggregate" not in plan(connection, MEDIAN)


@pytest.mark.parametrize(
    ("create", "drop"),
    [
        ("CREATE INDEX i ON t USING approx_range (k, v)", "DROP INDEX i"),
        (INDEX, "SELECT drop_range_index('i')"),
    ],
)
def test_index_is_noticed_on_a_table_that_was_planned_without_one(db, create, drop):
    query = "SELECT sum(v) FROM t"
    with db.connect() as connection:
        connection.execute(f"LOAD 'approx_range'; {PREFER_INDEX}")
        connection.execute("CREATE TABLE t AS SELECT i AS k, i AS v FROM generate_series(1, 99) i")
        assert not is_served(connection, query)
        db.run(create)
        assert is_served(connection, query)
        connection.execute(f"BEGIN; {drop}")
        assert not is_served(connection, query)
        connection.execute("ROLLBACK")
        assert is_served(connection, query)


def test_small_buckets_come_from_the_columns(db):
    db.run(f"{indexed(rows=60_000)}; ANALYZE t")
    with db.connect() as connection:
        query = "SELECT approx_range_median(v) FROM t GROUP BY k / {}"
        assert [is_served(connection, query.format(width)) for width in (6, 30_000)] == [True, True]
        from_leaves = [
            "Rows From Leaves: 60000" in plan(connection, query.format(width)) for width in (6, 30_000)
        ]
        assert from_leaves == [True, False]


def test_prepared_statement_keeps_the_right_plan_for_its_ranges(db):
    db.run("""CREATE TABLE t AS SELECT i AS k, i AS v, i % 100 AS g FROM generate_series(1, 100000) i;
              CREATE INDEX ON t (k); SELECT create_range_index('t', 'k', 'v', '{select}', 'g'); ANALYZE t""")
    for last, is_wide in ((100_000, True), (200, False)):
        with db.connect() as connection:
            connection.execute(f"PREPARE q AS {MEDIAN} WHERE k BETWEEN $1 AND $2 GROUP BY g")
            assert {is_served(connection, f"EXECUTE q(1, {last})") for _ in range(9)} == {is_wide}


def test_old_snapshot_reads_the_table_once(db, connection):
    db.run("CREATE TABLE t AS SELECT i AS k, i AS v FROM generate_series(1, 100) i")
    connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.run(f"{INDEX}; DELETE FROM t WHERE k > 10")
    query = f"{MEDIAN} GROUP BY k / 50 HAVING count(*) > 1 ORDER BY 1"
    explained = plan(connection, query)
    assert "Table Reads: 1\n" in explained
    assert "Table Read Because: the index was built after the snapshot" in explained
    assert connection.execute(query).fetchall() == [(25,), (74,)]


def test_generic_plan_outlives_its_index(db, connection):
    db.run(indexed())
    connection.execute(f"SET plan_cache_mode = force_generic_plan; PREPARE q AS {MEDIAN} WHERE k >= $1")
    assert is_served(connection, "EXECUTE q(1)")
    for change in (
        "SELECT rebuild_range_index('i')",
        "ALTER TABLE t DISABLE TRIGGER i_row",
        "DROP TRIGGER i_row ON t",
    ):
        db.run(f"{change}; INSERT INTO t VALUES (200, 0), (200, 1000)")
        assert value(connection, "EXECUTE q(1)") == 50
    assert value(connection, "EXECUTE q(NULL)") is None


def test_rescans_and_cursors(db, connection):
    db.run(PARTITIONED)
    query = f"SELECT m FROM generate_series(0, 200, 100) s, LATERAL ({MEDIAN} WHERE k >= s) q (m)"
    assert is_served(connection, query)
    connection.execute(f"BEGIN; DECLARE c SCROLL CURSOR FOR {query}; DELETE FROM t")
    assert connection.execute("FETCH ALL c").fetchall() == [(99,), (149,), (None,)]
    assert value(connection, "FETCH FIRST c") == 99


@pytest.mark.parametrize("table", [indexed(), PARTITIONED], ids=["ordinary", "partitioned"])
@pytest.mark.parametrize(
    "ddl", ["TRUNCATE t", "ALTER TABLE t ALTER v TYPE bigint", "DROP TABLE t", "DROP INDEX b"]
)
def test_open_cursor_keeps_ddl_out(connection, table, ddl):
    connection.execute(f"{table}; CREATE INDEX b ON t (k); SET enable_seqscan = off")
    query = f"{MEDIAN} WHERE k > 0"
    expected = value(connection, query)
    assert is_served(connection, query)
    connection.execute(f"BEGIN; DECLARE c CURSOR FOR {query}; SAVEPOINT s")
    with raises("55006"):
        connection.execute(ddl)
    connection.execute("ROLLBACK TO s")
    assert value(connection, "FETCH c") == expected
    connection.execute(f"CLOSE c; {ddl}; COMMIT")


def test_rights_are_those_of_the_query(db, connection):
    db.run(f"{indexed()}; CREATE VIEW low AS SELECT * FROM t WHERE k < 10; GRANT SELECT ON low TO pg_monitor")
    connection.execute("SET ROLE pg_monitor")
    query = "SELECT approx_range_median(v) FROM low"
    assert (is_served(connection, query), value(connection, query)) == (True, 5)
    with raises("42501"):
        connection.execute(MEDIAN)


def test_deleted_key_is_not_put_in_a_bucket(connection):
    connection.execute(f"{indexed()}; INSERT INTO t VALUES (2147483647, 0); SELECT compact_range_index('i')")
    connection.execute("DELETE FROM t WHERE k > 100 OR k BETWEEN 51 AND 60")
    query = f"{MEDIAN} GROUP BY (k + 49) / 50 ORDER BY 1"
    assert (is_served(connection, query), connection.execute(query).fetchall()) == (True, [(25,), (80,)])


def test_spelling_of_other_rows_is_not_returned(connection):
    connection.execute(f"""CREATE TABLE t (k int, v interval);
        INSERT INTO t VALUES (1, '1 mon'), (2, '30 days'); {INDEX}""")
    query = "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY v)::text FROM t WHERE k > 1"
    assert value(connection, query) == "30 days"


@pytest.mark.parametrize("length", ["i * interval '97 min'", "justify_hours((i - 40) * interval '97 min')"])
def test_percentiles_of_intervals_that_are_spelt_alike(connection, length):
    connection.execute(
        f"CREATE TABLE t AS SELECT i AS k, {length} AS v FROM generate_series(1, 99) i; {INDEX}"
    )
    query = """SELECT (percentile_cont(ARRAY[0, 0.123, 0.5]) WITHIN GROUP (ORDER BY v DESC))::text,
                      (percentile_disc(0.7) WITHIN GROUP (ORDER BY v))::text, max(v)::text
               FROM t WHERE k > 3"""
    assert_served(connection, query)
    connection.execute("INSERT INTO t VALUES (50, '1 day 30 hours')")
    assert not is_served(connection, query)
    connection.execute("SELECT compact_range_index('i')")
    assert not is_served(connection, query)


def test_postgresqls_own_percentiles(connection):
    values = "(ARRAY['NaN', 'Infinity', '-Infinity', i / 7.0]::float8[])[least(i % 40 + 1, 4)]"
    connection.execute(f"CREATE TABLE t AS SELECT i k, {values} v FROM generate_series(1, 5000) i; {INDEX}")
    for function in ("percentile_disc", "percentile_cont"):
        for fractions in ("0.377", "NULL::float8", "'{{0,0.02501},{NULL,0.97}}'::float8[]", "'{}'::float8[]"):
            for order in ("v", "v DESC"):
                query = f"SELECT {function}({fractions}) WITHIN GROUP (ORDER BY {order})::text FROM "
                assert is_served(connection, f"{query} t")
                assert value(connection, f"{query} t") == value(connection, f"{query} (TABLE t OFFSET 0) t")
    with raises("22003"):
        connection.execute("SELECT percentile_disc(2) WITHIN GROUP (ORDER BY v) FROM t")


FILTERED = """
    CREATE TABLE t (k int, v int, status int) PARTITION BY HASH (k);
    CREATE TABLE even PARTITION OF t FOR VALUES WITH (modulus 2, remainder 0);
    CREATE TABLE odd (status int, v int, k int);
    ALTER TABLE t ATTACH PARTITION odd FOR VALUES WITH (modulus 2, remainder 1);
    INSERT INTO t SELECT i, i, CASE WHEN i <= 50 THEN 200 END FROM generate_series(1, 100) i;
    SELECT create_range_index('t', 'k', 'v', index_name => 'i', filter => 'status = 200')
"""


def assert_filter_holds(connection, condition, count):
    query = f"SELECT count(*), approx_range_median(v) FROM t WHERE {condition}"
    assert (is_served(connection, query), value(connection, query)) == (True, count)
    assert value(connection, "SELECT range_count('i', NULL, NULL)") == count
    assert value(connection, "SELECT verify_range_index('i')")
    assert not is_served(connection, MEDIAN)


def test_filter_follows_rows_and_ddl(connection):
    connection.execute(
        f"{FILTERED}; UPDATE t SET status = 200 WHERE k > 90; UPDATE t SET status = 5 WHERE k < 4"
    )
    assert_filter_holds(connection, "status = 200", 57)
    connection.execute("ALTER TABLE t RENAME status TO code; SELECT rename_range_index('i', 'j')")
    connection.execute("SELECT rename_range_index('j', 'i'); ALTER TABLE t ALTER code TYPE bigint")
    assert value(connection, "SELECT filter FROM range_indexes") == "(code = 200)"
    assert_filter_holds(connection, "code = 200", 57)
    connection.execute("DROP TRIGGER i_update ON t; UPDATE t SET code = 200 WHERE k = 1")
    connection.execute("SELECT rebuild_range_index('i')")
    assert_filter_holds(connection, "code = 200", 58)
    connection.execute("ALTER TABLE t DROP code")
    assert value(connection, "SELECT count(*) FROM range_indexes") == 0


def test_filter_survives_a_dump(db, new_database):
    db.run(FILTERED)
    restored = new_database()
    restored.psql("-f", "-", stdin=db.cluster.run("pg_dump", db.name).stdout)
    with restored.connect() as connection:
        connection.execute(f"{PREFER_INDEX}; INSERT INTO t VALUES (1, 1, 200), (2, 2, 404)")
        assert_filter_holds(connection, "status = 200", 51)


def test_filter_runs_as_the_owner_in_builds_and_fallbacks(db, connection):
    db.run("""
        CREATE TABLE t AS SELECT 1 AS k, 1 AS v, 2 AS g; ALTER TABLE t OWNER TO pg_monitor;
        CREATE FUNCTION is_owner(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
          AS 'BEGIN RETURN current_user = ''pg_monitor''; END';
        SELECT create_range_index('t', 'k', 'v', '{select}', 'g', index_name => 'i', filter => 'is_owner(k)')
    """)
    assert [value(connection, f"SELECT range_count('i', 0, 9, {group})") for group in ("2", "2.0")] == [1, 1]


@pytest.mark.parametrize(
    ("condition", "sqlstate"),
    [
        ("random() < 1", "42P17"),
        ("true; DROP TABLE t", "42601"),
        ("k IN (SELECT 1)", "0A000"),
        ("t IS NULL", "0A000"),
        ("k", "42804"),
    ],
)
def test_bad_filter(connection, condition, sqlstate):
    connection.execute("CREATE TABLE t (k int, v int)")
    with raises(sqlstate):
        connection.execute("SELECT create_range_index('t', 'k', 'v', filter => %s)", [condition])
