"""Names and messages under other server encodings and environments."""

import psycopg
import pytest
from database import Database
from expect import indexed, notices, raises, value


@pytest.mark.parametrize(
    ("encoding", "name"), [("LATIN1", "größe"), ("EUC_JP", "表"), ("SQL_ASCII", "größe")]
)
def test_names_survive_the_server_encoding(private_db, encoding, name):
    postgres = private_db()
    postgres.run(f"CREATE DATABASE other ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    with Database(postgres.cluster, "other").connect() as connection:
        connection.execute("SET client_encoding = 'UTF8'")
        connection.execute(
            f"CREATE EXTENSION approx_range; CREATE TABLE {name} AS SELECT 1 AS k, 7 AS {name}"
        )
        (index,) = connection.execute(f"SELECT create_range_index('{name}', 'k', '{name}')").fetchone()
        assert index == f'"{name}_{name}_range_idx"'
        assert connection.execute(f"SELECT approx_range_median('{index}', 1, 1)").fetchone() == (7,)

        with pytest.raises(psycopg.errors.UndefinedObject, match=f'range index "{name}" does not exist'):
            connection.execute(f"SELECT range_count('{name}', 1, 1)")
        notices = []
        connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        connection.execute(f"SELECT drop_range_index('{name}', if_exists => true)")
        assert notices == [f'range index "{name}" does not exist, skipping']


def test_errors_show_no_backtrace(private_db, monkeypatch):
    monkeypatch.setenv("RUST_BACKTRACE", "1")
    db = private_db()
    db.run("CREATE TABLE t (k int, v int); SELECT create_range_index('t', 'k', 'v', index_name => 'i')")
    with db.connect() as connection:
        # One of ours, then one of PostgreSQL's that crosses our code.
        for call in ("approx_range_select('i', 1, 5, 0)", "range_count('i', 'one', 'five')"):
            with pytest.raises(psycopg.DataError) as raised:
                connection.execute(f"SELECT {call}")
            assert raised.value.diag.message_detail is None


def test_value_in_as_type_gets_a_warning(db):
    db.run(indexed())
    with db.connect() as connection, notices(connection, "WARNING") as said:
        assert value(connection, "SELECT approx_range_percentile('i', 1, 100, 0.95, NULL::int)") == 95
        assert said == []
        assert value(connection, "SELECT approx_range_percentile('i', 1, 100, 0,95)") == 1
        assert said == ["the value of as_type is ignored in approx_range_percentile"]


def test_misspelt_setting_is_refused(db):
    with db.connect() as connection:
        connection.execute("SET approx_range.enable_indexes = off")
        with notices(connection, "WARNING") as said:
            connection.execute("LOAD 'approx_range'")
        assert "approx_range.enable_indexes" in said[0]
        if connection.info.server_version >= 150000:
            with raises("42602"):
                connection.execute("SET approx_range.enable_indexes = off")


def test_dropping_the_trigger_of_a_filter_names_that_cause(db):
    db.run("CREATE TABLE t (k int, v int)")
    db.run("SELECT create_range_index('t', 'k', 'v', index_name => 'i', filter => 'v > 0')")
    with db.connect() as connection, notices(connection, "WARNING") as said:
        connection.execute("DROP TRIGGER i_update ON t")
    assert said == ['range index "i" is not valid: the trigger that holds its filter was dropped or changed']
