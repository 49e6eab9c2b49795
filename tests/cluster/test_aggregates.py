"""The aggregates without an index."""

import pytest
from expect import raises, value

ROWS = "CREATE TABLE t AS SELECT i AS k, i * 7919 % 50021 AS v FROM generate_series(1, 50020) i; ANALYZE t"
PARALLEL = "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0"


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("approx_range_median(v)", 2),
        ("approx_range_percentile(v, '{{0,NULL},{0.7,1}}'::float8[])", [[1, None], [3, 9]]),
        ("approx_range_percentile(v, NULL::float8)", None),
        ("approx_range_select(v::text, 5, 0)", "9"),
        ("approx_range_select(v, 6)", None),
        ("approx_range_mode(v)", 2),
        ("approx_range_rank(v, 2.5)", 0.6),
        ("approx_range_rank(v, ARRAY[9, 0, NULL, 2])", [1, 0, None, 0.6]),
        ("approx_range_top(v, 9)", [2, 1, 3, 9]),
        ("approx_range_top_counts(v, 2)", [2, 1]),
    ],
)
def test_answers(db, call, expected):
    assert db.value(f"SELECT {call} FROM unnest('{{3,2,NULL,9,1,2}}'::int[]) v") == expected
    assert db.value(f"SELECT {call} FROM unnest('{{NULL}}'::int[]) v") is None


@pytest.mark.parametrize(
    ("call", "named"),
    [
        ("approx_range_median(v, 0.5)", "alpha"),
        ("approx_range_median(v, NULL)", "alpha"),
        ("approx_range_percentile(v, 'NaN'::float8)", "fraction"),
        ("approx_range_select(v, 0)", "k"),
        ("approx_range_top(v, 10001)", "k"),
        ("approx_range_mode(v, -1)", "epsilon"),
        ("approx_range_rank(v, v)", "x varies"),
        ("approx_range_rank(v, 1, v / 100.0)", "alpha varies"),
        ("approx_range_percentile(v, ARRAY[v / 10.0])", "fraction varies"),
        ("approx_range_select(v, nullif(v, 1))", "k varies"),
        ("approx_range_top(v, v)", "k varies"),
        ("approx_range_top(v, 1, v / 10.0)", "epsilon varies"),
    ],
)
def test_bad_parameters(db, call, named):
    with raises("22023") as caught:
        db.run(f"SELECT {call} FROM generate_series(1, 3) v")
    assert f" {named} " in f" {caught.value.diag.message_primary} "


def test_parallel_plan(db):
    query = "SELECT approx_range_median(v), approx_range_select(v, 7, 0), approx_range_rank(v, 25010) FROM t"
    with db.connect() as connection:
        connection.execute(f"{ROWS}; {PARALLEL}")
        assert "Partial Aggregate" in str(connection.execute(f"EXPLAIN {query}").fetchall())
        median, seventh, rank = connection.execute(query).fetchone()
        assert (abs(median - 25010) <= 50, seventh, rank) == (True, 7, 0.5)


def test_values_beyond_work_mem_go_to_disk(db):
    with db.connect() as connection:
        connection.execute(f"{ROWS}; SET work_mem = '64kB'")
        assert value(connection, "SELECT approx_range_median(v, 0) FROM t") == 25010
        connection.execute(
            "BEGIN; DECLARE c CURSOR FOR SELECT approx_range_median(v + 1 / (k - 50000)) FROM t"
        )
        connection.execute("SAVEPOINT s")
        with raises("22012"):
            connection.execute("FETCH c")
        connection.execute("ROLLBACK TO s; CLOSE c; COMMIT; SET temp_file_limit = 0")
        with raises("53400"):
            connection.execute("SELECT approx_range_median(v) FROM t")


@pytest.mark.parametrize(
    ("arguments", "sqlstate"),
    [
        ("ARRAY['\\x0000000100000009ff'::bytea], 0, NULL::int, NULL::int, 0.5::float8", "22P03"),
        ("ARRAY['\\x0000000100000001ff'::bytea], 0, NULL::int, NULL::int, 0.5::float8", "08P01"),
        ("NULL, 0, NULL::int, NULL::text, 0.5::float8", "22023"),
        ("NULL, 2, NULL::numeric, NULL::float8, 5", "22023"),
        ("NULL, -1, NULL::int, NULL::int, 0.5::float8", "22023"),
        ("NULL, 0, NULL::text, NULL::text, 0.5::float8", "22023"),
    ],
)
def test_summaries_that_no_planner_made(db, arguments, sqlstate):
    with raises(sqlstate):
        db.run(f"SELECT range_summary_answer({arguments})")


def test_summaries_merge(db):
    assert db.value("""
        SELECT range_summary_answer(array_agg(part[1]), 0, NULL::numeric, NULL::numeric[],
                                    '{0, 0.5, 1}'::float8[])
        FROM (SELECT approx_range_storage.array_agg(i::numeric, 0.001) FROM generate_series(1, 999) i
              GROUP BY i % 3) AS shards (part)""") == [1, 500, 999]
