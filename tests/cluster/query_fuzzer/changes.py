"""Statements that leave changes pending in the indexes, or fold them in."""


def insert(rng, table):
    return table.insert(rng.choice([1, 40, 40, table.size // 2]))


def update(rng, table):
    # No row can move between chunks.
    column = rng.choice(table.values + table.groups if table.is_hypertable else table.columns)
    return f"UPDATE t SET {column} = {column.data(rng.randrange(10**6))} WHERE i % 9 = {rng.randrange(9)}"


def delete_some(rng, table):
    return f"DELETE FROM t WHERE i % 11 = {rng.randrange(11)}"


def delete_range(rng, table):
    return f"DELETE FROM t WHERE k {rng.choice('<>')} {table.key.samples[len(table.key.samples) // 2]}"


def delete_outliers(rng, table):
    return f"DELETE FROM t WHERE k < {table.key.samples[0]} OR k > {table.key.samples[-1]}"


def delete_group(rng, table):
    return f"DELETE FROM t WHERE g0 = {rng.choice(table.groups[0].samples)}" if table.groups else None


def delete_trapped(rng, table):
    return table.trap.delete


def add_and_delete_outliers(rng, table):
    """They must leave no trace, whether their removal finds them in a log or in a tree."""
    steps = [table.insert_outliers(), *[compact(rng, table)] * rng.randrange(2), table.DELETE_OUTLIERS]
    return "; ".join(steps)


def update_dimension(rng, table):
    name = rng.choice(table.dimensions).name
    return rng.choice([f"DELETE FROM {name} WHERE weight = 1", f"UPDATE {name} SET weight = 5 - weight"])


def replace_all(rng, table):
    return f"{rng.choice(['DELETE FROM', 'TRUNCATE'])} t; {table.insert(table.size // 2)}"


def compact(rng, table):
    return f"SELECT compact_range_index('{rng.choice(table.indexes)}')"


def truncate_partition(rng, table):
    return f"TRUNCATE {rng.choice(table.partitions)}" if table.partitions else None


def remove_partition(rng, table):
    if not table.partitions:
        return None
    name = table.partitions.pop(rng.randrange(len(table.partitions)))
    return rng.choice(["", f"ALTER TABLE t DETACH PARTITION {name}; "]) + f"DROP TABLE {name}"


def detach_unless_in_use(rng, table):
    if not table.partitions:
        return None
    detach = f"ALTER TABLE t DETACH PARTITION {rng.choice(table.partitions)}"
    return f"DO $$ BEGIN {detach}; EXCEPTION WHEN object_in_use THEN END $$"


WRITES = [
    (4, insert),
    (3, update),
    (2, delete_some),
    (2, delete_range),
    (2, delete_outliers),
    (1, delete_group),
    (1, delete_trapped),
    (0.5, update_dimension),
]
CHANGES = [
    *WRITES,
    (1, replace_all),
    (3, add_and_delete_outliers),
    (4, compact),
    (0.5, lambda rng, table: f"SELECT rebuild_range_index('{rng.choice(table.indexes)}')"),
    (1, truncate_partition),
    (4, remove_partition),
    (1, lambda rng, table: "ANALYZE t"),
]
# These come between two fetches or executions, and are rolled back with the query.
INTERLUDES = [*WRITES, (2, compact), (14, detach_unless_in_use)]
