"""Runs one query with the indexes off and on, and by PostgreSQL's aggregates alone."""

import re
from collections import Counter
from dataclasses import replace

import psycopg

from .compare import Outcome, check_errors, check_ordinary_error, check_rows, repeats_a_group
from .finding import Finding

EXPLAIN = "EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) "
NO_CHUNK_EXCLUSION = "SET timescaledb.enable_optimizations = off"
NODE_RAN = re.compile(r"RangeIndexAggregate.*\(actual ")
SERVED, HANDED_OVER, DECLINED = "served by an index", "handed to the ordinary plan", "not planned or not run"
FAILED = "failed with no index too"
NO_REFERENCE = "wrong with no index and none of our aggregates"


def attempt(session, query, *, index, judges=False, explain=""):
    try:
        with session.rolled_back("attempt"):
            session.run(f"SET approx_range.enable_index = {index}")
            return Outcome(query.runner.run(session, query, query.sql(judges=judges), explain))
    except psycopg.Error as error:
        if session.connection.broken:
            raise
        return Outcome(error=error)


def try_query(session, query):
    """Raises a Finding, or says what became of the query."""
    try:
        return compare_plans(session, query)
    except Finding:
        # TimescaleDB excludes chunks as if no time_bucket turned back, and so can lose rows by itself.
        unoptimized = replace(query, settings=(NO_CHUNK_EXCLUSION, *query.settings))
        if "time_bucket" not in query.sql() or judges_rows(session, query) == judges_rows(
            session, unoptimized
        ):
            raise
        compare_plans(session, unoptimized)
        return NO_REFERENCE


def judges_rows(session, query):
    with session.rolled_back("trial"):
        if query.settings:
            session.run("; ".join(query.settings))
        results = attempt(session, query, index="off", judges=True).results
        return [Counter(rows) for rows in results or []]


def compare_plans(session, query):
    with session.rolled_back("trial"):
        if query.settings:
            session.run("; ".join(query.settings))
        ordinary, ours = attempt(session, query, index="off"), attempt(session, query, index="on")
        if ordinary.error:
            check_ordinary_error(query, ordinary)
        if ordinary.error or ours.error:
            check_errors(query, ordinary, ours)
            return FAILED
        needs_judges = query.sql(judges=True) != query.sql()
        judged = attempt(session, query, index="off", judges=True) if needs_judges else ordinary
        # Unlike our aggregates, percentile_disc evaluates its fraction even if there are no rows,
        # and its plan may start a function that has been revoked where theirs does not.
        if judged.error and not (
            (query.hazards or query.risks) and judged.state.startswith(("22", "ZX", "42501"))
        ):
            raise Finding(f"the judges fail: {judged}")
        # TimescaleDB takes any time_bucket to keep the order of its chunks.
        if not judged.error and repeats_a_group(query, judged) and repeats_a_group(query, ordinary):
            return NO_REFERENCE
        if not judged.error:
            check_rows(query, ordinary, judged, "the ordinary plan")
            check_rows(query, ours, judged, "our plan")
        if needs_judges and not query.cuts_ties:
            check_rows(query, ours, ordinary, "our plan", has_judges=False)
        if not query.parameters:
            check_explanation(session, query)
        return fate(session, query)


def check_explanation(session, query):
    """`explain_range_index` says that an index is used just if the plan has our node."""
    try:
        with session.rolled_back("explanation"):
            plan = session.run(f"EXPLAIN (COSTS OFF) {query.sql()}")
            verdicts = session.run(f"SELECT used, reason FROM explain_range_index($q${query.sql()}$q$)")
    except psycopg.Error as error:
        if session.connection.broken:
            raise
        raise Finding(f"a query that runs cannot be explained: {Outcome(error=error)}") from error
    has_node = any("RangeIndexAggregate" in line for (line,) in plan)
    if any(used == "t" for used, _ in verdicts) != has_node:
        raise Finding("explain_range_index disagrees with the plan", f"{verdicts}")


def fate(session, query):
    explained = attempt(session, query, index="on", explain=EXPLAIN)
    if explained.error:
        # In a function, EXPLAIN plans with the parameters' values where the query itself may not.
        if attempt(session, query, index="off", explain=EXPLAIN).error:
            return FAILED
        raise Finding(f"only EXPLAIN ANALYZE of our plan fails: {explained}")
    plans = "\n".join(line for rows in explained.results for (line,) in rows)
    if not NODE_RAN.search(plans):
        return DECLINED
    if "Table Read" in plans:
        return HANDED_OVER
    if any(join.repeats_rows for join in query.joins):
        raise Finding("an index serves a join that could repeat a row")
    return SERVED


def shrink(session, query, kind):
    """Drops parts of the query for as long as it has a finding of this kind."""
    for simpler in query.simpler():
        try:
            with session.aside():
                try_query(session, simpler)
        except Finding as finding:
            if finding.kind == kind:
                return shrink(session, simpler, kind)
    return query
