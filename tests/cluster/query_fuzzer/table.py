"""A random table `t`: key k, values v, w and u0 to u9, groups g0 to g3, row number i, and unindexed x."""

from .buckets import TIMESCALE
from .column_types import GROUP_POSITIONS, GROUPS, KEY_POSITIONS, KEYS, STARTS, VALUES
from .columns import Column
from .dimensions import random_dimensions
from .indexes import create_indexes, random_expressions, random_filter
from .layouts import LAYOUTS, POLICIES
from .shapes import build, pick
from .trap import Trap

SIZES = [(1, 0), (1, 25), (6, 700), (6, 2500), (1.5, 9000)]
# Only from about this size do summaries and totals answer, and answers become approximate.
LARGE_SIZE = 30_000
# Whether it has an index of all its columns by CREATE INDEX, and one for each value by create_range_index.
KINDS_OF_INDEX = [(13, (True, False)), (5, (False, True)), (2, (True, True))]
FURTHER_VALUES = [(2, 0), (4, 2), (2, 4), (0.5, 10)]


class Table:
    DELETE_OUTLIERS = "DELETE FROM t WHERE i < 0"

    def __init__(self, rng, server, *, is_large):
        self.rng, self.server, self.start = rng, server, rng.choice(STARTS)
        self.is_large = is_large
        self.has_wide_index, self.has_narrow_indexes = pick(rng, KINDS_OF_INDEX)
        keys = [row for row in KEYS if not server.has_timescale or row[1].family in TIMESCALE]
        self.key = self._column("k", keys, KEY_POSITIONS)
        names = ["v", "w"][: rng.randint(1, 2)]
        if not self.has_narrow_indexes:
            names += [f"u{n}" for n in range(pick(rng, FURTHER_VALUES))]
        self.values = [self._column(name, VALUES, rng.choice([6, 80, 5000])) for name in names]
        # Many groups would leave a large table no subtree within one of them.
        group_count = rng.choice([0, 0, 1, 1, 2] if is_large else [0, 1, 1, 2, 2, 3, 4])
        self.groups = [self._column(f"g{n}", GROUPS, GROUP_POSITIONS) for n in range(group_count)]
        self.columns = [self.key, *self.values, *self.groups]
        self.size = LARGE_SIZE if is_large else pick(rng, SIZES)
        # These need the columns' samples, and so wait for `create`.
        self.filter = self.trap = None
        self.expressions, self.dimensions, self.indexes, self.partitions = [], [], [], []
        self.has_policy = self.is_hypertable = False

    @property
    def keeps_spellings(self):
        return not self.has_narrow_indexes

    def _column(self, name, types, positions):
        rng = self.rng
        kind = pick(rng, [row for row in types if self.server.has_icu or not row[1].needs_icu])
        return Column(
            name,
            kind,
            positions=positions,
            formula=kind.formula.replace("{start}", self.start),
            outliers=rng.sample(kind.outliers, min(len(kind.outliers), rng.choice([0, 0, 1, 2, 10]))),
            null_share=rng.choice([0, 0, 0.05, 0.05, 0.3]),
            follows_key=name == "k" or rng.random() < (0.5 if self.is_large else 0.15),
        )

    def __str__(self):
        return ", ".join(f"{column} {column.type.declared}" for column in self.columns)

    def insert(self, count):
        rng = self.rng
        first, key_salt = rng.randrange(10**6), rng.randrange(10**6)
        data = [
            column.data(key_salt if column.follows_key else rng.randrange(10**6)) for column in self.columns
        ]
        return self._insert(data, first + 1, first + count)

    def insert_outliers(self):
        """Rows among the others, with every outlier that the values' types have."""
        salt = self.rng.randrange(10**6)
        data = [
            column.one_of(column.type.outliers)
            if column in self.values and column.type.outliers
            else column.usual(salt)
            for column in self.columns
        ]
        return self._insert(data, 1, 30, number="-i")

    def _insert(self, data, first, last, number="i"):
        return (
            f"INSERT INTO t SELECT {', '.join(data)}, {number}, i % 7 FROM generate_series({first}, {last}) i"
        )

    def create(self, session):
        rng = self.rng
        for column in self.columns:
            column.take_samples(rng, session)
        trapped = rng.choice([column for column in self.columns if len(column.samples) > 2])
        self.trap = Trap(trapped, rng.choice(trapped.samples), is_deleted=rng.random() < 0.6)
        self.filter, self.expressions = random_filter(self), random_expressions(self)
        self.dimensions = random_dimensions(self)

        steps = build(rng, LAYOUTS, self, f"CREATE TABLE t ({self}, i int, x int)")
        # Rows that come after the index are pending, and so is the removal of the outliers.
        before = rng.choice([self.size, self.size, self.size // 2, 0])
        steps += [self.insert(before), *[self.insert_outliers()] * rng.randrange(2), *create_indexes(self)]
        steps += [self.insert(self.size - before), self.DELETE_OUTLIERS]
        steps += ["CREATE INDEX ON t (k)"] * (rng.random() < 0.2) + ["ANALYZE t"] * (rng.random() < 0.9)
        steps += [
            "CREATE VIEW plain_view AS SELECT * FROM t",
            "CREATE VIEW barrier_view WITH (security_barrier) AS SELECT * FROM t",
            "ALTER VIEW plain_view OWNER TO reader",
            "GRANT SELECT ON t, barrier_view TO reader",
        ]
        if rng.random() < 0.3:
            self.has_policy = True
            steps.append("ALTER TABLE t ENABLE ROW LEVEL SECURITY")
            steps.append(f"CREATE POLICY own ON t USING ({build(rng, POLICIES, self)})")
        for step in steps + [dimension.create(rng) for dimension in self.dimensions]:
            session.run(step)
