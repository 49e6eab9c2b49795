"""Compares an index's answers with those of the ordinary plan, to the last digit of a scale."""

import math
import re
from contextlib import contextmanager

import psycopg
from expect import plan

FLOATS = (700, 701)


@contextmanager
def ordinary_plan(connection):
    connection.execute("SET approx_range.enable_index = off")
    try:
        yield
    finally:
        connection.execute("RESET approx_range.enable_index")


def outcome(connection, query):
    """The types and the sorted rows, as the server writes them; or else the SQLSTATE."""
    try:
        with connection.transaction():
            result = connection.execute(query, prepare=False).pgresult
    except psycopg.Error as error:
        return error.sqlstate
    columns = range(result.nfields)
    types = [result.ftype(column) for column in columns]
    rows = [[result.get_value(row, column) for column in columns] for row in range(result.ntuples)]
    exact_first = sorted(columns, key=lambda column: types[column] in FLOATS)
    return types, sorted(rows, key=lambda row: [repr(row[column]) for column in exact_first])


def are_alike(type_oid, ours, theirs):
    """Sums of floats depend on their order."""
    if ours == theirs or type_oid not in FLOATS or None in (ours, theirs):
        return ours == theirs
    tolerance = 1e-3 if type_oid == FLOATS[0] else 1e-9
    return float(ours) != float(theirs) and math.isclose(float(ours), float(theirs), rel_tol=tolerance)


def assert_same(connection, query):
    """Returns what both give."""
    ours = outcome(connection, query)
    with ordinary_plan(connection):
        theirs = outcome(connection, query)
    if isinstance(ours, str) or isinstance(theirs, str):
        assert ours == theirs, query
        return ours
    assert (ours[0], len(ours[1])) == (theirs[0], len(theirs[1])), query
    for our_row, their_row in zip(ours[1], theirs[1], strict=True):
        assert all(map(are_alike, ours[0], our_row, their_row)), (query, our_row, their_row)
    return ours


def assert_answered(connection, query):
    """The index itself gives the ordinary plan's answer. Returns its rows from summaries and from leaves."""
    assert not isinstance(assert_same(connection, query), str), query
    explained = plan(connection, query)
    assert "RangeIndexAggregate" in explained, query
    assert "Table Read" not in explained, f"{query}\n{explained}"
    return tuple(
        int(re.search(f"Rows From {kind}: (\\d+)", explained)[1]) for kind in ("Summaries", "Leaves")
    )
