"""Under the DDL of migrations, fixtures and restores, an index behaves as a B-tree does."""

import pytest
from expect import INDEX, PARTITIONED, assert_invalid_until_rebuilt, assert_right, indexed, raises, value

# A role that every server has, and that is no superuser.
OWNER = "pg_signal_backend"


@pytest.fixture
def connection(db):
    with db.connect() as connection:
        connection.execute("SET approx_range.compact_threshold = 0")
        yield connection


@pytest.mark.parametrize("which", ["ALL", "USER"])
@pytest.mark.parametrize("table", ["t", "low"])
def test_switching_all_triggers_leaves_it_recording(connection, which, table):
    connection.execute(f"""
        {PARTITIONED};
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''fired''; END';
        CREATE TRIGGER theirs BEFORE DELETE ON low FOR EACH ROW EXECUTE FUNCTION refuse();
        ALTER TABLE low DISABLE TRIGGER {which}
    """)
    for switch in ("DISABLE", "ENABLE"):
        connection.execute("DELETE FROM t WHERE k % 3 = 0; INSERT INTO low VALUES (1, 1)")
        connection.execute(f"ALTER TABLE {table} {switch} TRIGGER {which}; INSERT INTO t VALUES (2, 2)")
        assert_right(connection)


@pytest.mark.parametrize(
    "actions",
    [
        "DISABLE TRIGGER i_row",
        "DISABLE TRIGGER ALL, DISABLE TRIGGER i_row",
        "DISABLE TRIGGER i_before; ALTER TABLE t ENABLE TRIGGER ALL",
        "ENABLE REPLICA TRIGGER i_update; ALTER TABLE t ALTER v TYPE bigint",
        "DISABLE TRIGGER i_row; SELECT rename_range_index('i', 'j'), rename_range_index('j', 'i')",
    ],
)
def test_naming_its_trigger_turns_it_off(connection, actions):
    connection.execute(f"{indexed()}; ALTER TABLE t {actions}")
    assert_invalid_until_rebuilt(connection)


def test_data_only_restore_with_triggers_disabled(db):
    db.run(PARTITIONED)
    dump = db.cluster.run("pg_dump", "-d", db.name, "--data-only", "--disable-triggers").stdout
    db.psql(stdin=dump)
    assert db.value("SELECT range_count('i', NULL, NULL)") == 400


@pytest.mark.parametrize(
    ("change", "is_rebuilt", "mode", "count"),
    [
        ("v TYPE varchar(40)", False, "b", 2),
        ("v TYPE text USING v::text", False, "b", 2),
        ("k TYPE numeric(12, 1)", False, "b", 2),
        ('v TYPE varchar(20) COLLATE "C"', True, "b", 2),
        ("v TYPE varchar(20) USING upper(v)", True, "B", 2),
        ("k TYPE numeric(9, 0)", True, "b", 3),
        ("k TYPE bigint USING k * 10, ALTER v TYPE int USING ascii(v)", True, "98", 3),
    ],
)
@pytest.mark.parametrize("partitioning", ["", "PARTITION BY LIST (p)"], ids=["plain", "partitioned"])
def test_type_change(connection, partitioning, change, is_rebuilt, mode, count):
    connection.execute(f"CREATE TABLE t (k numeric(9, 1), v varchar(20), p int) {partitioning}")
    if partitioning:
        connection.execute("CREATE TABLE only_one PARTITION OF t DEFAULT")
    connection.execute(f"{INDEX}; INSERT INTO t VALUES (1.5, 'a'), (2, 'b'), (3, 'b')")
    connection.execute(f"ALTER TABLE t ALTER {change}")
    assert value(connection, "SELECT pending_changes FROM range_indexes") == (0 if is_rebuilt else 3)
    answers = "SELECT approx_range_mode('i', NULL, NULL), range_count('i', 2, NULL)"
    assert connection.execute(answers).fetchone() == (mode, count)
    connection.execute("UPDATE t SET k = k + 1")
    assert value(connection, "SELECT verify_range_index('i')")


def test_type_change_through_a_parent_or_a_composite_type(connection):
    connection.execute("""
        CREATE TYPE shape AS (k int, v int);
        CREATE TABLE parent OF shape PARTITION BY LIST (k);
        CREATE TABLE t PARTITION OF parent DEFAULT;
        INSERT INTO t VALUES (1, 1)
    """)
    connection.execute(f"{INDEX}; ALTER TYPE shape ALTER ATTRIBUTE v TYPE bigint CASCADE")
    connection.execute("ALTER TABLE parent NOT OF; ALTER TABLE parent ALTER v TYPE float8 USING v / 2.0")
    assert value(connection, "SELECT approx_range_median('i', NULL, NULL)") == 0.5


def test_type_that_cannot_be_indexed_is_refused(connection):
    connection.execute(indexed())
    with raises("42804"):
        connection.execute("ALTER TABLE t ALTER v TYPE json USING to_json(v)")
    assert_right(connection)


def test_it_goes_with_its_column(connection):
    connection.execute(f"{PARTITIONED}; ALTER TABLE t DROP v")
    assert value(connection, "SELECT count(*) FROM range_indexes") == 0
    assert value(connection, "SELECT count(*) FROM pg_trigger WHERE tgname <> 'guard'") == 0


@pytest.mark.parametrize("options", [[], ["--single-transaction"]])
def test_one_partition_restores_into_its_parent(db, connection, options):
    db.run(PARTITIONED)
    archive = db.cluster.directory / f"{db.name}.dump"
    db.cluster.run("pg_dump", "-d", db.name, "--format=custom", "--table=low", "-f", archive)
    db.run("DROP TABLE low")
    db.cluster.run("pg_restore", "-d", db.name, "--exit-on-error", *options, archive)
    assert value(connection, "SELECT range_count('i', NULL, NULL)") == 200
    connection.execute("TRUNCATE low")
    assert_right(connection)


def test_owner_adds_partitions_without_rights_on_the_extension(new_database):
    db = new_database()
    db.run(f"""
        CREATE SCHEMA private; CREATE EXTENSION approx_range SCHEMA private;
        SET search_path = public, private;
        {PARTITIONED}; ALTER TABLE t OWNER TO {OWNER}; GRANT CREATE ON SCHEMA public TO {OWNER}
    """)
    db.run(f"""
        SET ROLE {OWNER};
        CREATE TABLE made PARTITION OF t FOR VALUES FROM (200) TO (300);
        CREATE TABLE attached AS SELECT 300 AS k, 1 AS v;
        ALTER TABLE t ATTACH PARTITION attached DEFAULT;
        INSERT INTO t VALUES (200, 1), (301, 1)
    """)
    assert db.value("SELECT private.range_count('i', 200, NULL)") == 3


def test_attaching_a_table_with_deferred_triggers_pending(connection):
    connection.execute(f"""
        {PARTITIONED};
        CREATE TABLE known (v int PRIMARY KEY);
        CREATE TABLE new (k int, v int REFERENCES known DEFERRABLE INITIALLY DEFERRED)
    """)
    connection.execute("""
        INSERT INTO new VALUES (200, 7); ALTER TABLE t ATTACH PARTITION new DEFAULT;
        INSERT INTO t VALUES (201, 7); INSERT INTO known VALUES (7)
    """)
    assert value(connection, "SELECT range_count('i', 200, NULL)") == 2


def test_deferred_trigger_on_the_parent_is_no_running_write(connection):
    connection.execute(f"""
        CREATE TABLE known (v int PRIMARY KEY);
        CREATE TABLE parent (k int, v int REFERENCES known DEFERRABLE INITIALLY DEFERRED)
            PARTITION BY LIST (k);
        CREATE TABLE t PARTITION OF parent DEFAULT; {INDEX}
    """)
    connection.execute("BEGIN; INSERT INTO parent VALUES (1, 1)")
    assert value(connection, "SELECT verify_range_index('i')")
    connection.execute("ROLLBACK")


def test_rename(db, connection):
    connection.execute(
        f"{PARTITIONED}; INSERT INTO t VALUES (1, 1); SELECT rename_range_index('i', '\"New\"')"
    )
    connection.execute("INSERT INTO low VALUES (2, 2); CREATE TABLE rest PARTITION OF t DEFAULT")
    assert_right(connection, '"New"')
    names = "SELECT array_agg(tgname::text ORDER BY 1) FROM pg_trigger WHERE tgrelid = 'low'::regclass"
    assert sorted(value(connection, names)) == ["New_after", "New_before", "New_row", "New_update"]
    connection.execute("CREATE TABLE other (k int, v int); SELECT create_range_index('other', 'k', 'v')")
    for arguments, sqlstate in (
        ("'i', 'j'", "42704"),
        ("'\"New\"', 'other_v_range_idx'", "42710"),
        ("'\"New\"', 'pg_catalog.j'", "42602"),
        ("'\"New\"', 'two words'", "42602"),
        ("'\"New\"', NULL", "22023"),
    ):
        with raises(sqlstate):
            connection.execute(f"SELECT rename_range_index({arguments})")
    with raises("42501"):
        db.run(f"SET ROLE {OWNER}; SELECT rename_range_index('\"New\"', 'j')")


def test_name_that_is_taken(connection):
    connection.execute(f"{indexed()}; CREATE TABLE other (k int, v int)")
    create = "SELECT create_range_index('other', 'k', 'v', index_name => 'i', if_not_exists => {})"
    with raises("42710") as caught:
        connection.execute(create.format("false"))
    assert caught.value.diag.message_primary == 'range index "i" already exists on table "t"'
    assert value(connection, create.format("true")) == "i"
    assert value(connection, "SELECT array_agg(table_name::text) FROM range_indexes") == ["t"]


def test_pg_monitor_sees_the_counts(connection):
    connection.execute(f"{indexed()}; SET ROLE pg_monitor")
    assert connection.execute("SELECT rows, pending_changes, bytes > 0 FROM range_indexes").fetchone() == (
        100,
        0,
        True,
    )
    with raises("42501"):
        connection.execute("SELECT range_count('i', NULL, NULL)")
