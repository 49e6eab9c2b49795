"""Forcing parallel plans changes no guarantee."""

import re

import pytest
from expect import unindexed
from oracle import READINGS, assert_answers, create_readings, readings


@pytest.fixture
def forced(db):
    db.run(f"""
        {create_readings(30_000)};
        CREATE TABLE ranges AS SELECT i AS lo, i + i % 97 * 200 AS hi FROM generate_series(1, 10000, 5) AS i;
        ANALYZE
    """)
    with db.connect() as connection:
        force = "debug_parallel_query" if connection.info.server_version >= 160000 else "force_parallel_mode"
        connection.execute(f"""
            SET {force} = on;
            SET parallel_setup_cost = 0;
            SET parallel_tuple_cost = 0;
            SET min_parallel_table_scan_size = 0;
            SET parallel_leader_participation = off
        """)
        yield connection


def workers_launched(connection, query):
    plan = "\n".join(line for (line,) in connection.execute(f"EXPLAIN ANALYZE {query}"))
    return sum(map(int, re.findall(r"Workers Launched: (\d+)", plan)))


@pytest.mark.parametrize(
    ("aggregate", "call"),
    [
        ("range_mode_agg(v ORDER BY id)", "approx_range_mode(encoding, lo, hi)"),
        ("range_median_agg(v ORDER BY id)", "approx_range_median(encoding, lo, hi)"),
        ("range_select_agg(v ORDER BY id)", "approx_range_percentile(encoding, lo, hi, 0.9)"),
        ("range_mode_2d_agg(v, id % 10 ORDER BY id)", "approx_range_mode_2d(encoding, lo, hi, 4)"),
    ],
)
def test_encodings_answer_as_in_a_serial_plan(db, forced, aggregate, call):
    db.run(f"CREATE TABLE serial AS SELECT {aggregate} AS encoding FROM readings; ANALYZE serial")
    forced.execute(f"CREATE TABLE parallel AS SELECT {aggregate} AS encoding FROM readings; ANALYZE parallel")
    query = f"SELECT lo, {call} FROM ranges, {{}}"
    assert workers_launched(forced, query.format("parallel")) > 0
    with db.connect() as serial:
        expected = sorted(serial.execute(query.format("serial")))
    assert sorted(forced.execute(query.format("parallel"))) == expected


def test_index_sees_the_writes_of_its_own_transaction(forced):
    forced.execute(READINGS.create())
    in_range = unindexed("readings WHERE id BETWEEN lo AND hi")
    counts = f"""
        SELECT count(*) FILTER (WHERE range_count('{READINGS.name}', lo, hi) <> exact), count(*)
        FROM ranges, LATERAL (SELECT count(v) FROM {in_range}) AS plain (exact)
        WHERE lo % 200 = 1
    """
    per_range = f"SELECT lo, range_count('{READINGS.name}', lo, hi) FROM ranges WHERE lo % 200 = 1"
    with forced.transaction():
        for change in (readings(1, 300), "DELETE FROM readings WHERE id BETWEEN 100 AND 20000 AND v < 50"):
            before = sorted(forced.execute(per_range))
            forced.execute(change)
            assert sorted(forced.execute(per_range)) != before
            assert forced.execute(counts).fetchone() == (0, 50)
            assert_answers(forced)
    forced.execute(READINGS.call("compact"))
    assert forced.execute(READINGS.call("verify")).fetchone() == (True,)
    assert_answers(forced)


OWN_TYPES = """
    CREATE TYPE status AS ENUM ('ok', 'slow', 'failed');
    CREATE TYPE outcome AS (status status, seconds float8);
    CREATE COLLATION plain FROM "C";
    CREATE DOMAIN small AS int;
    CREATE TABLE calls AS
    SELECT status, ROW(status, i % 7 / 3.0)::outcome AS outcome, status::text COLLATE plain AS label,
           ARRAY[i % 10]::small[] AS sizes
    FROM generate_series(1, 3000) i, LATERAL (SELECT (enum_range(NULL::status))[1 + i % 5 / 2]) s (status);
    ALTER DOMAIN small ADD CHECK (VALUE < 3) NOT VALID
"""


@pytest.mark.parametrize("column", ["status", "outcome", "label", "sizes"])
def test_states_of_a_users_types_go_between_processes(db, forced, column):
    db.run(OWN_TYPES)
    limit = f"(SELECT {column} FROM calls ORDER BY 1 OFFSET 1500 LIMIT 1)"
    query = f"SELECT approx_range_median({column}, 0)::text, approx_range_rank({column}, {limit}) FROM calls"
    forced.execute("SET extra_float_digits = -10")
    assert "Partial Aggregate" in str(forced.execute(f"EXPLAIN {query}").fetchall())
    with db.connect() as serial:
        serial.execute("SET extra_float_digits = -10; SET max_parallel_workers_per_gather = 0")
        assert forced.execute(query).fetchall() == serial.execute(query).fetchall()


def test_state_holds_no_oid_of_its_database(new_database):
    """It is the same in two databases, so that another server could combine it."""
    states = set()
    for db in (new_database(), new_database()):
        db.run(f"""
            CREATE EXTENSION approx_range; {OWN_TYPES};
            CREATE AGGREGATE state_of(anyelement) (
                SFUNC = range_aggregate_median, STYPE = internal, FINALFUNC = range_aggregate_serialize)""")
        states.add(db.value("SELECT ROW(state_of(status), state_of(label))::text FROM calls"))
    assert len(states) == 1
