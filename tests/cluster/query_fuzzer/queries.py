"""Puts random queries together."""

import re

from .changes import INTERLUDES
from .columns import Term
from .conditions import CONDITIONS, CONDITIONS_OF_SUBTREES, PLAIN_CONDITIONS
from .joins import random_joins, semi_join
from .modes import LITTLE_MEMORY, plan_mode
from .on_top import on_top
from .outputs import builtin
from .query import CTE, Key, Order, Query
from .runners import RUNNERS
from .scope import Scope
from .select_list import random_aggregates, random_keys
from .series import random_series
from .shapes import build, pick
from .styles import LARGE_STYLES, STYLES, Style
from .terms import expression_of

SOURCES = [
    (20, "t"),
    (3, "plain_view"),
    (2, CTE),
    (2, "(SELECT * FROM t) s"),
    (1, "(SELECT * FROM t WHERE k IS NOT NULL) s"),
    (0.3, "barrier_view"),
    (0.3, "ONLY t"),
    (0.2, "(SELECT * FROM t UNION ALL SELECT * FROM t) s"),
    (0.2, "t JOIN (VALUES (1), (2), (2)) twice (x) USING (x)"),
]
CONDITION_COUNTS = {
    Style.PLAIN: [0, 1, 1, 1, 2, 2, 3],
    Style.ANY: [0, 1, 1, 1, 2, 2, 3],
    Style.MANY_VALUES: [0],
}
WRAPPERS = [
    (16, "{}"),
    (1, "SELECT * FROM ({}) above"),
    (1, "WITH answers AS MATERIALIZED ({}) SELECT * FROM answers"),
]


def random_query(rng, table):
    style, runner = pick(rng, LARGE_STYLES if table.is_large else STYLES), pick(rng, RUNNERS)
    scope = Scope(
        rng,
        table,
        style,
        has_parameters=runner.takes_parameters,
        has_outer_rows=style not in (Style.LATERAL, Style.TOP_VALUES) and rng.random() < 0.2,
    )
    source = random_source(scope)
    series = (
        random_series(scope, is_lateral=style is Style.LATERAL)
        if style in (Style.GAPS, Style.LATERAL)
        else None
    )
    joins, conditions = joins_and_conditions(scope)
    if style is Style.TOP_VALUES:
        keys, outputs, having, order = top_values(scope)
    else:
        keys, outputs = random_keys(scope, fills_gaps=bool(series) and not series.is_lateral)
        if not keys or rng.random() < 0.97:
            outputs += random_aggregates(scope)
        rng.shuffle(outputs)
        having, order = on_top(scope, keys, outputs)
    for guard in scope.guards:
        conditions.insert(rng.randint(0, len(conditions)), guard)
    settings = plan_mode(rng, table.server) + [LITTLE_MEMORY] * (style is Style.MANY_VALUES)
    if scope.percentile_alpha:
        settings.append(f"SET approx_range.percentile_alpha = {scope.percentile_alpha}")
    settings += rights(scope, [part.sql for part in keys + outputs] + conditions)
    return Query(
        source=source,
        joins=tuple(joins),
        series=series,
        conditions=tuple(conditions),
        keys=tuple(keys),
        outputs=tuple(outputs),
        having=having,
        order=order,
        wrapper=pick(rng, WRAPPERS),
        parameters=tuple(scope.parameters),
        outer_columns=tuple(scope.outer_columns),
        hazards=scope.hazards,
        risks=frozenset(scope.risks),
        runner=runner,
        interlude=build(rng, INTERLUDES, rng, table) if runner.pauses and rng.random() < 0.3 else "",
        settings=tuple(settings),
    )


def random_source(scope):
    if scope.is_plain or scope.rng.random() > 0.12:
        return pick(scope.rng, SOURCES)
    # As tools write it: the inner query computes a column for the outer one.
    term = expression_of(scope, scope.column())
    scope.supply(Term("computed", term.type, term.samples, term.may_fail))
    return f"(SELECT *, {term} AS computed FROM t) s"


def joins_and_conditions(scope):
    rng, table, style = scope.rng, scope.table, scope.style
    joins, conditions = [], []
    if style is Style.JOINS:
        join_count, semi_join_count = pick(
            rng, [(10, (1, 0)), (3, (2, 0)), (5, (0, 1)), (2, (1, 1)), (1, (2, 2))]
        )
        joins = random_joins(scope, join_count)
        conditions = [found for _ in range(semi_join_count) if (found := semi_join(scope))]
    shapes = PLAIN_CONDITIONS if scope.is_plain else CONDITIONS
    if style is Style.TOTALS:
        shapes = CONDITIONS_OF_SUBTREES
    counts = CONDITION_COUNTS.get(style, [0, 0, 1, 1, 2])
    conditions += [build(rng, shapes, scope) for _ in range(rng.choice(counts))]
    return joins, conditions + [table.filter] * (bool(table.filter) and rng.random() < 0.95)


def top_values(scope):
    value = scope.rng.choice(scope.values)
    order = Order("count(*) DESC", scope.rng.choice([1, 3, 10]), then_by_keys=scope.rng.random() < 0.4)
    return [Key(value.sql, value.type.meaning)], [builtin("count", "count(*)")], (), order


def rights(scope, parts):
    rng, table = scope.rng, scope.table
    if rng.random() < 0.04:
        scope.hazards += 1
        function = rng.choice(re.findall(r"([a-z_]+)\(", " ".join(parts)) or ["count"])
        readable = ", ".join(column.sql for column in rng.sample(table.columns, len(table.columns) - 1))
        losses = [
            (3, f"CALL revoke_execute('{function}')"),
            (1, f"REVOKE SELECT ON t FROM reader; GRANT SELECT (x, {readable}) ON t TO reader"),
            (1, "REVOKE SELECT ON d0 FROM reader"),
        ]
        return [pick(rng, losses), "SET ROLE reader"]
    return ["SET ROLE reader"] * (rng.random() < (0.8 if table.has_policy else 0.15))
