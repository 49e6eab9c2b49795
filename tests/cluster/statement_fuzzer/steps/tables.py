"""Tables that come and go, and commands on a whole table."""

from .. import rows
from ..catalog import LEGACY, Column
from ..step import NotApplicable, Step
from . import indexes

MOST_TABLES = 14
STRATEGIES = {"r": "RANGE", "l": "LIST", "h": "HASH"}


def definition(scene, column, may_be_generated=False):
    text = f"{column.name} {column.type}"
    if rows.is_text(column.type) and column.name != "g" and scene.rng.random() < 0.4:
        text += f" COLLATE {scene.collation}"
    if may_be_generated and column.type in rows.NUMBERS and scene.rng.random() < 0.3:
        text += " GENERATED ALWAYS AS (id % 17) STORED"
    return text


def first_index(scene):
    if scene.pick(scene.episode.kinds) == LEGACY:
        return "SELECT create_range_index('t{new}', 'k', 'v'<||, group_column := 'g'>)"
    return f"CREATE INDEX ON t{{new}} {scene.choose(indexes.definition(scene)).format(k='k', g='g', v='v')}"


def create(prefix="", suffix="", partitioning=None):
    def template(scene):
        if len(scene.catalog.tables) >= MOST_TABLES:
            raise NotApplicable
        scene.session.has_temporary_tables |= prefix == "TEMPORARY"
        types = {"id": "integer", "p": "integer"} | {p: scene.pick(rows.TYPES_BY_PART[p]) for p in "kgv"}
        if partitioning == "rk":
            types["k"] = scene.pick(["integer", "bigint"])
        columns = [Column(name, 0, type_name, False, False) for name, type_name in types.items()]
        scene.rng.shuffle(columns)
        parts = [definition(scene, column, column.name == "v") for column in columns]
        filled = [column for column, part in zip(columns, parts, strict=True) if "GENERATED" not in part]
        key = partitioning and {"i": "id"}.get(partitioning[1], partitioning[1])
        if scene.rng.random() < 0.4:
            parts.append(f"UNIQUE (id{f', {key}' if key not in (None, 'id') else ''})")
        clause = f"PARTITION BY {STRATEGIES[partitioning[0]]} ({key})" if partitioning else suffix
        statements = [f"CREATE {prefix} TABLE t{{new}} ({', '.join(parts)}) {clause}"]
        for n, bound in enumerate(rows.PARTITION_BOUNDS.get(partitioning, [])):
            # The third bound is left free for later steps.
            if n != 2:
                statements.append(f"CREATE {prefix} TABLE t{{new}}_{n} PARTITION OF t{{new}} {bound}")
        if scene.rng.random() < (0.5 if prefix else 0.8):
            names = ", ".join(column.name for column in filled)
            statements.append(f"INSERT INTO t{{new}} ({names}) {rows.select(filled, scene.sample, [])}")
        if scene.rng.random() < 0.8:
            statements.append("GRANT SELECT ON t{new} TO reader")
        if "DROP" in suffix or scene.rng.random() < 0.7:
            statements.append(first_index(scene))
        return "; ".join(statements)

    return template


def copy(template):
    def limited(scene):
        if len(scene.catalog.tables) >= MOST_TABLES:
            raise NotApplicable
        return template

    return limited


CREATIONS = [
    Step("CREATE TABLE", create(), 3),
    Step("CREATE UNLOGGED TABLE", create("UNLOGGED"), 1.5),
    Step("CREATE TEMPORARY TABLE", create("TEMPORARY")),
    Step("CREATE TABLE ON COMMIT DELETE ROWS", create("TEMPORARY", "ON COMMIT DELETE ROWS")),
    Step("CREATE TABLE ON COMMIT DROP", create("TEMPORARY", "ON COMMIT DROP"), 0.5),
    Step("CREATE TABLE BY RANGE of the key", create(partitioning="rk"), 2),
    Step("CREATE TABLE BY RANGE", create(partitioning="rp"), 1.5),
    Step("CREATE TABLE BY LIST", create(partitioning="lg"), 1.5),
    Step("CREATE TABLE BY HASH", create(partitioning="hi")),
    Step("CREATE TEMPORARY TABLE BY RANGE", create("TEMPORARY", partitioning="rp"), 0.2),
]
STEPS = [
    *(Step(step.kind, step.template, step.weight / 4) for step in CREATIONS),
    Step("CREATE TABLE LIKE", copy("CREATE TABLE t{new} (LIKE {table} INCLUDING ALL)"), 0.5),
    Step(
        "CREATE TABLE AS, SELECT INTO",
        copy("<CREATE TABLE t{new} AS SELECT *|SELECT * INTO t{new}> FROM {table}"),
        0.5,
    ),
    Step("CREATE TABLE INHERITS", copy("CREATE TABLE t{new} () INHERITS ({lone_table})"), 0.5),
    Step("DROP TABLE", "DROP TABLE {root} <|CASCADE>"),
    Step("DROP TABLE of two", "DROP TABLE {any_table}, {other_table} CASCADE", 0.3),
    Step("VACUUM", "VACUUM <|FREEZE|ANALYZE> {table}", needs_no_transaction=True),
    Step("VACUUM FULL", "VACUUM FULL {table}", 2, needs_no_transaction=True),
    Step("ANALYZE", "ANALYZE {table}", 0.5),
    Step("CLUSTER", "CLUSTER {with_btree} USING {bare_btree}", 2),
    Step("CREATE INDEX", "CREATE INDEX btree_{new} ON {table} ({column.name})", 2),
    Step(
        "CREATE INDEX CONCURRENTLY",
        "CREATE INDEX CONCURRENTLY btree_{new} ON {leaf} ({k})",
        needs_no_transaction=True,
    ),
    Step("ALTER INDEX", "ALTER INDEX {btree} <RENAME TO btree_{new}|SET TABLESPACE spare>", 0.5),
    Step("DROP INDEX", "DROP INDEX {btree}", 0.5),
    Step("REINDEX", "REINDEX TABLE {leaf}"),
    Step("REINDEX CONCURRENTLY", "REINDEX TABLE CONCURRENTLY {table}", 0.5, needs_no_transaction=True),
    Step("LOCK", "LOCK {table} IN <ACCESS SHARE|ROW EXCLUSIVE|SHARE|ACCESS EXCLUSIVE> MODE; SELECT", 0.5),
]
