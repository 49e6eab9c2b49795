"""The ways to run a query. Each gives the rows of one or more executions."""

from collections.abc import Callable
from dataclasses import dataclass

from .operands import EXECUTIONS


@dataclass(frozen=True)
class Runner:
    # Takes the session, the query, its SQL, and an EXPLAIN or nothing to put before that.
    run: Callable
    takes_parameters: bool = False
    # Whether it has a place for the query's interlude.
    pauses: bool = False
    is_cursor: bool = False


def as_owner(session, query, statement):
    if statement:
        is_reader = "SET ROLE reader" in query.settings
        session.run(f"RESET ROLE; {statement}; SET ROLE reader" if is_reader else statement)


def listed(items):
    return f"({', '.join(items)})" if items else ""


def signature(query):
    return listed([type_name for type_name, _ in query.parameters])


def arguments(query, execution):
    return listed([values[execution] for _, values in query.parameters])


def directly(session, query, sql, explain):
    return [session.run(explain + sql)]


def prepared(session, query, sql, explain):
    session.run(f"DEALLOCATE ALL; PREPARE q{signature(query)} AS {sql}")
    results = []
    for execution in range(EXECUTIONS):
        as_owner(session, query, query.interlude * (execution == 1))
        results.append(session.run(f"{explain}EXECUTE q{arguments(query, execution)}"))
    return results


def in_function(session, query, sql, explain):
    width = query.is_correlated + len(query.keys) + len(query.outputs)
    names = [f"a{n}" for n in range(width)]
    # A cast would spell a boolean differently.
    printed = ", ".join(f"CASE WHEN {name} IS NOT NULL THEN format('%s', {name}) END" for name in names)
    as_text = f"SELECT {printed} FROM ({sql}) q {listed(names)}"
    returned = listed([f"r{n} text" for n in range(1 if explain else width)])
    as_owner(
        session,
        query,
        f"""CREATE FUNCTION ask{signature(query) or "()"} RETURNS TABLE {returned} LANGUAGE plpgsql
            AS $ask$ BEGIN RETURN QUERY {explain}{as_text}; END $ask$""",
    )
    return [session.run(f"SELECT * FROM ask{arguments(query, n) or '()'}") for n in range(EXECUTIONS)]


def cursor(first_rows, is_scrolled=False):
    def run(session, query, sql, explain):
        declare = f"{explain}DECLARE c {'SCROLL' if is_scrolled else 'NO SCROLL'} CURSOR FOR {sql}"
        if explain:
            return [session.run(declare)]
        session.run(declare)
        rows = session.run(f"FETCH {first_rows} FROM c") if first_rows else []
        as_owner(session, query, query.interlude)
        results = [rows + session.run("FETCH ALL FROM c")]
        if is_scrolled:
            results.append(session.run("FETCH BACKWARD ALL FROM c")[::-1])
            results.append(session.run("FETCH ALL FROM c"))
        return results

    return Runner(run, pauses=True, is_cursor=True)


RUNNERS = [
    (10, Runner(directly)),
    (6, Runner(prepared, takes_parameters=True, pauses=True)),
    (1, Runner(in_function, takes_parameters=True)),
    (2, cursor(0)),
    (1, cursor(1)),
    (1, cursor(2, is_scrolled=True)),
]
