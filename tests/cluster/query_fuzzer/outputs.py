"""The outputs of a query, each with a way to judge its answers by PostgreSQL's own."""

from collections.abc import Callable
from dataclasses import dataclass

from .columns import Term
from .spelling import elements, read, verbatim


@dataclass(frozen=True)
class Argument:
    """What an aggregate is of, and its FILTER."""

    term: Term
    filter: str = ""

    def __str__(self):
        return self.term.sql

    @property
    def type(self):
        return self.term.type

    def filtered(self, call, *conditions):
        conditions = [self.filter, *conditions] if self.filter else conditions
        return f"{call} FILTER (WHERE {' AND '.join(conditions)})" if conditions else call

    def sorted_values(self):
        return self.filtered(f"array_agg({self} ORDER BY {self})", f"{self} IS NOT NULL")


@dataclass(frozen=True)
class Output:
    name: str
    sql: str
    # Stands in the place of `sql` in a query that uses nothing of the extension.
    judge: str
    # Whether an answer is right, given the judge's. Both are text or None.
    accepts: Callable
    # Whether any right answer can stand in for the judge's.
    is_exact: bool = False


def exact(name, sql, judge, meaning):
    def accepts(answer, judged):
        return read(meaning, answer) == read(meaning, judged)

    return Output(name, sql, judge, accepts, is_exact=True)


def builtin(name, sql, meaning=verbatim):
    return exact(name, sql, sql, meaning)


def by_values(name, sql, argument, holds, read_answer=read):
    meaning = argument.type.meaning
    return Output(
        name,
        sql,
        argument.sorted_values(),
        lambda answer, values: holds(read_answer(meaning, answer), elements(meaning, values)),
    )


def spelling_of(sql, value, filtered=str):
    """Which of several equal values comes out depends on the order of the rows, but it is some row's."""
    judge = filtered(f'array_agg(DISTINCT ({value})::text COLLATE "C")')
    return Output("spelling", sql, judge, lambda own, all_own: own in [None, *elements(verbatim, all_own)])
