"""SQL for rows that fit a table's column types and partition bounds."""

import re

NUMBERS = ["integer", "bigint", "smallint", "numeric", "double precision", "amount"]
TEXTS = ["text", "varchar(20)", "varchar(40)", "label"]
TIMES = ["date", "timestamp", "timestamptz"]
TYPES_BY_PART = {
    "k": NUMBERS * 2 + TEXTS + TIMES + ["uuid"],
    "g": ["integer", "bigint", "text", "varchar(20)"],
    "v": NUMBERS * 2 + TEXTS * 2 + TIMES + ["numeric(8,1)", "mood", "pair", "pair", "integer[]"],
    "x": ["integer", "text"],
}

# The keys are a strategy's letter and a column's part.
PARTITION_BOUNDS = {
    "rk": [f"FOR VALUES FROM ({low}) TO ({low + 25})" for low in range(0, 100, 25)] + ["DEFAULT"],
    "rp": [f"FOR VALUES FROM ({low}) TO ({low + 50})" for low in (0, 50)] + ["DEFAULT"],
    "lg": [f"FOR VALUES IN ('{group}')" for group in range(3)] + ["DEFAULT"],
    "hi": [f"FOR VALUES WITH (modulus 2, remainder {remainder})" for remainder in range(2)],
}


def is_text(type_name):
    return type_name.startswith(("text", "varchar", "character", "label"))


def converted(number, type_name, part="v"):
    """An expression of the type, from one of type integer."""
    if is_text(type_name):
        return f"({number})::text" if part == "g" else f"word({number})"
    if type_name.startswith(("date", "timestamp")):
        return f"date '2024-01-01' + ({number})"
    return {
        "uuid": f"md5(({number})::text)::uuid",
        "mood": f"(enum_range(NULL::mood))[1 + ({number}) % 4]",
        "pair": f"jsonb_populate_record(NULL::pair, jsonb_build_object('a', ({number}) % 5, 'b', {number}))",
        "integer[]": f"ARRAY[({number}) % 3, {number}]",
    }.get(type_name, str(number))


def writable_columns(table):
    return [column for column in table.columns if column.name[0] in "ipkgv" and not column.is_generated]


def from_sample(column):
    part = column.name[0]
    return converted("s.id" if part == "i" else f"s.{part}", column.type, part)


def bound_numbers(bound):
    return [int(float(number)) for number in re.findall(r"\d+(?:\.\d+)?", bound)]


def free_bounds(parent):
    taken = [bound_numbers(child.bound) for child in parent.children if child.bound]
    return [bound for bound in PARTITION_BOUNDS[parent.partitioning] if bound_numbers(bound) not in taken]


def within(parent, bound):
    """The condition on sample rows for one partition."""
    strategy, part = parent.partitioning
    numbers = bound_numbers(bound)
    if not numbers:
        return f"NOT ({within_any(parent)})"
    if strategy == "h":
        return f"satisfies_hash_partition('{parent}'::regclass, 2, {numbers[1]}, s.id)"
    if strategy == "l":
        return f"s.g = {numbers[0]}"
    return f"s.{part} BETWEEN {numbers[0]} AND {numbers[1] - 1}"


def within_any(parent):
    bounds = [child.bound for child in parent.children if child.bound not in (None, "DEFAULT")]
    return " OR ".join(within(parent, bound) for bound in bounds) or "false"


def conditions_of_ancestors(table):
    if not (table.bound and table.parent):
        return []
    return [within(table.parent, table.bound), *conditions_of_ancestors(table.parent)]


def conditions(table):
    has_gaps = table.partitioning and free_bounds(table) and all(c.bound != "DEFAULT" for c in table.children)
    return conditions_of_ancestors(table) + ([f"({within_any(table)})"] if has_gaps else [])


def every_row(table, columns):
    """A source of rows that the planner can neither prune nor read through a B-tree.

    A B-tree that CLUSTER has rebuilt can miss rows of its own transaction, and pruning can miss rows that an
    old snapshot still sees in a default partition.
    """
    return f"(SELECT {', '.join(columns)} FROM {table} TABLESAMPLE SYSTEM (100) OFFSET 0) AS every_row"


def select(columns, sample, conditions):
    where = f" WHERE {' AND '.join(conditions)}" if conditions else ""
    return f"SELECT {', '.join(map(from_sample, columns))} FROM {sample} AS s{where}"
