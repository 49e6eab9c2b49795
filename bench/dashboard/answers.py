"""Holds the index's answers to those of plain SQL."""

from __future__ import annotations

import math
from typing import Any

from bench.dashboard.events import Query
from bench.server import Server

Rows = list[tuple[Any, ...]]


def fetch(server: Server, query: Query, *, uses_index: bool) -> Rows:
    server.run(f"SET approx_range.enable_index = {uses_index}")
    return server.connection.execute(query.text).fetchall()


def check(server: Server, query: Query, expected: Rows) -> None:
    """A wrong answer fails the section, so that no time of it is reported."""
    answer = fetch(server, query, uses_index=True)
    if not _same(_in_order(answer), _in_order(expected)):
        raise RuntimeError(f"query {query.name} has another answer from the index than in plain SQL")


def _same(left: object, right: object) -> bool:
    """Sums of floats depend on their order, so floats may differ in their last digits, but nothing else."""
    if isinstance(left, list | tuple) and isinstance(right, list | tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    if isinstance(left, float) and isinstance(right, float) and math.isclose(left, right, rel_tol=1e-9):
        return True
    return repr(left) == repr(right)


def _in_order(rows: Rows) -> Rows:
    def key(row: tuple[Any, ...]) -> tuple[str, list[str]]:
        exact = [field for field in row if not isinstance(field, float)]
        return repr(exact), [f"{field:.6e}" for field in row if isinstance(field, float)]

    return sorted(rows, key=key)
