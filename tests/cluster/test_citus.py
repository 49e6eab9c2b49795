"""Indexes on tables that Citus spreads over two workers. Skipped unless the server has it."""

import re
from contextlib import ExitStack

import pytest
from database import Database
from expect import plain_count, plan, raises, unindexed, value
from oracle import has_rank_near

from scripts import citus

TABLE = """
    CREATE TABLE t (g int, k int, v float8, PRIMARY KEY (g, k)) {};
    SET citus.shard_count = 4; SET citus.explain_all_tasks = on
"""
ROWS = "INSERT INTO t SELECT i % 8, i, i * 7919 % 10007 FROM generate_series({}, {}) i"
INDEX = "SELECT create_range_index('t', 'k', 'v', group_column => 'g', index_name => 'i')"
DISTRIBUTE = "SELECT create_distributed_table('t', 'g')"
ALLOW = "SET citus.enable_unsafe_triggers = on"


@pytest.fixture(scope="module")
def nodes(shared_cluster):
    if not Database(shared_cluster).offers("citus"):
        pytest.skip("the server has no Citus")
    with ExitStack() as stack:
        settings = {"fsync": "off", "enable_seqscan": "off", "jit": "off"}
        yield [Database(cluster) for cluster in citus.start(stack, settings)]


@pytest.fixture
def connection(nodes):
    with nodes[0].connect() as connection:
        connection.prepare_threshold = None
        yield connection
    nodes[0].run("DROP TABLE IF EXISTS t")
    nodes[0].run("CALL citus_cleanup_orphaned_resources()")
    assert [node.value("SELECT count(*) FROM range_indexes") for node in nodes] == [0, 0, 0]


def prepare(connection, *steps):
    for step in (TABLE.format(""), ROWS.format(1, 40_000), *steps, "ANALYZE t"):
        connection.execute(step)


def check(connection, index="i"):
    assert value(connection, f"SELECT verify_range_index('{index}')")
    rows = plain_count(connection)
    listed = connection.execute("SELECT index_name, rows, valid FROM range_indexes").fetchall()
    assert listed == [(index, rows, True)]
    for scope, tasks in (("WHERE g = 3 AND k > 50", 1), ("WHERE k > 50 GROUP BY g", 4)):
        ours = f"SELECT count(*), approx_range_median(v, 0) FROM t {scope} ORDER BY 1, 2"
        explained = plan(connection, ours)
        assert (explained.count("RangeIndexAggregate"), "Table Read" in explained) == (tasks, False), (
            explained
        )
        exact = f"""SELECT count(*), percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
                    FROM {unindexed()} {scope} ORDER BY 1, 2"""
        assert connection.execute(ours).fetchall() == connection.execute(exact).fetchall()


@pytest.mark.parametrize("steps", [(DISTRIBUTE, INDEX), (INDEX, ALLOW, DISTRIBUTE)])
def test_index_is_managed_from_the_coordinator(nodes, connection, steps):
    prepare(connection, *steps)
    check(connection)
    for step in (
        f"{ROWS.format(40_001, 41_000)}; DELETE FROM t WHERE k % 50 = 0",
        "UPDATE t SET v = 0 WHERE g = 3 AND k < 900",
        "SELECT compact_range_index('i')",
        "SELECT rebuild_range_index('i')",
        "BEGIN; SELECT drop_range_index('i'); ROLLBACK",
        "ALTER TABLE t ADD other int",
        f"TRUNCATE t; {ROWS.format(1, 40_000)}",
    ):
        connection.execute(step)
        check(connection)
    with raises("0A000"):
        connection.execute("SELECT range_count('i', NULL, NULL, in_group => 3)")
    connection.execute("SELECT rename_range_index('i', 'j')")
    check(connection, "j")
    connection.execute("SELECT drop_range_index('j')")
    for node in nodes:
        assert node.value("SELECT count(*) FROM range_indexes") == 0
        assert node.value("SELECT count(*) FROM pg_trigger WHERE tgname ~ '^[ij]_'") == 0


def test_invalid_shard_shows_on_the_coordinator(nodes, connection):
    prepare(connection, DISTRIBUTE, INDEX)
    shard = nodes[1].value("SELECT min(table_name::text) FROM range_indexes WHERE index_name <> 'i'")
    nodes[1].run(f"ALTER TABLE {shard} DISABLE TRIGGER i_row{shard[1:]}")
    connection.execute(ROWS.format(40_001, 41_000))
    assert connection.execute("SELECT valid, verify_range_index('i') FROM range_indexes").fetchone() == (
        False,
        False,
    )
    connection.execute("SELECT rebuild_range_index('i')")
    check(connection)


@pytest.mark.parametrize("mode", ["block_writes", "force_logical"])
def test_moving_a_shard(connection, mode):
    prepare(connection, DISTRIBUTE, INDEX)
    connection.execute(f"""
        SELECT citus_move_shard_placement(shardid, source.nodeid, target.nodeid, '{mode}')
        FROM pg_dist_placement JOIN pg_dist_node AS source USING (groupid), pg_dist_node AS target
        WHERE shardid = get_shard_id_for_distribution_column('t', 3)
          AND target.groupid NOT IN (0, source.groupid)""")
    connection.execute(ROWS.format(40_001, 41_000))
    check(connection)


def test_partitioned_distributed_table(connection):
    partition = "CREATE TABLE {} PARTITION OF t FOR VALUES FROM ({}) TO ({})"
    connection.execute(TABLE.format("PARTITION BY RANGE (k)"))
    for step in (
        partition.format("low", 0, 20_000),
        partition.format("middle", 20_000, 60_000),
        DISTRIBUTE,
        ROWS.format(1, 59_000),
        INDEX,
        ALLOW,
        partition.format("high", 60_000, 90_000),
        ROWS.format(60_000, 80_000),
        "DROP TABLE low",
        "ANALYZE t",
    ):
        connection.execute(step)
    check(connection)


def test_summaries_move_and_keep_the_guarantee(nodes, connection):
    prepare(connection, DISTRIBUTE, INDEX, "DELETE FROM t WHERE g = 2 AND v < 5000")
    values = [v for (v,) in connection.execute("SELECT v FROM t WHERE k > 100 ORDER BY v")]
    size = len(values)
    query = """SELECT approx_range_median(v), approx_range_percentile(v, ARRAY[0, 0.99], 0.01),
                      approx_range_select(v, 777),
                      approx_range_rank(v, ARRAY[-1, 2500, 10006]::float8[]), count(*)
               FROM t WHERE k > 100 HAVING approx_range_rank(v, 5::float8) < 0.5"""
    with nodes[0].connect() as new_session:
        explained = plan(new_session, query)
    assert re.search(r"Custom Scan \(Citus Adaptive\) \(actual .* rows=4\b", explained), explained
    assert (explained.count("RangeIndexAggregate") > 0, "Table Read" in explained) == (True, False)
    median, (least, p99), kth, shares, count = connection.execute(query).fetchone()
    for answer, k, alpha in (
        (median, (size + 1) // 2, 0.001),
        (least, 1, 0.01),
        (p99, int(0.99 * size) + 1, 0.01),
        (kth, 777, 0.001),
    ):
        assert has_rank_near(k, sum(v < answer for v in values), values.count(answer), alpha * size)
    assert (shares[0], shares[2], count) == (0, 1, size)
    assert abs(shares[1] - sum(v <= 2500 for v in values) / size) <= 0.001

    for ours, exact in (
        ("approx_range_median(v, 0)", "percentile_disc(0.5) WITHIN GROUP (ORDER BY v)"),
        ("approx_range_mode(v::int / 9000)", "mode() WITHIN GROUP (ORDER BY v::int / 9000)"),
        (
            "approx_range_median(v) FILTER (WHERE k < 9)",
            "percentile_disc(0.5) WITHIN GROUP (ORDER BY v) FILTER (WHERE k < 9)",
        ),
    ):
        assert value(connection, f"SELECT {ours} FROM t") == value(
            connection, f"SELECT {exact} FROM {unindexed()}"
        )
    buckets = "SELECT k / 500, {} FROM {} GROUP BY 1 ORDER BY 2, 1 LIMIT 30"
    assert (
        connection.execute(buckets.format("approx_range_median(v)", "t")).fetchall()
        == connection.execute(
            buckets.format("percentile_disc(0.5) WITHIN GROUP (ORDER BY v)", unindexed())
        ).fetchall()
    )
    assert value(connection, "SELECT approx_range_median(v) FROM t WHERE k < 0") is None


def test_maintenance_after_ddl_is_refused_and_does_not_hang(connection):
    prepare(connection, DISTRIBUTE, INDEX)
    with raises("25001"):
        connection.execute("TRUNCATE t; SELECT rebuild_range_index('i')")


def test_indexed_local_table_becomes_a_shard(connection):
    prepare(
        connection, INDEX, ALLOW, "SELECT citus_add_local_table_to_metadata('t')", ROWS.format(40_001, 41_000)
    )
    assert not value(connection, "SELECT bool_or(valid) FROM range_indexes")
    connection.execute("SELECT rebuild_range_index('i')")
    assert value(connection, "SELECT verify_range_index('i')")
    assert value(connection, "SELECT rows FROM range_indexes WHERE index_name = 'i'") == 41_000


def test_enable_index_stops_the_summaries(connection):
    prepare(connection, DISTRIBUTE, INDEX)
    query = "EXPLAIN (VERBOSE) SELECT approx_range_median(v) FROM t"
    assert "range_summary_answer" in str(connection.execute(query).fetchall())
    connection.execute("SET approx_range.enable_index = off")
    assert "range_summary_answer" not in str(connection.execute(query).fetchall())


def test_summaries_change_nothing_of_what_a_query_may_do(connection):
    prepare(connection, DISTRIBUTE, INDEX)
    assert value(connection, "SELECT approx_range_percentile(v, 2) FROM t WHERE k < 0") is None
    connection.execute("CREATE ROLE reader LOGIN; GRANT SELECT ON t TO reader")
    connection.execute(
        "REVOKE EXECUTE ON FUNCTION approx_range_median(anyelement) FROM PUBLIC; SET ROLE reader"
    )
    try:
        with raises("42501"):
            connection.execute("SELECT approx_range_median(v) FROM t")
    finally:
        connection.execute("RESET ROLE; GRANT EXECUTE ON FUNCTION approx_range_median(anyelement) TO PUBLIC")


CREATE_INDEX = "CREATE INDEX {} ON t USING approx_range (k, g range_group_ops, v range_select_ops)"


@pytest.mark.parametrize("with_median", [False, True])
@pytest.mark.parametrize("groups", ["", "GROUP BY k / 15000"])
def test_totals_and_filters_come_from_the_shards_indexes(connection, with_median, groups):
    index = "CREATE INDEX ON t USING approx_range (k, v range_select_ops, g)"
    prepare(connection, DISTRIBUTE, index, "DELETE FROM t WHERE k % 50 = 0")
    totals = """min(k), count(*), sum(v), avg(g), max(v), count(*) FILTER (WHERE v > 9000),
                sum(g) FILTER (WHERE v < 70), avg(v) FILTER (WHERE g = 3), min(v) FILTER (WHERE g > 8)"""
    # So few rows pass that no error is allowed. The second passes none in most shards, and the third in all.
    conditions = ["v < 200", "g = 3 AND v < 900", "v < 0"] if with_median else []
    query = f"SELECT {totals} {{}} FROM t WHERE k > 100 {groups} ORDER BY 1"
    ours, exact = (
        query.format("".join(f", {median} FILTER (WHERE {condition})" for condition in conditions))
        for median in ("approx_range_median(v)", "percentile_disc(0.5) WITHIN GROUP (ORDER BY v)")
    )
    explained = plan(connection, ours)
    assert (explained.count("RangeIndexAggregate"), "Table Read" in explained) == (4, False), explained
    # Volatile conditions are never served.
    exact = exact.replace("k > 100", "k > 100 AND random() < 2")
    assert connection.execute(ours).fetchall() == connection.execute(exact).fetchall()


@pytest.mark.parametrize("type_name", ["int2", "int4", "int8", "float4", "float8", "numeric"])
def test_summaries_carry_each_type_of_number(connection, type_name):
    prepare(connection, DISTRIBUTE)
    number, fractions = f"(v - 5000)::{type_name}", "ARRAY[0.9, NULL, 0, 0.3, 1]"
    ours = f"SELECT approx_range_percentile({number}, {fractions}::float8[]) FROM t WHERE k < 900"
    assert "range_summary_answer" in str(connection.execute(f"EXPLAIN (VERBOSE) {ours}").fetchall())
    exact = f"SELECT percentile_disc({fractions}) WITHIN GROUP (ORDER BY {number}) FROM t WHERE k < 900"
    assert value(connection, ours) == value(connection, exact)


@pytest.mark.parametrize("name", ["i", "i" * 63])
@pytest.mark.parametrize("is_distributed_first", [False, True])
def test_create_index_reaches_the_shards(nodes, connection, name, is_distributed_first):
    steps = [DISTRIBUTE, CREATE_INDEX.format(name)]
    prepare(connection, *(steps if is_distributed_first else reversed(steps)))
    for step in (
        f"{ROWS.format(40_001, 41_000)}; DELETE FROM t WHERE k % 50 = 0",
        f"SELECT compact_range_index('{name}')",
        f"SELECT rebuild_range_index('{name}')",
        f"REINDEX INDEX CONCURRENTLY {name}",
        "ALTER TABLE t ALTER v TYPE float4",
        f"DROP INDEX CONCURRENTLY {name}",
        CREATE_INDEX.format(f"CONCURRENTLY {name}"),
        """SELECT citus_move_shard_placement(shardid, source.nodeid, target.nodeid, 'block_writes')
           FROM pg_dist_placement JOIN pg_dist_node AS source USING (groupid), pg_dist_node AS target
           WHERE shardid = get_shard_id_for_distribution_column('t', 3)
             AND target.groupid NOT IN (0, source.groupid)""",
        """SELECT alter_distributed_table('t', shard_count => 2);
           SELECT alter_distributed_table('t', shard_count => 4)""",
    ):
        connection.execute(step)
        if not step.startswith("DROP"):
            connection.execute("ANALYZE t")
            check(connection, name)
