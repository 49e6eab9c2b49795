"""An index built under another version of a collation gives no answer until it is rebuilt."""

import psycopg
import pytest
from oracle import Index, assert_follows_writes


def change_the_library(db):
    """Does to our collation what a new ICU can: another order, and another version to go with it."""
    major = db.value("SHOW server_version_num")[:2]
    locales = {"14": ["collcollate", "collctype"], "15": ["colliculocale"], "16": ["colliculocale"]}
    assignments = ", ".join(f"{column} = 'sv'" for column in locales.get(major, ["colllocale"]))
    db.run(f"UPDATE pg_collation SET {assignments} WHERE collname = 'house'")
    changed = "collversion <> pg_collation_actual_version(oid)"
    assert db.value(f"SELECT {changed} FROM pg_collation WHERE collname = 'house'")


@pytest.mark.parametrize(
    "index",
    [
        pytest.param(Index("words", "word", "n"), id="order column"),
        pytest.param(Index("words", "n", "word", "text"), id="value column"),
        pytest.param(Index("words", "n", "n", group="word"), id="group column"),
    ],
)
def test_changed_version(db, index):
    if not db.has_icu():
        pytest.skip("this build of PostgreSQL has no ICU")
    db.run(f"""
        CREATE COLLATION house (provider = icu, locale = 'en');
        CREATE TABLE words (n integer, word text COLLATE house);
        INSERT INTO words SELECT i, substr('aäzöb', 1 + i % 5, 1) || i % 7 FROM generate_series(1, 9000) AS i;
        {index.create()}
    """)
    change_the_library(db)

    # Telling PostgreSQL that all is well reorders nothing.
    for step in ("INSERT INTO words SELECT * FROM words LIMIT 2000", "ALTER COLLATION house REFRESH VERSION"):
        db.run(step)
        assert db.value("SELECT valid FROM range_indexes") is False
        in_group = ", in_group => 'a0'::text" if index.group else ""
        with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState) as raised:
            db.run(f"SELECT range_count('{index.name}', NULL, NULL{in_group})")
        assert "rebuild_range_index" in raised.value.diag.message_hint

    db.run(index.call("rebuild"))
    assert db.value("SELECT valid FROM range_indexes") is True
    assert_follows_writes(db, index)
