"""The keys and the aggregates of a query."""

from .aggregates import OURS
from .buckets import bucket, has_buckets
from .builtin_aggregates import COUNTS_AND_EXTREMES, FREQUENCIES, OTHERS, PERCENTILES, PICKS_A_VALUE, TOTALS
from .cases import any_expression
from .conditions import CONDITIONS_OF_SUBTREES, row_condition
from .outputs import Argument, builtin, spelling_of
from .query import Key, Part
from .series import MARK
from .shapes import build, pick
from .spelling import verbatim
from .styles import Style
from .terms import safe_expression_of, widened

BUCKET_COUNTS = {Style.PLAIN: [(25, 0), (25, 1), (1, 2)], Style.TOTALS: [(3, 0), (1, 1)]}
RANKED = OURS + PERCENTILES
PLAIN_AGGREGATES = RANKED + COUNTS_AND_EXTREMES
AGGREGATES = [
    *((weight / 2, shape) for weight, shape in OURS),
    *PERCENTILES,
    *COUNTS_AND_EXTREMES,
    *TOTALS,
    *FREQUENCIES,
    *OTHERS,
]


def grouped_terms(scope):
    rng, table = scope.rng, scope.table
    count = rng.choice([0, 0, 1, 1, 2, 4] if scope.style is Style.PLAIN else [0, 0, 0, 1, 1, 2])
    scope.grouped = rng.sample(table.groups, min(len(table.groups), count))
    terms = list(scope.grouped)
    if scope.supplied and rng.random() < 0.7:
        terms.append(scope.use(rng.choice(scope.supplied)))
    if not scope.is_plain and rng.random() < 0.25:
        terms.append(
            any_expression(scope, rng.choice([each for each in scope.columns if each is not table.key]))
        )
    return terms


def random_keys(scope, *, fills_gaps):
    """The keys, and the outputs that depend on them alone."""
    rng, table = scope.rng, scope.table
    scope.part = Part.KEY
    terms = grouped_terms(scope)
    keys = [Key(term.sql, term.type.meaning) for term in terms]
    spelled = [term.sql for term in terms if term.type.has_spellings and table.keeps_spellings]
    for _ in range(pick(rng, BUCKET_COUNTS.get(scope.style, [(25, 0), (14, 1), (3, 2)]))):
        column = table.key if scope.is_plain or rng.random() < 0.85 else scope.column(has_buckets)
        if found := column and bucket(scope, column):
            keys.append(Key(found.of(column), found.meaning))
            has_own_spelling = table.keeps_spellings or not column.type.has_spellings
            spelled += [keys[-1].sql] * (found.meaning is not verbatim and has_own_spelling)
    keys += [Key(MARK, verbatim)] * (fills_gaps and rng.random() < 0.9)

    outputs = [spelling_of(sql, sql) for sql in spelled]
    if keys and rng.random() < 0.1:
        key = rng.choice(keys)
        outputs.append(builtin("function of a key", f"stable({key.sql})", key.meaning))
    for alias, key in scope.primary_keys.items():
        if rng.random() < 0.2:
            keys.append(key)
            outputs.append(builtin("column that depends on a key", f"{alias}.label"))
    rng.shuffle(keys)
    return keys, outputs


def random_argument(scope):
    rng = scope.rng
    if scope.style is Style.TOTALS:
        only = f"({build(rng, CONDITIONS_OF_SUBTREES, scope)})" if rng.random() < 0.15 else ""
        return Argument(scope.column(), only)
    if scope.is_plain:
        return Argument(widened(scope, rng.choice(scope.values[:2])))
    if scope.style is Style.MANY_VALUES:
        return Argument(safe_expression_of(scope, scope.column()))
    term = any_expression(scope, rng.choice(scope.values if rng.random() < 0.7 else scope.columns))
    return Argument(term, row_condition(scope) if rng.random() < 0.25 else "")


def tables_of_aggregates(scope):
    """One for each aggregate."""
    if scope.style is Style.MANY_VALUES:
        return [PERCENTILES + FREQUENCIES] * 8
    count = scope.rng.choice([1, 1, 2, 3, 4])
    if scope.style is Style.TOTALS:
        return [COUNTS_AND_EXTREMES + TOTALS] * count
    if scope.style is Style.PLAIN:
        return [RANKED] + [PLAIN_AGGREGATES] * (count - 1)
    return [AGGREGATES] * count


def random_aggregates(scope):
    rng, outputs = scope.rng, []
    scope.part = Part.ARGUMENT
    argument = None
    for shapes in tables_of_aggregates(scope):
        # Aggregates of one argument share their work.
        if not argument or rng.random() < 0.7:
            argument = random_argument(scope)
        output = build(rng, shapes, scope, argument)
        outputs.append(output)
        if output.name in PICKS_A_VALUE and argument.type.has_spellings and scope.table.keeps_spellings:
            outputs.append(spelling_of(output.sql, argument, argument.filtered))
    return outputs
