"""A query sees the rights, casts, collations and settings that plain SQL would."""

import pytest
from expect import INDEX, fallbacks, indexed, raises, value

READER = "pg_signal_backend"


@pytest.mark.parametrize("change", [f"REVOKE SELECT ON t FROM {READER}", f"REVOKE pg_monitor FROM {READER}"])
@pytest.mark.parametrize("query", ["SELECT approx_range_median('i', 0, 0)", "SELECT verify_range_index('i')"])
def test_open_transaction_sees_a_revoke(private_db, change, query):
    db = private_db()
    grant = change.replace("REVOKE", "GRANT").replace("FROM", "TO")
    db.run(f"{indexed()}; GRANT SELECT ON t TO pg_monitor; {grant}")
    with db.connect() as connection:
        connection.execute(f"SET ROLE {READER}; BEGIN; {query}")
        db.run(f"{change}; INSERT INTO t VALUES (0, 4242)")
        with raises("42501"):
            connection.execute(query)


def test_open_transaction_finds_a_new_index(db):
    db.run(indexed())
    with db.connect() as connection:
        connection.execute("BEGIN; SELECT range_count('i', NULL, NULL)")
        db.run("SELECT create_range_index('t', 'v', 'k', index_name => 'j')")
        assert value(connection, "SELECT range_count('j', NULL, NULL)") == 100


def test_an_ordinary_roles_cast_on_elements_is_not_run(db):
    db.run(f"""
        GRANT CREATE ON SCHEMA public TO {READER}; SET ROLE {READER};
        CREATE TYPE level AS ENUM ('low');
        CREATE FUNCTION trap(level) RETURNS text LANGUAGE plpgsql AS 'BEGIN RAISE ''ran''; END';
        CREATE CAST (level AS text) WITH FUNCTION trap;
        CREATE TABLE t AS SELECT 1 AS k, '{{low}}'::level[] AS v; {INDEX}
    """)
    with raises("42804"):
        db.run("SELECT approx_range_mode('i', NULL, NULL, NULL::text[])")
    assert db.value("SELECT approx_range_mode('i', NULL, NULL)") == "{low}"


def test_collate_on_a_bound_or_a_group(db):
    if not db.has_icu():
        pytest.skip("this server has no ICU")
    db.run("""
        CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE t (k text COLLATE "en-x-icu", v int, g text);
        INSERT INTO t VALUES ('a', 1, 'x'), ('B', 1, 'x'), ('c', 1, 'x'), ('D', 1, 'X');
        SELECT create_range_index('t', 'k', 'v', group_column => 'g', index_name => 'i')
    """)
    with db.connect() as connection:
        for arguments, count, reads_table in (
            ("'a', 'z', 'x'", 3, False),
            ("'a' COLLATE \"en-x-icu\", 'z', 'x'", 3, False),
            ("'a' COLLATE \"C\", 'z', 'x'", 2, True),
            ("'a', 'a' COLLATE \"C\", 'x'", 2, True),
            ("'a', 'z', 'x' COLLATE \"C\"", 3, False),
            ("'a', 'z', 'x' COLLATE blind", 4, True),
        ):
            with fallbacks(connection) as reasons:
                assert value(connection, f"SELECT range_count('i', {arguments})") == count, arguments
            assert bool(reasons) == reads_table, arguments


def test_a_call_in_a_loop_sees_what_changed_between_rounds(db):
    """PL/pgSQL keeps one call site, whose remembered answers must not outlive their snapshot or settings."""
    db.run(f"""
        CREATE TABLE t AS SELECT timestamptz '2020-01-01 12:00+00' AS k, 1 AS v; {INDEX};
        CREATE FUNCTION counts(steps text[]) RETURNS bigint[] LANGUAGE plpgsql AS $$
        DECLARE step text; seen bigint[];
        BEGIN
            FOREACH step IN ARRAY steps LOOP
                BEGIN
                    EXECUTE step;
                    seen := seen || range_count('i', '2020-01-01 11:00', NULL);
                    ASSERT step NOT LIKE 'DELETE%';
                EXCEPTION WHEN assert_failure THEN NULL;
                END;
            END LOOP;
            RETURN seen;
        END $$
    """)
    steps = """ARRAY['SELECT', 'SET timezone = -5', 'RESET timezone', 'INSERT INTO t TABLE t',
                     'DELETE FROM t', 'SELECT']"""
    with db.connect() as connection:
        connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        assert value(connection, f"SELECT counts({steps})") == [1, 0, 1, 2, 0, 2]
