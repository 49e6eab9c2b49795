"""Where a trigger cannot record a row, or rows change without triggers, the index follows or is invalid."""

import pytest
from expect import INDEX, PARTITIONED, assert_invalid_until_rebuilt, assert_right, indexed, raises, value

BRIEF = f"CREATE TEMP TABLE t (k int, v int) ON COMMIT DELETE ROWS; {INDEX}"


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        yield connection


def trigger(timing, table, body, name="a_first"):
    return f"""
        CREATE FUNCTION act() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {body}; RETURN NEW; END$$;
        CREATE TRIGGER {name} {timing} ON {table} FOR EACH ROW EXECUTE FUNCTION act()
    """


def test_first_write_to_a_temporary_table_asks_its_index(connection):
    connection.execute(indexed("TEMP", rows=0))
    connection.execute("INSERT INTO t SELECT i, range_count('i', NULL, NULL) FROM generate_series(1, 100) i")
    connection.execute("INSERT INTO t VALUES (101, 1)")
    assert value(connection, "SELECT range_count('i', NULL, NULL)") == 101


@pytest.mark.parametrize(
    "statements",
    [
        "INSERT INTO t VALUES (1, 1)",
        "SAVEPOINT a; INSERT INTO t VALUES (1, 1); ROLLBACK TO a; INSERT INTO t VALUES (2, 2)",
        "WITH first AS (INSERT INTO t VALUES (1, 1)) INSERT INTO t VALUES (2, 2)",
        "INSERT INTO t VALUES (1, 1); ALTER TABLE t ADD other float8 DEFAULT random()",
        "ALTER TABLE t ADD other float8 DEFAULT random()",
        "INSERT INTO parent VALUES (1, 1)",
    ],
)
def test_temporary_table_that_is_emptied_at_commit(connection, statements):
    connection.execute(f"{BRIEF}; CREATE TEMP TABLE parent (LIKE t) PARTITION BY LIST (k)")
    if "parent" in statements:
        connection.execute("ALTER TABLE parent ATTACH PARTITION t DEFAULT")
    connection.execute("INSERT INTO t SELECT i, 7 FROM generate_series(1, 50) i")
    connection.execute(f"BEGIN; {statements}")
    assert_right(connection)
    connection.execute("COMMIT")
    assert value(connection, "SELECT range_count('i', NULL, NULL)") == 0


def test_rewritten_temporary_table_keeps_its_rows(connection):
    connection.execute(indexed("TEMP"))
    connection.execute("BEGIN; ALTER TABLE t ADD other float8 DEFAULT random(); INSERT INTO t VALUES (1, 1)")
    assert value(connection, "SELECT range_count('i', NULL, NULL)") == 101


@pytest.mark.parametrize("timing", ["BEFORE INSERT", "AFTER INSERT"])
def test_trigger_detaches_the_partition_being_written(connection, timing):
    detach = "IF NEW.v = -2 THEN ALTER TABLE t DETACH PARTITION low; END IF"
    connection.execute(f"{PARTITIONED}; {trigger(timing, 'low', detach)}")
    connection.execute("INSERT INTO low VALUES (1, -1), (2, -2), (3, -3)")
    assert_invalid_until_rebuilt(connection)


def test_trigger_attaches_the_table_being_written(connection):
    attach = "IF NEW.v = -2 THEN ALTER TABLE t ATTACH PARTITION new FOR VALUES FROM (200) TO (300); END IF"
    connection.execute(f"{PARTITIONED}; CREATE TABLE new (LIKE t, CHECK (k BETWEEN 200 AND 299))")
    connection.execute(trigger("BEFORE INSERT", "new", attach))
    connection.execute("INSERT INTO new VALUES (201, -1), (202, -2), (203, -3)")
    assert_invalid_until_rebuilt(connection)


def test_trigger_detaches_another_partition(connection):
    connection.execute(
        f"{PARTITIONED}; {trigger('AFTER INSERT', 'low', 'ALTER TABLE t DETACH PARTITION high')}"
    )
    connection.execute("INSERT INTO low VALUES (1, 1)")
    assert_right(connection)


@pytest.mark.parametrize(
    "call", ["create_range_index('t', 'v', 'k')", "drop_range_index('i')", "rename_range_index('i', 'j')"]
)
def test_triggers_cannot_change_under_a_write(connection, call):
    connection.execute(f"{indexed()}; {trigger('BEFORE INSERT', 't', f'PERFORM {call}')}")
    with raises("55006"):
        connection.execute("INSERT INTO t VALUES (1, 1)")
    assert_right(connection)


def test_write_between_an_unseen_detach_and_attach(connection):
    switch = "ALTER EVENT TRIGGER range_index_after_ddl"
    connection.execute(f"""
        {PARTITIONED}; {switch} DISABLE;
        ALTER TABLE t DETACH PARTITION low; DELETE FROM low; ALTER TABLE t ATTACH PARTITION low DEFAULT;
        {switch} ENABLE ALWAYS
    """)
    assert_invalid_until_rebuilt(connection)


def test_set_expression(connection):
    if connection.info.server_version < 170000:
        pytest.skip("SET EXPRESSION came with PostgreSQL 17")
    connection.execute(f"""
        CREATE TABLE t (k int, v int GENERATED ALWAYS AS (k) STORED) PARTITION BY RANGE (k);
        CREATE TABLE low PARTITION OF t DEFAULT; INSERT INTO t SELECT generate_series(1, 9); {INDEX}
    """)
    for table, factor in (("t", 1000), ("low", 7)):
        connection.execute(f"ALTER TABLE {table} ALTER v SET EXPRESSION AS (k * {factor})")
        assert value(connection, "SELECT approx_range_median('i', NULL, NULL)") == 5 * factor


def test_copy_freeze(connection):
    connection.execute(indexed())
    connection.execute("BEGIN; TRUNCATE t")
    with connection.cursor().copy("COPY t FROM stdin (FREEZE)") as copy:
        copy.write("1\t5\n2\t6\n3\t7\n")
    assert_right(connection)
    connection.execute("COMMIT")
    assert value(connection, "SELECT approx_range_median('i', NULL, NULL)") == 6
