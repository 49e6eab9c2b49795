"""What the parts of a query share while it is made."""

from .operands import ARRAYS, FORMS
from .query import Part
from .shapes import build, pick
from .styles import Style

OPERAND_ERROR = "ZX001"
PERCENTILE_ALPHAS = [(27, 0), (1, 0.001), (1, 0.02), (1, 0.2)]


class Scope:
    """Collects what the parts of one query need around it."""

    def __init__(self, rng, table, style, *, has_parameters, has_outer_rows):
        self.rng, self.table, self.style = rng, table, style
        # A plain query groups and aggregates only columns and buckets.
        self.is_plain = style in (Style.PLAIN, Style.TOTALS, Style.TOP_VALUES)
        # What it aggregates, and all that it may name. One of create_range_index's has a single value.
        self.values = (
            table.values if style is Style.PLAIN or table.has_wide_index else [rng.choice(table.values)]
        )
        self.columns = [table.key, *self.values, *table.groups, *table.expressions]
        self.has_parameters, self.has_outer_rows = has_parameters, has_outer_rows
        # Each is a type, and a value for each execution or outer row.
        self.parameters, self.outer_columns = [], []
        self.grouped, self.guards = [], []
        # The setting, under which PostgreSQL's percentiles need not be exact.
        self.percentile_alpha = pick(rng, PERCENTILE_ALPHAS)
        # How many parts may fail, each with an error of its own.
        self.hazards = 0
        # The part of the query that is being made, and those that may fail on some rows.
        self.part, self.risks = Part.CONDITION, set()
        # Those of the columns that come from a join or a subquery.
        self.supplied = []
        # Those of the joined tables, by alias.
        self.primary_keys = {}

    def supply(self, *terms):
        self.supplied += terms
        self.columns += terms

    def note_risk(self):
        self.risks.add(self.part)

    def use(self, term):
        if term.may_fail:
            self.note_risk()
        return term

    def column(self, is_wanted=lambda column: True):
        wanted = list(filter(is_wanted, self.columns))
        return self.use(self.rng.choice(wanted)) if wanted else None

    def like(self, term):
        """An operand with one of the term's values."""
        return self.operand(term.type.name, lambda: term.draw(self.rng))

    def operand(self, type_name, draw):
        """SQL for a value that `draw` gives. It may be asked for several."""
        sql = build(self.rng, FORMS, self, type_name, draw)
        return self._behind_divisor(sql) if self.rng.random() < 0.025 else sql

    def one_of(self, type_name, *values):
        return self.operand(type_name, lambda: f"({self.rng.choice(values)})::{type_name}")

    def argument(self, type_name, draw):
        """An aggregate's parameter, which may also differ between groups."""
        if self.grouped and self.rng.random() < 0.08:
            column = self.rng.choice(self.grouped)
            cases = " ".join(f"WHEN {sample} THEN {draw()}" for sample in column.samples)
            return f"CASE {column} {cases} ELSE {draw()} END"
        return self.operand(type_name, draw)

    def array(self, type_name, items):
        """An array of these items, flat or expanded."""
        head, last = f"ARRAY[{', '.join(items[:-1])}]::{type_name}[]", items[-1]
        return pick(self.rng, ARRAYS).format(head=head, last=last, all=", ".join(items))

    def _behind_divisor(self, sql):
        self.hazards += 1
        divisor = build(self.rng, FORMS[1:], self, "int4", lambda: self.rng.choice("001"))
        if self.rng.random() < 0.6:
            self.guards.append(f"{divisor} <> 0")
        failure = self.rng.choice([f"1 / {divisor}", f"require({divisor} <> 0, '{OPERAND_ERROR}')"])
        return f"after({failure}, {sql})"
