"""HAVING, ORDER BY and LIMIT."""

from .fractions import discrete
from .outputs import builtin
from .query import Order, Part
from .shapes import pick

ERROR_ON_TOP = "ZX002"
# The limit and the offset.
LIMITS = [(3, (None, 0)), (2, (3, 0)), (1, (5, 1)), (0.3, (0, 0))]


def measures(scope):
    """Exact aggregates, each with something to compare it with."""
    rng, value = scope.rng, scope.values[0]
    rows = [("count(*)", rng.choice([0, 2, 40]))]
    if not scope.percentile_alpha:
        rows.append((discrete(0.9, value), rng.choice(value.samples)))
    if not scope.is_plain:
        rows.append((f"count(DISTINCT {value})", rng.choice([2, 5])))
        if value.type.family in ("integer", "numeric"):
            rows.append((f"{rng.choice(['sum', 'avg', 'max'])}({value})", rng.choice(value.samples)))
    return rows


def on_top(scope, keys, outputs):
    """The tests of HAVING, and the Order. It may add an output."""
    rng = scope.rng
    test = "{} >= {}".format(*rng.choice(measures(scope)))
    if rng.random() < 0.04:
        scope.hazards += 1
        check = f"require({test}, '{ERROR_ON_TOP}')"
        if rng.random() < 0.5:
            return (check,), None
        outputs.append(builtin("function on top", check))
        return (), None
    having = (test,) * (rng.random() < 0.15)
    if keys and Part.KEY not in scope.risks and rng.random() < 0.05:
        having += (f"({rng.choice(keys).sql}) IS NOT NULL",)
    if rng.random() > 0.25:
        return having, None
    first = rng.choice(["", f"{rng.choice(measures(scope))[0]} {rng.choice(['DESC', 'NULLS FIRST'])}"])
    # Under a LIMIT the plan decides which groups are aggregated at all, so nothing there may fail.
    may_be_cut = not scope.risks & {Part.ARGUMENT, Part.TOTAL}
    limit, offset = pick(rng, LIMITS) if may_be_cut else (None, 0)
    return having, Order(first, limit, offset)
