"""Partitions that come and go."""

from .. import rows
from ..step import NotApplicable, Step
from .tables import MOST_TABLES


def free_bound(scene):
    if len(scene.catalog.tables) >= MOST_TABLES + 4:
        raise NotApplicable
    return scene.pick(rows.free_bounds(scene.choose_table(lambda t: t.partitioning and rows.free_bounds(t))))


def make_room(scene, bound):
    """The default partition must hold no rows that belong to the new one."""
    defaults = [child for child in scene.table.children if child.bound == "DEFAULT"]
    return f"<TRUNCATE|DELETE FROM> {defaults[0]};; " if defaults and bound != "DEFAULT" else ""


def create(prefix="", suffix=""):
    def template(scene):
        bound = free_bound(scene)
        persistence = prefix or ("TEMPORARY" if scene.table.persistence == "t" else "")
        creation = f"CREATE {persistence} TABLE t{{new}} PARTITION OF {{table}} {bound} {suffix}"
        return make_room(scene, bound) + creation

    return template


SUB_PARTITIONS = """CREATE TABLE t{new}_0 PARTITION OF t{new} FOR VALUES FROM (0) TO (50);
                    CREATE TABLE t{new}_1 PARTITION OF t{new} DEFAULT"""


def attach_new(is_partitioned):
    """The newcomer has rows, its columns in another order, and a dropped column."""

    def template(scene):
        bound = free_bound(scene)
        parent = scene.table
        columns = rows.writable_columns(parent)
        fits = [rows.within(parent, bound), *rows.conditions_of_ancestors(parent)]
        statements = [
            "CREATE TABLE t{new} (dropped text, LIKE {table} INCLUDING CONSTRAINTS INCLUDING GENERATED"
            + (f") PARTITION BY RANGE (p); {SUB_PARTITIONS}" if is_partitioned else " <|INCLUDING INDEXES>)"),
            "ALTER TABLE t{new} DROP dropped",
        ]
        if (
            not is_partitioned
            and (value := parent.column("v"))
            and value.type in rows.NUMBERS
            and value in columns
        ):
            statements.append(f"ALTER TABLE t{{new}} DROP {value.name}, ADD {value.name} {value.type}")
        if scene.rng.random() < 0.2:
            statements.append("""CREATE CONSTRAINT TRIGGER trigger_{new} AFTER INSERT ON t{new}
                                 INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION do_nothing()""")
        statements += [
            f"INSERT INTO t{{new}} ({{columns}}) {rows.select(columns, scene.sample, fits)}",
            f"ALTER TABLE {{table}} ATTACH PARTITION t{{new}} {bound}",
        ]
        return make_room(scene, bound) + "; ".join(statements)

    return template


def attach_existing(scene):
    """Takes a table of the right shape, such as a detached one, which may have its own index by now."""
    bound = free_bound(scene)
    parent = scene.table

    def shape(table):
        return {(column.name, column.type) for column in table.columns}

    table = scene.pick(
        [
            t
            for t in scene.catalog.tables
            if not t.parent and t is not parent.root and shape(t) == shape(parent)
        ]
    )
    fits = " AND ".join([rows.within(parent, bound), *rows.conditions_of_ancestors(parent)])
    key = scene.k if scene.column_for("k").type in rows.NUMBERS else "0"
    group = f"{scene.g}::integer"
    return f"""{make_room(scene, bound)}DELETE FROM {table} WHERE id NOT IN (
                   SELECT id FROM (SELECT id, p, {key} AS k, {group} AS g FROM {table}) AS s WHERE {fits})
               ;; ALTER TABLE {{table}} ATTACH PARTITION {table} {bound}"""


def detach_concurrently(scene):
    scene.choose_table(
        lambda t: t.bound and t.parent and all(c.bound != "DEFAULT" for c in t.parent.children)
    )
    return "ALTER TABLE {table.parent} DETACH PARTITION {table} CONCURRENTLY"


def finalize(scene):
    scene.choose_table(lambda table: table.is_detaching and table.parent)
    return "ALTER TABLE {table.parent} DETACH PARTITION {table} FINALIZE"


DETACH = "ALTER TABLE {partition.parent} DETACH PARTITION {partition}"
REMOVALS = [
    Step("DETACH", DETACH, 3),
    Step("DROP of a partition", "DROP TABLE {partition} <|CASCADE>", 2),
    Step("TRUNCATE of a partition", "TRUNCATE {partition}", 2),
]
REATTACHMENT = Step(
    "DETACH and ATTACH",
    DETACH + "<;|;;> ALTER TABLE {table.parent} ATTACH PARTITION {table} {table.bound}",
    2,
)
STEPS = [
    Step("CREATE PARTITION", create(), 3),
    Step("CREATE PARTITION, partitioned", create(suffix=f"PARTITION BY RANGE (p); {SUB_PARTITIONS}"), 2),
    Step("CREATE PARTITION, unlogged", create("UNLOGGED"), 0.3),
    Step(
        "CREATE PARTITION, foreign",
        create("FOREIGN", "SERVER no_server; DROP FOREIGN TABLE t{new}"),
        0.3,
    ),
    Step("ATTACH", attach_new(is_partitioned=False), 3),
    Step("ATTACH, partitioned", attach_new(is_partitioned=True), 2),
    Step("ATTACH of an existing table", attach_existing, 4),
    *REMOVALS,
    REATTACHMENT,
    Step("DETACH CONCURRENTLY", detach_concurrently, 4, needs_no_transaction=True),
    Step("DETACH FINALIZE", finalize, 15),
]
