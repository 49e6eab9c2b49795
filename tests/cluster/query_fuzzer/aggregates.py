"""The aggregates of a query, each with a way to judge its answers by PostgreSQL's own."""

from collections.abc import Callable
from dataclasses import dataclass

from . import guarantees
from .spelling import array_of, elements, number, read, verbatim

FRACTIONS = [0, 0.01, 0.25, 0.31, 0.5, 0.9, 0.99, 1]
ALPHAS = [0.001, 0.02, 0.2]
EPSILONS = [0, 0, 0, 0.1, 0.5, 1]
NUMBER_FAMILIES = ("integer", "float", "numeric")


@dataclass(frozen=True)
class Output:
    name: str
    sql: str
    # Stands in the place of `sql` in a query that uses nothing of the extension.
    judge: str
    # Whether an answer is right, given the judge's. Both are text or None.
    accepts: Callable
    # Whether any right answer can stand in for the judge's.
    is_exact: bool = False


def exact(name, sql, judge, meaning):
    def accepts(answer, judged):
        return read(meaning, answer) == read(meaning, judged)

    return Output(name, sql, judge, accepts, is_exact=True)


def builtin(name, sql, meaning=verbatim):
    return exact(name, sql, sql, meaning)


def sorted_values(column):
    return f"array_agg({column.name} ORDER BY {column.name}) FILTER (WHERE {column.name} IS NOT NULL)"


def by_values(name, sql, column, holds, read_answer=read):
    meaning = column.type.meaning
    return Output(
        name,
        sql,
        sorted_values(column),
        lambda answer, values: holds(read_answer(meaning, answer), elements(meaning, values)),
    )


def draw_fraction(rng):
    return f"{'NULL' if rng.random() < 0.04 else rng.choice(FRACTIONS)}::float8"


def fraction(scope):
    if scope.rng.random() < 0.02:
        scope.hazards += 1
        return scope.one_of("float8", 0.5, 1.5, "'NaN'")
    return scope.argument("float8", lambda: draw_fraction(scope.rng))


def fractions(scope):
    rng = scope.rng
    if rng.random() < 0.2:
        return scope.one_of(
            "float8[]", "'{}'", "NULL", "'{{0.1,0.9},{NULL,0.5}}'", "'[0:1]={1,0}'", "'{0.5}'"
        )
    return scope.array("float8", [fraction(scope) for _ in range(rng.randint(1, 3))])


def demand(scope, error=0):
    return scope.one_of("float8", error)


def measured(scope, column):
    """The column, or a cast of it that keeps its order."""
    if column.type.family == "integer" and scope.rng.random() < 0.15:
        return f"{column.name}::{scope.rng.choice(['int8', 'numeric', 'float8'])}"
    return column.name


def discrete(fraction, value):
    return f"percentile_disc({fraction}) WITHIN GROUP (ORDER BY {value})"


def median(scope, column):
    value = measured(scope, column)
    sql = f"approx_range_median({value}, {demand(scope)})"
    return exact("median", sql, discrete(0.5, value), column.type.meaning)


def percentile(scope, column):
    value, at = measured(scope, column), fraction(scope)
    sql = f"approx_range_percentile({value}, {at}, {demand(scope)})"
    return exact("percentile", sql, discrete(at, value), column.type.meaning)


def percentiles(scope, column):
    value, at = measured(scope, column), fractions(scope)
    sql = f"approx_range_percentile({value}, {at}, {demand(scope)})"
    return exact("percentiles", sql, discrete(at, value), array_of(column.type.meaning))


def select(scope, column):
    k = scope.argument("int8", lambda: f"{scope.rng.choice([1, 2, 3, 30, 400, 100000, 'NULL'])}::int8")
    sql = f"approx_range_select({column.name}, {k}, {demand(scope)})"
    return exact("select", sql, f"({sorted_values(column)})[{k}]", column.type.meaning)


def limit(scope, column):
    return scope.argument(column.type.name, lambda: column.draw(scope.rng))


def share_up_to(column, x):
    return f"sum(({column.name} <= {x})::int)::float8 / nullif(count({column.name}), 0)"


def rank(scope, column):
    x, alpha = limit(scope, column), scope.rng.choice([0, 0, *ALPHAS])
    return Output(
        "rank",
        f"approx_range_rank({column.name}, {x}, {demand(scope, alpha)})",
        share_up_to(column, x),
        lambda answer, share: guarantees.is_rank(read(number, answer), read(number, share), alpha),
    )


def ranks(scope, column):
    xs = [limit(scope, column) for _ in range(scope.rng.randint(1, 3))]
    sql = f"approx_range_rank({column.name}, {scope.array(column.type.name, xs)}, {demand(scope)})"
    shares = ", ".join(share_up_to(column, x) for x in xs)
    return exact("ranks", sql, f"CASE WHEN count({column.name}) > 0 THEN ARRAY[{shares}] END", verbatim)


def top_counts(scope, column):
    k = scope.argument("int4", lambda: f"{scope.rng.choice([1, 3, 3, 50, 'NULL'])}::int4")
    sql = f"approx_range_top_counts({column.name}, {k}, {demand(scope)})"
    return exact("top_counts", sql, f"top_counts(array_agg({column.name}), {k})", verbatim)


def top(scope, column):
    k, epsilon = scope.rng.choice([1, 3, 20]), scope.rng.choice(EPSILONS)
    sql = f"approx_range_top({column.name}, {scope.one_of('int4', k)}, {demand(scope, epsilon)})"
    return by_values("top", sql, column, lambda *found: guarantees.is_top(*found, k, epsilon), elements)


def mode(scope, column):
    epsilon = scope.rng.choice(EPSILONS)
    sql = f"approx_range_mode({column.name}{'' if epsilon == 0.1 else f', {demand(scope, epsilon)}'})"

    def holds(answer, values):
        return guarantees.is_top([] if answer is None else [answer], values, 1, epsilon)

    return by_values("mode", sql, column, holds)


def near_percentile(scope, column):
    at, alpha = scope.rng.choice(FRACTIONS), scope.rng.choice(ALPHAS)
    given = "" if alpha == 0.001 else f", {demand(scope, alpha)}"
    sql = f"approx_range_percentile({column.name}, {scope.one_of('float8', at)}{given})"
    return by_values(
        "near percentile", sql, column, lambda *found: guarantees.is_percentile(*found, at, alpha)
    )


def near_select(scope, column):
    k, alpha = scope.rng.choice([1, 30, 400]), scope.rng.choice(ALPHAS)
    sql = f"approx_range_select({column.name}, {scope.one_of('int8', k)}, {demand(scope, alpha)})"
    return by_values("near select", sql, column, lambda *found: guarantees.is_selected(*found, k, alpha))


def trimmed_mean(scope, column):
    if column.type.family not in NUMBER_FAMILIES:
        return None
    low, high = sorted(scope.rng.sample(FRACTIONS, 2))
    alpha = scope.rng.choice([0, *ALPHAS])
    shares = ", ".join(scope.one_of("float8", share) for share in (low, high))
    given = "" if alpha == 0.001 else f", {demand(scope, alpha)}"

    def accepts(answer, values):
        mean = None if answer is None else float(answer)
        return guarantees.is_trimmed_mean(mean, elements(float, values), low, high, alpha)

    sql = f"approx_range_trimmed_mean({column.name}, {shares}{given})"
    return Output("trimmed mean", sql, f"({sorted_values(column)})::float8[]", accepts)


def ordered_set(scope, name, value, meaning):
    is_array, order = scope.rng.random() < 0.3, scope.rng.choice(["", "", " DESC", " NULLS FIRST"])
    sql = f"{name}({(fractions if is_array else fraction)(scope)}) WITHIN GROUP (ORDER BY {value}{order})"
    return builtin(name, sql, array_of(meaning) if is_array else meaning)


def percentile_disc(scope, column):
    return ordered_set(scope, "percentile_disc", measured(scope, column), column.type.meaning)


def percentile_cont(scope, column):
    if column.type.family in NUMBER_FAMILIES:
        return ordered_set(scope, "percentile_cont", column.name, number)
    is_interval = column.type.family == "interval"
    return ordered_set(scope, "percentile_cont", column.name, verbatim) if is_interval else None


def count(scope, column):
    return builtin("count", f"count({scope.rng.choice(['*', column.name])})")


def extreme(scope, column):
    # PostgreSQL has none for uuid and boolean.
    if column.type.family == "other":
        return None
    name = scope.rng.choice(["min", "max"])
    return builtin(name, f"{name}({column.name})", column.type.meaning)


def filtered_median(scope, column):
    only = f" FILTER (WHERE {scope.rng.choice(['x < 3', f'k > {scope.table.key.draw(scope.rng)}'])})"
    sql = f"approx_range_median({column.name}, 0){only}"
    return exact("filtered median", sql, discrete(0.5, column.name) + only, column.type.meaning)


def distinct_count(scope, column):
    return builtin("count distinct", f"count(DISTINCT {column.name})")


def total(scope, column):
    return builtin("sum", f"sum({column.name})") if column.type.family == "integer" else None


# The planner wants one of these.
LEADING = [
    (2, median),
    (2, percentile),
    (3, percentiles),
    (1, select),
    (1, rank),
    (2, ranks),
    (1, top_counts),
    (1, top),
    (1.5, mode),
    (1.5, near_percentile),
    (0.5, near_select),
    (2, trimmed_mean),
    (3, percentile_disc),
    (3, percentile_cont),
]
BESIDE = [(14, count), (8, extreme)]
DECLINED = [(0.4, filtered_median), (0.4, distinct_count), (0.6, total)]
AGGREGATES = LEADING + BESIDE + DECLINED
