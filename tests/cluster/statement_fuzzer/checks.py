"""What must hold after every step."""

import math
import re

from oracle import has_rank_near, is_near_mode

from . import rows
from .session import LOCK_TIMEOUT, Finding

INVALID = "55000"
DENIED = "42501"
SERIALIZATION_FAILURE = "40001"

# What PostgreSQL itself may say to a write: bad data, a constraint, a conflict, a rule or policy, a read-only
# transaction, a publication without a replica identity, a table in use, an enum's uncommitted value.
ORDINARY_WRITE_FAILURES = ("0A000", "21", "22", "23", "25", "27", "40", "42501", "428C9", "42P17", "55")


def require_ordinary_failure(outcome, may_be_outdated):
    """The extension must never be the reason why a write or a commit fails."""
    if not outcome.error:
        return
    names_what_is_gone = may_be_outdated and outcome.state.startswith(("42", "3F"))
    # PostgreSQL leaves a detaching partition out of ALTER TABLE, and then cannot match it with its parent.
    is_mismatch = outcome.state == "42804" and re.search("convert row type|has wrong type", outcome.message)
    is_ordinary = outcome.state.startswith(ORDINARY_WRITE_FAILURES) or names_what_is_gone or is_mismatch
    if outcome.is_from_extension or not is_ordinary:
        raise Finding(f"a write fails with {outcome.message}")


class Comparison:
    """One statement, and so one snapshot, that asks an index and its table about a range."""

    def __init__(self, index, rng, is_whole_table, collation=None):
        self.index, self.is_whole_table = index, is_whole_table
        self.fraction = rng.choice([0, 0.25, 0.5, 0.9375, 1])
        self.bounds = rng.choice(["[]", "[)", "(]", "()"])
        self.group = rng.randrange(4)
        self.offsets = rng.randrange(12), rng.randrange(12)
        self.collate = f" COLLATE {collation}" if collation else ""
        self.in_group = f", in_group => '{self.group}'::text" if index.group else ""

    def count_alone(self):
        """Names no table, so the parser does not bring the session's caches up to date."""
        return f"SELECT range_count('{self.index.name}', NULL, NULL{self.in_group})"

    def statement(self):
        index, table, key, value = self.index, self.index.table, self.index.key, self.index.value
        # Bounds and the result's type come from the table, so that the statement fits columns of any type.
        ends = " UNION ALL ".join(
            f"(SELECT {key} FROM {table} ORDER BY id, 1 OFFSET {n} LIMIT 1)" for n in self.offsets
        )
        lo, hi = (
            f"(SELECT k FROM ends ORDER BY k {order} LIMIT 1){self.collate}" for order in ("ASC", "DESC")
        )
        if self.is_whole_table:
            lo = hi = "NULL"
        above, below = ">=" if self.bounds[0] == "[" else ">", "<=" if self.bounds[1] == "]" else "<"
        call, options = f"'{index.name}', {lo}, {hi}", f"{self.in_group}, bounds => '{self.bounds}'"
        as_type = f"(SELECT {value} FROM {table} LIMIT 0)"
        percentile = self._as_column(
            f"approx_range_percentile({call}, {self.fraction}::float8, {as_type}{options})"
        )
        mode = self._as_column(f"approx_range_mode({call}, {as_type}{options})")
        conditions = [index.filter or "true", f"{index.group} = '{self.group}'" if index.group else "true"]
        in_range = (
            f"{key} IS NOT NULL" if self.is_whole_table else f"{key} {above} {lo} AND {key} {below} {hi}"
        )
        return f"""
            WITH ends (k) AS MATERIALIZED ({ends}),
            answers AS MATERIALIZED (
                SELECT range_count({call}{options}) AS n,
                       {percentile if "select" in index.statistics else as_type} AS percentile,
                       {mode if "mode" in index.statistics else as_type} AS mode
            ), planned AS MATERIALIZED (
                SELECT count({value}) AS n, approx_range_top_counts({value}, 1, 0) AS most
                FROM {table} WHERE {" AND ".join([*conditions, in_range])}
            ), counts AS MATERIALIZED (
                SELECT {value} AS v, count(*) AS n FROM {table}
                WHERE num_nulls({key}, {value}) = 0
                  AND coalesce({key} {above} {lo}, true) AND coalesce({key} {below} {hi}, true)
                  AND {" AND ".join(conditions)}
                GROUP BY 1
            )
            SELECT answers.n, num_nonnulls(percentile, mode), plain.*,
                   -- A bound that is NULL means none only to the functions.
                   CASE WHEN {self.is_whole_table} OR (SELECT count(k) = 2 FROM ends)
                        THEN ARRAY[planned.n, planned.most[1]] END
            FROM answers, planned, LATERAL (
                SELECT coalesce(sum(n), 0)::int, coalesce(sum(n) FILTER (WHERE v < percentile), 0)::int,
                       coalesce(sum(n) FILTER (WHERE v = percentile), 0)::int,
                       coalesce(sum(n) FILTER (WHERE v = mode), 0)::int, max(n)
                FROM counts
            ) AS plain
        """

    def _as_column(self, answer):
        """Gives an answer the value column's collation. PostgreSQL would derive it from the bounds too."""
        table, value = self.index.table, self.index.value
        return f"(jsonb_populate_record(NULL::{table}, jsonb_build_object('{value}', {answer}))).{value}"

    def judge(self, count, answers, size, below, equal, occurrences, most, planned):
        index = self.index
        if count != size:
            collated = " with COLLATE on a bound" if self.collate else ""
            raise Finding(f"wrong count{collated}", f"{index.name} counts {count}, and the table has {size}")
        if planned not in (None, [size, most]):
            raise Finding("wrong aggregates", f"{index.name}: {planned}, and the table has {[size, most]}")
        if size == 0:
            if answers:
                raise Finding("an empty range has an answer", index.name)
            return
        k = max(1, math.ceil(self.fraction * size))
        if "select" in index.statistics and not has_rank_near(k, below, equal, index.alpha * size):
            raise Finding(
                "wrong percentile", f"{index.name}: {equal} copies after rank {below}, for rank {k}"
            )
        if "mode" in index.statistics and not is_near_mode(occurrences, most, index.epsilon):
            raise Finding("wrong mode", f"{index.name}: it occurs {occurrences} times, and the mode {most}")


def compare(episode, session, catalog, index, is_whole_table):
    """Returns what became of the check, for the report."""
    rng, table = episode.rng, catalog.by_oid.get(index.table_oid)
    has_text_key = table and any(c.name == index.key and rows.is_text(c.type) for c in table.columns)
    may_collate = has_text_key and not is_whole_table and not episode.world.may_be_outdated(session)
    # No function can tell the default collation from none, as the reference says.
    collations = [each for each in episode.server.collations if each != '"default"']
    collation = rng.choice(collations) if may_collate and rng.random() < 0.3 else None
    comparison = Comparison(index, rng, is_whole_table, collation)
    manner = {
        "keep": session.is_idle or rng.random() < 0.4,
        "role": "reader" if rng.random() < 0.15 else None,
    }

    alone = session.run_guarded(comparison.count_alone(), **manner) if is_whole_table else None
    outcome = session.run_guarded(comparison.statement(), **manner)
    if alone and alone.rows and outcome.state == DENIED:
        raise Finding("an index answers a role that may not read the table", index.name)
    for failed in (each for each in (alone, outcome) if each and each.error):
        if failed.state == INVALID and failed.is_from_extension:
            episode.require_excuse(failed.message)
            return "index invalid"
        if failed.state == DENIED and manner["role"]:
            return "role refused"
        if failed.state in (LOCK_TIMEOUT, SERIALIZATION_FAILURE):
            return "kept out by the other session"
        raise Finding(f"a query fails with {failed.message}")

    comparison.judge(*outcome.rows[0])
    size = outcome.rows[0][2]
    if alone and alone.rows[0][0] != size:
        raise Finding("wrong count in a statement that names no table", f"{alone.rows[0][0]}, not {size}")
    return "compared" if size else "compared, on no rows"


def verify(session, index):
    outcome = session.run_guarded(f"SELECT verify_range_index('{index.name}')", keep=session.is_idle)
    if outcome.rows == [(True,)]:
        return "verified"
    if outcome.state in (LOCK_TIMEOUT, SERIALIZATION_FAILURE):
        return "kept out by the other session"
    raise Finding("a valid index fails verify_range_index", outcome.message if outcome.error else index.name)


def probe_writes(session, scene):
    update = f"UPDATE {scene.table} SET {scene.set_value} WHERE {scene.some_rows}"
    delete = f"DELETE FROM {scene.table} WHERE {scene.some_rows}"
    return session.run_guarded(f"{scene.insert}; {update}; {delete}", keep=False)
