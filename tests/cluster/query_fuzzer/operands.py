"""The ways in which a query is given a value that is the same for all the rows of a scan."""

from .query import OUTER_ROWS

EXECUTIONS = 2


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
