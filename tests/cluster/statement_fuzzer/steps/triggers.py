"""The index's triggers, and those of users."""

from ..step import Step, draw
from . import alter_table, indexes, management, partitions, writes

NESTED_PARTITION_DDL = "partition DDL"
NESTED_DDL = "DDL"
SWITCH = "<DISABLE|ENABLE|ENABLE REPLICA|ENABLE ALWAYS>"
EVENTS = "<INSERT|UPDATE|DELETE|INSERT OR UPDATE OR DELETE|INSERT OR UPDATE OR DELETE>"
EVENTS_AND_WRITES = [
    ("INSERT", "{insert}"),
    ("UPDATE", writes.UPDATE),
    ("DELETE", writes.DELETE),
    ("INSERT OR UPDATE OR DELETE", "<{insert}|UPDATE {table} SET {set_place} WHERE {some_rows}>"),
    ("TRUNCATE", "TRUNCATE {table}"),
]
# Triggers fire in order of name: before the index's or after them.
NAME = "<a|z>_trigger_{new}"


def running(category, steps):
    """A trigger of any timing that runs one step's last statement, and a write that fires it."""

    def template(scene):
        in_transaction = [step for step in steps if not step.needs_no_transaction]
        _, inner, statements = draw(in_transaction, scene.another, scene.rng)
        if "table" in vars(inner) and scene.rng.random() < 0.8:
            scene.table = scene.pick([inner.table] * 3 + [inner.table.root])
        scene.nested_statement = statements[-1]
        event, write = scene.pick(EVENTS_AND_WRITES)
        definition = f"TRIGGER {NAME} <BEFORE|AFTER> {event} ON {{table}}"
        if "TRUNCATE" not in event:
            deferred = f"CONSTRAINT TRIGGER {NAME} AFTER {event} ON {{table}} INITIALLY DEFERRED"
            for_rows = [f"{each} FOR EACH ROW" for each in (definition, definition, deferred)]
            definition = scene.pick([definition, *for_rows])
        function = f"run_statement('{category}', $sql${{nested_statement}}$sql$)"
        return f"CREATE {definition} EXECUTE FUNCTION {function};; {write}"

    return template


def asking_in_condition(scene):
    """The condition is evaluated when the row is written, before the index's trigger is queued."""
    event, write = scene.pick([pair for pair in EVENTS_AND_WRITES if pair[0] != "TRUNCATE"])
    return f"""CREATE TRIGGER a_trigger_{{new}} AFTER {event} ON {{indexed}} FOR EACH ROW
               WHEN (attempt('query', $sql$SELECT {{counts_agree}}$sql$)) EXECUTE FUNCTION do_nothing()
               ;; {write}"""


def rename_index_trigger(scene):
    # PostgreSQL refuses to rename a partition's copy of a trigger, and gives that error the code XX000.
    scene.choose_table(lambda table: not table.bound and table.names_of("index_trigger"))
    return f"ALTER TRIGGER {{index_trigger}} ON {{table}} RENAME TO {NAME}"


STEPS = [
    Step(
        "DISABLE, ENABLE TRIGGER ALL, USER",
        "ALTER TABLE <|ONLY> {any_table} <DISABLE|ENABLE> TRIGGER <ALL|USER>",
        2,
    ),
    Step(
        "write with all triggers disabled",
        "ALTER TABLE {table} DISABLE TRIGGER ALL;; {insert};; ALTER TABLE {table} ENABLE TRIGGER ALL",
    ),
    Step(
        "DISABLE, ENABLE the index's trigger",
        f"ALTER TABLE <||ONLY> {{with_index_trigger}} {SWITCH} TRIGGER {{index_trigger}}",
        may_invalidate=True,
    ),
    Step(
        "write with the index's trigger disabled",
        """ALTER TABLE {with_index_trigger} DISABLE TRIGGER {index_trigger}; {insert};
           ALTER TABLE {table} ENABLE ALWAYS TRIGGER {index_trigger}""",
        0.5,
        may_invalidate=True,
    ),
    Step(
        "DROP the index's trigger",
        "DROP TRIGGER {index_trigger} ON {table}",
        0.5,
        may_invalidate=True,
    ),
    Step(
        "REPLACE the index's trigger",
        """CREATE OR REPLACE TRIGGER {index_trigger} AFTER INSERT ON {table} FOR EACH <ROW|STATEMENT>
           EXECUTE FUNCTION do_nothing()""",
        0.5,
        may_invalidate=True,
    ),
    Step("RENAME the index's trigger", rename_index_trigger, 0.5),
    Step(
        "trigger that skips rows",
        f"CREATE TRIGGER {NAME} BEFORE {EVENTS} ON {{table}} FOR EACH ROW EXECUTE FUNCTION skip_rows()",
    ),
    Step(
        "trigger that changes rows",
        f"""CREATE TRIGGER {NAME} BEFORE INSERT OR UPDATE ON {{table}} FOR EACH ROW
            EXECUTE FUNCTION clear_values()""",
    ),
    Step(
        "trigger with a transition table",
        f"""CREATE TRIGGER {NAME} AFTER <INSERT|UPDATE> ON {{root}} REFERENCING NEW TABLE AS fresh
            EXECUTE FUNCTION do_nothing()""",
        0.5,
    ),
    Step("trigger that writes", running("write", writes.SIMPLE_WRITES), 2),
    Step("trigger that asks", running("query", [writes.ASK]), 3),
    Step("trigger whose condition asks", asking_in_condition, 2),
    Step("trigger that alters a table", running(NESTED_DDL, alter_table.STEPS)),
    Step("trigger that maintains an index", running(NESTED_DDL, management.MAINTENANCE)),
    Step("trigger that makes, alters or drops an index", running(NESTED_DDL, indexes.STEPS), 1.5),
    Step("trigger that changes partitions", running(NESTED_PARTITION_DDL, partitions.STEPS), 2),
    Step("trigger that removes a partition", running(NESTED_PARTITION_DDL, partitions.REMOVALS), 2),
    Step(
        "trigger that detaches and attaches a partition",
        running(NESTED_PARTITION_DDL, [partitions.REATTACHMENT]),
        2,
    ),
    Step(
        "DISABLE, ENABLE a user's trigger",
        f"ALTER TABLE {{with_user_trigger}} {SWITCH} TRIGGER {{user_trigger}}",
    ),
    Step("DROP a user's trigger", "DROP TRIGGER {user_trigger} ON {table}", 2),
]
