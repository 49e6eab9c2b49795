"""A backend that runs out of memory harms no other."""

import psutil
import psycopg
import pytest
from expect import raises, value

TABLE = 'CREATE TABLE t AS SELECT i AS k, md5(i::text) COLLATE "C" AS v FROM generate_series(1, 600000) i'
LAVISH = """SET work_mem = '1GB'; SET maintenance_work_mem = '1GB';
            SET max_parallel_workers_per_gather = 0; SET jit = off"""
STATEMENTS = [
    "SELECT create_range_index('t', 'k', 'v')",
    "SELECT approx_range_top(v, 3) FROM t",
    "SELECT range_median_agg(v) FROM t",
]


def limit_address_space(connection, spare_megabytes):
    pid = connection.info.backend_pid
    limit = psutil.Process(pid).memory_info().vms + (spare_megabytes << 20)
    # The server's own account may lower the limits of its processes.
    connection.execute(f"COPY (SELECT WHERE false) TO PROGRAM 'prlimit --pid {pid} --as={limit}'")


@pytest.mark.parametrize("statement", STATEMENTS)
def test_large_allocation_raises_an_error(db, statement):
    db.run(TABLE)
    with db.connect() as connection:
        connection.execute(f"LOAD 'approx_range'; {LAVISH}")
        limit_address_space(connection, 12)
        with raises("53200"):
            connection.execute(statement)
        assert value(connection, "SELECT approx_range_median(k) FROM t WHERE k < 10") == 5


def test_no_limit_ends_another_session(db):
    db.run(TABLE)
    with db.connect() as bystander:
        for spare_megabytes in (0, 1, 3, 6):
            for statement in STATEMENTS:
                with db.connect() as connection:
                    connection.execute(f"LOAD 'approx_range'; {LAVISH}")
                    limit_address_space(connection, spare_megabytes)
                    with pytest.raises(psycopg.errors.OutOfMemory):
                        connection.execute(statement)
        assert value(bystander, "SELECT count(*) FROM range_indexes") == 0
