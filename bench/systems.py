"""The systems that are compared: how each is built, asked, and brought up to date."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import duckdb

from bench.indexes import Index
from bench.server import Cost, Server
from bench.tables import Table
from bench.timing import Ask

RANGE_INDEX = "Range index"
ROLLUP = "t-digest roll-up"
DUCKDB = "DuckDB"
BUCKET_ROWS = 5000
COMPRESSION = 100


@dataclass
class InPostgres:
    name: str
    query: str
    # None for a system that promises nothing, 0 for an exact one.
    error_bound: float | None
    is_ours: bool = False
    # Empty for plain SQL, which has only the B-tree. A table that is built is called `derived`.
    build: str = ""
    refresh: str = ""
    drop: str = ""


def _range_index(table: Table, statistic: str, call: str, bound: float) -> InPostgres:
    return InPostgres(
        RANGE_INDEX,
        f"SELECT {call}('compared', $1, $2)",
        bound,
        is_ours=True,
        build=Index("id", "v", (statistic,)).create(table.name, "compared"),
        refresh="SELECT compact_range_index('compared')",
        drop="DROP INDEX compared",
    )


def _encoding(table: Table, aggregate: str, call: str, bound: float) -> InPostgres:
    encoding = table.aggregated(f"{aggregate}(v, {bound})")
    return InPostgres(
        "Encoding",
        f"SELECT v FROM {table.name} WHERE id = (SELECT {call}(encoding, $1, $2) FROM derived)",
        bound,
        is_ours=True,
        build=f"CREATE TABLE derived AS {encoding}; ANALYZE derived",
        refresh=f"UPDATE derived SET encoding = ({encoding})",
        drop="DROP TABLE derived",
    )


def _rollup(table: Table) -> InPostgres:
    digest = f"tdigest(v, {COMPRESSION})"
    digests = f"SELECT id / {BUCKET_ROWS} AS bucket, {digest} AS digest FROM {table.name}"
    first, after_last = f"($1 + {BUCKET_ROWS - 1}) / {BUCKET_ROWS}", f"($2 + 1) / {BUCKET_ROWS}"
    inner_start = f"{first} * {BUCKET_ROWS}"
    last_bucket = table.rows // BUCKET_ROWS
    return InPostgres(
        ROLLUP,
        f"""SELECT tdigest_percentile(digest, 0.5) FROM (
                SELECT digest FROM derived WHERE bucket >= {first} AND bucket < {after_last}
                UNION ALL SELECT {digest} FROM {table.name}
                WHERE id BETWEEN $1 AND least($2, {inner_start} - 1)
                UNION ALL SELECT {digest} FROM {table.name}
                WHERE id BETWEEN greatest({inner_start}, {after_last} * {BUCKET_ROWS}) AND $2
            ) AS parts""",
        None,
        build=f"""CREATE EXTENSION tdigest;
                  CREATE TABLE derived AS {digests} GROUP BY 1 ORDER BY 1;
                  ALTER TABLE derived ADD PRIMARY KEY (bucket);
                  ANALYZE derived""",
        refresh=f"""INSERT INTO derived {digests} WHERE id >= {last_bucket * BUCKET_ROWS} GROUP BY 1
                    ON CONFLICT (bucket) DO UPDATE SET digest = excluded.digest""",
        drop="DROP TABLE derived; DROP EXTENSION tdigest",
    )


def in_postgres(table: Table, statistic: str) -> list[InPostgres]:
    if statistic == "median":
        return [
            _range_index(table, "select", "approx_range_median", 0.001),
            _encoding(table, "range_median_agg", "approx_range_median", 0.01),
            InPostgres("percentile_disc", table.exact_median(), 0),
            _rollup(table),
        ]
    return [
        _range_index(table, "mode", "approx_range_mode", 0.1),
        _encoding(table, "range_mode_agg", "approx_range_mode", 0.1),
        InPostgres("mode()", table.exact_mode(), 0),
        InPostgres("GROUP BY", table.grouped_mode(), 0),
    ]


def append_statement(table: Table) -> str:
    first_percent = f"{table.name} WHERE id <= {table.rows // 100}"
    return f"INSERT INTO {table.name} SELECT id + {table.rows}, v FROM {first_percent}"


@contextmanager
def built(server: Server, table: Table, system: InPostgres) -> Iterator[tuple[Cost | None, int]]:
    """Builds the system, and yields the cost of that and its size."""
    before = server.storage_bytes()
    cost = server.cost(system.build) if system.build else None
    derived = server.value("SELECT pg_total_relation_size(to_regclass('derived'))") or 0
    yield cost, server.storage_bytes() - before + derived
    if system.drop:
        server.run(system.drop)
    server.run(f"DELETE FROM {table.name} WHERE id > {table.rows}")


class DuckDb:
    """A copy of a table in an in-memory DuckDB, inside this process."""

    def __init__(self, server: Server, table: Table, value_type: str) -> None:
        self.table = table
        self.connection = duckdb.connect(config={"autoinstall_known_extensions": False})
        with tempfile.NamedTemporaryFile() as file:
            export = f"COPY (TABLE {table.name} ORDER BY id) TO STDOUT (FORMAT csv)"
            server.cluster.psql("-c", export, "-o", file.name)
            self.connection.execute(f"CREATE TABLE {table.name} (id bigint, v {value_type})")
            self.load_seconds = self.run(f"COPY {table.name} FROM '{file.name}' (FORMAT csv, HEADER false)")
        self.size = int(self.value("SELECT sum(memory_usage_bytes) FROM duckdb_memory()"))

    def run(self, statement: str) -> float:
        started = time.perf_counter()
        self.connection.execute(statement)
        return time.perf_counter() - started

    def value(self, query: str, parameters: object = None) -> Any:
        rows = self.connection.execute(query, parameters).fetchall()
        return rows[0][0] if rows else None

    def ask(self, query: str) -> Ask:
        return lambda ends: self.value(query, ends)

    def queries(self, statistic: str) -> list[tuple[str, str, float | None]]:
        """The name, query and error bound of each way to ask."""
        rows = f"FROM {self.table.name} WHERE id BETWEEN $1 AND $2"
        if statistic == "median":
            return [
                (f"{DUCKDB} quantile_disc", f"SELECT quantile_disc(v, 0.5) {rows}", 0),
                (f"{DUCKDB} approx_quantile", f"SELECT approx_quantile(v, 0.5) {rows}", None),
            ]
        return [
            (f"{DUCKDB} mode", f"SELECT mode(v) {rows}", 0),
            (f"{DUCKDB} GROUP BY", self.table.grouped_mode(), 0),
            (f"{DUCKDB} approx_top_k", f"SELECT approx_top_k(v, 1)[1] {rows}", None),
        ]
