"""Joins to the dimensions. Each may add the other side's columns to those that the query can name."""

from .columns import Term
from .conditions import row_condition
from .query import Join, Key
from .shapes import build, pick
from .terms import TEXT

KINDS = [(3, "JOIN"), (2, "LEFT JOIN")]
OWN_CONDITIONS = ["{}.active", "{}.label <> 'a0'", "{}.label IS NULL", "{}.price > 0"]


def dimensions_of(scope):
    return [dimension for dimension in scope.table.dimensions if dimension.column in scope.columns]


def own_condition(scope, alias):
    if scope.rng.random() < 0.4:
        return f"{alias}.weight < {scope.one_of('int4', 0, 2, 4, 9)}"
    return scope.rng.choice(OWN_CONDITIONS).format(alias)


def link(scope, dimension, alias):
    """The equality, and perhaps a condition on the other side."""
    column = dimension.column
    probe = f"coalesce({column}, {column.samples[0]})" if scope.rng.random() < 0.1 else column
    equality = scope.rng.choice([f"{alias}.id = {probe}", f"{probe} = {alias}.id"])
    return f"{equality} AND {own_condition(scope, alias)}" if scope.rng.random() < 0.3 else equality


def join_to(scope, dimension, alias, relation, extra="", repeats_rows=False):
    kind, on = pick(scope.rng, KINDS), link(scope, dimension, alias)
    scope.supply(*dimension.attributes(alias))
    if scope.rng.random() < (0.15 if kind == "JOIN" else 0.03):
        on += f" AND {row_condition(scope)}"
    return Join(f"{kind} {relation} {alias} ON {on}{extra}", repeats_rows)


def unique_key(scope, dimension, alias):
    if dimension.has_primary_key:
        scope.primary_keys[alias] = Key(f"{alias}.id", dimension.column.type.meaning)
    return join_to(scope, dimension, alias, dimension.name)


def two_steps(scope, dimension, alias):
    first = unique_key(scope, dimension, alias)
    scope.supply(Term(f"r{alias}.region", TEXT.type, ["'north'::text", "'south'::text"]))
    return Join(f"{first.sql} {pick(scope.rng, KINDS)} regions r{alias} ON r{alias}.id = {alias}.weight")


def subquery(scope, dimension, alias):
    relation = scope.rng.choice(
        [
            f"(SELECT * FROM {dimension.name} WHERE active)",
            f"(SELECT DISTINCT ON (id) * FROM {dimension.repeated} ORDER BY id)",
            f"(SELECT * FROM {dimension.name} ORDER BY weight, id LIMIT 3)",
        ]
    )
    return join_to(scope, dimension, alias, relation)


def one_copy(scope, dimension, alias):
    """The condition makes the key unique, which an index may or may not prove."""
    return join_to(scope, dimension, alias, dimension.repeated, f" AND {alias}.copy = 1")


def repeated_key(scope, dimension, alias):
    return join_to(scope, dimension, alias, dimension.repeated, repeats_rows=True)


def listed_values(scope, dimension, alias):
    """Only running it shows whether it repeats a key."""
    column, rng = dimension.column, scope.rng
    ids = rng.sample(column.samples, min(3, len(column.samples))) + [column.draw(rng)] * (rng.random() < 0.3)
    rows = ", ".join(f"({each}, {rng.choice(TEXT.samples)})" for each in ids)
    scope.supply(Term(f"{alias}.label", TEXT.type, TEXT.samples))
    return Join(f"{pick(rng, KINDS)} (VALUES {rows}) {alias} (id, label) ON {alias}.id = {column}")


JOINS = [
    (10, unique_key),
    (2, two_steps),
    (2, subquery),
    (0.7, one_copy),
    (1, repeated_key),
    (1.5, listed_values),
]


def random_joins(scope, count):
    dimensions = dimensions_of(scope)
    return [
        build(scope.rng, JOINS, scope, scope.rng.choice(dimensions), f"j{n}")
        for n in range(count)
        if dimensions
    ]


def semi_join(scope):
    """A condition, or None if the query can name no column that has a dimension."""
    rng, dimensions = scope.rng, dimensions_of(scope)
    if not dimensions:
        return None
    dimension = rng.choice(dimensions)
    relation = f"{rng.choice([dimension.name, dimension.repeated])} other"
    listed = f"(SELECT other.id FROM {relation} WHERE {own_condition(scope, 'other')})"
    exists = f"EXISTS (SELECT FROM {relation} WHERE {link(scope, dimension, 'other')})"
    column = dimension.column
    return pick(
        rng,
        [(5, f"{column} IN {listed}"), (4, exists), (2, f"NOT {exists}"), (0.3, f"{column} NOT IN {listed}")],
    )
