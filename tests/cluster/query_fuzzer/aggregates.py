"""The extension's aggregates."""

from . import guarantees
from .column_types import NUMBER_FAMILIES
from .fractions import FRACTIONS, discrete, fraction, fractions
from .outputs import Output, by_values, exact
from .spelling import array_of, elements, number, read, verbatim

ALPHAS = [0.001, 0.02, 0.2]
EPSILONS = [0, 0, 0, 0.1, 0.5, 1]


def demand(scope, error=0):
    return scope.one_of("float8", error)


def call(name, argument, *parameters):
    return argument.filtered(f"approx_range_{name}({', '.join([str(argument), *parameters])})")


def median(scope, argument):
    sql = call("median", argument, demand(scope))
    return exact("median", sql, argument.filtered(discrete(0.5, argument)), argument.type.meaning)


def percentile(scope, argument):
    at = fraction(scope)
    sql = call("percentile", argument, at, demand(scope))
    return exact("percentile", sql, argument.filtered(discrete(at, argument)), argument.type.meaning)


def percentiles(scope, argument):
    at = fractions(scope)
    sql = call("percentile", argument, at, demand(scope))
    judge = argument.filtered(discrete(at, argument))
    return exact("percentiles", sql, judge, array_of(argument.type.meaning))


def select(scope, argument):
    k = scope.argument("int8", lambda: f"{scope.rng.choice([1, 2, 3, 30, 400, 100000, 'NULL'])}::int8")
    sql = call("select", argument, k, demand(scope))
    return exact("select", sql, f"({argument.sorted_values()})[{k}]", argument.type.meaning)


def limit(scope, argument):
    return scope.argument(argument.type.name, lambda: argument.term.draw(scope.rng))


def count_of(argument):
    return argument.filtered(f"count({argument})")


def share_up_to(argument, x):
    return (
        f"({argument.filtered(f'sum(({argument} <= {x})::int)')})::float8 / nullif({count_of(argument)}, 0)"
    )


def rank(scope, argument):
    x, alpha = limit(scope, argument), scope.rng.choice([0, 0, *ALPHAS])
    return Output(
        "rank",
        call("rank", argument, x, demand(scope, alpha)),
        share_up_to(argument, x),
        lambda answer, share: guarantees.is_rank(read(number, answer), read(number, share), alpha),
    )


def ranks(scope, argument):
    xs = [limit(scope, argument) for _ in range(scope.rng.randint(1, 3))]
    sql = call("rank", argument, scope.array(argument.type.name, xs), demand(scope))
    shares = ", ".join(share_up_to(argument, x) for x in xs)
    return exact("ranks", sql, f"CASE WHEN {count_of(argument)} > 0 THEN ARRAY[{shares}] END", verbatim)


def top_counts(scope, argument):
    k = scope.argument("int4", lambda: f"{scope.rng.choice([1, 3, 3, 50, 'NULL'])}::int4")
    sql = call("top_counts", argument, k, demand(scope))
    return exact(
        "top_counts", sql, f"top_counts({argument.filtered(f'array_agg({argument})')}, {k})", verbatim
    )


def top(scope, argument):
    k, epsilon = scope.rng.choice([1, 3, 20]), scope.rng.choice(EPSILONS)
    sql = call("top", argument, scope.one_of("int4", k), demand(scope, epsilon))
    return by_values("top", sql, argument, lambda *found: guarantees.is_top(*found, k, epsilon), elements)


def unless_default(scope, error, default):
    return [] if error == default else [demand(scope, error)]


def mode(scope, argument):
    epsilon = scope.rng.choice(EPSILONS)

    def holds(answer, values):
        return guarantees.is_top([] if answer is None else [answer], values, 1, epsilon)

    return by_values(
        "near mode", call("mode", argument, *unless_default(scope, epsilon, 0.1)), argument, holds
    )


def near_percentile(scope, argument):
    at, alpha = scope.rng.choice(FRACTIONS), scope.rng.choice(ALPHAS)
    sql = call("percentile", argument, scope.one_of("float8", at), *unless_default(scope, alpha, 0.001))
    return by_values(
        "near percentile", sql, argument, lambda *found: guarantees.is_percentile(*found, at, alpha)
    )


def near_select(scope, argument):
    k, alpha = scope.rng.choice([1, 30, 400]), scope.rng.choice(ALPHAS)
    sql = call("select", argument, scope.one_of("int8", k), demand(scope, alpha))
    return by_values("near select", sql, argument, lambda *found: guarantees.is_selected(*found, k, alpha))


def trimmed_mean(scope, argument):
    if argument.type.family not in NUMBER_FAMILIES:
        return None
    low, high = sorted(scope.rng.sample(FRACTIONS, 2))
    alpha = scope.rng.choice([0, *ALPHAS])
    shares = [scope.one_of("float8", share) for share in (low, high)]

    def accepts(answer, values):
        mean = None if answer is None else float(answer)
        return guarantees.is_trimmed_mean(mean, elements(float, values), low, high, alpha)

    sql = call("trimmed_mean", argument, *shares, *unless_default(scope, alpha, 0.001))
    return Output("trimmed mean", sql, f"({argument.sorted_values()})::float8[]", accepts)


OURS = [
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
]
