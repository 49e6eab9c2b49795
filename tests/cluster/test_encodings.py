"""Tests of encodings that need binary data or an optional feature. The rest are in tests/regress."""

import psycopg
import pytest


def copy_in_binary(connection, query, target):
    with connection.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT binary)") as source:
        data = b"".join(source)
    with connection.cursor().copy(f"COPY {target} FROM STDIN (FORMAT binary)") as sink:
        sink.write(data)


def encoding_with_byte_altered(offset):
    return f"""(SELECT set_byte(range_mode_encoding_send(range_mode_agg(i % 7)), {offset}, 255)
                FROM generate_series(1, 50) AS i)"""


def test_encodings_survive_a_binary_copy(db):
    with db.connect() as connection:
        connection.execute("""
            CREATE TABLE built AS
            SELECT range_mode_agg(i % 7) AS a, range_select_agg(i) AS b, range_mode_2d_agg(i % 7, -i) AS c
            FROM generate_series(1, 5000) AS i;
            CREATE TABLE copied (LIKE built)
        """)
        copy_in_binary(connection, "TABLE built", "copied")
    assert db.value("SELECT built::text = copied::text FROM built, copied")


def test_altered_binary_input_is_refused(db):
    db.run("CREATE TABLE copied (e range_mode_encoding)")
    with db.connect() as connection, pytest.raises(psycopg.Error) as raised:
        copy_in_binary(connection, f"SELECT {encoding_with_byte_altered(48)}", "copied")
    message = "invalid input for type range_mode_encoding: its checksum does not match"
    assert raised.value.diag.message_primary == message


def test_damage_in_storage_is_an_error(db):
    # The function skips the checks on input, as a failing disk would.
    db.run("CREATE FUNCTION unchecked(bytea) RETURNS range_mode_encoding AS 'byteasend' LANGUAGE internal")
    with pytest.raises(psycopg.Error) as raised:
        db.run(f"SELECT approx_range_mode(unchecked({encoding_with_byte_altered(55)}), 1, 50)")
    assert raised.value.diag.message_primary == "encoding is damaged: an offset points past the end"


def test_a_collation_decides_order_and_equality(db):
    if not db.has_icu():
        pytest.skip("this server has no ICU")
    db.run("""
        CREATE COLLATION any_case
            (provider = icu, locale = 'und@colStrength=secondary', deterministic = false);
        CREATE TABLE words AS SELECT * FROM unnest('{B,B,ab,Ab,AB}'::text[]) WITH ORDINALITY AS u (v, i)
    """)

    def answers(collation):
        column = f"v COLLATE {collation} ORDER BY i"
        with db.connect() as connection:
            return connection.execute(f"""
                SELECT approx_range_mode(range_mode_agg({column}), 1, 5) > 2,
                       approx_range_select(range_select_agg({column}), 2, 3, 1)
                FROM words
            """).fetchone()

    assert answers('"C"') == (False, 2)
    assert answers("any_case") == (True, 3)


def test_every_encoding_function_has_a_comment(db):
    assert db.value("""
        SELECT bool_and(obj_description(oid, 'pg_proc') IS NOT NULL) FROM pg_proc
        WHERE proname ~ '^(approx_)?range_(mode|median|percentile|select|encoding)'
    """)
