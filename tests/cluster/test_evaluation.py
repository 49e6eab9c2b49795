"""With an index, a query evaluates, fails and is refused just as under the ordinary plan."""

import psycopg
import pytest
from database import Database, wait_until
from expect import INDEX, PARTITIONED, PREFER_INDEX, assert_served, indexed, is_served, raises, value

MEDIAN = "percentile_disc(0.5) WITHIN GROUP (ORDER BY v)"
GROUPED = """CREATE TABLE t AS SELECT i AS k, i % 3 AS g, i AS v FROM generate_series(1, 300) i;
             SELECT create_range_index('t', 'k', 'v', group_column => 'g', index_name => 'i'); ANALYZE t"""


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute(f"LOAD 'approx_range'; {PREFER_INDEX}")
        yield connection


def test_expanded_array_is_read_anew_for_each_row(connection):
    connection.execute("CREATE TABLE t AS SELECT i % 3 AS g, i AS v FROM generate_series(1, 3000) i")
    fractions = """SELECT (SELECT approx_range_percentile(v, ARRAY[0.5::float8] || f, 0) FROM t)
                   FROM unnest('{0.1, 0.9, 0.99}'::float8[]) f"""
    assert [row for (row,) in connection.execute(fractions)] == [[1500, 300], [1500, 2700], [1500, 2970]]
    limits = (
        "SELECT approx_range_rank(v, array_append(ARRAY[300], 600 * (g + 1))) FROM t GROUP BY g ORDER BY g"
    )
    assert [row for (row,) in connection.execute(limits)] == [[0.1, 0.2], [0.1, 0.4], [0.1, 0.6]]


def test_expanded_array_is_read_anew_for_each_call_by_name(connection):
    connection.execute(indexed())
    query = """SELECT approx_range_percentile('i', 1, 100, ARRAY[0.5::float8] || f)
               FROM unnest('{0.1, 0.9}'::float8[]) f"""
    assert [row for (row,) in connection.execute(query)] == [[50, 10], [50, 90]]


def test_update_that_waited_for_its_row_stores_the_answer(db, connection):
    db.run(f"{GROUPED}; CREATE TABLE summary AS SELECT 0 AS g, 0 AS hits, -1 AS p50")
    update = f"UPDATE summary s SET p50 = (SELECT {MEDIAN} FROM t WHERE t.g = s.g)"
    assert is_served(connection, update)
    connection.execute("BEGIN; UPDATE summary SET hits = 1, p50 = -1")
    with db.in_background(f"LOAD 'approx_range'; {PREFER_INDEX}; {update}") as (pid, updating):
        wait_until(lambda: db.value(f"SELECT pg_blocking_pids({pid})"), "the update waits")
        connection.execute("COMMIT")
        updating.result()
    assert connection.execute("SELECT hits, p50 FROM summary").fetchone() == (1, 150)


def test_enum_whose_oids_have_the_top_bit(new_cluster, private_db):
    cluster = new_cluster()
    cluster.initialize()
    cluster.run("pg_resetwal", "--next-oid=3000000000", cluster.data)
    with private_db(cluster=cluster).connect() as connection:
        connection.execute(f"""
            CREATE TYPE status AS ENUM ('ok', 'slow', 'failed');
            CREATE TABLE t AS SELECT i AS k, (enum_range(NULL::status))[1 + i % 3] AS g, i AS v
            FROM generate_series(1, 300) i;
            SELECT create_range_index('t', 'k', 'v', group_column => 'g', index_name => 'i');
            {PREFER_INDEX}""")
        assert value(connection, "SELECT range_count('i', NULL, NULL, in_group => 'ok')") == 100
        assert_served(connection, f"SELECT count(*), {MEDIAN} FROM t WHERE g IN ('ok', 'failed')")


@pytest.mark.parametrize("write", ["INSERT INTO t VALUES (1, 999)", "COPY t FROM PROGRAM 'echo 1,999' CSV"])
@pytest.mark.parametrize(
    "answer",
    [
        "(SELECT ROW(count(*), percentile_disc(1) WITHIN GROUP (ORDER BY v)) FROM t)",
        "ROW(range_count('i', NULL, NULL), approx_range_percentile('i', NULL, NULL, 1))",
    ],
    ids=["planned", "by name"],
)
def test_condition_of_a_trigger_sees_its_row(connection, write, answer):
    connection.execute(f"""
        {indexed()}; CREATE TABLE seen (answer text);
        CREATE FUNCTION look() RETURNS boolean LANGUAGE plpgsql
            AS $$ BEGIN INSERT INTO seen SELECT {answer}; RETURN false; END $$;
        CREATE FUNCTION alert() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER alert AFTER INSERT ON t FOR EACH ROW WHEN (look()) EXECUTE FUNCTION alert()""")
    connection.execute(write)
    assert value(connection, "TABLE seen") == "(101,999)"


def test_cursor_keeps_its_partitions(connection):
    query = f"SELECT count(*), {MEDIAN} FROM t WHERE k > current_setting('my.least')::int"
    connection.execute(f"{PARTITIONED}; SET my.least = 5")
    assert is_served(connection, query)
    connection.execute(f"BEGIN ISOLATION LEVEL REPEATABLE READ; DECLARE c CURSOR FOR {query}; SAVEPOINT s")
    with raises("55006"):
        connection.execute("ALTER TABLE t DETACH PARTITION high")
    connection.execute("ROLLBACK TO s")
    assert value(connection, "FETCH c") == 194


def test_bucket_keeps_the_sign_of_zero(connection):
    connection.execute(f"CREATE TABLE t AS SELECT -i AS k, i AS v FROM generate_series(1, 100) i; {INDEX}")
    query = f"SELECT ceil(k / 1000::float8)::text, {MEDIAN} FROM t GROUP BY ceil(k / 1000::float8)"
    assert is_served(connection, query)
    assert value(connection, query) == "-0"


OUTLIERS = """CREATE TABLE t AS SELECT i * CASE WHEN i % 2 = 0 THEN 1e15 ELSE 1 END::bigint AS k,
                                       i % 2 AS g, i AS v
               FROM generate_series(1, 300) i;
               SELECT create_range_index('t', 'k', 'v', group_column => 'g'); ANALYZE t"""
MINUTES = f"SELECT date_bin('1 min', to_timestamp(k), '2000-01-01+00'), {MEDIAN} FROM t {{}} GROUP BY 1"


@pytest.mark.parametrize("where", ["WHERE k < 1000", "WHERE g = 1", "WHERE k < (SELECT 1000)"])
def test_bucket_is_not_evaluated_on_keys_that_are_left_out(connection, where):
    connection.execute(OUTLIERS)
    with raises("22008"):
        connection.execute(MINUTES.format(""))
    assert_served(connection, MINUTES.format(where))


def test_bucket_is_not_evaluated_on_keys_that_are_deleted_or_hidden(connection):
    connection.execute(OUTLIERS)
    with connection.transaction(force_rollback=True):
        connection.execute("DELETE FROM t WHERE g = 0")
        assert_served(connection, MINUTES.format(""))
    with connection.transaction(force_rollback=True):
        connection.execute("""CREATE ROLE tenant; GRANT SELECT ON t TO tenant;
                              CREATE POLICY own ON t USING (g = 1);
                              ALTER TABLE t ENABLE ROW LEVEL SECURITY; SET ROLE tenant""")
        assert_served(connection, MINUTES.format(""))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT approx_range_percentile(v, 1 / n::float8, 0) FROM t WHERE n <> 0",
        "SELECT approx_range_percentile(v, 1 / n::float8, 0) FROM t WHERE k <= n",
        "SELECT approx_range_median(v, 0) FROM t WHERE n <> 0 AND k < 100 / n",
        "SELECT approx_range_median(v, 0) FROM t WHERE k <= n AND k < 100 / n",
        "SELECT approx_range_median(v, 0) FROM t WHERE k <= n GROUP BY k / (100 / n)",
    ],
)
def test_nothing_is_evaluated_behind_a_false_condition(connection, query):
    connection.execute(indexed())
    assert_served(connection, f"SELECT n, ({query}) FROM (VALUES (0), (2)) AS outer_rows (n)")


def test_condition_of_a_b_tree_comes_first(connection):
    connection.execute(f"{GROUPED}; CREATE INDEX ON t (k)")
    query = "SELECT approx_range_median(v, 0) FROM t WHERE g = 1 / n AND k > n + n + n + 1000"
    assert_served(connection, f"SELECT ({query}) FROM (VALUES (0), (1)) AS outer_rows (n)")


@pytest.mark.parametrize(
    "where",
    [
        "k >= 100 AND k < n AND k > 150 + 1 / n",
        "k < current_setting('my.last')::int AND k > (SELECT 1 / n)",
        "k < current_setting('my.last')::int AND 1 / n > 0",
        "n <> 0 AND k > 1.5 / n",
    ],
)
def test_bound_is_not_evaluated_for_pruned_partitions(connection, where):
    connection.execute(f"{PARTITIONED}; SET my.last = -1")
    query = f"SELECT (SELECT {MEDIAN} FROM t WHERE {where}) FROM (VALUES (0), (0)) AS outer_rows (n)"
    assert is_served(connection, query)
    assert value(connection, query) is None


def test_nothing_is_evaluated_on_the_way_to_reading_the_table(connection):
    connection.execute(GROUPED)
    connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT compact_range_index('i')")
    query = f"SELECT {MEDIAN} FROM t WHERE k = 0 AND g = (SELECT generate_series(1, 2))"
    assert value(connection, query) is None


@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1"])
@pytest.mark.parametrize(
    "query", [f"SELECT fail({MEDIAN}) FROM t", f"SELECT {MEDIAN} FROM t WHERE k > fail(k_min)"]
)
def test_error_of_a_user_arrives_whole(private_db, encoding, query):
    postgres = private_db()
    postgres.run(f"CREATE DATABASE own ENCODING {encoding} LOCALE 'C' TEMPLATE template0")
    with Database(postgres.cluster, "own").connect() as connection:
        connection.execute(f"""
            CREATE EXTENSION approx_range; {indexed()}; {PREFER_INDEX};
            CREATE FUNCTION fail(int) RETURNS int STABLE LANGUAGE plpgsql AS $$ BEGIN
                RAISE 'trop lent, déjà'
                USING ERRCODE = 'ZX123', COLUMN = 'v', CONSTRAINT = 'fast', HINT = 'é';
            END $$""")
        query = f"SELECT ({query}) FROM generate_series(1, 1) AS k_min"
        assert "RangeIndexAggregate" in str(connection.execute(f"EXPLAIN {query}").fetchall())
        with pytest.raises(psycopg.Error) as caught:
            connection.execute(query)
        error = caught.value.diag
        fields = (
            error.sqlstate,
            error.message_primary,
            error.message_hint,
            error.column_name,
            error.constraint_name,
        )
        assert fields == ("ZX123", "trop lent, déjà", "é", "v", "fast")
        assert "function fail(integer) line" in error.context


@pytest.mark.parametrize(
    ("function", "query"),
    [
        ("approx_range_median(anyelement)", "SELECT approx_range_median(v) FROM t"),
        ("count()", f"SELECT count(*), {MEDIAN} FROM t"),
        ("int4gt", f"SELECT {MEDIAN} FROM t WHERE k > 5"),
    ],
)
def test_execute_privilege_is_checked(connection, function, query):
    connection.execute(
        f"BEGIN; {indexed()}; CREATE ROLE reader; GRANT SELECT ON t TO reader; SET ROLE reader"
    )
    assert is_served(connection, query)
    connection.execute(f"RESET ROLE; REVOKE EXECUTE ON FUNCTION {function} FROM PUBLIC; SET ROLE reader")
    with raises("42501"):
        connection.execute(query)
    connection.execute("ROLLBACK")
