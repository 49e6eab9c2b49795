"""A query in parts, its SQL, and the simpler queries that lack one part."""

import re
from dataclasses import dataclass, replace

from .operands import OUTER_ROWS


@dataclass(frozen=True)
class Key:
    sql: str
    meaning: object


@dataclass(frozen=True)
class Query:
    source: str
    conditions: tuple
    keys: tuple
    outputs: tuple
    having: tuple
    # The first sort key and the LIMIT, as they go around the positions of the keys.
    order: tuple
    wrapper: str
    parameters: tuple
    outer_columns: tuple
    hazards: int
    has_bucket: bool
    runner: object
    interlude: str
    # Statements that set the plan mode, the rights and the role.
    settings: tuple

    @property
    def is_correlated(self):
        return any(f"o.c{n + 1}" in self._select(False) for n in range(len(self.outer_columns)))

    @property
    def is_ordered(self):
        return bool(self.order) and not self.is_correlated and self.wrapper == "{}"

    def sql(self, *, judges=False):
        """Its columns are the outer row's number if there is one, the keys, and the outputs."""
        select = self.wrapper.format(self._select(judges))
        if not self.is_correlated:
            return select
        used = [
            n for n in range(len(self.outer_columns)) if re.search(rf"\bo\.c{n + 1}\b", self._select(False))
        ]
        rows = ", ".join(
            f"({', '.join([str(row), *(self.outer_columns[n][1][row] for n in used)])})"
            for row in range(OUTER_ROWS)
        )
        outer = f"(VALUES {rows}) o ({', '.join(['n', *(f'c{n + 1}' for n in used)])})"
        if not self.keys and len(self.outputs) == 1:
            return f"SELECT o.n, ({select}) FROM {outer}"
        return f"SELECT o.n, q.* FROM {outer}, LATERAL ({select}) q"

    def _select(self, judges):
        columns = [key.sql for key in self.keys] + [out.judge if judges else out.sql for out in self.outputs]
        places = [str(n + 1) for n in range(len(self.keys))]
        clauses = [f"SELECT {', '.join(columns)} FROM {self.source}"]
        clauses += [f"WHERE {' AND '.join(self.conditions)}"] * bool(self.conditions)
        clauses += [f"GROUP BY {', '.join(places)}"] * bool(places)
        clauses += [f"HAVING {' AND '.join(self.having)}"] * bool(self.having)
        if self.order:
            first, limit = self.order
            clauses += [f"ORDER BY {', '.join([first] * bool(first) + places) or 'count(*)'}{limit}"]
        return " ".join(clauses)

    def simpler(self):
        for name, plain in (("source", "t"), ("wrapper", "{}"), ("order", ()), ("interlude", "")):
            if getattr(self, name) != plain:
                yield replace(self, **{name: plain})
        for name in ("outputs", "conditions", "keys", "having", "settings"):
            parts = getattr(self, name)
            if name != "outputs" or len(parts) > 1:
                yield from (replace(self, **{name: parts[:n] + parts[n + 1 :]}) for n in range(len(parts)))
