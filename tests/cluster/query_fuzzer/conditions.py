"""The conditions of a WHERE clause."""

from .column_types import KIN


def comparand(scope, column, among=None):
    """Something to compare the column with, perhaps of another type."""
    rng, kin = scope.rng, KIN.get(column.type.family)
    if kin and rng.random() < 0.25:
        type_name, cast = rng.choice(kin)
        return scope.operand(type_name, lambda: f"({cast.format(x=rng.choice(among or column.samples))})")
    return scope.operand(column.type.name, lambda: rng.choice(among) if among else column.draw(rng))


def key_bound(scope):
    operator, bound = scope.rng.choice(["<", "<=", ">", ">="]), comparand(scope, scope.table.key)
    return scope.rng.choice([f"k {operator} {bound}", f"{bound} {operator} k"])


def key_range(scope):
    """It leaves out the outliers."""
    key = scope.table.key
    middle = len(key.samples) // 2
    low, high = comparand(scope, key, key.samples[:middle]), comparand(scope, key, key.samples[middle:])
    return scope.rng.choice([f"k >= {low} AND k < {high}", f"k BETWEEN {low} AND {high}"])


def empty_range(scope):
    key = scope.table.key
    return f"k > {comparand(scope, key, key.samples[-1:])} AND k < {comparand(scope, key, key.samples[:1])}"


def key_equal(scope):
    return f"k = {comparand(scope, scope.table.key)}"


def not_null(scope):
    return f"{scope.rng.choice(scope.table.columns).name} IS NOT NULL"


def on_group(shape):
    return lambda scope: shape(scope, scope.rng.choice(scope.table.groups)) if scope.table.groups else None


def equal(scope, column):
    return f"{column.name} = {comparand(scope, column)}"


def items(scope, column):
    count = scope.rng.randint(2, 4)
    return [scope.operand(column.type.name, lambda: column.draw(scope.rng)) for _ in range(count)]


def in_list(scope, column):
    return f"{column.name} IN ({', '.join(items(scope, column))})"


def any_of_items(scope, column):
    return f"{column.name} = ANY ({scope.array(column.type.name, items(scope, column))})"


def any_of_array(scope, column):
    rng, array_type = scope.rng, f"{column.type.name}[]"

    def draw():
        listed = ", ".join(column.draw(rng) for _ in range(rng.randrange(5)))
        return f"{'NULL' if rng.random() < 0.05 else f'ARRAY[{listed}]'}::{array_type}"

    return f"{column.name} = ANY (({scope.operand(array_type, draw)})::{array_type})"


def truth(scope, column):
    return scope.rng.choice(["", "NOT "]) + column.name if column.type.family == "boolean" else None


def gate(scope):
    return scope.one_of("boolean", "true", "true", "true", "false", "NULL")


def other_comparison(scope):
    column = scope.rng.choice(scope.table.columns)
    return f"{column.name} {scope.rng.choice(['<>', '>=', 'IS DISTINCT FROM'])} {comparand(scope, column)}"


def other_collation(scope):
    key = scope.table.key
    return f'k COLLATE "C" > {comparand(scope, key)}' if key.type.family == "text" else None


SERVED = [
    (6, key_bound),
    (8, key_range),
    (0.7, empty_range),
    (0.5, key_equal),
    (2, not_null),
    (1.5, gate),
    (3, on_group(equal)),
    (2, on_group(in_list)),
    (1, on_group(any_of_items)),
    (2, on_group(any_of_array)),
    (4, on_group(truth)),
    (1, on_group(lambda scope, column: f"{column.name} IS NULL")),
]
DECLINED = [
    (0.4, other_comparison),
    (0.5, other_collation),
    (0.2, lambda scope: f"({key_bound(scope)} OR {key_bound(scope)})"),
    (0.2, lambda scope: f"NOT ({key_range(scope)})"),
    (0.2, lambda scope: f"{scope.rng.choice('kv')} IS NULL"),
    (0.2, lambda scope: "x < 4"),
    (0.2, on_group(lambda scope, column: f"NOT {in_list(scope, column)}")),
]
CONDITIONS = SERVED + DECLINED
