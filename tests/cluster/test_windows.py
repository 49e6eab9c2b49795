"""The aggregates as window functions, judged by the same aggregates over each frame's own rows."""

import pytest
from expect import raises, value

ROWS = """
    SELECT setseed(0.5);
    CREATE TABLE t AS
    SELECT k, k / 4 + k / 50 * 9 AS step, k / 130 AS part,
           CASE WHEN random() > 0.1 AND k NOT BETWEEN 60 AND 70 THEN floor(power(200, random()))::int END AS v
    FROM generate_series(1, 300) k
"""
CALLS = [
    "approx_range_median({})",
    "approx_range_percentile({}, 0.9, 0)",
    "approx_range_percentile({}, '{{0,NULL,0.3,1}}'::float8[])",
    "approx_range_select({}, 3)",
    "approx_range_mode({})",
    "approx_range_top({}, 3)",
    "approx_range_top_counts({}, 3, 0)",
    "approx_range_rank({}, 7)",
    "approx_range_rank({}, ARRAY[30, 2])",
    "approx_range_trimmed_mean({}, 0.1, 0.75)",
    "approx_range_trimmed_mean({}, 0, 1, 0)",
]
OF_ANY_TYPE = CALLS[:7]
NUMERICS = """(
    '{NaN,Infinity,-Infinity,0,1e-300,-1e-300,2e-300,1e-252,1e-256,1e252,1e256,1e300,2e300,-1e300,-2e300,0.0001,
      1.00000000000000000001,1.00000000000000000002,-1.00000000000000000001,1,-1,9999,10000,-0.5}'::numeric[]
    || round(7.5, 100) || round(-7.5, 100))[v % 26 + 1]"""


def assert_right(db, calls, argument, window, only=""):
    ours = ", ".join(f"{call.format('x')} {only} OVER w" for call in calls)
    anew = ", ".join(call.format("x") for call in calls)
    wrong = db.value(f"""
        SELECT array_agg(k) FROM (
            SELECT k, ROW({ours}) AS answers, array_agg(x) {only} OVER w AS frame
            FROM (SELECT *, {argument} AS x FROM t) AS rows WINDOW w AS ({window})) AS windowed
        WHERE answers IS DISTINCT FROM (SELECT ROW({anew}) FROM unnest(frame) AS x)""")
    assert wrong is None, (argument, window)


def test_a_rolling_median(db):
    rolling = "SELECT approx_range_median(v) OVER (ORDER BY v ROWS 2 PRECEDING) FROM generate_series(1, 5) v"
    assert db.value(f"SELECT ARRAY({rolling})") == [1, 1, 2, 3, 4]


def test_every_kind_of_frame(db):
    db.run(ROWS)
    for window in [
        "ORDER BY k ROWS 5 PRECEDING",
        "ORDER BY k ROWS CURRENT ROW",
        "ORDER BY k ROWS BETWEEN 3 FOLLOWING AND 150 FOLLOWING",
        "ORDER BY k ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
        "ORDER BY k ROWS BETWEEN 9 PRECEDING AND 9 FOLLOWING EXCLUDE CURRENT ROW",
        "PARTITION BY part ORDER BY k ROWS UNBOUNDED PRECEDING",
        "PARTITION BY part ORDER BY step RANGE BETWEEN 6 PRECEDING AND 1 PRECEDING",
        "ORDER BY step DESC GROUPS BETWEEN 20 PRECEDING AND 2 FOLLOWING",
        "ORDER BY step",
        "PARTITION BY part",
    ]:
        assert_right(db, CALLS, "v", window)
    assert_right(db, CALLS, "v", "ORDER BY k ROWS 9 PRECEDING", "FILTER (WHERE k % 40 < 25 AND k % 3 > 0)")


def test_any_sortable_type(db):
    db.run(f"{ROWS}; CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad')")
    special = "coalesce(('{NaN,Infinity,-Infinity}'::float8[])[v % 30], v - 9.5)"
    assert_right(db, CALLS, special, "ORDER BY k ROWS 12 PRECEDING")
    for argument in [
        NUMERICS,
        "(v - 20) / 7.0",
        "(repeat('a', v % 12) || v) COLLATE \"C\"",
        "(CASE v % 2 WHEN 0 THEN 'a' ELSE 'B' END || v) COLLATE \"en-x-icu\"",
        "md5(v::text)::uuid",
        "v * interval '1 h'",
        "(enum_range(NULL::mood))[v % 3 + 1]",
        "int4range(v % 5, v + 5)",
    ]:
        for frame in ("150 PRECEDING", "UNBOUNDED PRECEDING"):
            assert_right(db, OF_ANY_TYPE, argument, f"ORDER BY k ROWS {frame}")


def test_an_answer_is_spelled_as_in_its_frame(db):
    assert db.value("""
        SELECT ARRAY(SELECT approx_range_mode(v) OVER (ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING)::text
                     FROM unnest('{1.0,1.00,1.000,2}'::numeric[]) v)""") == ["1.00", "1.000", "1.000", "2"]


def test_a_huge_value_leaves_no_trace_in_a_mean(db):
    assert db.value("""
        SELECT ARRAY(SELECT approx_range_trimmed_mean(v, 0, 1) OVER (ROWS 1 PRECEDING)
                     FROM unnest('{1,1e300,2,3,Infinity,4,5}'::float8[]) v)
    """) == [1, 5e299, 5e299, 2.5, float("inf"), float("inf"), 4.5]


def test_a_frame_is_not_aggregated_again_for_each_row(db):
    """The type counts its comparisons."""
    db.run("""
        CREATE SEQUENCE comparisons;
        CREATE TYPE boxed AS (v int);
        CREATE FUNCTION compare(l boxed, r boxed) RETURNS int LANGUAGE plpgsql IMMUTABLE
            AS $$ BEGIN RETURN btint4cmp(l.v, r.v) + 0 * nextval('comparisons'); END $$;
        CREATE OPERATOR CLASS boxed_ops DEFAULT FOR TYPE boxed USING btree
            AS FUNCTION 1 compare(boxed, boxed)""")
    for frame in ("1000 PRECEDING", "UNBOUNDED PRECEDING"):
        for call in ("approx_range_median", "approx_range_mode"):
            db.run(f"""
                ALTER SEQUENCE comparisons RESTART;
                SELECT {call}(ROW(k * 7919 % 2003)::boxed) OVER (ROWS {frame})
                FROM generate_series(1, 2000) k""")
            assert 2000 < db.value("SELECT last_value FROM comparisons") < 2000 * 30


def test_a_value_that_changes_before_it_leaves_makes_the_frame_start_anew(db):
    """The function's first two calls give 0, and it then says 1 of the same rows."""
    db.run("""
        CREATE SEQUENCE calls;
        CREATE FUNCTION fickle(int) RETURNS int LANGUAGE plpgsql STABLE
            AS $$ BEGIN RETURN (nextval('calls') > 2)::int; END $$""")
    rolling = "SELECT approx_range_median(fickle(k)) OVER (ROWS 1 PRECEDING) FROM generate_series(1, 4) k"
    assert db.value(f"SELECT ARRAY({rolling})") == [0, 0, 1, 1]


# PostgreSQL's own copy of a moving frame must fit in work_mem here, or it would read all of it for each row.
@pytest.mark.parametrize("frame", ["2000 PRECEDING", "UNBOUNDED PRECEDING"])
def test_a_frame_beyond_work_mem_goes_to_disk(db, frame):
    query = f"""
        SELECT md5(string_agg(answers, '')) FROM (
            SELECT ROW(approx_range_median(v) OVER w, approx_range_top(repeat(v::text, 20), 2) OVER w,
                       approx_range_trimmed_mean(v, 0.2, 0.9) OVER w,
                       approx_range_mode(v) OVER w)::text AS answers
            FROM (SELECT generate_series(1, 10000) * 7919 % 4001 AS v) AS rows
            WINDOW w AS (ROWS {frame})) AS windowed"""
    with db.connect() as connection:
        connection.execute("SET work_mem = '64MB'; SET temp_file_limit = 0")
        in_memory = value(connection, query)
        connection.execute("SET work_mem = '256kB'")
        connection.execute(
            f"SELECT sum(generate_series) OVER (ROWS {frame}) FROM (SELECT generate_series(1, 10000)) k"
        )
        with raises("53400"):
            connection.execute(query)
        connection.execute("RESET temp_file_limit")
        assert value(connection, query) == in_memory


def test_a_cursor_keeps_its_frame_on_disk_across_savepoints(db):
    with db.connect() as connection:
        connection.execute("""
            SET work_mem = '64kB'; BEGIN;
            DECLARE c CURSOR FOR
            SELECT approx_range_median(k * 7919 % 10999) OVER (ROWS UNBOUNDED PRECEDING) + 0 / (k - 12000)
            FROM generate_series(1, 12000) k;
            SAVEPOINT s; MOVE 6000 c; ROLLBACK TO s; MOVE 4998 c""")
        assert value(connection, "FETCH c") == 5499
        with raises("22012"):
            connection.execute("MOVE ALL c")
        connection.execute("ROLLBACK TO s; CLOSE c; COMMIT")
