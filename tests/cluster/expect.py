"""What tests expect of single statements and of the index `i` on the table `t (k, v)`."""

from contextlib import contextmanager

import psycopg
import pytest

INDEX = "SELECT create_range_index('t', 'k', 'v', index_name => 'i')"
# Small tables are otherwise quicker to read.
PREFER_INDEX = "SET enable_seqscan = off; SET cpu_tuple_cost = 1000; SET jit = off"
PARTITIONED = f"""
    CREATE TABLE t (k int, v int) PARTITION BY RANGE (k);
    CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (100);
    CREATE TABLE high PARTITION OF t FOR VALUES FROM (100) TO (200);
    INSERT INTO t SELECT i, i FROM generate_series(0, 199) i;
    {INDEX}
"""


def indexed(kind="", rows=100):
    return f"""CREATE {kind} TABLE t (k int, v int);
               INSERT INTO t SELECT i, i FROM generate_series(1, {rows}) i; {INDEX}"""


def value(connection, query):
    return connection.execute(query).fetchone()[0]


def unindexed(source="t"):
    """For the FROM of a reference, which no range index must serve. `source` may have a WHERE."""
    return f"(SELECT * FROM {source} OFFSET 0) AS unindexed"


def plain_count(connection, argument="*", source="t"):
    return value(connection, f"SELECT count({argument}) FROM {unindexed(source)}")


@contextmanager
def raises(sqlstate):
    with pytest.raises(psycopg.Error) as caught:
        yield caught
    assert caught.value.sqlstate == sqlstate, caught.value


@contextmanager
def fallbacks(connection):
    """Yields the list of the reasons for which queries read their table."""
    reasons = []

    def note(message):
        _, found, reason = message.message_primary.partition("reads its table: ")
        if found:
            reasons.append(reason)

    connection.add_notice_handler(note)
    connection.execute("SET client_min_messages = debug1")
    yield reasons
    connection.remove_notice_handler(note)


@contextmanager
def notices(connection, severity):
    """Yields the list of the messages of that severity."""
    said = []

    def note(message):
        if message.severity_nonlocalized == severity:
            said.append(message.message_primary)

    connection.add_notice_handler(note)
    yield said
    connection.remove_notice_handler(note)


def plan(connection, query):
    return "\n".join(line for (line,) in connection.execute(f"EXPLAIN (ANALYZE, COSTS OFF) {query}"))


def is_served(connection, query):
    explained = plan(connection, query)
    return "RangeIndexAggregate" in explained and "Table Read" not in explained


def assert_served(connection, query):
    """An index gives the rows that the ordinary plan gives."""
    assert is_served(connection, query), plan(connection, query)
    ours = connection.execute(query, prepare=False).fetchall()
    connection.execute("SET approx_range.enable_index = off")
    theirs = connection.execute(query, prepare=False).fetchall()
    connection.execute("RESET approx_range.enable_index")
    assert sorted(map(repr, ours)) == sorted(map(repr, theirs))


def assert_right(connection, index="i", table="t", may_read_table=False):
    """The index itself, and not the table, gives the count and the median of a few hundred rows."""
    with fallbacks(connection) as reasons:
        ours, theirs = connection.execute(f"""
            SELECT ROW(range_count('{index}', NULL, NULL), approx_range_median('{index}', NULL, NULL))::text,
                   ROW(count(v), percentile_disc(0.5) WITHIN GROUP (ORDER BY v)::float8)::text
            FROM (SELECT v FROM {table} OFFSET 0) AS unindexed
        """).fetchone()
    assert ours == theirs, (ours, theirs, reasons)
    assert may_read_table or reasons == [], reasons
    assert value(connection, f"SELECT verify_range_index('{index}')")


def assert_invalid_until_rebuilt(connection):
    with raises("55000"):
        connection.execute("SELECT range_count('i', NULL, NULL)")
    assert value(connection, "SELECT valid FROM range_indexes") is False
    connection.execute("INSERT INTO t (k, v) VALUES (150, 1); SELECT rebuild_range_index('i')")
    assert_right(connection)
