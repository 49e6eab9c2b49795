"""The ways in which a query is given a value that is the same for all the rows of a scan."""

from .shapes import build, pick

OUTER_ROWS = 3
EXECUTIONS = 2
OPERAND_ERROR = "ZX001"


class Scope:
    """Collects what the parts of one query need around it."""

    def __init__(self, rng, table, *, has_parameters, has_outer_rows):
        self.rng, self.table = rng, table
        self.has_parameters, self.has_outer_rows = has_parameters, has_outer_rows
        # Each is a type, and a value for each execution or outer row.
        self.parameters, self.outer_columns = [], []
        self.grouped, self.guards = [], []
        # How many parts may fail, each with an error of its own.
        self.hazards = 0

    def operand(self, type_name, draw):
        """SQL for a value that `draw` gives. It may be asked for several."""
        sql = build(self.rng, FORMS, self, type_name, draw)
        return self._behind_divisor(sql) if self.rng.random() < 0.04 else sql

    def one_of(self, type_name, *values):
        return self.operand(type_name, lambda: f"({self.rng.choice(values)})::{type_name}")

    def argument(self, type_name, draw):
        """An aggregate's parameter, which may also differ between groups."""
        if self.grouped and self.rng.random() < 0.08:
            column = self.rng.choice(self.grouped)
            cases = " ".join(f"WHEN {sample} THEN {draw()}" for sample in column.samples)
            return f"CASE {column.name} {cases} ELSE {draw()} END"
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


def constant(scope, type_name, draw):
    return draw()


def stable_function(scope, type_name, draw):
    return f"stable({draw()})"


def subquery(scope, type_name, draw):
    return f"(SELECT {draw()})"


def parameter(scope, type_name, draw):
    if not scope.has_parameters:
        return None
    scope.parameters.append((type_name, [draw() for _ in range(EXECUTIONS)]))
    return f"${len(scope.parameters)}"


def outer_column(scope, type_name, draw):
    if not scope.has_outer_rows:
        return None
    scope.outer_columns.append((type_name, [draw() for _ in range(OUTER_ROWS)]))
    return f"o.c{len(scope.outer_columns)}"


FORMS = [(6, constant), (1, stable_function), (1, subquery), (8, parameter), (10, outer_column)]
ARRAYS = [
    (2, "ARRAY[{all}]"),
    (1, "({head} || {last})"),
    (1, "array_append({head}, {last})"),
    (1, "appended({head}, {last})"),
]
