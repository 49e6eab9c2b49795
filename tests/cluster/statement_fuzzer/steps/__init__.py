"""The kinds of step, by category."""

from . import alter_table, indexes, management, objects, partitions, storage, tables, triggers, writes

# Each category's share of the steps, and its kinds. The episode draws transaction control itself.
CATEGORIES = {
    "write": (34, writes.WRITES),
    "write that asks": (6, writes.ASKING_WRITES),
    "table": (6, tables.STEPS),
    "alter table": (18, alter_table.STEPS),
    "partition": (10, partitions.STEPS),
    "trigger": (8, triggers.STEPS),
    "object": (9, objects.STEPS),
    "management": (4, management.STEPS),
    "index": (12, indexes.STEPS),
    "storage": (2, storage.STEPS),
}
