"""Expressions that have conditions in them."""

from .conditions import row_condition
from .shapes import build
from .terms import BOOLEAN, INT4, TEXT, derived, expression_of


def truth_value(scope, term):
    return derived(BOOLEAN, row_condition(scope))


def indicator(scope, term):
    return derived(INT4, f"CASE WHEN {row_condition(scope)} THEN 1 ELSE 0 END")


def label(scope, term):
    first, second = row_condition(scope), row_condition(scope)
    return derived(TEXT, f"CASE WHEN {first} THEN 'a0' WHEN {second} THEN 'calm' END")


def value_if(scope, term):
    value = expression_of(scope, term)
    otherwise = scope.rng.choice(["", f" ELSE {scope.like(value)}"])
    return derived(value, f"CASE WHEN {row_condition(scope)} THEN {value}{otherwise} END")


def lookup(scope, term):
    cases = " ".join(f"WHEN {scope.like(term)} THEN {n}" for n in range(scope.rng.randint(1, 3)))
    return derived(INT4, f"CASE {term} {cases} ELSE 5 END")


def trapped(scope, term):
    """It fails on the trap's rows, unless a CASE of its own or a condition keeps them away."""
    trap, rng = scope.table.trap, scope.rng
    if trap.column not in scope.columns:
        return None
    scope.note_risk()
    sql = f"CASE WHEN {trap.condition(rng)} THEN {term} END"
    if not trap.is_deleted:
        if rng.random() < 0.5:
            sql = f"CASE WHEN {trap.guard} THEN {sql} END"
        elif rng.random() < 0.8:
            scope.guards.append(trap.guard)
    return derived(term, sql)


SHAPES = [
    (20, expression_of),
    (2, truth_value),
    (1, indicator),
    (0.5, label),
    (2, value_if),
    (0.5, lookup),
    (1.5, trapped),
]


def any_expression(scope, term):
    return build(scope.rng, SHAPES, scope, scope.use(term))
