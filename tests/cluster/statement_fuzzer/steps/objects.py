"""Commands on what a table depends on, or what depends on it."""

from ..step import Step

ROLE = "<reader|keeper|PUBLIC>"

STEPS = [
    Step("GRANT", f"GRANT <SELECT|ALL|SELECT (id, {{k}}, {{v}})> ON {{table}} TO {ROLE}", 4),
    Step("GRANT ON ALL TABLES", "GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader", 2),
    Step("REVOKE", "REVOKE <SELECT|ALL> ON {table} FROM reader, PUBLIC", 3),
    Step("ALTER DEFAULT PRIVILEGES", "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader", 0.5),
    Step("REASSIGN OWNED", "REASSIGN OWNED BY keeper TO <reader|postgres>", 0.5),
    Step("DROP OWNED", "DROP OWNED BY <keeper|reader> CASCADE"),
    Step("ALTER SCHEMA", "ALTER SCHEMA {schema} <RENAME TO app{new}|OWNER TO keeper>", 2),
    Step("DROP SCHEMA", "DROP SCHEMA {schema} CASCADE", 3),
    Step("ALTER EXTENSION SET SCHEMA", "ALTER EXTENSION approx_range SET SCHEMA <public|extensions>"),
    Step("ALTER EXTENSION UPDATE", "ALTER EXTENSION approx_range UPDATE", 0.2),
    Step(
        "DROP and CREATE EXTENSION",
        "DROP EXTENSION approx_range CASCADE; CREATE EXTENSION approx_range SCHEMA <public|extensions>",
        0.3,
        may_drop_index=True,
    ),
    Step("CREATE POLICY", "CREATE POLICY policy_{new} ON {table} USING (<true|id % 2 = 0>)"),
    Step(
        "ALTER, DROP POLICY",
        "<ALTER POLICY {policy} ON {table} USING (true)|DROP POLICY {policy} ON {table}>",
    ),
    Step(
        "CREATE RULE",
        """CREATE RULE rule_{new} AS ON <INSERT|UPDATE|DELETE> TO {table}
           DO <ALSO INSERT INTO audit VALUES (1)|ALSO NOTIFY changes|INSTEAD NOTHING>""",
    ),
    Step(
        "ALTER, DROP RULE",
        "<ALTER RULE {rule} ON {table} RENAME TO rule_{new}|DROP RULE {rule} ON {table}>",
        3,
    ),
    Step(
        "ALTER DOMAIN",
        """ALTER DOMAIN <amount|label> <ADD CONSTRAINT check_{new} CHECK (true) <|NOT VALID>
           |SET DEFAULT '3'|DROP DEFAULT|DROP NOT NULL|OWNER TO postgres>""",
    ),
    Step(
        "ALTER TYPE, rename and move",
        """<ALTER TYPE mood RENAME TO renamed; ALTER TYPE renamed RENAME TO mood
           |ALTER TYPE <mood|amount|label> SET SCHEMA <kit|extensions>>""",
    ),
    Step("ALTER TYPE ADD VALUE", "ALTER TYPE mood ADD VALUE 'mood_{new}' <|BEFORE 'fair'|AFTER 'fair'>"),
    Step("ALTER TYPE RENAME VALUE", "ALTER TYPE mood RENAME VALUE <'low'|'high'> TO 'mood_{new}'", 0.5),
    Step(
        "ALTER TYPE of a composite",
        """ALTER TYPE pair <ADD ATTRIBUTE c{new} integer|DROP ATTRIBUTE IF EXISTS <a|b>
           |RENAME ATTRIBUTE a TO c{new}|ALTER ATTRIBUTE b TYPE bigint>""",
        2,
        may_invalidate=True,
    ),
    Step(
        "DROP DOMAIN CASCADE",
        """<DROP DOMAIN amount CASCADE; CREATE DOMAIN kit.amount integer
           |DROP DOMAIN label CASCADE; CREATE DOMAIN kit.label text>""",
        0.5,
    ),
    Step(
        "CREATE, ALTER, DROP COLLATION",
        """CREATE COLLATION collation_{new} FROM "C";
           ALTER TABLE {with_text} ALTER {column.name} TYPE text COLLATE collation_{new}
           ;; <ALTER COLLATION collation_{new} <REFRESH VERSION|RENAME TO renamed_{new}>
              |DROP COLLATION collation_{new} CASCADE>""",
        0.5,
    ),
    Step(
        "MATERIALIZED VIEW that asks",
        """CREATE MATERIALIZED VIEW view_{new} AS SELECT {counts_agree}; {insert};
           REFRESH MATERIALIZED VIEW view_{new}; DROP MATERIALIZED VIEW view_{new}""",
        0.5,
    ),
    Step("CREATE STATISTICS", "CREATE STATISTICS statistics_{new} ON {k}, {v} FROM {table}", 0.5),
    Step(
        "PUBLICATION",
        "CREATE PUBLICATION feed_{new} FOR <ALL TABLES|TABLE {table}> WITH (publish = 'insert')",
        0.5,
    ),
    Step(
        "COMMENT",
        "COMMENT ON <TABLE {table}|COLUMN {table}.{v}|TRIGGER {index_trigger} ON {table}> IS 'noted'",
        0.5,
    ),
    Step("DISCARD", "DISCARD <PLANS|SEQUENCES|TEMP>"),
    Step("DISCARD ALL", "DISCARD ALL", needs_no_transaction=True),
    Step("SET session_replication_role", "SET <|LOCAL> session_replication_role = <replica|origin|local>", 2),
    Step(
        "SET search_path",
        "SET search_path = <pg_temp, public, kit, extensions|public, kit, extensions, pg_temp>",
        0.5,
    ),
    Step("SET the extension's settings", "SET approx_range.index_cache_size = <'64kB'|'64MB'>", 0.5),
    Step(
        "SET the planner's settings",
        "SET <enable_seqscan|enable_partition_pruning|enable_partitionwise_aggregate> = <on|off>",
        0.5,
    ),
    Step("SET CONSTRAINTS", "SET CONSTRAINTS ALL <IMMEDIATE|DEFERRED>"),
    Step("LISTEN, NOTIFY, LOAD", "<NOTIFY changes|UNLISTEN *|LOAD 'approx_range'>", 0.3),
]
