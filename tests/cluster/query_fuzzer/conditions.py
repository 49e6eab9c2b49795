"""The conditions of WHERE, ON, FILTER and CASE."""

from .buckets import bucket, has_buckets
from .column_types import CASELESS, KIN
from .shapes import build
from .terms import expression_of, is_number

OPERATORS = ["=", "<>", "<", "<=", ">", ">="]
PATTERNS = {
    "LIKE": ["'a%'", "'%1'", "'_0'", "'%'", "'\\_c%'"],
    "NOT LIKE": ["'a%'", "'%1%'"],
    "ILIKE": ["'b%'"],
    "~": ["'^[ab]'", "'[0-4]$'"],
}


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
    return f"{scope.rng.choice([scope.table.key, scope.values[0], *scope.table.groups])} IS NOT NULL"


def on_group(shape):
    return lambda scope: shape(scope, scope.rng.choice(scope.table.groups)) if scope.table.groups else None


def equal(scope, column):
    return f"{column} = {comparand(scope, column)}"


def items(scope, column):
    return [scope.like(column) for _ in range(scope.rng.randint(2, 4))]


def in_list(scope, column):
    return f"{column} IN ({', '.join(items(scope, column))})"


def any_of_items(scope, column):
    return f"{column} = ANY ({scope.array(column.type.name, items(scope, column))})"


def any_of_array(scope, column, test="= ANY"):
    rng, array_type = scope.rng, f"{column.type.name}[]"

    def draw():
        listed = ", ".join(column.draw(rng) for _ in range(rng.randrange(5)))
        return f"{'NULL' if rng.random() < 0.05 else f'ARRAY[{listed}]'}::{array_type}"

    return f"{column} {test} (({scope.operand(array_type, draw)})::{array_type})"


def truth(scope, column):
    return scope.rng.choice(["", "NOT "]) + column.sql if column.type.family == "boolean" else None


def gate(scope):
    return scope.one_of("boolean", "true", "true", "true", "false", "NULL")


def on_any(shape):
    return lambda scope: shape(scope, expression_of(scope, scope.column()))


def comparison(scope, term):
    sides = [term.sql, comparand(scope, term)]
    scope.rng.shuffle(sides)
    return f" {scope.rng.choice([*OPERATORS, '<>', 'IS DISTINCT FROM'])} ".join(sides)


def between(scope, term):
    middle = len(term.samples) // 2
    low, high = comparand(scope, term, term.samples[:middle]), comparand(scope, term, term.samples[middle:])
    return f"{term} {scope.rng.choice(['', '', 'NOT '])}BETWEEN {low} AND {high}"


def not_in_list(scope, term):
    return f"{term} NOT IN ({', '.join(items(scope, term))})"


def long_list(scope, term):
    """From nine constants on, PostgreSQL hashes them."""
    listed = ", ".join(term.draw(scope.rng) for _ in range(12))
    return f"{term} {scope.rng.choice(['IN', 'NOT IN'])} ({listed})"


def quantified(scope, term):
    return any_of_array(scope, term, scope.rng.choice(["= ANY", "<> ALL", "< ANY", ">= ALL"]))


def null_test(scope, term):
    return f"{term} IS {scope.rng.choice(['', 'NOT ', 'NOT '])}NULL"


def pattern(scope, term):
    if term.type.family != "text" or term.type.declaration == CASELESS:
        return None
    operator = scope.rng.choice(list(PATTERNS))
    return f"{term} {operator} {scope.one_of('text', *PATTERNS[operator])}"


def other_collation(scope, term):
    return f'{term} COLLATE "C" > {comparand(scope, term)}' if term.type.family == "text" else None


def optional(scope, term):
    """As tools write a filter that may be left empty."""
    rng = scope.rng
    given = scope.operand(term.type.name, lambda: rng.choice([term.draw(rng), f"NULL::{term.type.name}"]))
    return rng.choice([f"({given} IS NULL OR {term} = {given})", f"{term} >= coalesce({given}, {term})"])


def two_columns(scope, term):
    other = scope.column(lambda column: is_number(column) and is_number(term) or column.type is term.type)
    return other and f"{term} {scope.rng.choice(OPERATORS)} {other}"


def row_comparison(scope, term):
    other = scope.column()
    return f"({term}, {other}) {scope.rng.choice(['<', '>='])} ({scope.like(term)}, {scope.like(other)})"


def on_bucket(scope):
    rng = scope.rng
    column = scope.table.key if rng.random() < 0.8 else scope.column(has_buckets)
    if not (found := column and bucket(scope, column)):
        return None

    def at(samples):
        return f"({found.of(scope.operand(column.type.name, lambda: rng.choice(samples)))})"

    middle = len(column.samples) // 2
    if rng.random() < 0.4:
        return f"({found.of(column)}) BETWEEN {at(column.samples[:middle])} AND {at(column.samples[middle:])}"
    return f"({found.of(column)}) {rng.choice(OPERATORS)} {at(column.samples)}"


def trapped(scope):
    """It fails on the trap's rows, unless they are deleted or are left out first."""
    trap, rng = scope.table.trap, scope.rng
    if trap.column not in scope.columns:
        return None
    scope.note_risk()
    if trap.is_deleted:
        return trap.condition(rng)
    guarded = rng.choice(["{} AND {}", "(NOT ({}) OR {})", "CASE WHEN {} THEN {} END"])
    return guarded.format(trap.guard, trap.condition(rng))


def combined(template):
    return lambda scope: template.format(*(row_condition(scope) for _ in range(template.count("{}"))))


def row_condition(scope):
    """It names a column: an aggregate of only outer columns would belong to the outer query."""
    return f"({build(scope.rng, OF_ROWS, scope)})"


NARROWING = [
    (6, key_bound),
    (8, key_range),
    (0.7, empty_range),
    (0.5, key_equal),
    (2, not_null),
    (3, on_group(equal)),
    (2, on_group(in_list)),
    (1, on_group(any_of_items)),
    (2, on_group(any_of_array)),
    (4, on_group(truth)),
    (1, on_group(lambda scope, column: f"{column} IS NULL")),
]
OF_ROWS = [
    *((weight / 2, shape) for weight, shape in NARROWING),
    (10, on_any(comparison)),
    (2, on_any(between)),
    (1, on_any(in_list)),
    (1.5, on_any(not_in_list)),
    (0.7, on_any(long_list)),
    (1, on_any(quantified)),
    (1.5, on_any(null_test)),
    (6, on_any(truth)),
    (10, on_any(pattern)),
    (2, on_any(other_collation)),
    (2, on_any(optional)),
    (2, on_any(two_columns)),
    (0.5, on_any(row_comparison)),
    (6, on_bucket),
    (2, trapped),
    (2.5, combined("({} OR {})")),
    (0.7, combined("({} AND {} OR {})")),
    (1, combined("NOT {}")),
    (0.4, combined("NOT ({} AND {})")),
    (0.4, combined("{} IS NOT TRUE")),
    (0.4, combined("coalesce({}, true)")),
    (0.3, combined("CASE WHEN {} THEN {} ELSE true END")),
]
# The extremes of a subtree may decide these for all its rows.
CONDITIONS_OF_SUBTREES = [
    *NARROWING,
    (20, lambda scope: comparison(scope, scope.column())),
    (6, lambda scope: between(scope, scope.column())),
    (4, lambda scope: null_test(scope, scope.column())),
    (10, on_bucket),
    (6, row_condition),
]
DECLINED = [(0.2, lambda scope: "x < 4"), (0.1, lambda scope: "random() < 2")]
PLAIN_CONDITIONS = [*NARROWING, (1.5, gate), *DECLINED]
CONDITIONS = [*OF_ROWS, (6, key_range), (1.5, gate), *DECLINED]
