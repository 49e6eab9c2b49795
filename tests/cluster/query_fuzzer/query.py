"""A query in parts, its SQL, and the simpler queries that lack one part."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto

OUTER_ROWS = 3
# A source by this name is a CTE.
CTE = "events"


class Part(Enum):
    """Where a row may cause an error."""

    CONDITION = auto()
    KEY = auto()
    ARGUMENT = auto()
    # A sum that overflows in some orders of the rows.
    TOTAL = auto()


@dataclass(frozen=True)
class Key:
    sql: str
    meaning: object


@dataclass(frozen=True)
class Join:
    sql: str
    repeats_rows: bool = False


@dataclass(frozen=True)
class Series:
    relation: str
    # The condition that gives each of its marks its rows of the table.
    link: str
    # Otherwise the table is left joined to it, and the query's conditions are those of that join.
    is_lateral: bool


@dataclass(frozen=True)
class Order:
    first: str
    limit: int | None
    offset: int = 0
    # Without this, `first` is the first output, and the LIMIT may keep any of the groups that tie.
    then_by_keys: bool = True


@dataclass(frozen=True)
class Query:
    source: str
    joins: tuple
    series: Series | None
    conditions: tuple
    keys: tuple
    outputs: tuple
    having: tuple
    order: Order | None
    wrapper: str
    parameters: tuple
    outer_columns: tuple
    hazards: int
    risks: frozenset
    runner: object
    interlude: str
    # Statements that set the plan mode, the rights and the role.
    settings: tuple

    @property
    def is_correlated(self):
        return bool(self._outer_columns_used()) or self._is_for_each_mark()

    @property
    def is_ordered(self):
        return bool(self.order) and not self.is_correlated and self.wrapper == "{}"

    @property
    def cuts_ties(self):
        return bool(self.order) and not self.order.then_by_keys

    @property
    def has_join(self):
        return bool(self.joins or self.series) or any("other.id" in each for each in self.conditions)

    def sql(self, *, judges=False):
        """Its columns are the outer row's number or mark if there is one, the keys, and the outputs."""
        select = self.wrapper.format(self._select(judges))
        if not self.is_correlated:
            return select
        name, outer = (
            ("series.mark", self.series.relation) if self._is_for_each_mark() else ("o.n", self._outer_rows())
        )
        if not self.keys and len(self.outputs) == 1:
            return f"SELECT {name}, ({select}) FROM {outer}"
        return f"SELECT {name}, q.* FROM {outer}, LATERAL ({select}) q"

    def _is_for_each_mark(self):
        return bool(self.series) and self.series.is_lateral

    def _outer_columns_used(self):
        return sorted({int(n) - 1 for n in re.findall(r"\bo\.c(\d+)", self._select(False))})

    def _outer_rows(self):
        used = self._outer_columns_used()
        rows = ", ".join(
            f"({', '.join([str(row), *(self.outer_columns[n][1][row] for n in used)])})"
            for row in range(OUTER_ROWS)
        )
        return f"(VALUES {rows}) o ({', '.join(['n', *(f'c{n + 1}' for n in used)])})"

    def _from_and_where(self):
        source = " ".join([self.source, *(join.sql for join in self.joins)])
        conditions = " AND ".join([self.series.link, *self.conditions] if self.series else self.conditions)
        if self.series and not self.series.is_lateral:
            return f"FROM {self.series.relation} LEFT JOIN {source} ON {conditions}"
        return f"FROM {source} WHERE {conditions}" if conditions else f"FROM {source}"

    def _select(self, judges):
        columns = [key.sql for key in self.keys] + [out.judge if judges else out.sql for out in self.outputs]
        places = [str(n + 1) for n in range(len(self.keys))]
        clauses = [f"WITH {CTE} AS (SELECT * FROM t)"] * (self.source == CTE)
        clauses += [f"SELECT {', '.join(columns)}", self._from_and_where()]
        clauses += [f"GROUP BY {', '.join(places)}"] * bool(places)
        clauses += [f"HAVING {' AND '.join(self.having)}"] * bool(self.having)
        if order := self.order:
            sort_keys = [order.first] * bool(order.first) + places * order.then_by_keys
            clauses.append(f"ORDER BY {', '.join(sort_keys) or 'count(*)'}")
            # The judge must show all the groups that could have been kept.
            if order.limit is not None and not (judges and self.cuts_ties):
                clauses += [f"LIMIT {order.limit}"] + [f"OFFSET {order.offset}"] * bool(order.offset)
        return " ".join(clauses)

    def simpler(self):
        plainest = {"source": "t", "series": None, "wrapper": "{}", "order": None, "interlude": ""}
        for name, plain in plainest.items():
            if getattr(self, name) != plain:
                yield replace(self, **{name: plain})
        for name in ("outputs", "conditions", "keys", "joins", "having", "settings"):
            parts = getattr(self, name)
            if name != "outputs" or (len(parts) > 1 and not self.cuts_ties):
                yield from (replace(self, **{name: parts[:n] + parts[n + 1 :]}) for n in range(len(parts)))
