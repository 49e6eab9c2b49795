"""PostgreSQL's own commands, on the indexes of CREATE INDEX ... USING approx_range."""

from ..catalog import RELATION
from ..client import TERMINATED
from ..step import NotApplicable, Step
from .management import MOST_INDEXES

RANKED = "<{v} range_select_ops|{v} range_mode_ops|{v} range_select_ops, {v} range_mode_ops>"
OPTIONS = "<||WITH (epsilon = 0.5, alpha = 0.05)|WITH (alpha = 0.0001)>"
CONDITION = "<||||WHERE id % 3 != 0|WHERE {v} IS NOT NULL|WHERE tripwire(id) != 5>"
CLASS = "<||range_stored_ops|range_select_ops|range_mode_ops>"
EXPRESSIONS = ["(id % 7)", "tripwire(p)", "word(id % 5)", "({v} IS NULL)", "COALESCE({v})", "(p / 8.0)"]
# See `tripwire` in kit.sql. A statement that meets no tripwire is interrupted only if it waits.
INTERRUPTION = f"<||||/* fails */|{TERMINATED}>"


def definition(scene):
    """What follows the table's name. The functions that query by name serve only an index with one value."""
    scene.require(RELATION)
    rng = scene.rng
    if rng.random() < 0.5:
        entries = f"({{k}}, {RANKED}<||, {{g}} range_group_ops>)"
    else:
        key = scene.pick(["{k}"] * 6 + ["(id / 3)", "tripwire(id)"])
        values = rng.sample(["id", "p", "{g}", "{v}", "{v}", *EXPRESSIONS], rng.randrange(5))
        groups = rng.sample(["{g}", "(p % 2)"], scene.pick([0, 0, 1, 2]))
        others = [f"{value} {CLASS}" for value in values] + [f"{group} range_group_ops" for group in groups]
        rng.shuffle(others)
        entries = f"({', '.join([key, *others])}) <||INCLUDE ({{v}})|INCLUDE (p, {{g}})>"
    return f"USING approx_range {entries} {OPTIONS} <|||||TABLESPACE spare> {CONDITION}"


def create(start):
    def template(scene):
        if len(scene.catalog.indexes) >= MOST_INDEXES:
            raise NotApplicable
        return f"CREATE INDEX {start} {definition(scene)} {INTERRUPTION}"

    return template


def create_again(scene):
    name = scene.range_index.split(".")[-1]
    return f"CREATE INDEX <IF NOT EXISTS|IF NOT EXISTS|> {name} ON {{table}} {definition(scene)}"


def create_piecemeal(scene):
    """As the manual of PostgreSQL advises for a partitioned table that is in use. It may leave one out."""
    if len(scene.catalog.indexes) >= MOST_INDEXES:
        raise NotApplicable
    rest = scene.choose(definition(scene))
    concurrently = "<CONCURRENTLY|>" if scene.session.is_idle else ""
    statements = [f"CREATE INDEX range_{{new}} ON ONLY {{partitioned}} {rest}"]
    for n, child in enumerate(scene.partitioned.children[scene.pick([0, 0, 0, 1]) :]):
        statements += [
            f"CREATE INDEX {concurrently if child.kind == 'r' else ''} range_{{new}}_{n} ON {child} {rest}",
            f"ALTER INDEX {scene.table.schema}.range_{{new}}"
            f" ATTACH PARTITION {child.schema}.range_{{new}}_{n}",
        ]
    return ";; ".join(statements)


def attach(scene):
    scene.choose_table(lambda t: t.parent and t.names_of("range_index") and t.parent.names_of("range_index"))
    parent = scene.pick(scene.table.parent.names_of("range_index"))
    return f"ALTER INDEX {parent} ATTACH PARTITION {{range_index}}"


def widen_in_place(scene):
    """PostgreSQL keeps the table's file, and hands that of an index to its successor if it can."""
    scene.choose_column(lambda column: column.type == "character varying")
    return """<|{insert};> ALTER TABLE {table} ALTER {column.name} TYPE <varchar|varchar(60)|text>
              <||, ADD x{new} integer|, ALTER id TYPE integer> <|; {insert}>"""


def repair(scene):
    """An index that lacks a partition's, or whose concurrent drop has begun, can only be dropped."""
    if scene.broken.kind != RELATION:
        return "SELECT rebuild_range_index('{broken.name}')"
    concurrently = "<|CONCURRENTLY>" if scene.session.is_idle else ""
    return f"""<DROP INDEX {{broken.name}}|REINDEX INDEX {concurrently} {{broken.name}}
               |SELECT rebuild_range_index('{{broken.name}}')>"""


def alone(kind, template, weight):
    return Step(kind, template, weight, needs_no_transaction=True)


REPAIR = Step("rebuild or drop", repair)
CREATE = Step("CREATE INDEX", create("<|range_{new}> ON <{root}|{root}|{root}|{any_table}>"), 3)
STEPS = [
    CREATE,
    alone("CREATE INDEX CONCURRENTLY", create("CONCURRENTLY <|range_{new}> ON {leaf}"), 4),
    Step("CREATE INDEX IF NOT EXISTS", create_again, 0.5),
    Step("CREATE INDEX ON ONLY", create_piecemeal, 2),
    Step("ALTER INDEX ATTACH PARTITION", attach),
    Step("ALTER INDEX RENAME", "ALTER INDEX {range_index} RENAME TO range_{new}"),
    Step(
        "ALTER INDEX SET, RESET",
        "ALTER INDEX {range_index} <SET (alpha = 0.2)|SET (epsilon = 0.9)|RESET (alpha, epsilon)>",
        1.5,
    ),
    Step("ALTER INDEX SET TABLESPACE", "ALTER INDEX {range_index} SET TABLESPACE <spare|pg_default>", 1.5),
    Step("ALTER INDEX SET STATISTICS", "ALTER INDEX {range_index} ALTER 2 SET STATISTICS {number}", 0.2),
    Step("COMMENT", "COMMENT ON INDEX {range_index} IS 'noted'", 0.2),
    Step(
        "REINDEX",
        f"""REINDEX <|||(TABLESPACE spare)> <INDEX {{range_index}}|TABLE {{with_range_index}}>
            {INTERRUPTION}""",
        3,
    ),
    alone(
        "REINDEX CONCURRENTLY",
        f"""REINDEX <|||(TABLESPACE spare)>
            <INDEX CONCURRENTLY {{range_index}}|TABLE CONCURRENTLY {{with_range_index}}> {INTERRUPTION}""",
        4,
    ),
    alone("REINDEX SCHEMA", "REINDEX SCHEMA <|CONCURRENTLY> {with_range_index.schema}", 0.5),
    alone("VACUUM FULL", f"VACUUM FULL {{with_range_index}} {INTERRUPTION}", 1),
    Step("TYPE, without a rewrite", widen_in_place, 3),
    Step("TYPE, the same", "<|{insert};> ALTER TABLE {root} ALTER {column.name} TYPE {column.type}", 3),
    Step("DROP INDEX", "DROP INDEX <|IF EXISTS> {range_index} <|CASCADE>", 1.5),
    alone("DROP INDEX CONCURRENTLY", f"DROP INDEX CONCURRENTLY {{range_index}} <||{TERMINATED}>", 2),
]
