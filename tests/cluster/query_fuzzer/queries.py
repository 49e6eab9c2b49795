"""Puts random queries together."""

import re

from .aggregates import AGGREGATES, LEADING, Output, builtin, discrete
from .buckets import bucket
from .changes import INTERLUDES
from .conditions import CONDITIONS
from .modes import plan_mode
from .operands import Scope
from .query import Key, Query
from .runners import RUNNERS
from .shapes import build, pick
from .spelling import elements, verbatim

ERROR_ON_TOP = "ZX002"
SOURCES = [
    (20, "t"),
    (3, "plain_view"),
    (2, "(SELECT * FROM t) s"),
    (1, "(SELECT * FROM t WHERE k IS NOT NULL) s"),
    (0.3, "barrier_view"),
    (0.3, "ONLY t"),
    (0.2, "(SELECT * FROM t UNION ALL SELECT * FROM t) s"),
    (0.2, "t JOIN (VALUES (1), (2), (2)) other (x) USING (x)"),
]
WRAPPERS = [
    (16, "{}"),
    (1, "SELECT * FROM ({}) above"),
    (1, "WITH answers AS MATERIALIZED ({}) SELECT * FROM answers"),
]
FIRST_SORT_KEYS = [(3, ""), (1, "count(*) DESC"), (1, f"{discrete(0.5, 'v')} DESC")]
LIMITS = [(3, ""), (2, " LIMIT 3"), (1, " LIMIT 5 OFFSET 1"), (0.3, " LIMIT 0")]


def random_query(rng, table):
    runner = pick(rng, RUNNERS)
    scope = Scope(rng, table, has_parameters=runner.takes_parameters, has_outer_rows=rng.random() < 0.25)
    scope.grouped = rng.sample(table.groups, min(len(table.groups), rng.choice([0, 0, 1, 1, 2, 4])))
    keys, outputs = [Key(column.name, column.type.meaning) for column in scope.grouped], []
    buckets = [found for _ in range(pick(rng, [(25, 0), (25, 1), (1, 2)])) if (found := bucket(scope))]
    for sql, meaning in buckets:
        keys.insert(rng.randint(0, len(keys)), Key(sql, meaning))
        outputs += [spelling_of(sql)] * (meaning is not verbatim)
    for shapes in [LEADING] + [AGGREGATES] * rng.choice([0, 0, 1, 2, 3]):
        outputs.append(build(rng, shapes, scope, rng.choice(table.values)))
    rng.shuffle(outputs)

    conditions = [build(rng, CONDITIONS, scope) for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 3]))]
    conditions += [table.filter] * (bool(table.filter) and rng.random() < 0.95)
    having, order = on_top(scope, outputs)
    for guard in scope.guards:
        conditions.insert(rng.randint(0, len(conditions)), guard)
    settings = plan_mode(rng, table.server) + rights(
        scope, [part.sql for part in keys + outputs] + conditions
    )
    return Query(
        source=pick(rng, SOURCES),
        conditions=tuple(conditions),
        keys=tuple(keys),
        outputs=tuple(outputs),
        having=having,
        order=order,
        wrapper=pick(rng, WRAPPERS),
        parameters=tuple(scope.parameters),
        outer_columns=tuple(scope.outer_columns),
        hazards=scope.hazards,
        has_bucket=bool(buckets),
        runner=runner,
        interlude=build(rng, INTERLUDES, rng, table) if runner.pauses and rng.random() < 0.3 else "",
        settings=tuple(settings),
    )


def spelling_of(bucket_sql):
    """A bucket is spelled as it is for one of its rows."""
    judge = f"array_agg(DISTINCT ({bucket_sql})::text)"
    return Output("bucket", bucket_sql, judge, lambda own, spellings: own in elements(verbatim, spellings))


def on_top(scope, outputs):
    """HAVING and ORDER BY. Nothing here fails under a LIMIT, where the plan decides which rows it sees."""
    rng, value = scope.rng, scope.table.values[0]
    tests = [f"count(*) > {rng.choice([0, 2, 40])}", f"{discrete(0.9, 'v')} >= {rng.choice(value.samples)}"]
    if rng.random() < 0.06:
        scope.hazards += 1
        check = f"require({rng.choice(tests)}, '{ERROR_ON_TOP}')"
        if rng.random() < 0.5:
            return (check,), ()
        outputs.append(builtin("function on top", check))
        return (), ()
    having = (rng.choice(tests),) * (rng.random() < 0.15)
    return having, (pick(rng, FIRST_SORT_KEYS), pick(rng, LIMITS)) if rng.random() < 0.25 else ()


def rights(scope, parts):
    rng, table = scope.rng, scope.table
    if rng.random() < 0.04:
        scope.hazards += 1
        function = rng.choice(re.findall(r"([a-z_]+)\(", " ".join(parts)))
        readable = ", ".join(column.name for column in rng.sample(table.columns, len(table.columns) - 1))
        columns = f"REVOKE SELECT ON t FROM reader; GRANT SELECT (x, {readable}) ON t TO reader"
        return [pick(rng, [(3, f"CALL revoke_execute('{function}')"), (1, columns)]), "SET ROLE reader"]
    return ["SET ROLE reader"] * (rng.random() < (0.8 if table.has_policy else 0.1))
