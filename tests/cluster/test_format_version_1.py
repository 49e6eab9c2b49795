"""Every release opens what the first one stored.

data/format_version_1.sql is the output of `pg_dump --no-owner`, less its comments and \\restrict lines, for
data/sample.sql with rows=300 and collation=C. Once released it never changes: a new format gets a dump of its
own beside it.
"""

import sample


def test_dump_restores(new_database):
    db = new_database()
    db.psql("-f", sample.DATA / "format_version_1.sql")
    versions = db.value("""
        SELECT ARRAY[(range_encoding_info(mode)).format_version,
                     (range_encoding_info(any_rank)).format_version,
                     (range_encoding_info(mode_2d)).format_version]
        FROM encoded
    """)
    assert versions == [1, 1, 1]
    sample.assert_whole(db)


def test_dump_with_grants_restores_into_the_first_release_and_updates(new_database):
    db = new_database()
    create = "public.create_range_index(regclass, name, name, text[], name, float8, float8, text)"
    db.run("CREATE EXTENSION approx_range VERSION '0.1.0'")
    db.psql("-f", sample.DATA / "format_version_1.sql")
    db.run(
        f"REVOKE ALL ON FUNCTION {create} FROM PUBLIC; GRANT SELECT ON public.range_index_log TO pg_monitor"
    )
    db.run("ALTER EXTENSION approx_range UPDATE")
    sample.assert_whole(db)
    assert not db.value(
        "SELECT has_function_privilege('pg_monitor', 'create_range_index'::regproc, 'EXECUTE')"
    )
