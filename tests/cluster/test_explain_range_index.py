"""`explain_range_index` says why, suggests an index that serves, and runs nothing."""

import pytest
from expect import is_served, raises, value

TABLE = """CREATE TABLE "odd t" AS
           SELECT timestamptz '2024-01-01' + i * interval '1 min' AS "At", i % 7 AS g, i AS v,
                  's' || i % 3 AS s, jsonb_build_object('zone', i % 2, 'ms', i) AS doc
           FROM generate_series(1, 20000) i;
           CREATE TABLE names (g int PRIMARY KEY, name text); INSERT INTO names VALUES (1, 'one'); ANALYZE"""


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute(TABLE)
        yield connection


def explain(connection, query):
    rows = "SELECT table_name::text, index_name, used, reason, suggestion FROM explain_range_index(%s)"
    return connection.execute(rows, [query]).fetchall()


@pytest.mark.parametrize(
    ("query", "entries"),
    [
        ('SELECT count(*) FROM "odd t"', '"At"'),
        (
            """SELECT s, percentile_cont(0.5) WITHIN GROUP (ORDER BY v), approx_range_mode(g) FROM "odd t"
               WHERE "At" > '2024-01-02' GROUP BY s""",
            '"At", s, v range_select_ops, g range_mode_ops',
        ),
        (
            """SELECT doc ->> 'zone', avg((doc ->> 'ms')::int) FROM "odd t" WHERE v > 5 GROUP BY 1""",
            "v, ((doc ->> 'zone'::text)), ((doc ->> 'ms'::text))",
        ),
        ('SELECT name, sum(v) FROM "odd t" JOIN names USING (g) WHERE v < 19999 GROUP BY name', "v, g"),
    ],
)
def test_suggestion_serves_the_query(connection, query, entries):
    [(table, index, used, reason, suggestion)] = explain(connection, query)
    assert (table, index, used, reason) == ('"odd t"', None, False, "the table has no range index")
    assert suggestion == f'CREATE INDEX ON public."odd t" USING approx_range ({entries})'
    connection.execute(suggestion)
    assert is_served(connection, query)
    [(_, index, used, reason, suggestion)] = explain(connection, query)
    assert index.startswith("odd t")
    assert used
    assert "the ordinary plan would cost" in reason
    assert suggestion is None


@pytest.mark.parametrize("table", ["pg_class", "information_schema.sql_sizing", "summary", "other_method"])
def test_no_index_is_suggested_that_could_not_be_made(connection, table):
    connection.execute("""CREATE MATERIALIZED VIEW summary AS TABLE names;
                          CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;
                          CREATE TABLE other_method USING other AS TABLE names""")
    [(_, index, used, _, suggestion)] = explain(connection, f"SELECT count(*) FROM {table}")
    assert (index, used, suggestion) == (None, False, None)


def test_each_aggregation_has_a_row(connection):
    connection.execute("""CREATE INDEX i ON "odd t" USING approx_range ("At", v)""")
    each = ["sum(v)", "max(s), sum(g)", "array_agg(v)", "sum(v * random())"]
    rows = explain(connection, "SELECT " + ", ".join(f'(SELECT ROW({own}) FROM "odd t")' for own in each))
    assert [(index, used, bool(suggestion)) for _, index, used, _, suggestion in rows] == [
        ("i", True, False),
        ("i", False, True),
        (None, False, False),
        (None, False, False),
    ]
    assert rows[1][3] == '"i" has no entry for s, g'
    assert rows[2][3] == "a range index cannot compute array_agg(v)"
    assert explain(connection, "SELECT 1") == []


def test_it_runs_nothing_and_needs_the_callers_rights(connection):
    explain(connection, 'UPDATE names SET name = (SELECT max(s) FROM "odd t")')
    assert value(connection, "SELECT name FROM names") == "one"
    for query in ("SELECT 1; DROP TABLE names", "DROP TABLE names", "EXPLAIN ANALYZE DELETE FROM names", ""):
        with raises("22023"):
            explain(connection, query)
    with raises("42501"), connection.transaction():
        connection.execute("CREATE ROLE stranger; SET ROLE stranger")
        explain(connection, "SELECT count(*) FROM names")
