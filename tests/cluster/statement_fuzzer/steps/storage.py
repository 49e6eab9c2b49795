"""Commands aimed at the extension's own relations. Maintenance must work, and the rest may be refused."""

from ..step import NotApplicable, Step


def cluster(scene):
    btree = scene.storage_btree.split(".")[-1]
    # PostgreSQL 18 warns of a leak of its own when it clusters a materialized view that has no data.
    if scene.version >= 18 and "unlogged" not in btree:
        raise NotApplicable
    return f"CLUSTER {{storage}} USING {btree}"


MAINTENANCE = [
    Step("VACUUM", "VACUUM <FULL|FULL|FREEZE|> {storage}", 4, needs_no_transaction=True),
    Step("REINDEX", "REINDEX <TABLE {storage}|INDEX {storage_btree}>", 2),
    Step("REINDEX CONCURRENTLY", "REINDEX TABLE CONCURRENTLY {storage}", needs_no_transaction=True),
    Step("ANALYZE", "ANALYZE {storage}"),
]
STEPS = [
    *MAINTENANCE,
    Step("CLUSTER", cluster),
    Step(
        "write",
        "<DELETE FROM {storage}|UPDATE {storage} SET index_id = 0|INSERT INTO {storage} DEFAULT VALUES>",
    ),
    Step("TRUNCATE", "<|ALTER TABLE {storage} DISABLE TRIGGER ALL;;> TRUNCATE {storage}", 2),
    Step(
        "write as a replica",
        "SET LOCAL session_replication_role = replica; DELETE FROM {storage}; RESET session_replication_role",
    ),
    Step("REFRESH", "REFRESH MATERIALIZED VIEW {storage} <|WITH NO DATA>"),
    Step("DROP", "DROP <TABLE {storage}|MATERIALIZED VIEW {storage}|INDEX {storage_btree}>"),
    Step("RENAME", "ALTER <TABLE {storage}|INDEX {storage_btree}> RENAME TO renamed_{new}"),
    Step("SET SCHEMA", "CREATE SCHEMA moved_{new}; ALTER TABLE {storage} SET SCHEMA moved_{new}"),
    Step(
        "ALTER TABLE, columns",
        """ALTER TABLE {storage} <ADD changed_at timestamptz|DROP {storage_column}
           |RENAME {storage_column} TO x{new}
           |ALTER {storage_column} TYPE text|ALTER {storage_column} SET STORAGE PLAIN
           |ALTER {storage_column} SET NOT NULL>""",
        2,
    ),
    Step(
        "ALTER TABLE, others",
        """ALTER TABLE {storage} <SET LOGGED|SET TABLESPACE spare|OWNER TO reader
           |DISABLE ROW LEVEL SECURITY|ADD CHECK (false) NOT VALID
           |SET (fillfactor = 50)|REPLICA IDENTITY FULL>""",
        2,
    ),
    Step("SET ACCESS METHOD", "ALTER TABLE {storage} SET ACCESS METHOD other_heap", 0.3, 15),
    Step("CREATE INDEX", "CREATE <|UNIQUE> INDEX ON {storage} (<{storage_column}|(index_id + 1)>)"),
    Step(
        "CREATE TRIGGER",
        "CREATE TRIGGER trigger_{new} BEFORE INSERT ON {storage} FOR EACH ROW EXECUTE FUNCTION do_nothing()",
    ),
    Step("CREATE RULE", "CREATE RULE rule_{new} AS ON DELETE TO {storage} DO INSTEAD NOTHING"),
    Step("CREATE TABLE INHERITS", "CREATE TABLE kit.heir_{new} () INHERITS ({storage})"),
    Step("GRANT", "GRANT ALL ON {storage} TO reader"),
    Step("ALTER SCHEMA", "ALTER SCHEMA approx_range_storage <RENAME TO moved_{new}|OWNER TO reader>"),
]
