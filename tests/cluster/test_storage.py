"""The storage is out of reach, and a change that gets past its guards is noticed."""

import pytest
from expect import PARTITIONED, assert_invalid_until_rebuilt, assert_right, indexed, raises, value

SCHEMA = "approx_range_storage"
LOG, NODES = f"{SCHEMA}.range_index_unlogged_log", f"{SCHEMA}.range_index_unlogged_nodes"
LOGGED = f"{SCHEMA}.range_index_log"


def unguarded(statements):
    return f"""
        ALTER EVENT TRIGGER range_index_before_ddl DISABLE; ALTER EVENT TRIGGER range_index_after_ddl DISABLE;
        {statements};
        ALTER EVENT TRIGGER range_index_before_ddl ENABLE ALWAYS;
        ALTER EVENT TRIGGER range_index_after_ddl ENABLE ALWAYS
    """


def test_ddl_is_refused(db):
    statements = [
        f"ALTER TABLE {LOG} ADD changed_at date",
        f"ALTER TABLE {LOG} ALTER xid TYPE numeric",
        f"ALTER TABLE {LOG} DISABLE TRIGGER ALL",
        f"ALTER TABLE {LOG} SET LOGGED",
        f"ALTER TABLE {LOG} SET SCHEMA public",
        f"ALTER TABLE {LOG} RENAME TO other",
        f"ALTER TABLE {LOG} RENAME xid TO other",
        f"ALTER TRIGGER guard ON {LOG} RENAME TO other",
        f"DROP TRIGGER guard ON {LOG}",
        f"CREATE TRIGGER other AFTER INSERT ON {LOG} EXECUTE FUNCTION suppress_redundant_updates_trigger()",
        f"CREATE RULE other AS ON INSERT TO {LOG} DO NOTHING",
        f"CREATE POLICY other ON {LOG} USING (true)",
        f"CREATE TABLE heir () INHERITS ({LOG})",
        f"ALTER TABLE parent ATTACH PARTITION {LOG} DEFAULT",
        f"TRUNCATE {LOG}",
        f"DELETE FROM {LOG}",
        f"ALTER MATERIALIZED VIEW {LOGGED} OWNER TO pg_monitor",
        f"REFRESH MATERIALIZED VIEW {LOGGED}",
        f"CREATE INDEX ON {LOGGED} (changes)",
        f"CREATE STATISTICS other ON xid, changes FROM {LOGGED}",
        f"COMMENT ON COLUMN {LOGGED}.xid IS 'other'",
        f"DROP INDEX {LOGGED}_idx",
        f"ALTER INDEX {LOGGED}_idx RENAME TO other",
        f"ALTER EXTENSION approx_range DROP MATERIALIZED VIEW {LOGGED}",
        f"ALTER EXTENSION approx_range DROP SCHEMA {SCHEMA}",
        f"ALTER SCHEMA {SCHEMA} RENAME TO other",
        f"ALTER SCHEMA {SCHEMA} OWNER TO pg_monitor",
    ]
    with db.connect() as connection:
        connection.execute(f"{indexed('UNLOGGED')}; CREATE TABLE parent (LIKE {LOG}) PARTITION BY LIST (xid)")
        for statement in statements:
            with raises("42809") as caught:
                connection.execute(statement)
            assert SCHEMA in caught.value.diag.message_hint, statement
        for upkeep in (f"VACUUM FULL {LOG}, {NODES}", f"REINDEX TABLE CONCURRENTLY {LOGGED}", "ANALYZE"):
            connection.execute(upkeep)
        assert_right(connection)


def test_an_owner_grants_on_all_tables(db):
    db.run(f"""
        GRANT CREATE ON SCHEMA public TO pg_signal_backend; SET ROLE pg_signal_backend; {indexed()};
        GRANT SELECT ON ALL TABLES IN SCHEMA public TO pg_monitor
    """)
    stored = "relkind IN ('r', 'm') AND relnamespace = 'public'::regnamespace"
    assert db.value(f"SELECT array_agg(relname::text) FROM pg_class WHERE {stored}") == ["t"]


def test_the_extension_moves_and_keeps_its_storage(new_database):
    db = new_database()
    members = "SELECT count(*) FROM pg_depend WHERE deptype = 'e' AND classid = 'pg_class'::regclass"
    db.run("CREATE SCHEMA first; CREATE SCHEMA second; CREATE EXTENSION approx_range SCHEMA first")
    db.run(f"SET search_path = public, first; {indexed()}")
    before = db.value(members)
    with raises("3F000"):
        db.run("ALTER EXTENSION approx_range SET SCHEMA nowhere")
    db.run("ALTER EXTENSION approx_range SET SCHEMA second; INSERT INTO t VALUES (1, 1)")
    assert db.value(members) == before
    assert db.value("SELECT second.range_count('i', NULL, NULL)") == 101
    db.run("DROP SCHEMA second CASCADE")
    assert db.value(f"SELECT to_regnamespace('{SCHEMA}')") is None


@pytest.mark.parametrize(
    ("change", "repair"),
    [
        (f"ALTER TABLE {LOG} SET SCHEMA public", f"ALTER TABLE range_index_unlogged_log SET SCHEMA {SCHEMA}"),
        (f"ALTER SCHEMA {SCHEMA} RENAME TO other", f"ALTER SCHEMA other RENAME TO {SCHEMA}"),
        (f"ALTER TABLE {LOG} ALTER changes TYPE text", f"ALTER TABLE {LOG} ALTER changes TYPE int8 USING 1"),
        (f"ALTER TABLE {NODES} SET LOGGED", f"ALTER TABLE {NODES} SET UNLOGGED"),
    ],
    ids=["moved", "schema renamed", "retyped", "made logged"],
)
@pytest.mark.parametrize("write", ["INSERT INTO low VALUES (1, 1)", "TRUNCATE low", "DELETE FROM t"])
def test_writes_while_it_is_altered_make_the_index_invalid(db, change, repair, write):
    db.run(PARTITIONED)
    db.run(unguarded(change))
    with raises("55000"):
        db.run("SELECT range_count('i', NULL, NULL)")
    db.run(f"{write}; ALTER TABLE t DETACH PARTITION low")
    db.run(repair)
    with db.connect() as connection:
        assert_invalid_until_rebuilt(connection)


def test_a_write_that_began_before_it_was_altered_cannot_commit(db):
    db.run(indexed("UNLOGGED"))
    with db.connect() as connection:
        connection.execute("SELECT range_count('i', NULL, NULL)")
        connection.execute("BEGIN; INSERT INTO t VALUES (1, 1)")
        db.run(unguarded(f"ALTER TABLE {LOG} RENAME TO other"))
        with raises("55000"):
            connection.execute("COMMIT")
        db.run(f"ALTER TABLE {SCHEMA}.other RENAME TO range_index_unlogged_log")
        assert_right(connection)


def test_an_added_column_does_no_harm(db):
    with db.connect() as connection:
        connection.execute(indexed("UNLOGGED"))
        db.run(unguarded(f"ALTER TABLE {LOG} ADD at date; ALTER TABLE {NODES} ADD at date DEFAULT now()"))
        connection.execute("INSERT INTO t VALUES (1, 1); SELECT compact_range_index('i')")
        assert_right(connection)


@pytest.mark.parametrize("relations", [[LOG], [NODES], [LOG, NODES]], ids=["log", "nodes", "both"])
def test_truncation_is_noticed(db, relations):
    with db.connect() as connection:
        connection.execute(f"{indexed('UNLOGGED')}; INSERT INTO t VALUES (1, 1)")
        assert_right(connection)
        for relation in relations:
            db.run(unguarded(f"ALTER TABLE {relation} DISABLE TRIGGER ALL; TRUNCATE {relation}"))
        assert_invalid_until_rebuilt(connection)


def test_refreshing_the_log_is_noticed(db):
    with db.connect() as connection:
        connection.execute(f"{indexed()}; INSERT INTO t VALUES (1, 1)")
        db.run(unguarded(f"REFRESH MATERIALIZED VIEW {LOGGED} WITH NO DATA"))
        assert_invalid_until_rebuilt(connection)


def test_its_schema_filters_it_out_of_logical_decoding(private_db):
    db = private_db({"wal_level": "logical"})
    if not db.value(
        "SELECT (pg_stat_file(setting || '/test_decoding.so', true)).size IS NOT NULL"
        " FROM pg_config WHERE name = 'PKGLIBDIR'"
    ):
        pytest.skip("this server has no test_decoding")
    db.run(indexed())
    db.run("SELECT pg_create_logical_replication_slot('slot', 'test_decoding')")
    db.run("INSERT INTO t VALUES (1, 1); SELECT compact_range_index('i')")
    changes = db.value(f"""
        SELECT array_agg(data) FROM pg_logical_slot_get_changes('slot', NULL, NULL)
        WHERE data LIKE 'table %' AND data NOT LIKE 'table {SCHEMA}.%'
    """)
    assert changes == ["table public.t: INSERT: k[integer]:1 v[integer]:1"]


@pytest.mark.parametrize("epochs", [(127, 128, 129), (128, 256, 384), (300, 2**31 - 1)])
def test_late_transaction_id_epochs(private_db, epochs):
    db = private_db()
    db.run(indexed(rows=300))
    for epoch in epochs:
        db.cluster.stop()
        db.cluster.run("pg_resetwal", "-e", epoch, db.cluster.data)
        db.cluster.start()
        with db.connect() as connection:
            for action in ("compact", "compact", "rebuild"):
                connection.execute(f"UPDATE t SET v = v + k; SELECT {action}_range_index('i')")
                assert_right(connection)
            connection.execute(f"SELECT create_range_index('t', 'v', 'k', index_name => 'made_in_{epoch}')")
    assert db.value("SELECT bool_and(verify_range_index(index_name)) FROM range_indexes")


def test_nodes_that_were_rolled_back_are_forgotten(db):
    """Their ids are given out again once vacuum has removed them."""
    db.run(indexed())
    with db.connect() as connection:
        connection.execute("BEGIN; UPDATE t SET v = 1; SELECT compact_range_index('i'); ROLLBACK")
        db.run("VACUUM")
        db.run("UPDATE t SET v = 2; SELECT compact_range_index('i')")
        assert value(connection, "SELECT approx_range_median('i', NULL, NULL)") == 2
