"""Operators, functions and casts of columns."""

from . import column_types
from .column_types import NUMBER_FAMILIES, Type
from .columns import Term
from .shapes import pick
from .spelling import number, verbatim


def model(name, family, samples, outliers=(), meaning=verbatim):
    """A term that only stands for a type and its usual values."""
    term = Term("", Type(name, "", outliers, family, meaning))
    term.samples = [term.literal(str(sample)) for sample in samples]
    return term


INT4 = model("int4", "integer", [-1, 0, 1, 2, 3, 5, 40], column_types.INT4)
INT8 = model("int8", "integer", [-1, 0, 1, 2, 10, 700], column_types.INT8)
FLOAT4 = model("float4", "float", [-1, 0, 0.1, 2, 30], column_types.FLOATS, number)
FLOAT8 = model("float8", "float", [-1, 0, 0.1, 0.5, 2, 30], column_types.DOUBLES, number)
NUMERIC = model("numeric", "numeric", [-1, 0, "0.50", 1, 3, 12.5], column_types.NUMERICS, number)
TEXT = model("text", "text", ["-0", "0", "1.0", "a0", "calm", "true"])
BOOLEAN = model("boolean", "boolean", ["false", "true"])
# The differences of times have one spelling each.
DIFFERENCE = model("interval", "interval", ["-1 day", "0", "5 hours", "2 days"])
SAME = None

# A row has a weight, a template and its result. {c} is the input, and {s} one of its values.
# The tables of risky ones are those that raise an error for some inputs.
OF_ANY = [
    (1.5, "coalesce({c}, {s})", SAME),
    (1, "nullif({c}, {s})", SAME),
    (0.5, "greatest({c}, {s})", SAME),
    (0.5, "least({c}, {s})", SAME),
    (0.5, "{c} IS NULL", BOOLEAN),
]
AS_TEXT = (0.7, "{c}::text", TEXT)
OF_TIMES = [(1, "extract(epoch FROM {c})", NUMERIC), (1, "date_part('epoch', {c})", FLOAT8)]
OF_FRACTIONS = [(0.5, "-{c}", SAME), (1, "abs({c})", SAME), AS_TEXT]
SAFE = {
    "integer": [
        (1, "{c} % 7", SAME),
        (1, "{c} / 10", SAME),
        (1, "{c}::int8", INT8),
        (1, "{c}::numeric", NUMERIC),
        (1, "{c}::float8", FLOAT8),
        (0.5, "{c}::float4", FLOAT4),
        (1, "{c} / 1000.0", NUMERIC),
        (1, "{c} * 0.01", NUMERIC),
        (0.5, "{c} * 0.5::float8", FLOAT8),
        (0.5, "1000 / nullif({c}, 0)", INT8),
        (0.5, "width_bucket({c}, 0, 100, 5)", INT4),
        AS_TEXT,
    ],
    "float": [
        *OF_FRACTIONS,
        (1, "{c} + 0.5::float8", FLOAT8),
        (1, "{c} / 3::float8", FLOAT8),
        (1, "floor({c})", FLOAT8),
        (0.5, "ceil({c})", FLOAT8),
        (0.5, "round({c})", FLOAT8),
        (0.5, "sqrt(abs({c}))", FLOAT8),
        (1, "{c}::float8", FLOAT8),
        (1, "{c}::numeric", NUMERIC),
    ],
    "numeric": [
        *OF_FRACTIONS,
        (1, "{c} + 0.25", SAME),
        (1, "{c} / 3", SAME),
        (1, "round({c})", SAME),
        (1, "round({c}, 1)", SAME),
        (0.5, "round({c}, 4)", SAME),
        (0.5, "trunc({c})", SAME),
        (0.5, "{c} % 2", SAME),
        (0.5, "scale({c})", INT4),
        (1, "{c}::float8", FLOAT8),
    ],
    "date": [(1, "extract(year FROM {c})", NUMERIC)],
    "timestamp": OF_TIMES,
    "timestamptz": OF_TIMES,
    "interval": [*OF_TIMES, (1, "{c} * 2", SAME), (1, "{c} + interval '1 day'", SAME)],
    "span": [*OF_TIMES, (1, "extract(day FROM {c})", NUMERIC), AS_TEXT],
    "text": [
        (1, "lower({c})", SAME),
        (0.5, "upper({c})", SAME),
        (1, "left({c}, 1)", SAME),
        (1, "{c} || '1'", SAME),
        (1, "length({c})", INT4),
        (1, '{c} COLLATE "C"', TEXT),
    ],
    "boolean": [(1, "NOT {c}", SAME), (2, "{c}::int4", INT4), (1, "{c} IS NOT TRUE", SAME)],
    "enum": [AS_TEXT],
    "other": [AS_TEXT],
}
OF_MOMENTS = [(2, "{c} - {s}", DIFFERENCE), (1, "{c} + interval '90 min'", SAME)]
RISKY = {
    "integer": [
        (1, "{c} + 1", SAME),
        (1, "{c} - {s}", SAME),
        (1, "{c} * 1000", SAME),
        (0.5, "{c} * {c}", SAME),
        (0.3, "-{c}", SAME),
        (0.3, "{c} / -1", SAME),
        (0.3, "{c}::int2", INT4),
        (0.3, "1000 % {c}", INT8),
    ],
    "float": [
        (1, "{c} * 1000::float8", FLOAT8),
        (1, "{c} * {c}", SAME),
        (0.5, "{c} - {s}", SAME),
        (0.3, "{c}::int4", INT4),
        (0.3, "{c}::float4", FLOAT4),
        (0.3, "1::float8 / {c}", FLOAT8),
    ],
    # What these give may be too large for a float.
    "numeric": [
        (1, "{c} * 1.5", SAME),
        (1, "{c} * {c}", SAME),
        (1, "{c} - {s}", SAME),
        (0.5, "{c}::int8", INT8),
        (0.5, "{c}::numeric(12, 2)", SAME),
    ],
    "date": [(1, "{c} - {s}", INT4), (1, "{c} + 7", SAME)],
    "timestamp": OF_MOMENTS,
    "timestamptz": OF_MOMENTS,
    "span": [(1, "{c} * 2", SAME), (1, "{c} + {s}", SAME)],
}
ARITHMETIC = ["{} + {}", "{} - {}", "{} * {}", "{} / nullif({}, 0)"]


def derived(like, sql, may_fail=False):
    return Term(f"({sql})", like.type, like.samples, may_fail)


def is_number(term):
    return term.type.family in NUMBER_FAMILIES


def function_of(scope, term, risky=RISKY):
    family = "integer" if term.type.family == "epoch" else term.type.family
    rows = [(weight, (sql, result, False)) for weight, sql, result in OF_ANY + SAFE[family]]
    rows += [(weight, (sql, result, True)) for weight, sql, result in risky.get(family, [])]
    template, result, may_fail = pick(scope.rng, rows)
    sql = template.format(c=term, s=scope.like(term) if "{s}" in template else "")
    return scope.use(derived(result or term, sql, may_fail or term.may_fail))


def arithmetic(scope, left):
    """With another column."""
    right = scope.column(is_number)
    names = {left.type.name, right.type.name}
    if names & {"float4", "float8"}:
        result = FLOAT4 if names == {"float4"} else FLOAT8
    else:
        result = NUMERIC if "numeric" in names else INT8
    return scope.use(derived(result, scope.rng.choice(ARITHMETIC).format(left, right), may_fail=True))


def widened(scope, column):
    """The column, or a cast of it that keeps its order."""
    if column.type.family != "integer" or scope.rng.random() > 0.15:
        return column
    result = scope.rng.choice([INT8, NUMERIC, FLOAT8])
    return derived(result, f"{column}::{result.type.name}")


def safe_expression_of(scope, term):
    return function_of(scope, term, risky={})


def expression_of(scope, term):
    """The term itself, or a few steps from it."""
    for _ in range(pick(scope.rng, [(10, 0), (6, 1), (1.5, 2)])):
        has_partner = is_number(term) and any(map(is_number, scope.columns))
        term = (arithmetic if has_partner and scope.rng.random() < 0.2 else function_of)(scope, term)
    return term
