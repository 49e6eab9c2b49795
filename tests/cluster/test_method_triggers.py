"""No write gets past the triggers of an index, and they refuse none that a B-tree would take."""

import pytest
from access_method import INDEX, rows, table
from expect import assert_right, fallbacks, plain_count, raises, value

COUNT = "SELECT range_count('i', NULL, NULL)"


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute(table())
        yield connection


@pytest.mark.parametrize("create", [INDEX, "SELECT create_range_index('t', 'k', 'v', index_name => 'i')"])
def test_event_trigger_that_writes_while_all_triggers_are_switched(connection, create):
    connection.execute(f"""{create};
        CREATE FUNCTION audit() RETURNS event_trigger LANGUAGE plpgsql AS $$BEGIN {rows(1, 2)}; END$$;
        CREATE EVENT TRIGGER a_first_one ON ddl_command_end EXECUTE FUNCTION audit()""")
    for command in ("DISABLE", "ENABLE"):
        connection.execute(f"ALTER TABLE t {command} TRIGGER ALL")
        assert_right(connection)


@pytest.mark.parametrize("event_triggers", ["ENABLE ALWAYS", "DISABLE"])
def test_file_that_missed_writes_is_not_handed_to_a_retyped_index(connection, event_triggers):
    connection.execute(f"CREATE INDEX j ON t USING approx_range (k, (v + 1)); {INDEX}")
    trigger = value(connection, "SELECT tgname FROM pg_trigger WHERE tgname LIKE 'RangeIndexTrigger_row%'")
    ours = [name for (name,) in connection.execute("SELECT evtname FROM pg_event_trigger")]
    connection.execute("".join(f"ALTER EVENT TRIGGER {name} {event_triggers};" for name in ours))
    connection.execute(f'DROP TRIGGER "{trigger}" ON t; DELETE FROM t WHERE k > 10')
    connection.execute("".join(f"ALTER EVENT TRIGGER {name} ENABLE ALWAYS;" for name in ours))
    with raises("55000"):
        connection.execute(COUNT)
    connection.execute("ALTER TABLE t ALTER v TYPE int")
    assert_right(connection)


def test_row_that_is_too_wide_for_a_concurrent_build_can_be_mended(connection):
    connection.execute("ALTER TABLE t ADD s text; UPDATE t SET s = repeat('x', 70000) WHERE k < 3")
    with raises("54000"):
        connection.execute("CREATE INDEX CONCURRENTLY i ON t USING approx_range (k, s)")
    connection.execute("UPDATE t SET s = 'x' WHERE k = 1; DELETE FROM t WHERE length(s) > 1")
    connection.execute("REINDEX INDEX CONCURRENTLY i")
    assert value(connection, "SELECT verify_range_index('i')")


def test_deleting_needs_no_right_to_call_the_functions_of_entries(connection):
    connection.execute("""
        CREATE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 + 1; END';
        REVOKE EXECUTE ON FUNCTION f FROM PUBLIC;
        CREATE INDEX i ON t USING approx_range (k, f(v)) WHERE f(k) > 0;
        GRANT SELECT, DELETE ON t TO pg_monitor""")
    connection.execute("SET ROLE pg_monitor; DELETE FROM t WHERE k > 10")
    connection.execute("RESET ROLE")
    assert value(connection, "SELECT verify_range_index('i')")


def test_expressions_outlast_transactions_and_their_errors(connection):
    connection.execute("""
        CREATE INDEX i ON t USING approx_range (k, (100 / k), upper(note), (v::text || 'x'), (note ~ '[12]$'))
        WHERE note LIKE 'n%' AND g IN (0, 1)""")
    for first in (400, 500):
        connection.execute(rows(first, first + 9))
        with raises("22012"):
            connection.execute(rows(0, 0))
        connection.execute(f"DELETE FROM t WHERE k = {first + 2}")
        connection.execute(f"ALTER TABLE t ADD c{first} int DEFAULT 1")
    assert value(connection, "SELECT verify_range_index('i')")


def test_call_by_name_leaves_out_children_when_it_reads_the_table(connection):
    connection.execute(f"{INDEX}; CREATE TABLE child () INHERITS (t); INSERT INTO child TABLE t")
    own = value(connection, COUNT)
    connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; REINDEX INDEX i")
    with fallbacks(connection) as reasons:
        assert value(connection, COUNT) == own == plain_count(connection, "v", "ONLY t")
    assert reasons
