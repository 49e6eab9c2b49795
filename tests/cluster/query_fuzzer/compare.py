"""What may differ between two outcomes of a query, and what may not."""

from dataclasses import dataclass

import psycopg

from .finding import Finding
from .on_top import ERROR_ON_TOP
from .query import Part
from .spelling import read, verbatim

DATA_EXCEPTION = "22"
NO_RIGHT = "42501"
CHANGED_UNDER_CURSOR = "55006"
# A plan may evaluate less than the ordinary one, and so miss an error. It cannot miss these.
UNAVOIDABLE = (NO_RIGHT, ERROR_ON_TOP)
FIELDS = [
    "sqlstate",
    "message_detail",
    "message_hint",
    "context",
    "schema_name",
    "table_name",
    "column_name",
    "datatype_name",
    "constraint_name",
]


@dataclass
class Outcome:
    # The rows of each execution.
    results: list | None = None
    error: psycopg.Error | None = None

    @property
    def state(self):
        return self.error and self.error.sqlstate

    @property
    def message(self):
        return self.error.diag.message_primary

    def __str__(self):
        return f"({self.state}) {self.message}"

    def field(self, name):
        lines = (getattr(self.error.diag, name) or "").splitlines()
        return [line for line in lines if line != "parallel worker"]


def check_ordinary_error(query, ordinary):
    """Only a part that was meant to may fail, and only for its data or a right."""
    is_plausible = ordinary.state[:2] in (DATA_EXCEPTION, "ZX") or ordinary.state in (NO_RIGHT, "0A000")
    if not (is_plausible and (query.hazards or query.risks)):
        raise Finding(f"a sound query fails with no index: {ordinary}")


def fails_in_every_plan(query):
    """Each row that passes goes into the aggregates, so an overflow in an argument cannot go unnoticed."""
    return query.risks == {Part.ARGUMENT} and not query.hazards


def may_fail_in_several_ways(query):
    """Which error comes first depends on the plan, and an expression may have one for each row."""
    return query.hazards > 1 or bool(query.risks)


def are_one_error(query, ordinary, ours):
    """The data exceptions of two rows may share a message, and differ in what they say of the values."""
    may_be_namesakes = may_fail_in_several_ways(query) and ours.state == ordinary.state
    return ours.message == ordinary.message and not (
        may_be_namesakes and ours.state.startswith(DATA_EXCEPTION)
    )


def check_errors(query, ordinary, ours):
    """At least one of the two has failed."""
    if ordinary.state == NO_RIGHT and ours.state != NO_RIGHT:
        raise Finding(f"a right is not checked: {' '.join(ordinary.message.split()[:4])}")
    if not ours.error:
        if ordinary.state in UNAVOIDABLE or fails_in_every_plan(query):
            raise Finding(f"only the ordinary plan fails: {ordinary}")
    elif ours.state == CHANGED_UNDER_CURSOR and query.runner.is_cursor and "DETACH" in query.interlude:
        pass
    elif not ordinary.error:
        raise Finding(f"only our plan fails: {ours}")
    elif are_one_error(query, ordinary, ours):
        for name in FIELDS:
            if ours.field(name) != ordinary.field(name):
                raise Finding(
                    f"an error has another {name}", f"{ours.field(name)}, not {ordinary.field(name)}"
                )
    elif ours.state.startswith("XX") or not may_fail_in_several_ways(query):
        raise Finding(f"our plan has another error: {ours}", f"not {ordinary}")


def keyed_rows(query, rows):
    meanings = [verbatim] * query.is_correlated + [key.meaning for key in query.keys]
    return {tuple(map(read, meanings, row)): row[len(meanings) :] for row in rows}


def repeats_a_group(query, outcome):
    return any(len(keyed_rows(query, rows)) < len(rows) for rows in outcome.results)


def by_keys(query, rows, whose):
    keyed = keyed_rows(query, rows)
    if len(keyed) < len(rows):
        raise Finding(f"{whose} repeats a group")
    return keyed


def among_ties(query, found, unlimited, whose):
    """The judge's rows for the groups that were chosen, provided that they have the greatest counts."""
    counts = [answers[0] for answers in found.values()]
    greatest = [answers[0] for answers in unlimited.values()][: query.order.limit]
    if counts != greatest:
        raise Finding(f"{whose} has other top counts", f"{counts}, not {greatest}")
    return {key: unlimited[key] for key in found if key in unlimited}


def check_rows(query, outcome, judged, whose, *, has_judges=True):
    """`judged` is the outcome of the query with the judges for outputs, or else of the ordinary plan."""
    for rows, judged_rows in zip(outcome.results, judged.results, strict=True):
        found, expected = by_keys(query, rows, whose), by_keys(query, judged_rows, "the judge")
        if query.cuts_ties:
            expected = among_ties(query, found, expected, whose)
        if found.keys() != expected.keys():
            extra, missing = [key for key in found if key not in expected], expected.keys() - found.keys()
            raise Finding(f"{whose} has other groups", f"extra {extra[:3]}, missing {list(missing)[:3]}")
        if query.is_ordered and list(found) != list(expected):
            raise Finding(f"{whose} has its rows in another order")
        for key, answers in found.items():
            for output, answer, judge in zip(query.outputs, answers, expected[key], strict=True):
                if (has_judges or output.is_exact) and not output.accepts(answer, judge):
                    detail = f"{answer!r} in the row {key}, where the judge has {judge!r:.200}"
                    raise Finding(f"{whose} has a wrong {output.name}", detail)
