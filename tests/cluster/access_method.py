"""The table `t (k, v, g, note)`, and its index `i` made by CREATE INDEX."""

from expect import PREFER_INDEX, assert_right, assert_served, value

COLUMNS = "(k int, v int, g int, note varchar(10))"
ENTRIES = "USING approx_range (k, v range_select_ops, v range_mode_ops)"
INDEX = f"CREATE INDEX i ON t {ENTRIES}"
WIDE_ENTRIES = (
    "USING approx_range (k, g range_group_ops, v range_select_ops, (v % 7) range_mode_ops) INCLUDE (note)"
)
WIDE_QUERY = """SELECT g, count(*), percentile_disc(0.9) WITHIN GROUP (ORDER BY v), max(v)
                FROM t WHERE k > 3 GROUP BY g"""


def rows(first, last):
    return f"""INSERT INTO t SELECT i, nullif(i * 7919 % 1009, 5), i % 3, 'n' || i % 5
               FROM generate_series({first}::bigint, {last}) i"""


def table(count=300, kind="", options=""):
    return f"CREATE {kind} TABLE t {COLUMNS} {options}; {rows(1, count)}"


def partitioned(count=300):
    return f"""CREATE TABLE t {COLUMNS} PARTITION BY RANGE (k);
               CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (100);
               CREATE TABLE high (note varchar(10), gone int, g int, v int, k int);
               ALTER TABLE high DROP gone;
               ALTER TABLE t ATTACH PARTITION high FOR VALUES FROM (100) TO (100000);
               {rows(1, count)}"""


def assert_planned(connection, query=WIDE_QUERY):
    connection.execute(PREFER_INDEX)
    assert_served(connection, query)
    assert value(connection, "SELECT bool_and(verify_range_index(index_name)) FROM range_indexes")


def assert_follows(connection):
    """It is right now, and after more writes."""
    assert_right(connection)
    connection.execute(rows(40, 60))
    connection.execute("UPDATE t SET v = v + 1 WHERE k % 9 = 0; DELETE FROM t WHERE k % 11 = 0")
    assert_right(connection)


def stored_rows(db):
    """How many live rows the shared storage has."""
    db.run("VACUUM ANALYZE")
    return db.value("""SELECT sum(reltuples) FROM pg_class
                       WHERE relnamespace = 'approx_range_storage'::regnamespace AND relkind IN ('r', 'm')""")
