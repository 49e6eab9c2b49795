"""A random table `t`: its key k, values v and w, groups g0 to g3, row number i, and the unindexed x."""

from dataclasses import dataclass, field

from .buckets import TIMESCALE
from .column_types import GROUP_POSITIONS, GROUPS, KEY_POSITIONS, KEYS, STARTS, VALUES, Type
from .shapes import build, pick

SIZES = [(1, 0), (1, 25), (6, 700), (6, 2500), (1.5, 9000)]
# Only from about this size do summaries answer, and answers become approximate.
LARGE_SIZE = 30_000
FILTERS = [(10, None), (1, "x > 1"), (1, "x IS NOT NULL AND x <> 3")]
STATISTICS = [(6, "{mode,select}"), (2, "{select}")]
OUTLIER_EVERY = 97
SAMPLES = 24


def quoted(text):
    return "'" + text.replace("'", "''") + "'"


@dataclass
class Column:
    name: str
    type: Type
    positions: int
    formula: str
    outliers: list
    null_share: float
    # Literals of usual values, in order.
    samples: list = field(default_factory=list)

    def literal(self, text):
        return f"{quoted(text)}::{self.type.name}"

    def at(self, position):
        return f"({self.formula.replace('{n}', f'({position})')})::{self.type.name}"

    def draw(self, rng):
        if rng.random() < 0.1:
            return rng.choice([*map(self.literal, self.type.outliers), f"NULL::{self.type.name}"])
        return rng.choice(self.samples)

    def data(self, salt):
        """The value in row `i`."""
        spread = f"chance(i, {salt}) ^ {2 if self.name in ('v', 'w') else 1}"
        cases, usual = [], self.at(f"floor({spread} * {self.positions})::int")
        # Outlying keys are all in the first group, so that a condition or policy can leave them out.
        if self.name.startswith("g"):
            cases.append(f"WHEN i % {OUTLIER_EVERY} = 0 THEN {self.at(0)}")
        if self.outliers:
            turn = f"i % {OUTLIER_EVERY} = 0" if self.name == "k" else f"chance(i, {salt + 1}) < 0.03"
            choices = f"(ARRAY[{', '.join(map(self.literal, self.outliers))}])"
            cases.append(f"WHEN {turn} THEN {choices}[1 + i % {len(self.outliers)}]")
        if self.null_share:
            cases.append(f"WHEN chance(i, {salt + 2}) < {self.null_share} THEN NULL")
        return f"CASE {' '.join(cases)} ELSE {usual} END" if cases else usual


class Table:
    def __init__(self, rng, server, *, is_large):
        self.rng, self.server, self.start = rng, server, rng.choice(STARTS)
        keys = [row for row in KEYS if not server.has_timescale or row[1].family in TIMESCALE]
        self.key = self._column("k", keys, KEY_POSITIONS)
        self.values = [
            self._column(name, VALUES, rng.choice([6, 80, 5000])) for name in "vw"[: rng.randint(1, 2)]
        ]
        self.groups = [
            self._column(f"g{n}", GROUPS, GROUP_POSITIONS) for n in range(rng.choice([0, 1, 1, 2, 2, 3, 4]))
        ]
        self.columns = [self.key, *self.values, *self.groups]
        self.size, self.filter = pick(rng, SIZES), pick(rng, FILTERS)
        if is_large:
            self.size = LARGE_SIZE
        self.indexes, self.partitions = [], []
        self.has_policy = self.is_hypertable = False

    def _column(self, name, types, positions):
        rng = self.rng
        kind = pick(rng, [row for row in types if self.server.has_icu or not row[1].needs_icu])
        outliers = rng.sample(kind.outliers, min(len(kind.outliers), rng.choice([0, 1, 2, 7])))
        formula = kind.formula.replace("{start}", self.start)
        return Column(name, kind, positions, formula, outliers, rng.choice([0, 0.05, 0.05, 0.3]))

    def __str__(self):
        return ", ".join(f"{column.name} {column.type.declared}" for column in self.columns)

    def insert(self, count):
        first = self.rng.randrange(10**6)
        data = ", ".join(column.data(self.rng.randrange(10**6)) for column in self.columns)
        return f"INSERT INTO t SELECT {data}, i, i % 7 FROM generate_series({first + 1}, {first + count}) i"

    def create(self, session):
        rng = self.rng
        for column in self.columns:
            self._sample(column, session)
        steps = build(rng, LAYOUTS, self, f"CREATE TABLE t ({self}, i int, x int)")
        # Rows that come after the index are pending.
        before = rng.choice([self.size, self.size, self.size // 2, 0])
        steps += [self.insert(before), *map(self._index, self.values), self.insert(self.size - before)]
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
        for step in steps:
            session.run(step)

    def _sample(self, column, session):
        positions = sorted(self.rng.sample(range(column.positions), min(column.positions, SAMPLES)))
        rows = session.ask(f"""
            SELECT DISTINCT ON (sample) sample
            FROM unnest(ARRAY{positions}) i, LATERAL (SELECT {column.at("i")}) AS samples (sample)
            ORDER BY sample""")
        column.samples = [column.literal(text) for (text,) in rows]
        if "icu" in column.type.declaration:
            column.samples.sort(key=lambda literal: (literal.lower(), literal.swapcase()))

    def _index(self, value):
        rng, name = self.rng, f"{value.name}_index"
        self.indexes.append(name)
        groups = ",".join(group.name for group in rng.sample(self.groups, len(self.groups)))
        statistics = "{mode}" if value.name == "w" and rng.random() < 0.2 else pick(rng, STATISTICS)
        return f"""SELECT create_range_index('t', 'k', '{value.name}', '{statistics}', index_name => '{name}',
            alpha => {rng.choice([0.001, 0.02])}, epsilon => {rng.choice([0.1, 0.5])},
            group_columns => '{{{groups}}}', filter => {quoted(self.filter) if self.filter else "NULL"})"""


def plain(table, create):
    return [create]


def partitioned(table, create, scheme, bounds):
    table.partitions = [f"part{n}" for n in range(len(bounds))]
    parts = [f"CREATE TABLE part{n} PARTITION OF t FOR VALUES {bound}" for n, bound in enumerate(bounds)]
    # It also takes the rows of partitions that are gone.
    return [f"{create} PARTITION BY {scheme}", *parts, "CREATE TABLE rest PARTITION OF t DEFAULT"]


def by_range(table, create):
    samples = table.key.samples
    ends = ["MINVALUE", *(samples[len(samples) * n // 4] for n in (1, 2, 3))]
    return partitioned(table, create, "RANGE (k)", [f"FROM ({ends[n]}) TO ({ends[n + 1]})" for n in range(3)])


def by_group(table, create):
    if not table.groups or table.groups[0].type.needs_icu:
        return None
    return partitioned(table, create, "LIST (g0)", [f"IN ({each})" for each in table.groups[0].samples[:2]])


def hypertable(table, create):
    key = table.key
    if not table.server.has_timescale or key.type.declared not in ("timestamp", "timestamptz"):
        return None
    table.is_hypertable, key.null_share, key.outliers = True, 0, ["epoch"]
    width = f"({key.at(KEY_POSITIONS)} - {key.at(0)}) / 3"
    return [create, f"SELECT create_hypertable('t', 'k', chunk_time_interval => {width})"]


LAYOUTS = [(6, plain), (4, by_range), (1, by_group), (6, hypertable)]


def usual_keys(table):
    return f"k >= {table.key.samples[0]} AND k < stable({table.key.samples[-1]})"


def later_groups(table):
    return f"g0 IN ({', '.join(table.groups[0].samples[1:])})" if table.groups else None


def one_group(table):
    return f"g0 = stable({table.groups[0].samples[-1]})" if table.groups else None


POLICIES = [(2, usual_keys), (4, later_groups), (2, one_group), (0.2, lambda table: "x < 5")]
