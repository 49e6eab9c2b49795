"""The tables that are measured. Each has a bigint key `id` from 1, a B-tree on it, and a value `v`."""

from __future__ import annotations

from dataclasses import dataclass

from bench.server import Server
from scripts import flights


@dataclass(frozen=True)
class Distribution:
    name: str
    title: str
    # The value of row number i, in SQL.
    value: str


DISTINCT = Distribution("distinct", "nearly all distinct", "random()")
ZIPF = Distribution("zipf", "Zipf", "floor(power(1e6::float8, random()))")
UNIFORM = Distribution("uniform", "uniform over 100,000 values", "floor(random() * 100000)")
TWO = Distribution("two", "two values", "floor(random() * 2)")
RUNS = Distribution("runs", "long runs", "(hashint8(i / 5000) & 1023)::float8")
CONSTANT = Distribution("constant", "one value", "1::float8")
MODE_DISTRIBUTIONS = (ZIPF, UNIFORM, DISTINCT, TWO, RUNS)


@dataclass
class Table:
    name: str
    rows: int
    btree_seconds: float
    btree_bytes: int

    def exact_median(self) -> str:
        return f"SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY v) {self._in_range()}"

    def exact_mode(self) -> str:
        return f"SELECT mode() WITHIN GROUP (ORDER BY v) {self._in_range()}"

    def grouped_mode(self, condition: str = "v IS NOT NULL") -> str:
        return f"SELECT v {self._in_range()} AND {condition} GROUP BY v ORDER BY count(*) DESC LIMIT 1"

    def aggregated(self, call: str, columns: str = "v") -> str:
        """An aggregate over the rows in order of `id`, which the B-tree gives without a sort."""
        return f"SELECT {call} AS encoding FROM (SELECT {columns} FROM {self.name} ORDER BY id) AS ordered"

    def _in_range(self) -> str:
        return f"FROM {self.name} WHERE id BETWEEN $1 AND $2"


class Tables:
    """Makes each table once, for all the sections that leave it unchanged."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._made: dict[str, Table] = {}
        self._has_flights = False

    def create(self, name: str, query: str) -> Table:
        if name not in self._made:
            server = self._server
            server.run(f"SELECT setseed(0); CREATE TABLE {name} AS {query}")
            server.run(f"VACUUM (FREEZE, ANALYZE) {name}")
            seconds = server.run(f"CREATE INDEX {name}_key ON {name} (id)")
            size = server.value(f"SELECT pg_relation_size('{name}_key')")
            self._made[name] = Table(name, server.value(f"SELECT max(id) FROM {name}"), seconds, size)
        return self._made[name]

    def generated(self, distribution: Distribution, rows: int) -> Table:
        # In the select list, the series is not written to a temporary file first.
        series = f"(SELECT generate_series(1, {rows}::bigint) AS i) AS series"
        query = f"SELECT i AS id, {distribution.value} AS v FROM {series}"
        return self.create(f"{distribution.name}_{rows}", query)

    def load_flights(self) -> None:
        if not self._has_flights:
            if flights.csv_path() != flights.CACHE:
                raise RuntimeError("figures for the flights need the recorded ones")
            self._server.cluster.psql("-f", "examples/flights.sql")
            self._has_flights = True

    def flights(self, column: str) -> Table:
        self.load_flights()
        return self.create(f"flights_{column}", f"SELECT id::bigint, {column} AS v FROM flights ORDER BY id")

    def drop(self, table: Table) -> None:
        self._server.run(f"DROP TABLE {table.name} CASCADE")
        del self._made[table.name]


@dataclass
class Bench:
    """What every section works with."""

    server: Server
    tables: Tables
    rows: int
    # How long each load of the live sections lasts.
    live_seconds: int = 300

    @property
    def span(self) -> int:
        """The length of the long range, and the size of the smaller table."""
        return self.rows // 10

    @property
    def settling_seconds(self) -> int:
        """How long a load runs before queries are timed under it."""
        return min(10, self.live_seconds)
