"""PostgreSQL's aggregates. All but the totals of floats must come out the same to the last digit."""

import math

from . import guarantees
from .column_types import NUMBER_FAMILIES
from .fractions import FRACTIONS, fraction, fractions
from .outputs import Output, builtin
from .query import Part
from .spelling import array_of, elements, number, read, verbatim

VARIANCES = ["variance", "var_samp", "var_pop"]
DEVIATIONS = ["stddev", "stddev_samp", "stddev_pop"]
SINGLE_PRECISION, DOUBLE_PRECISION = 2**-23, 2**-52
# The judge divides by this, so that the sum of the sizes cannot overflow.
SHRINK = 2**20
# These give some row's value as it is spelled. The extension's may give any spelling that the table has held.
PICKS_A_VALUE = ("min", "max", "mode", "percentile_disc")


def simple(name, argument, meaning=verbatim):
    return builtin(name, argument.filtered(f"{name}({argument})"), meaning)


def within_group(scope, call, argument):
    order = scope.rng.choice(["", "", " DESC", " NULLS FIRST"])
    return argument.filtered(f"{call} WITHIN GROUP (ORDER BY {argument}{order})")


def ordered_set(scope, name, argument, meaning):
    if scope.rng.random() < 0.3:
        return builtin(
            f"{name}[]", within_group(scope, f"{name}({fractions(scope)})", argument), array_of(meaning)
        )
    return builtin(name, within_group(scope, f"{name}({fraction(scope)})", argument), meaning)


def within_alpha(scope, name, argument, meaning, holds):
    """One that `approx_range.percentile_alpha` applies to."""
    rng, alpha = scope.rng, scope.percentile_alpha
    is_array, is_descending = rng.random() < 0.3, rng.random() < 0.3
    wanted = rng.sample(FRACTIONS, 3 if is_array else 1)
    operands = [scope.one_of("float8", each) for each in wanted]
    direct = scope.array("float8", operands) if is_array else operands[0]
    sql = argument.filtered(f"{name}({direct}) WITHIN GROUP (ORDER BY {argument}{' DESC' * is_descending})")

    def accepts(answer, judged):
        values = elements(meaning, judged)[:: -1 if is_descending else 1]
        answers = elements(meaning, answer) if is_array else [read(meaning, answer)]
        if answer is None or not values:
            return answer is None and not values
        return all(holds(own, values, at, alpha) for own, at in zip(answers, wanted, strict=True))

    # A `real` is printed with fewer digits than the `float8` that it becomes.
    judge = f"({argument.sorted_values()}){'::float8[]' * (meaning is float)}"
    return Output(f"{name} within alpha", sql, judge, accepts)


def percentile_disc(scope, argument):
    if scope.percentile_alpha:
        return within_alpha(
            scope, "percentile_disc", argument, argument.type.meaning, guarantees.is_percentile
        )
    return ordered_set(scope, "percentile_disc", argument, argument.type.meaning)


def percentile_cont(scope, argument):
    is_number = argument.type.family in NUMBER_FAMILIES
    if scope.percentile_alpha:
        if not is_number:
            return None
        return within_alpha(scope, "percentile_cont", argument, float, guarantees.is_interpolated)
    if is_number:
        return ordered_set(scope, "percentile_cont", argument, number)
    is_interval = argument.type.family == "interval"
    return ordered_set(scope, "percentile_cont", argument, verbatim) if is_interval else None


def mode(scope, argument):
    return builtin("mode", within_group(scope, "mode()", argument), argument.type.meaning)


def count(scope, argument):
    return builtin(
        "count", argument.filtered(f"count({scope.rng.choice(['*', '*', 1, argument, argument])})")
    )


def share_of_rows(scope, argument):
    return builtin(
        "share", f"round(100.0 * {argument.filtered(f'count({argument})')} / nullif(count(*), 0), 2)"
    )


def distinct_count(scope, argument):
    return builtin("count distinct", argument.filtered(f"count(DISTINCT {argument})"))


def extreme(scope, argument):
    # PostgreSQL has none for uuid and boolean.
    if argument.type.family in ("other", "boolean"):
        return None
    return simple(scope.rng.choice(["min", "max"]), argument, argument.type.meaning)


def truth(scope, argument):
    is_boolean = argument.type.family == "boolean"
    return simple(scope.rng.choice(["bool_and", "bool_or", "every"]), argument) if is_boolean else None


def total(scope, argument):
    family, name = argument.type.family, scope.rng.choice(["sum", "avg"])
    if family == "float":
        return float_total(scope, name, argument)
    if family == "span":
        scope.risks.add(Part.TOTAL)
    return simple(name, argument) if family in (*NUMBER_FAMILIES, "interval", "span") else None


def spread(scope, argument):
    family, name = argument.type.family, scope.rng.choice(VARIANCES + DEVIATIONS)
    if family == "float":
        return float_total(scope, name, argument)
    return simple(name, argument) if family in NUMBER_FAMILIES else None


def float_total(scope, name, argument):
    scope.risks.add(Part.TOTAL)
    sql = argument.filtered(f"{name}({argument})")
    rows = argument.filtered(f"count({argument})")
    sizes = argument.filtered(f"sum(abs({argument}::float8) / {SHRINK})")
    precision = SINGLE_PRECISION if (name, argument.type.name) == ("sum", "float4") else DOUBLE_PRECISION

    def accepts(answer, judged):
        # An outer join has NULL for the whole judge.
        if judged is None:
            return answer is None
        expected, count, magnitude = elements(float, judged)
        if answer is None or expected is None:
            return answer is None and expected is None
        found = float(answer)
        if name in VARIANCES:
            if found < 0:
                return False
            found, expected = math.sqrt(found), math.sqrt(expected)
        magnitude *= SHRINK / (count if name == "avg" else 1)
        return guarantees.is_float_total(found, expected, count, magnitude, precision)

    return Output(f"float {name}", sql, f"ARRAY[({sql})::float8, {rows}, {sizes}]", accepts)


def unknown(scope, argument):
    """The planner declines it."""
    return builtin("array_agg", f"cardinality({argument.filtered(f'array_agg({argument})')})")


PERCENTILES = [(3, percentile_disc), (3, percentile_cont)]
COUNTS_AND_EXTREMES = [(14, count), (8, extreme)]
TOTALS = [(30, truth), (30, total), (10, spread)]
FREQUENCIES = [(4, mode), (4, distinct_count)]
OTHERS = [(2, share_of_rows), (0.2, unknown)]
