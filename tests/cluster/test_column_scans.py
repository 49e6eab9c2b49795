"""Any aggregation of an index's entries gives the ordinary plan's answer."""

import pytest
from answers import assert_answered, assert_same
from expect import PREFER_INDEX, fallbacks, plain_count, plan, raises, value

# The rows span both changes of the clocks in a year. Equal values of zero, amount, span and ci have several
# spellings.
TABLE = """
    CREATE EXTENSION citext;
    CREATE TYPE level AS ENUM ('low', 'high', 'dire');
    CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
    CREATE TABLE t (ts timestamptz, naive timestamp, n int, big bigint, d positive, r real, f float8,
                    zero float8, price numeric(10, 2), amount numeric, took interval, span interval,
                    s varchar(9), ci citext, e level, u uuid, b boolean, doc jsonb) {};
    INSERT INTO t
    SELECT CASE WHEN i % 501 > 0 THEN ts END, ts AT TIME ZONE 'UTC', nullif(i * 7 % 23, 5) - 3,
           i::int8 * 1e14::int8, 1 + i % 4, i % 97 / 7.0, nullif(i * 31 % 1009, 7) / 8.0,
           (ARRAY[0, '-0', 'NaN', 1]::float8[])[1 + i % 4], i * 13 % 997 / 4.0,
           round(i % 50 / 4.0 + 0.01, i % 3), ts - (ts - i % 40 * interval '1 h'),
           (ARRAY['1 mon', '30 days', '720 h', '1 s']::interval[])[1 + i % 4],
           nullif('s' || i * i % 17, 's2'), (ARRAY['a', 'A', 'b'])[1 + i % 3],
           (enum_range(NULL::level))[1 + i % 7 % 3], md5((i % 11)::text)::uuid,
           nullif(i % 3, 2) = 0, jsonb_build_object('ms', i % 19)
    FROM generate_series(1, 9000) i,
         LATERAL (SELECT timestamptz '2024-03-01+00' + i * interval '41 min') AS own (ts)
"""
ENTRIES = (
    "naive, n, big, d, r, f range_select_ops, zero, price, amount, took, span, s, ci, e, u, b, (doc ->> 'ms')"
)
CHANGES = """
    INSERT INTO t (ts, n, f, r, price) SELECT ts, 1000000, 1e300, 'NaN', 'NaN' FROM t WHERE n = 11;
    {};
    DELETE FROM t WHERE n = 1000000 OR (n = 4 AND d = 1);
    UPDATE t SET ts = ts - interval '30 days', s = 'new', f = f + 1 WHERE n = 9 AND d = 2;
    INSERT INTO t SELECT t.* FROM t, generate_series(1, 3) WHERE n = 0 AND d = 3
"""

TOTALS = "count({0}), sum({0}), avg({0}), min({0}), max({0})"
SPREADS = "var_pop({0}), var_samp({0}), stddev_pop({0}), stddev({0})"
RANKS = """percentile_disc(ARRAY[0, 0.3, 1]) WITHIN GROUP (ORDER BY {0}), mode() WITHIN GROUP (ORDER BY {0}),
           mode() WITHIN GROUP (ORDER BY {0} DESC), count(DISTINCT {0})"""
AGGREGATES = [
    *(f"{TOTALS}, {SPREADS}".format(column) for column in ("n", "big", "d", "r", "f", "price")),
    *(RANKS.format(column) for column in ("n", "r", "price", "took", "s", "e", "u", "b", "naive")),
    TOTALS.format("took"),
    'count(1), bool_and(b), bool_or(b), every(n < 50), min(s), max(e), min(ts), max(s COLLATE "C")',
    "sum(amount), avg(amount), stddev(amount), sum(span), avg(span), sum(zero), variance(zero)",
    "count(DISTINCT amount), count(DISTINCT ci), count(DISTINCT span), count(DISTINCT zero), lower(max(ci))",
    "percentile_cont(0.7) WITHIN GROUP (ORDER BY amount)",
    "percentile_cont(0.2) WITHIN GROUP (ORDER BY took DESC)",
    "approx_range_median(n, 0), approx_range_rank(price, 100, 0), approx_range_trimmed_mean(n, 0.1, 0.8, 0)",
    "avg(f), percentile_cont(0.9) WITHIN GROUP (ORDER BY f), count(*) FILTER (WHERE b OR s LIKE '%1')",
    "sum(CASE WHEN n <> 0 THEN 100 / n WHEN b THEN price END)",
    "max(coalesce(s, e::text)), sum(coalesce(f, n, 0))",
    "sum(price * n - 0.125), avg(r * r), sum(round(price / d, 1))",
    "sum((doc ->> 'ms')::int) FILTER (WHERE NOT b)",
    "sum(extract(epoch FROM naive - timestamp '2024-06-01')), max(date_part('epoch', took))",
    "sum(price::int % d)",
]
CONDITIONS = [
    "n IN (1, 2, NULL) OR NOT (f < 20 AND b)",
    "n NOT IN (1, 2) AND s <> 's1' AND e >= 'high' AND ci = 'a'",
    "price > 99.999 AND amount <= 6 AND zero = 0 AND r > 0.1 AND took < '30 h' AND span = '1 mon'",
    "n > d AND f IS NOT NULL AND b IS NOT TRUE AND u > '80000000-0000-0000-0000-000000000000'",
    "ts::date BETWEEN '2024-03-31' AND '2024-10-27'",
    "ts::date >= timestamptz '2024-10-01 12:00' OR ts IS NULL",
    "date_trunc('month', ts) = '2024-04-01' AND naive >= date '2024-04-10'",
    "ts >= (SELECT timestamptz '2024-07-01') AND extract(dow FROM ts) IN (0, 6)",
    "s NOT IN (SELECT 's' || i FROM generate_series(1, 5) i) OR n IN (SELECT generate_series(1, 5))",
    "n = 12345",
]
GROUPS = [
    "e, u, b",
    "s, n % 3, lower(ci)",
    "price > 100, took, floor(f / 10)",
    "ts::date, extract(hour FROM ts) < 12",
    "date_trunc('hour', ts)",
    "date_trunc('week', ts + interval '1 day') - interval '1 day'",
    "to_char(ts AT TIME ZONE 'America/St_Johns', 'YYYY-MM-DD HH24')",
    "date_trunc('day', naive AT TIME ZONE 'Europe/Lisbon' AT TIME ZONE 'Asia/Kathmandu')::date",
    "date_trunc('day', ts, 'CET'), extract(isodow FROM ts AT TIME ZONE 'MSK')",
    "floor(extract(epoch FROM ts) / 86400) * 86400, date_bin('5 days', naive, '2024-01-01')",
]


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute(
            f"{PREFER_INDEX}; SET timezone = 'Europe/Berlin'; SET approx_range.compact_threshold = 0"
        )
        yield connection


def fill(connection, entries=ENTRIES, partitioning=""):
    connection.execute(f"""{TABLE.format(partitioning)};
                           CREATE INDEX i ON t USING approx_range (ts, {entries}); ANALYZE t""")


def check_all(connection):
    for aggregates in AGGREGATES:
        assert_answered(connection, f"SELECT {aggregates} FROM t")
        assert_answered(connection, f"SELECT d, {aggregates} FROM t WHERE ts > '2024-09-01' GROUP BY d")
    for condition in CONDITIONS:
        assert_answered(connection, f"SELECT count(*), sum(price), max(f) FROM t WHERE {condition}")
    for groups in GROUPS:
        assert_answered(connection, f"SELECT {groups}, count(*), sum(n) FROM t GROUP BY {groups}")


def test_answers_before_and_after_changes(connection):
    fill(connection)
    check_all(connection)
    connection.execute(CHANGES.format("SELECT compact_range_index('i')"))
    check_all(connection)


def test_answers_from_grouped_partitions(connection):
    partitions = """CREATE TABLE early PARTITION OF t FOR VALUES FROM (MINVALUE) TO ('2024-07-01');
                    CREATE TABLE late PARTITION OF t DEFAULT"""
    fill(
        connection,
        f"e range_group_ops, n range_group_ops, {ENTRIES}",
        f"PARTITION BY RANGE (ts); {partitions}",
    )
    connection.execute(CHANGES.format(""))
    check_all(connection)
    assert_answered(connection, "SELECT s, sum(n) FROM t WHERE e = 'dire' AND n IN (1, 2) GROUP BY s")


def test_legacy_index_serves_what_its_columns_allow(connection):
    connection.execute(f"""{TABLE.format("")};
                           SELECT create_range_index('t', 'ts', 'price', group_columns => '{{s, b}}');
                           ANALYZE t;
                           {CHANGES.format("")}""")
    for groups in ("s, b", "length(s), ts::date", "price > 100"):
        aggregates = f"{TOTALS}, {RANKS}, count(*) FILTER (WHERE b)".format("price")
        assert_answered(connection, f"SELECT {groups}, {aggregates} FROM t WHERE s <> 's1' GROUP BY {groups}")


def test_group_is_spelt_as_in_one_of_its_own_rows(connection):
    fill(connection)
    for column, kept in [
        ("zero", "d = 2"),
        ("ci", "ci::text <> 'a'"),
        ("span", "d = 3"),
        ("amount", "scale(amount) = 1"),
    ]:
        assert_answered(
            connection, f"SELECT {column}, min({column}), count(*) FROM t WHERE {kept} GROUP BY 1"
        )
        assert_answered(connection, f"SELECT count(*) FROM t GROUP BY {column}")


@pytest.mark.parametrize(
    ("aggregate", "sqlstate"),
    [
        ("sum(1 / n)", "22012"),
        ("max(big * big)", "22003"),
        ("sum(f * 1e305)", "22003"),
        ("avg(f * 1e200)", "22003"),
        ("sum((r * 1e36)::real)", "22003"),
        ("percentile_disc(2) WITHIN GROUP (ORDER BY n)", "22003"),
    ],
)
def test_errors_are_the_ordinary_plans(connection, aggregate, sqlstate):
    connection.execute("""
        CREATE TABLE t AS SELECT i AS k, i % 5 AS n, i * 1e14::int8 AS big, i / 9::float8 AS f, 99::real AS r
        FROM generate_series(1, 3000) i;
        CREATE INDEX ON t USING approx_range (k, n, big, f, r)""")
    assert "RangeIndexAggregate" in str(connection.execute(f"EXPLAIN SELECT {aggregate} FROM t").fetchall())
    assert assert_same(connection, f"SELECT {aggregate} FROM t") == sqlstate


@pytest.mark.parametrize(
    ("culprit", "detail"), [("1e10", "must round to an absolute value"), ("inf", "cannot hold an infinite")]
)
def test_error_describes_the_value_that_caused_it(connection, culprit, detail):
    connection.execute(f"""
        CREATE TABLE t AS SELECT i AS k, CASE WHEN i = 50 THEN '{culprit}' ELSE i * 0.25 END AS v
        FROM generate_series(1, 99) i;
        CREATE INDEX ON t USING approx_range (k, v)""")
    query = "SELECT stddev(round(v, 1)::numeric(12, 2)) FROM t"
    assert "RangeIndexAggregate" in value(connection, f"EXPLAIN {query}")
    with raises("22003") as caught:
        connection.execute(query)
    assert detail in caught.value.diag.message_detail


NUMBERS = """CREATE TABLE t AS SELECT i AS k, i % 10 AS n, (i % 10)::text AS s, i * 7919 % 10007 AS v
             FROM generate_series(1, {}) i;
             CREATE INDEX i ON t USING approx_range (k, n, s range_mode_ops, v range_select_ops); ANALYZE t"""


def test_nothing_is_evaluated_on_a_row_that_is_deleted_hidden_or_left_out(connection):
    connection.execute(NUMBERS.format(9000))
    failing = "SELECT 10 / n, sum(10 / s::int), count(*) FILTER (WHERE k / n > 5) FROM t {} GROUP BY 1"
    assert assert_same(connection, failing.format("")) == "22012"
    assert_answered(connection, failing.format("WHERE s <> '0' AND 10 / n > 1"))
    assert_answered(
        connection, "SELECT sum(10 / n) FILTER (WHERE n > 0), bool_or(n = 0 OR 10 / n > 5) FROM t"
    )
    assert_answered(
        connection,
        "SELECT sum(n) FROM t WHERE n > 50 AND v > (SELECT 1 / (count(*) - 1) FROM pg_am WHERE oid = 2)",
    )
    with connection.transaction(force_rollback=True):
        connection.execute("DELETE FROM t WHERE n = 0")
        assert_answered(connection, failing.format(""))
    with connection.transaction(force_rollback=True):
        connection.execute("""CREATE ROLE tenant; GRANT SELECT ON t TO tenant;
                              CREATE POLICY own ON t USING (s || '' <> '0');
                              ALTER TABLE t ENABLE ROW LEVEL SECURITY; SET ROLE tenant""")
        assert_answered(connection, failing.format("WHERE 10 / n > 0"))


def test_whole_subtrees_are_not_read(connection):
    connection.execute(NUMBERS.format(60_000))
    totals = "sum(v), avg(n), stddev(v), max(v), count(*) FILTER (WHERE k > 30000)"
    for query in (
        f"SELECT {totals} FROM t WHERE k > 100 AND n < 50",
        f"SELECT k / 25000, {totals} FROM t GROUP BY 1",
        f"SELECT k / 25000, {totals}, approx_range_select(v, 1) FROM t GROUP BY 1",
    ):
        from_summaries, from_leaves = assert_answered(connection, query)
        assert from_summaries > 2 * from_leaves, query
    assert assert_answered(connection, "SELECT sum(v) FROM t WHERE k % 7 >= 0") == (0, 60_000)
    assert assert_answered(connection, "SELECT sum(v) FROM t WHERE n > 9") == (0, 0)


def test_top_values_come_from_witnesses_with_their_ties(connection):
    connection.execute(f"""{NUMBERS.format(10)};
        INSERT INTO t (k, s) SELECT i, nullif(chr(122 - floor(log(2, 1 + i * 7919 % 60000))::int), 'l')
        FROM generate_series(1, 60000) i;
        INSERT INTO t (k, s) SELECT k, upper(s) FROM t WHERE s = 'k';
        SELECT compact_range_index('i'); ANALYZE t""")
    for query in (
        "SELECT s, count(*) FROM t WHERE k > 0 GROUP BY s ORDER BY 2 DESC, 1 LIMIT 1",
        "SELECT s, count(*) FROM t WHERE k > 0 GROUP BY s ORDER BY 2 DESC, 1 DESC LIMIT 2 OFFSET 1",
        "SELECT mode() WITHIN GROUP (ORDER BY s) FROM t",
        "SELECT mode() WITHIN GROUP (ORDER BY s DESC) FROM t",
    ):
        assert assert_answered(connection, query)[1] == 0, query
    assert_answered(
        connection, "SELECT s, count(*) FROM t GROUP BY s HAVING count(*) < 99 ORDER BY 2 DESC, 1 LIMIT 2"
    )


def test_percentile_alpha_allows_that_rank_error(connection):
    connection.execute(NUMBERS.format(60_000))
    query = "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY v), avg(n) FROM t"
    assert_answered(connection, query)
    connection.execute("SET approx_range.percentile_alpha = 0.01")
    median = value(connection, query)
    below, through = (plain_count(connection, source=f"t WHERE v {test} {median}") for test in ("<", "<="))
    assert below < 30_000 + 600
    assert through >= 30_000 - 600
    assert "Rows From Leaves: 60000" not in plan(connection, query)


def test_values_spill_and_groups_hand_over(connection):
    connection.execute(f"{NUMBERS.format(200_000)}; SET work_mem = '64kB'")
    holistic = """percentile_cont(0.3) WITHIN GROUP (ORDER BY k), count(DISTINCT k * 1000::int8),
                  mode() WITHIN GROUP (ORDER BY v)"""
    for query in (f"SELECT {holistic} FROM t", f"SELECT v % 500, {holistic} FROM t GROUP BY 1"):
        assert_answered(connection, query)
        assert "Spills: 1" in plan(connection, query)
    with fallbacks(connection) as reasons:
        assert (
            value(connection, "SELECT count(*) FROM (SELECT sum(n) FROM t GROUP BY k + v * 1000000::int8) q")
            == 200_000
        )
    assert reasons == ["the groups and their values need more memory than work_mem allows a hash table"]


def test_percentiles_of_a_numeric_whose_equal_values_differ_in_scale(connection):
    connection.execute("""
        CREATE TABLE t AS SELECT i AS k, round(hashint4(i) % 7, abs(hashint4(-i) % 4)) AS v
        FROM generate_series(1, 5000) i;
        CREATE INDEX ON t USING approx_range (k, v)""")
    percentiles = "percentile_disc(ARRAY[0.1, 0.3, 0.5, 0.7, 0.9]) WITHIN GROUP (ORDER BY v)"
    assert_answered(connection, f"SELECT k % 9, ({percentiles})::int[] FROM t GROUP BY 1")


def test_infinity_makes_a_variance_nan_wherever_it_comes(connection):
    connection.execute("""
        CREATE TABLE t AS SELECT i AS k, i % 3 AS g, CASE WHEN i IN (1, 8) THEN 'inf' ELSE i::float8 END AS v
        FROM generate_series(1, 9) i;
        CREATE INDEX ON t USING approx_range (k, g, v)""")
    assert_answered(connection, "SELECT g, variance(v), stddev_pop(v), avg(v) FROM t GROUP BY g")


def test_no_function_sees_a_zero_whose_sign_a_legacy_index_has_lost(connection):
    connection.execute("""CREATE TABLE t (k int, v float8); INSERT INTO t VALUES (1, '-0'), (2, 1);
                          SELECT create_range_index('t', 'k', 'v'); LOAD 'approx_range'""")
    assert_same(connection, "SELECT count(*) FILTER (WHERE v::text = '-0'), min(atan2(v * 2, -1)) FROM t")
    assert_answered(connection, "SELECT count(*) FILTER (WHERE v IN (0, 5)), avg(v * 2) FROM t")


def test_output_that_is_evaluated_on_any_row_of_a_group(connection):
    connection.execute(NUMBERS.format(100))
    twice = "(k + n) / (SELECT 30)"
    assert_answered(
        connection, f"SELECT {twice}, {twice}, count(*), approx_range_median(v, 0) FROM t GROUP BY 1"
    )


def test_each_rescan_has_its_own_parameters(connection):
    connection.execute(NUMBERS.format(9000))
    inner = "SELECT s, sum(v % m) AS total FROM t WHERE k > 100 * m AND s <> m::text GROUP BY s"
    assert_answered(connection, f"SELECT * FROM generate_series(1, 4) m, LATERAL ({inner}) q")


def test_range_in_the_middle_of_a_table_is_costed_by_its_own_rows(db):
    with db.connect() as connection:
        connection.execute(f"{NUMBERS.format(200_000)}; CREATE INDEX ON t (k); SET random_page_cost = 1.1")
        totals = "SELECT n, sum(v), max(s) FROM t WHERE k BETWEEN {0} AND {0} + 3000 GROUP BY n"
        assert_answered(connection, totals.format(100_000))
        starts = "generate_series(1000, 3000, 1000) AS start"
        assert_answered(connection, f"SELECT * FROM {starts}, LATERAL ({totals.format('start')}) q")
        # The planner expects 1,000 rows of any such range.
        connection.execute("CREATE TABLE names AS SELECT generate_series(0, 9) AS n")
        connection.execute("ALTER TABLE names ADD name text, ADD PRIMARY KEY (n); ANALYZE names")
        joined = """SELECT name, sum(v) FROM t JOIN names USING (n)
                    WHERE k BETWEEN start AND start + 150000 GROUP BY name"""
        assert_answered(connection, f"SELECT * FROM {starts}, LATERAL ({joined}) q")


def test_ordinary_plan_is_kept_where_it_is_quicker(db):
    with db.connect() as connection:
        connection.execute(
            f"{NUMBERS.format(100_000)}; CREATE INDEX ON t (k); CREATE INDEX ON t (v); ANALYZE t"
        )
        for query in (
            "sum(n) FROM t WHERE v = 5",
            "sum(n) FROM t WHERE k BETWEEN 5 AND 9",
            "max(v), min(k) FROM t",
        ):
            assert "RangeIndexAggregate" not in plan(connection, f"SELECT {query}"), query
        connection.execute(
            """INSERT INTO t SELECT i, 1 FROM generate_series(200001, 220000) i;
               SELECT compact_range_index('i')"""
        )
        assert_answered(connection, "SELECT sum(n) FROM t WHERE k > 200000")
