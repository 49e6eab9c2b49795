"""The trimmed mean of rows, of parallel workers and of an index."""

import math

import pytest
from expect import INDEX, PREFER_INDEX, is_served, plan, raises, value
from query_fuzzer.guarantees import is_trimmed_mean

PARALLEL = "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0"
HEAVY_TAIL = "power(1 - random(), -2)"
CUTS = [(0.1, 0.9), (0, 1), (0.5, 1), (0, 0.25), (0.9995, 1), (0.5, 0.50001)]


def table(expression, rows=40_000):
    return f"""SELECT setseed(0.25);
               CREATE TABLE t AS SELECT k, {expression} AS v FROM generate_series(1, {rows}) k; ANALYZE t"""


def assert_guarantee(connection, is_planned_well):
    values = value(connection, "SELECT array_agg(v::float8 ORDER BY v) FROM t WHERE v IS NOT NULL AND k > 99")
    for alpha in (0, 0.001, 0.05):
        means = ", ".join(f"approx_range_trimmed_mean(v, {low}, {high}, {alpha})" for low, high in CUTS)
        query = f"SELECT {means} FROM t WHERE k > 99"
        assert is_planned_well(query), plan(connection, query)
        for answer, (low, high) in zip(connection.execute(query).fetchone(), CUTS, strict=True):
            assert is_trimmed_mean(answer, values, low, high, alpha), (answer, low, high, alpha)


@pytest.mark.parametrize(
    ("values", "shares", "expected"),
    [
        ("'{1000,2,NULL,4,-50}'::int[]", "0.25, 0.75", 3),
        ("'{1000,2,9,4,-50}'::numeric[]", "0.25, 0.75", 5),
        ("'{1,2,2,2,6}'::float4[]", "0.5, 1", 10 / 3),
        ("'{7}'::bigint[]", "0.3, 0.31", 7),
        ("'{-Infinity,1,2,NaN}'::float8[]", "0.25, 0.75", 1.5),
        ("'{-Infinity,1,2,NaN}'::float8[]", "0, 0.75", -math.inf),
        ("'{1e308,1e308,1e308}'::float8[]", "0, 1", 1e308),
        ("'{NULL}'::int[]", "0, 1", None),
        ("'{1}'::int[]", "NULL, 1", None),
    ],
)
def test_answers(db, values, shares, expected):
    assert db.value(f"SELECT approx_range_trimmed_mean(v, {shares}) FROM unnest({values}) v") == expected


def test_bad_parameters(db):
    for parameters, named in [
        ("-0.1, 1", "low"),
        ("'NaN', 1", "low"),
        ("0.5, 0.5", "high"),
        ("0, 1.5", "high"),
        ("0, 1, 0.5", "alpha"),
        ("0, 1, NULL", "alpha"),
        ("v / 10.0, 1", "low varies"),
        ("0, v / 10.0", "high varies"),
    ]:
        with raises("22023") as caught:
            db.run(f"SELECT approx_range_trimmed_mean(v, {parameters}) FROM generate_series(1, 3) v")
        assert f" {named} " in f" {caught.value.diag.message_primary} "


def test_parallel_plan(db):
    with db.connect() as connection:
        connection.execute(f"{table(HEAVY_TAIL)}; {PARALLEL}")
        assert_guarantee(connection, lambda query: "Partial Aggregate" in plan(connection, query))


@pytest.mark.parametrize(
    "expression",
    [
        HEAVY_TAIL,
        f"nullif(floor(least({HEAVY_TAIL}, 1e6))::int - 9, 0)",
        f"round({HEAVY_TAIL}::numeric, 1)",
        "coalesce(('{NaN,Infinity,-Infinity}'::float4[])[k % 5000], random()::float4)",
    ],
)
def test_from_an_index_with_changes_pending(db, expression):
    with db.connect() as connection:
        connection.execute(f"{table(expression)}; {INDEX}; {PREFER_INDEX}")
        connection.execute("SET approx_range.compact_threshold = 0")
        assert_guarantee(connection, lambda query: is_served(connection, query))
        connection.execute("DELETE FROM t WHERE v > 3000 AND k % 2 = 0; UPDATE t SET v = -v WHERE k % 97 = 0")
        assert_guarantee(connection, lambda query: is_served(connection, query))
