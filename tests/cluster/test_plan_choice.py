"""The index is used where it is the quicker plan, and otherwise the user can ask why not."""

import re

import pytest
from expect import INDEX, fallbacks, indexed, is_served, notices, plan, value

DEVICES = """CREATE TABLE t AS SELECT i AS k, i * 79 % 2000 AS g, i AS v FROM generate_series(1, 200000) i;
             CREATE INDEX ON t (k); SELECT create_range_index('t', 'k', 'v', '{select}', 'g'); ANALYZE t"""
MEDIAN = "SELECT approx_range_median(v) FROM t"


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute("LOAD 'approx_range'")
        yield connection


def test_bound_that_the_planner_cannot_see(connection):
    connection.execute(DEVICES)
    query = f"{MEDIAN} WHERE k > (SELECT max(k) - {{}} FROM t) GROUP BY g"
    narrow = plan(connection, query.format(100))
    assert "the ordinary plan is cheaper" in narrow
    assert not re.search("Workers Launched: [1-9]", narrow)
    assert is_served(connection, query.format(200_000))


def test_each_scan_decides_for_itself(connection):
    connection.execute(DEVICES)
    query = (
        f"SELECT m FROM unnest('{{0, 199990, 0}}'::int[]) s, LATERAL ({MEDIAN} WHERE k > s GROUP BY g) q (m)"
    )
    assert "Table Reads: 1\n" in plan(connection, query)


@pytest.mark.parametrize("table", [DEVICES, f"{indexed(rows=200_000)}; CREATE INDEX ON t (k); ANALYZE t"])
def test_many_tiny_scans_stop_asking_the_index(connection, table):
    connection.execute(table)
    query = f"SELECT sum(({MEDIAN} WHERE k BETWEEN i AND i + 2)) FROM generate_series(1, 2000) i"
    assert "the ordinary plan was cheaper for the scans just before" in "".join(reasons_of(connection, query))
    assert value(connection, query) == sum(range(2, 2002))


def reasons_of(connection, query):
    with fallbacks(connection) as reasons:
        connection.execute(query)
    return set(reasons)


def test_list_that_the_planner_cannot_see(connection):
    connection.execute(DEVICES)
    query = f"{MEDIAN} WHERE k > 199900 AND g = ANY (ARRAY(SELECT generate_series(0, 1999))) GROUP BY g"
    assert not is_served(connection, query)


def test_stray_key_loses_nothing(connection):
    connection.execute(f"""
        CREATE TABLE t AS SELECT timestamptz '2024-01-01' + i * interval '1 min' AS k, i AS v
        FROM generate_series(1, 20000) i UNION ALL VALUES (timestamptz 'epoch', 1);
        {INDEX}; ANALYZE t""")
    for where in ("", "WHERE k >= '2024-01-02'"):
        assert is_served(connection, f"{MEDIAN} {where} GROUP BY date_trunc('day', k)")


def test_parent_that_was_never_analyzed(connection):
    connection.execute("""
        CREATE TABLE t (k int, g int, h int, v int) PARTITION BY RANGE (k);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (50000);
        CREATE TABLE high PARTITION OF t DEFAULT;
        INSERT INTO t SELECT i, i % 3, i % 2, i FROM generate_series(0, 99999) i; ANALYZE low, high;
        SELECT create_range_index('t', 'k', 'v', group_columns => '{g, h}')""")
    assert is_served(connection, f"{MEDIAN} GROUP BY g, h, k / 20000")


def test_rows_that_statistics_do_not_know_of(connection):
    connection.execute(f"""{indexed(rows=50_000)}; CREATE INDEX ON t (v); ANALYZE t;
                           INSERT INTO t SELECT i, i FROM generate_series(50001, 150000) i""")
    assert is_served(connection, f"{MEDIAN} WHERE k > 60000 GROUP BY k / 20000")


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("SELECT corr(k, v), approx_range_median(v) FROM t", "a range index cannot compute corr("),
        ("SELECT count(ctid) FROM t", '"i" has no entry for ctid'),
        ("SELECT sum(v * random()) FROM t", "random()) is volatile"),
        (f"{MEDIAN} WHERE v > (SELECT t.k - 1)", "a subquery would be run for each row"),
        ("SELECT approx_range_median(DISTINCT v) FROM t", "approx_range_median(DISTINCT v) has DISTINCT"),
        ("SELECT approx_range_median(v ORDER BY k) FROM t", "has an ORDER BY of its own"),
        ("SELECT approx_range_percentile(v, k * 0.0) FROM t", "may vary between rows"),
        (f"{MEDIAN} WHERE k > random()", "random()) is volatile"),
        (f"{MEDIAN} WHERE false", "no row can meet the conditions"),
        (f"{MEDIAN} GROUP BY ROLLUP (k / 100)", "ROLLUP"),
        (f"{MEDIAN} TABLESAMPLE SYSTEM (50)", "TABLESAMPLE"),
        (f"{MEDIAN} FULL JOIN generate_series(1, 9) k USING (k)", "the join is not"),
        (f"SET approx_range.enable_index = off; {MEDIAN}", "approx_range.enable_index is off"),
        (f"ALTER TABLE t DISABLE TRIGGER i_row; {MEDIAN}", '"i" is not valid: one of its triggers'),
        (f"TRUNCATE t; INSERT INTO t VALUES (1, 1); ANALYZE t; {MEDIAN}", "and the ordinary plan costs"),
    ],
)
def test_explain_declined_names_the_clause(connection, query, reason):
    connection.execute(f"{indexed(rows=20_000)}; ANALYZE t; SET approx_range.explain_declined = on")
    with notices(connection, "NOTICE") as said:
        connection.execute(query)
    assert len(said) == 1
    assert reason in said[0]


def test_explain_declined_is_otherwise_silent(connection):
    connection.execute(f"{indexed(rows=20_000)}; ANALYZE t; CREATE TABLE unindexed AS TABLE t")
    with notices(connection, "NOTICE") as said:
        connection.execute("SELECT corr(k, v) FROM t; SET approx_range.explain_declined = on")
        connection.execute(f"{MEDIAN}; SELECT avg(v) FROM unindexed; SELECT FROM t")
    assert said == []
