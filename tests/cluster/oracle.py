"""Checks of a range index's answers against plain SQL."""

import math
import random
from dataclasses import dataclass

from expect import unindexed
from psycopg import sql

EPSILON = 0.1
ALPHA = 0.001


@dataclass(frozen=True)
class Index:
    """A range index with both statistics, the default accuracy and the default name."""

    table: str
    key: str = "id"
    value: str = "v"
    value_type: str = "integer"
    group: str | None = None

    @property
    def name(self):
        return f"{self.table}_{self.value}_range_idx"

    def create(self):
        group = f", group_column => '{self.group}'" if self.group else ""
        return f"SELECT create_range_index('{self.table}', '{self.key}', '{self.value}'{group})"

    def call(self, action):
        return f"SELECT {action}_range_index('{self.name}')"


READINGS = Index("readings")


def readings(first, last):
    """Inserts skewed values with some NULLs, the same ones for the same keys."""
    return f"""
        INSERT INTO readings (id, v)
        SELECT i, nullif(floor(power(5000, (hashint4(i) & 65535) / 65536.0::float8)), 7)
        FROM generate_series({first}, {last}) AS i
    """


def create_readings(rows, kind=""):
    return f"CREATE {kind} TABLE readings (id integer NOT NULL, v integer); {readings(1, rows)}"


def indexed_readings(rows, kind=""):
    return f"{create_readings(rows, kind)}; {READINGS.create()}"


def wrong_answers(connection, index, lo, hi, fraction=0.5, group=None):
    """How the answers for one range break the guarantees. One statement gives one snapshot."""
    lo, hi, group = (sql.quote(each) for each in (lo, hi, group))
    call = f"'{index.name}', {lo}, {hi}"
    in_group = f", in_group => {group}::text" if index.group else ""
    as_type = f"NULL::{index.value_type}"
    in_range = f"""{index.table} WHERE {index.key} BETWEEN {lo} AND {hi} AND {index.value} IS NOT NULL
                   {f"AND {index.group} = {group}" if index.group else ""}"""
    count, percentile, mode, frequency, rows, below, equal, occurrences, most = connection.execute(f"""
        WITH answers AS MATERIALIZED (
            SELECT range_count({call}{in_group}) AS n,
                   approx_range_percentile({call}, {fraction}::float8, {as_type}{in_group}) AS percentile,
                   approx_range_mode({call}, {as_type}{in_group}) AS mode,
                   approx_range_mode_frequency({call}{in_group}) AS frequency
        ), counts AS MATERIALIZED (
            SELECT {index.value} AS v, count(*) AS n FROM {unindexed(in_range)} GROUP BY 1
        )
        SELECT n, percentile, mode, frequency,
               (SELECT coalesce(sum(n), 0)::bigint FROM counts),
               (SELECT coalesce(sum(n), 0)::bigint FROM counts WHERE v < percentile),
               (SELECT coalesce(sum(n), 0)::bigint FROM counts WHERE v = percentile),
               (SELECT coalesce(sum(n), 0)::bigint FROM counts WHERE v = mode),
               (SELECT max(n) FROM counts)
        FROM answers
    """).fetchone()

    wrong = [] if count == rows else [f"the count is {count}, not {rows}"]
    if rows == 0:
        if (percentile, mode) != (None, None):
            wrong.append(f"an empty range has percentile {percentile} and mode {mode}")
    else:
        k = max(1, math.ceil(fraction * rows))
        if not has_rank_near(k, below, equal, ALPHA * rows):
            wrong.append(f"{percentile} has ranks {below + 1} to {below + equal} of {rows}, far from {k}")
        if not is_near_mode(occurrences, most, EPSILON):
            wrong.append(f"{mode} occurs {occurrences} times, and the mode {most} times")
        if frequency is None or occurrences not in frequency or most not in frequency:
            wrong.append(f"the frequency {frequency} leaves out {occurrences} or {most}")
    return [f"{index.name} from {lo} to {hi}: {each}" for each in wrong]


def has_rank_near(k, below, equal, tolerance):
    return equal > 0 and below + 1 - tolerance <= k <= below + equal + tolerance


def is_near_mode(occurrences, most, epsilon):
    return (1 + epsilon) * occurrences >= most


def assert_answers(connection, index=READINGS):
    """Checks the whole table, and random ranges between keys that it holds."""
    keys, groups = connection.execute(f"""
        SELECT percentile_disc(ARRAY(SELECT generate_series(0, 20) / 20.0)::float8[])
                   WITHIN GROUP (ORDER BY {index.key}),
               array_agg(DISTINCT {index.group or "NULL"}::text)
        FROM {index.table}
    """).fetchone()
    assert keys, f"{index.table} is empty"
    rng = random.Random(0)
    for first, last in [(0, 20), *(sorted(rng.sample(range(21), 2)) for _ in range(4))]:
        fraction = rng.choice([0, 0.25, 0.5, 0.9375, 1])
        assert wrong_answers(connection, index, keys[first], keys[last], fraction, rng.choice(groups)) == []


def assert_matches_table(db, index=READINGS):
    with db.connect() as connection:
        assert_answers(connection, index)
        assert connection.execute(index.call("verify")).fetchone() == (True,)


def assert_follows_writes(db, index=READINGS):
    """The index matches its table now, after writes of each kind, and after their compaction."""
    table, key, value = index.table, index.key, index.value
    assert_matches_table(db, index)
    db.run(f"""
        INSERT INTO {table} SELECT * FROM {table} ORDER BY {value} DESC NULLS LAST LIMIT 60;
        UPDATE {table} SET {value} = (SELECT {value} FROM {table} ORDER BY 1 LIMIT 1)
        WHERE {key} IN (SELECT {key} FROM {table} ORDER BY 1 DESC LIMIT 40);
        DELETE FROM {table} WHERE {key} IN (SELECT {key} FROM {table} ORDER BY 1 LIMIT 20)
    """)
    assert_matches_table(db, index)
    db.run(index.call("compact"))
    assert_matches_table(db, index)
