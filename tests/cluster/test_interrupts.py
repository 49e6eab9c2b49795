"""Long work shows its progress, stops when asked, and leaves nothing behind."""

import psutil
import psycopg
import pytest
from database import Database
from oracle import READINGS, create_readings

ROWS = 1_000_000


@pytest.fixture(scope="module")
def large(shared_cluster):
    Database(shared_cluster).run("CREATE DATABASE large")
    db = Database(shared_cluster, "large")
    db.run(f"CREATE EXTENSION approx_range; {create_readings(ROWS)}")
    db.run("ALTER DATABASE large SET approx_range.compact_threshold = 0")
    yield db
    Database(shared_cluster).run("DROP DATABASE large WITH (FORCE)")


def processor_seconds(connection):
    """The time that a backend has used, which a busy machine does not stretch."""
    return sum(psutil.Process(connection.info.backend_pid).cpu_times()[:2])


@pytest.fixture(scope="module")
def allowed_overrun(large):
    """What PostgreSQL itself takes to make as many rows, so that the bound follows the machine's speed."""
    with large.connect() as connection:
        before = processor_seconds(connection)
        connection.execute(create_readings(ROWS, "TEMPORARY"))
        return processor_seconds(connection) - before


def assert_stops_at_every_stage(connection, statement, allowed_overrun):
    """Triples the timeout, from the shortest, until the statement finishes, so that each stage is hit."""
    timeouts = 0
    while True:
        timeout = 0.001 * 3**timeouts
        before = processor_seconds(connection)
        try:
            with connection.transaction():
                connection.execute(f"SET LOCAL statement_timeout = '{timeout}s'")
                connection.execute(statement)
                connection.execute("SET LOCAL statement_timeout = 0")
            finished = True
        except psycopg.errors.QueryCanceled:
            finished = False
        overrun = processor_seconds(connection) - before - timeout
        assert overrun < allowed_overrun, f"overran a timeout of {timeout} s"
        if finished:
            break
        timeouts += 1
    assert timeouts > 0, "not even the shortest timeout stopped the statement"


# Each takes longer than the allowed overrun when left alone, so one that ignored the timeout would fail.
@pytest.mark.parametrize(
    ("aggregate", "rows"),
    [
        ("range_mode_agg(v % 4, 0.01)", ROWS),
        ("range_select_agg(md5(id::text), 0.1)", ROWS),
        ("range_mode_2d_agg(v, hashint4(id))", ROWS // 5),
    ],
)
def test_timeout_stops_an_aggregate(large, allowed_overrun, aggregate, rows):
    with large.connect() as connection:
        query = f"SELECT pg_column_size({aggregate}) FROM readings WHERE id <= {rows}"
        assert_stops_at_every_stage(connection, query, allowed_overrun)


@pytest.mark.parametrize("collation", ['"C"', '"default"'])
@pytest.mark.parametrize("aggregate", ["approx_range_median({})", "approx_range_top({}, 3)"])
def test_timeout_stops_a_sort_of_text(large, allowed_overrun, aggregate, collation):
    with large.connect() as connection:
        connection.execute("SET work_mem = '1GB'; SET max_parallel_workers_per_gather = 0")
        call = aggregate.format(f"md5(id::text) COLLATE {collation}")
        assert_stops_at_every_stage(connection, f"SELECT {call} FROM readings", allowed_overrun)


def test_timeout_stops_each_operation_on_an_index(large, allowed_overrun):
    with large.connect() as connection:
        try:
            assert_stops_at_every_stage(connection, READINGS.create(), allowed_overrun)
            connection.execute("UPDATE readings SET v = v + 1 WHERE id % 4 = 0")
            for statement in (
                f"SELECT approx_range_mode('{READINGS.name}', 1, {ROWS})",
                f"SELECT approx_range_median('{READINGS.name}', 1, {ROWS} - 1)",
                READINGS.call("compact"),
                READINGS.call("verify"),
                READINGS.call("rebuild"),
            ):
                with large.connect() as cold:
                    assert_stops_at_every_stage(cold, statement, allowed_overrun)
            assert connection.execute(READINGS.call("verify")).fetchone() == (True,)
        finally:
            connection.execute(f"SELECT drop_range_index('{READINGS.name}', if_exists => true)")


def test_build_shows_progress_and_is_cancelled_cleanly(large):
    progress = "SELECT relid::regclass::text FROM pg_stat_progress_create_index"
    # A single build could end before we look.
    build_and_drop = f"EXECUTE $${READINGS.create()}$$; EXECUTE $${READINGS.call('drop')}$$"
    with large.in_background(f"DO $do$ BEGIN LOOP {build_and_drop}; END LOOP; END $do$") as (pid, running):
        advancing = f"{progress} WHERE pid = {pid} AND blocks_done + tuples_done > 0"
        assert large.wait_for(advancing) == ("readings",)
        large.run(f"SELECT pg_cancel_backend({pid})")
        assert isinstance(running.exception(), psycopg.errors.QueryCanceled)
        assert large.value(f"SELECT count(*) FROM ({progress}) AS builds") == 0
    assert large.value("SELECT count(*) FROM range_indexes") == 0
    assert large.value("SELECT count(*) FROM pg_trigger WHERE tgrelid = 'readings'::regclass") == 0
