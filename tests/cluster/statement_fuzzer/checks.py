"""What must hold after every step."""

import math
import re

from oracle import has_rank_near, is_near_mode

from . import rows
from .client import BLOCKED
from .finding import Finding
from .report import SERVED

INVALID = "55000"
DENIED = "42501"
SERIALIZATION_FAILURE = "40001"
UNFINISHED = re.compile("concurrent build has not finished|an index attached")
KEPT_OUT = "kept out by the other session"

BY_NAME, PLANNED, PLANNED_AT_DEFAULT_COSTS = "by name", "planned", "planned at default costs"
OF_ANY_ENTRY = "planned, of any entry"
READ_THE_TABLE = "read the table"
# Only EXPLAIN tells whether the planner chose an index, and that is another statement.
SHARE_EXPLAINED = 0.2


def require_ordinary_failure(session, outcome):
    """The extension must never be the reason why a write or a commit fails."""
    if outcome.error and outcome.state != BLOCKED:
        session.suspect(outcome, f"a write fails with {outcome.message}")


def is_kept_out(session, outcome):
    if outcome.state == SERIALIZATION_FAILURE:
        session.suspect(outcome, f"a query fails with {outcome.message}")
    return outcome.state in (BLOCKED, SERIALIZATION_FAILURE)


def scan(index):
    """What the twin runs in place of a check."""
    return f"SELECT count(id) FROM {rows.every_row(index.table, ['id'])}"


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
        self.every_row = rows.every_row(index.source, index.columns)
        self.lo, self.hi = (
            "NULL" if is_whole_table else f"(SELECT k FROM ends ORDER BY k {order} LIMIT 1){self.collate}"
            for order in ("ASC", "DESC")
        )
        self.above = f"{index.key} {'>=' if self.bounds[0] == '[' else '>'} {self.lo}"
        self.below = f"{index.key} {'<=' if self.bounds[1] == ']' else '<'} {self.hi}"
        self.in_index = f"{index.filter or 'true'} AND " + (
            f"{index.group} = '{self.group}'" if index.group else "true"
        )
        self.in_range = f"{index.key} IS NOT NULL" if is_whole_table else f"{self.above} AND {self.below}"

    def count_alone(self):
        """Names no table, so the parser does not bring the session's caches up to date."""
        return f"SELECT range_count('{self.index.name}', NULL, NULL{self.in_group})"

    def ends(self):
        """Bounds come from the table, so that a statement fits columns of any type."""
        ends = " UNION ALL ".join(
            f"(SELECT {self.index.key} FROM {self.every_row} ORDER BY id, 1 OFFSET {n} LIMIT 1)"
            for n in self.offsets
        )
        return f"WITH ends (k) AS MATERIALIZED ({ends})"

    def planned(self):
        value = self.index.value
        return f"""SELECT count({value}) AS n, approx_range_top_counts({value}, 1, 0) AS most
                   FROM {self.index.source} WHERE {self.in_index} AND {self.in_range}"""

    def ordinary_count(self, size):
        """Fails unless PostgreSQL's own plan counts `size` rows."""
        index = self.index
        count = f"SELECT count({index.value}) FROM {index.source} WHERE {self.in_index} AND {self.in_range}"
        return f"{self.ends()} SELECT same_count(({count}), {size})"

    def statement(self):
        index, table, key, value = self.index, self.index.table, self.index.key, self.index.value
        call, options = f"'{index.name}', {self.lo}, {self.hi}", f"{self.in_group}, bounds => '{self.bounds}'"
        as_type = f"(SELECT {value} FROM {table} LIMIT 0)"
        percentile = self._as_column(
            f"approx_range_percentile({call}, {self.fraction}::float8, {as_type}{options})"
        )
        mode = self._as_column(f"approx_range_mode({call}, {as_type}{options})")
        return f"""
            {self.ends()},
            answers AS MATERIALIZED (
                SELECT range_count({call}{options}) AS n,
                       {percentile if "select" in index.statistics else as_type} AS percentile,
                       {mode if "mode" in index.statistics else as_type} AS mode
            ), planned AS MATERIALIZED ({self.planned()}), counts AS MATERIALIZED (
                SELECT {value} AS v, count(*) AS n FROM {self.every_row}
                WHERE num_nulls({key}, {value}) = 0 AND {self.in_index}
                  AND coalesce({self.above}, true) AND coalesce({self.below}, true)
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


def is_reading_by_name(notice):
    return notice.message.startswith('range index "') and "reads its table: " in notice.message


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

    def ask(statement):
        return session.run_guarded(statement, stand_in=scan(index), **manner)

    alone = ask(comparison.count_alone()) if is_whole_table else None
    outcome = ask(comparison.statement())
    if alone and alone.rows and outcome.state == DENIED:
        raise Finding("an index answers a role that may not read the table", index.name)
    for failed in (each for each in (alone, outcome) if each and each.error):
        if failed.state == INVALID and failed.is_from_extension:
            # The session's own snapshot may be too old to show that.
            if not (episode.world.may_be_outdated(session) and UNFINISHED.search(failed.message)):
                episode.require_excuse(catalog, index, failed.message)
            return "index invalid"
        if failed.state == DENIED and manner["role"]:
            return "role refused"
        if is_kept_out(session, failed):
            return KEPT_OUT
        raise Finding(f"a query fails with {failed.message}")

    def source_of_planned():
        explained = ask(
            f"EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) {comparison.ends()} {comparison.planned()}"
        )
        if explained.error:
            raise Finding(f"EXPLAIN fails with {explained.message}")
        plan = str(explained.rows)
        if "RangeIndexAggregate" not in plan:
            return "not chosen"
        return READ_THE_TABLE if "Table Reads" in plan else SERVED

    count, _, size, *_, planned = outcome.rows[0]
    by_name = READ_THE_TABLE if any(map(is_reading_by_name, outcome.notices)) else SERVED
    episode.report.count_answer(BY_NAME, by_name)
    if size and rng.random() < SHARE_EXPLAINED:
        manner_of_plan = PLANNED if episode.prefers_index else PLANNED_AT_DEFAULT_COSTS
        episode.report.count_answer(manner_of_plan, source_of_planned())

    # What comes from the table may be as wrong as plain SQL is, on the twin too.
    wrong_counts = {count, planned[0] if planned else size} - {size}
    if (
        len(wrong_counts) == 1
        and (count == size or by_name != SERVED)
        and (not planned or planned[0] == size or source_of_planned() != SERVED)
    ):
        ordinary = session.run_guarded(comparison.ordinary_count(size), may_be_wrong=True, **manner)
        if ordinary.message == f"WRONG the count is {wrong_counts.pop()}, not {size}":
            return "plain SQL is wrong"

    comparison.judge(*outcome.rows[0])
    if alone and alone.rows[0][0] != size:
        raise Finding("wrong count in a statement that names no table", f"{alone.rows[0][0]}, not {size}")
    return "compared" if size else "compared, on no rows"


def compare_entries(episode, session, index):
    """For any index: an aggregation of its entries gives what it does from the table's rows."""
    rng, entries = episode.rng, index.entries
    key, value = entries[0], rng.choice(entries)
    group = rng.choice(["true", "true", *entries])
    every_row = rows.every_row(index.table, ["*"])
    bound = f"(SELECT {key} FROM {every_row} ORDER BY id, 1 OFFSET {rng.randrange(12)} LIMIT 1)"
    condition = rng.choice(["true", f"{key} >= {bound}", f"{key} < {bound}"])
    exact = rng.choice(["percentile_disc(0.5)", "mode()"])
    planned, plain = (
        f"""SELECT {group}, count(*), count({value}), {exact} WITHIN GROUP (ORDER BY {value}) FROM {source}
            WHERE {index.holds} AND {condition} {"GROUP BY 1" if group != "true" else ""}"""
        for source in (index.table, every_row)
    )
    statement = f"""
        WITH planned AS MATERIALIZED ({planned}), plain AS MATERIALIZED ({plain})
        SELECT same_count(count(*), 0)
        FROM ((TABLE planned EXCEPT ALL TABLE plain)
              UNION ALL (TABLE plain EXCEPT ALL TABLE planned)) AS differences"""
    keep = session.is_idle or rng.random() < 0.4
    outcome = session.run_guarded(statement, keep=keep, stand_in=statement, may_be_wrong=True)
    if outcome.state == "WRONG":
        return "plain SQL is wrong"
    if is_kept_out(session, outcome):
        return KEPT_OUT
    if outcome.error:
        raise Finding(f"a query fails with {outcome.message}")
    if rng.random() < SHARE_EXPLAINED:
        explained = session.run_guarded(f"EXPLAIN {planned}", keep=keep, stand_in=scan(index))
        is_chosen = "RangeIndexAggregate" in str(explained.rows)
        episode.report.count_answer(OF_ANY_ENTRY, SERVED if is_chosen else "not chosen")
    return "compared"


def verify(session, index):
    call = f"SELECT verify_range_index('{index.name}')"
    outcome = session.run_guarded(call, keep=session.is_idle, stand_in=scan(index))
    if outcome.rows == [(True,)]:
        return "verified"
    if is_kept_out(session, outcome):
        return KEPT_OUT
    raise Finding("a valid index fails verify_range_index", outcome.message if outcome.error else index.name)


def probe_writes(session, scene):
    update = f"UPDATE {scene.table} SET {scene.set_value} WHERE {scene.some_rows}"
    delete = f"DELETE FROM {scene.table} WHERE {scene.some_rows}"
    return session.run_guarded(f"{scene.insert}; {update}; {delete}", keep=False)
