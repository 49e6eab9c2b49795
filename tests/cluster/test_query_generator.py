"""Seeded queries, each answered from indexes and by the ordinary plan. They demand exact answers."""

import random

import pytest
from expect import PREFER_INDEX

ZONES = ["UTC", "America/New_York", "America/St_Johns", "Australia/Lord_Howe", "America/Sao_Paulo"]
# The clocks of some zone go back in each of these weeks.
STARTS = ["2006-10-26", "2006-10-26", "2006-03-30", "2006-02-16"]
TENANTS = [
    "tenant = 2",
    "tenant IN (1, 3, NULL, 3)",
    "tenant IS NULL",
    "tenant = ANY ('{}'::int[])",
    "tenant = 5000000000",
]
CONDITIONS = [
    ["ts >= {moment}", "{moment} < ts", "ts > {moment}::date", "ts >= (SELECT {moment})", "ts IS NOT NULL"],
    ["ts < {moment} + interval '3 days'", "ts <= {moment}::timestamp + interval '4 days'"],
    [*TENANTS, "tenant IS NOT NULL"],
    ["path = 'p1'", "path IN ('p0', 'p2')", "path IS NULL"],
    ["ok", "NOT ok"],
    ["now() > '2000-01-01'"],
]
BUCKETS = [
    "date_trunc('hour', ts)",
    "date_trunc('day', ts)",
    "date_trunc('day', ts, 'America/Havana')",
    "date_trunc('hour', ts AT TIME ZONE 'America/New_York')",
    "date_trunc('minute', ts::timestamp)",
    "ts::date",
    "date_bin('7 hours', ts, '2001-01-01')",
    "floor(extract(epoch FROM ts) / 9000) * 9000",
]
AGGREGATES = [
    "approx_range_median(v, 0)",
    "approx_range_percentile(v, ARRAY[0, 0.31, 1], 0)",
    "approx_range_select(v, 3, 0)",
    "approx_range_rank(v, ARRAY[10.5, 50], 0)",
    "approx_range_top_counts(word, 3, 0)",
    "approx_range_mode(v, 0)",
    "percentile_cont(0.9) WITHIN GROUP (ORDER BY v DESC)",
    "percentile_disc(0.2) WITHIN GROUP (ORDER BY v)",
]
COUNTS = ["count(*)", "count(v)", "count(word)", "min(v)", "max(v)"]


def rows(start, count):
    def mostly(value):
        return f"CASE WHEN random() < 0.95 THEN {value} END"

    moment = f"timestamptz '{start} UTC' + random() * interval '6 days'"
    infinity = "(ARRAY['infinity', '-infinity'])[i % 2 + 1]::timestamptz"
    columns = [
        mostly(f"CASE WHEN i % 500 < 2 THEN {infinity} ELSE {moment} END"),
        *map(mostly, ["(random() * 4)::int", "'p' || (random() * 2)::int", "random() < 0.7"]),
        *map(mostly, ["(random() ^ 3 * 300)::int", "'w' || (random() ^ 2 * 40)::int"]),
    ]
    return f"INSERT INTO t SELECT {', '.join(columns)} FROM generate_series(1, {count}) i"


def create(connection, rng, start):
    is_partitioned = rng.random() < 0.5
    columns = "ts timestamptz, tenant int, path text, ok boolean, v int, word text"
    connection.execute(f"CREATE TABLE t ({columns}) {'PARTITION BY RANGE (ts)' * is_partitioned}")
    if is_partitioned:
        connection.execute(f"""
            CREATE TABLE early PARTITION OF t FOR VALUES FROM (MINVALUE) TO (date '{start}' + 3);
            CREATE TABLE rest PARTITION OF t DEFAULT""")
    groups = rng.sample(["tenant", "path", "ok"], rng.randint(0, 3))
    connection.execute(rows(start, 4000))
    for value, statistics in (("v", ["select"]), ("word", ["mode"])):
        create_index = "SELECT create_range_index('t', 'ts', %s, %s, group_columns => %s::name[])"
        connection.execute(create_index, [value, statistics, rng.sample(groups, len(groups))])
    if "tenant" in groups and rng.random() < 0.5:
        connection.execute(f"""GRANT ALL ON t TO pg_monitor; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
            CREATE POLICY own ON t USING ({TENANTS[1]}) WITH CHECK (true); SET ROLE pg_monitor""")
    return groups


def generate(rng, start, groups):
    moment = f"(timestamptz '{start} UTC' + interval '{rng.randrange(5000)} minutes')"
    usable = [
        options
        for options in CONDITIONS
        if all(name in groups for name in ("tenant", "path", "ok") if name in options[0])
    ]
    conditions = [rng.choice(options).replace("{moment}", moment) for options in usable if rng.random() < 0.4]
    keys = rng.sample(groups, rng.randint(0, min(2, len(groups)))) + rng.sample(BUCKETS, rng.randint(0, 1))
    rng.shuffle(keys)
    aggregates = rng.sample(AGGREGATES, rng.randint(1, 2)) + rng.sample(COUNTS, rng.randint(0, 2))
    where = " AND ".join(conditions or ["true"])
    grouping = f"GROUP BY {', '.join(keys)}" if keys else ""
    having = "HAVING count(*) > 2" * (rng.random() < 0.2)
    return f"SELECT ROW({', '.join(keys + aggregates)})::text FROM t WHERE {where} {grouping} {having}"


@pytest.mark.parametrize("seed", range(8))
def test_index_agrees_with_the_ordinary_plan(db, seed):
    rng, start, served = random.Random(seed), STARTS[seed % len(STARTS)], 0
    with db.connect() as connection:
        connection.prepare_threshold = None
        connection.execute(f"SELECT setseed({seed} / 100.0); {PREFER_INDEX}")
        groups = create(connection, rng, start)
        for number in range(40):
            if number % 8 == 7:
                connection.execute(f"{rows(start, 400)}; DELETE FROM t WHERE v % 17 = {rng.randrange(17)}")
            query = generate(rng, start, groups)
            connection.execute(f"SET timezone = '{rng.choice(ZONES)}'; SET approx_range.enable_index = off")
            expected = sorted(connection.execute(query).fetchall())
            connection.execute("SET approx_range.enable_index = on")
            assert sorted(connection.execute(query).fetchall()) == expected, query
            plan = str(connection.execute(f"EXPLAIN ANALYZE {query}").fetchall())
            served += "RangeIndexAggregate" in plan and "Table Read" not in plan
    assert served >= 25
