"""Joins to unique keys, and series whose gaps are filled."""

import pytest
from answers import assert_answered, assert_same
from expect import PREFER_INDEX, fallbacks, notices

TABLES = """
    CREATE TABLE t AS
    SELECT timestamptz '2024-03-20+00' + i * interval '5 min' + i / 3000 * interval '3 days' AS ts,
           nullif(i % 12, 11) AS tenant, 'm' || i % 5 AS model, i * 7919 % 1009 AS v
    FROM generate_series(1, 7000) i;
    CREATE INDEX ON t USING approx_range (ts, tenant, model, v);
    CREATE TABLE tenants (id bigint PRIMARY KEY, name text, plan text, patience int);
    INSERT INTO tenants SELECT i, 'tenant ' || i, nullif('p' || i % 3, 'p2'), 100 * i
    FROM generate_series(2, 20) i;
    CREATE TABLE plans (name varchar(5) PRIMARY KEY, fee numeric);
    INSERT INTO plans VALUES ('p0', 1.5), ('p1', 2);
    CREATE TABLE quotas (tenant int, model text, quota int, UNIQUE (tenant, model));
    INSERT INTO quotas SELECT i, 'm' || j, i * j FROM generate_series(0, 5) i, generate_series(0, 2) j;
    ANALYZE
"""
MEASURES = "count(*), count(v), sum(v), percentile_disc(0.5) WITHIN GROUP (ORDER BY v)"
DAYS = "generate_series(timestamptz '2024-03-18', '2024-04-12', '1 day')"


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute(f"{TABLES}; {PREFER_INDEX}; SET timezone = 'Europe/Berlin'")
        yield connection


def test_joins_to_unique_keys(connection):
    for group, rest in [
        ("n.plan", "JOIN tenants n ON n.id = t.tenant WHERE n.name <> 'tenant 4' AND v > 5"),
        ("n.id, n.name", "JOIN tenants n ON n.id = t.tenant AND v < n.patience"),
        ("n.plan, model", "LEFT JOIN tenants n ON n.id = t.tenant AND n.patience < 800"),
        ("model", "LEFT JOIN tenants n ON n.id = t.tenant WHERE n.plan IS NULL"),
        ("p.fee", "JOIN tenants n ON n.id = t.tenant JOIN plans p ON p.name = n.plan"),
        ("p.fee", "LEFT JOIN tenants n ON n.id = t.tenant LEFT JOIN plans p ON p.name = n.plan"),
        ("q.quota, n.plan", "JOIN quotas q USING (tenant, model) LEFT JOIN tenants n ON n.id = t.tenant + 1"),
        ("model", "WHERE tenant IN (SELECT tenant FROM quotas WHERE quota > 2)"),
        (
            "model",
            "WHERE EXISTS (SELECT FROM tenants n JOIN plans p ON p.name = n.plan WHERE n.id = t.tenant)",
        ),
        ("model", "WHERE NOT EXISTS (SELECT FROM quotas q WHERE q.tenant = t.tenant)"),
        (
            "label",
            "JOIN (VALUES ('m1', 'one'), ('m2', 'two'), (NULL, 'none')) AS m (model, label) USING (model)",
        ),
        ("n.plan", "JOIN tenants n ON n.id = t.tenant WHERE t.tenant = 3 AND n.patience > 1"),
    ]:
        assert_answered(connection, f"SELECT {group}, {MEASURES} FROM t {rest} GROUP BY {group}")
    assert_answered(
        connection,
        "SELECT n.name, min(plan), sum(patience - v) FROM t JOIN tenants n ON id = tenant GROUP BY id",
    )


def test_gaps_are_filled(connection):
    for group, source in [
        ("day", f"{DAYS} day LEFT JOIN t ON date_trunc('day', ts) = day AND tenant = 1"),
        ("day, model", f"{DAYS} day LEFT JOIN t ON ts::date = day"),
        (
            "day",
            f"{DAYS} day LEFT JOIN t ON ts >= day AND ts < day + '1 day' AND v > extract(day FROM day)",
        ),
        ("day", f"(SELECT {DAYS}::date AS day) days LEFT JOIN t ON ts::date = day"),
        ("day, n.plan", f"{DAYS} day CROSS JOIN tenants n LEFT JOIN t ON ts::date = day AND tenant = n.id"),
        ("n.name", "tenants n LEFT JOIN t ON tenant = n.id WHERE n.plan = 'p1'"),
    ]:
        assert_answered(
            connection, f"SELECT {group}, {MEASURES}, sum(coalesce(v, 1)) FROM {source} GROUP BY {group}"
        )
    weeks = "generate_series(timestamptz '2024-01-01', '2024-12-01', '100 days') day"
    spans = f"{weeks} LEFT JOIN t ON ts > day AND ts <= day + '100 days'"
    assert_answered(connection, f"SELECT day, count(*), sum(v) FROM {spans} GROUP BY day")


@pytest.mark.parametrize(
    "source",
    [
        "t JOIN (VALUES (1), (1)) AS twice (id) ON id = tenant",
        "t LEFT JOIN unnest('{1, 1}'::int[]) AS id ON id = tenant",
        f"{DAYS} day LEFT JOIN t ON ts BETWEEN day AND day + interval '2 days'",
    ],
)
def test_rows_that_turn_out_to_repeat_go_to_the_ordinary_plan(connection, source):
    with fallbacks(connection) as reasons:
        assert_same(connection, f"SELECT {MEASURES} FROM {source}")
    assert reasons == ["a row could join more than one row of another relation"]


def test_other_joins_are_declined_with_their_reasons(connection):
    connection.execute("SET approx_range.explain_declined = on")
    for source, reason in [
        ("t JOIN quotas q USING (tenant)", "could repeat a row, as q.tenant has no unique index"),
        ("t FULL JOIN tenants ON id = tenant", "can be read by themselves"),
        ("t, plans", "not joined by an equality"),
        (
            "t LEFT JOIN tenants n ON id = tenant AND v > patience WHERE plan IS NULL",
            "(t.v > n.patience) cannot be",
        ),
        (
            f"{DAYS} day LEFT JOIN t ON ts::date = day WHERE v IS NULL OR v > 5",
            "cannot be tested after a look-up",
        ),
    ]:
        with notices(connection, "NOTICE") as said:
            connection.execute(f"SELECT {MEASURES} FROM {source}")
        assert [reason in notice for notice in said] == [True], (source, said)


def test_other_side_keeps_its_policies_and_follows_its_parameters(connection):
    query = f"SELECT plan, {MEASURES} FROM t JOIN tenants ON id = tenant WHERE patience > {{}} GROUP BY plan"
    assert_answered(
        connection, f"SELECT * FROM generate_series(0, 900, 300) p, LATERAL ({query.format('p')}) q"
    )
    assert_answered(
        connection, f"SELECT * FROM generate_series(0, 900, 300) p, LATERAL ({query.format('0 AND v > p')}) q"
    )
    with connection.transaction(force_rollback=True):
        connection.execute("""CREATE ROLE reader; GRANT SELECT ON t, tenants TO reader;
                              CREATE POLICY odd ON tenants USING (id % 2 = 1);
                              ALTER TABLE tenants ENABLE ROW LEVEL SECURITY; SET ROLE reader""")
        assert_answered(connection, query.format(0))


@pytest.mark.parametrize("join", ["JOIN", "LEFT JOIN"])
def test_condition_without_columns_is_tested_first(connection, join):
    inner = f"SELECT count(*) FROM t {join} tenants ON id = tenant WHERE n <> 0 AND v / n > 2"
    assert_answered(connection, f"SELECT ({inner}) FROM generate_series(0, 1) n")


def test_conditions_without_columns_are_reordered_as_under_a_policy(connection):
    with connection.transaction(force_rollback=True):
        connection.execute("""
            CREATE FUNCTION zero() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN 0; END';
            CREATE ROLE guest; GRANT SELECT ON t, tenants TO guest;
            ALTER TABLE tenants ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON tenants USING (id > 3);
            SET ROLE guest""")
        query = """SELECT count(*) FROM t JOIN tenants n ON n.id = t.tenant
                   WHERE 1 / zero() > (SELECT 0) + zero() AND zero() <> 0"""
        assert_answered(connection, query)


def test_filter_is_not_tested_on_rows_that_a_nested_loop_would_not_fetch(connection):
    connection.execute("CREATE INDEX ON t (ts); INSERT INTO t VALUES ('2030-01-01', 1, 'm1', -1); ANALYZE t")
    spans = f"{DAYS} day LEFT JOIN t ON ts >= day AND ts < day + '1 day' AND 1000 / (v + 1) > 0"
    assert_answered(connection, f"SELECT count(v) FROM {spans}")


@pytest.mark.parametrize(
    "source",
    [
        f"{DAYS} mark LEFT JOIN dates ON day = mark",
        "t JOIN (SELECT day FROM dates) marks ON date_trunc('day', ts) = day",
    ],
)
def test_date_beyond_all_timestamps_is_compared_and_not_cast(connection, source):
    connection.execute("""
        CREATE TABLE dates (day date PRIMARY KEY); CREATE INDEX ON dates USING approx_range (day);
        INSERT INTO dates VALUES ('2024-03-22'), ('infinity'); ANALYZE dates""")
    assert_answered(connection, f"SELECT count(day) FROM {source}")
    connection.execute("INSERT INTO dates VALUES ('5874897-12-31')")
    assert not isinstance(assert_same(connection, f"SELECT count(day) FROM {source}"), str)
