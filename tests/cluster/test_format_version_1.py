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
