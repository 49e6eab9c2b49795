"""Series of buckets, to which the table is left joined or for each of which it is queried."""

from .column_types import INTEGER_FAMILIES
from .joins import dimensions_of
from .query import Series
from .shapes import pick

MARK = "series.mark"
# Few, since the ordinary plan may test each row against each of them.
STEPS = 8
TIME_LINKS = [
    (4, "date_trunc('{unit}', k) = {mark}"),
    (1, "k::date = {mark}"),
    (0.5, "k::date = {mark}::date"),
    (4, "k >= {mark} AND k < {mark} + {step}"),
    (1, "k > {mark} - {step} AND k <= {mark}"),
    # These overlap, at their ends or throughout.
    (0.5, "k BETWEEN {mark} AND {mark} + {step}"),
    (0.3, "k >= {mark} AND k < {mark} + 2 * {step}"),
]
INTEGER_LINKS = [
    (3, "k / {step} * {step} = {mark}"),
    (3, "k >= {mark} AND k < {mark} + {step}"),
    (1, "k BETWEEN {mark} AND {mark} + {step} - 1"),
    (0.3, "k BETWEEN {mark} AND {mark} + {step}"),
]


def start_of(scope):
    key = scope.table.key
    return scope.operand(key.type.name, lambda: scope.rng.choice(key.samples))


def generated(first, step):
    return f"generate_series({first} - {step}, {first} + {STEPS} * {step}, {step}) series (mark)"


def of_times(scope, is_lateral):
    rng, family = scope.rng, scope.table.key.type.family
    if family not in ("date", "timestamp", "timestamptz"):
        return None
    unit = rng.choice(["hour", "day", "day", "day", "week", "month"])
    step, mark_type = f"interval '1 {unit}'", rng.choice([family, family, family, "timestamp", "timestamptz"])
    first = f"date_trunc('{unit}', ({start_of(scope)})::{mark_type})"
    scope.note_risk()
    return Series(
        generated(first, step), pick(rng, TIME_LINKS).format(unit=unit, mark=MARK, step=step), is_lateral
    )


def of_integers(scope, is_lateral):
    family = scope.table.key.type.family
    if family not in INTEGER_FAMILIES:
        return None
    step = scope.rng.choice([3600, 86400] if family == "epoch" else [10, 1000, 4096])
    first = f"({start_of(scope)})::int8 / {step} * {step}"
    return Series(
        generated(first, step), pick(scope.rng, INTEGER_LINKS).format(mark=MARK, step=step), is_lateral
    )


def of_dimension(scope, is_lateral):
    """Its rows are the series."""
    dimensions = [each for each in dimensions_of(scope) if not each.column.type.has_spellings]
    if not dimensions:
        return None
    dimension = scope.rng.choice(dimensions)
    return Series(f"{dimension.name} series (mark)", f"{dimension.column} = {MARK}", is_lateral)


def random_series(scope, *, is_lateral):
    """None if nothing suits the table."""
    shapes = [of_times, of_integers, of_dimension]
    if scope.rng.random() < 0.2:
        shapes.reverse()
    return next(filter(None, (shape(scope, is_lateral) for shape in shapes)), None)
