"""Copies of the dashboard's tables in DuckDB and in ClickHouse, both inside this process."""

from __future__ import annotations

import importlib.util
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Protocol

import duckdb

from bench.dashboard.dialects import for_clickhouse, for_duckdb
from bench.dashboard.events import TABLES
from bench.server import Server

# Each type of PostgreSQL's in DuckDB, and in ClickHouse.
_TYPES = {
    "int4": ("integer", "Int32"),
    "int8": ("bigint", "Int64"),
    "float8": ("double", "Float64"),
    "numeric": ("decimal(12, 6)", "Decimal(12, 6)"),
    "bool": ("boolean", "Bool"),
    "timestamptz": ("timestamptz", "DateTime64(6, 'UTC')"),
    "text": ("text", "String"),
    "_text": ("text", "String"),
    "jsonb": ("json", "JSON(zone Nullable(String), queue_ms Nullable(Float64), retried Nullable(Bool))"),
}


class Unsupported(Exception):
    """The store cannot run a query."""


class ColumnStore(Protocol):
    name: str

    def translate(self, query: str) -> str:
        """From PostgreSQL's dialect into its own."""

    def count_rows(self, query: str) -> int:
        """Runs a query and fetches its result."""


def _columns(server: Server, table: str) -> list[tuple[str, str, bool]]:
    """The name and type of each, and whether it is NOT NULL."""
    query = """SELECT attname, typname, attnotnull FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
               WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum"""
    return server.connection.execute(query, [table]).fetchall()


class DuckDb:
    name = "DuckDB"

    def __init__(self, server: Server, files: dict[str, Path]) -> None:
        self._connection = duckdb.connect(config={"autoinstall_known_extensions": False})
        self._connection.execute("""
            SET TimeZone = 'UTC'; SET integer_division = true;
            CREATE MACRO date_bin(width, ts, origin) AS time_bucket(width::interval, ts, origin::timestamptz)
        """)
        for table, file in files.items():
            columns = ", ".join(f"{name} {_TYPES[kind][0]}" for name, kind, _ in _columns(server, table))
            self._connection.execute(f"CREATE TABLE {table} ({columns})")
            self._connection.execute(f"COPY {table} FROM '{file}' (FORMAT csv, HEADER false)")

    def translate(self, query: str) -> str:
        return for_duckdb(query)

    def count_rows(self, query: str) -> int:
        try:
            columns = self._connection.execute(query).fetchnumpy()
        except duckdb.Error as error:
            raise Unsupported(error) from error
        return len(next(iter(columns.values())))

    def close(self) -> None:
        self._connection.close()


class ClickHouse:
    name = "ClickHouse"

    def __init__(self, server: Server, files: dict[str, Path], directory: Path) -> None:
        from chdb.session import Session

        self._session = Session(str(directory))
        # NULLs as in PostgreSQL, and no memory of which rows an earlier run's conditions kept.
        self._session.query("""SET session_timezone = 'UTC', date_time_input_format = 'best_effort',
            join_use_nulls = 1, cast_keep_nullable = 1, use_query_condition_cache = 0,
            format_csv_null_representation = ''""")
        for table, file in files.items():
            columns = ", ".join(self._column(*each) for each in _columns(server, table))
            key = "ts" if table == "events" else "tuple()"
            self._session.query(f"CREATE TABLE {table} ({columns}) ENGINE = MergeTree ORDER BY {key}")
            self._session.query(f"INSERT INTO {table} FROM INFILE '{file}' FORMAT CSV")
            self._session.query(f"OPTIMIZE TABLE {table} FINAL")

    @staticmethod
    def _column(name: str, kind: str, is_not_null: bool) -> str:
        plain = _TYPES[kind][1]
        declared = plain if is_not_null or kind == "jsonb" else f"Nullable({plain})"
        return f"{name} LowCardinality({declared})" if kind == "text" else f"{name} {declared}"

    def translate(self, query: str) -> str:
        return for_clickhouse(query)

    def count_rows(self, query: str) -> int:
        try:
            return int(self._session.query(query, "Native").rows_read())
        except RuntimeError as error:
            raise Unsupported(error) from error

    def close(self) -> None:
        self._session.close()


@contextmanager
def copies(server: Server) -> Iterator[list[ColumnStore]]:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        files = {table: Path(name, f"{table}.csv") for table in TABLES}
        for table, file in files.items():
            server.cluster.psql("-c", f"COPY {table} TO STDOUT (FORMAT csv)", "-o", file)
        stores: list[ColumnStore] = [stack.enter_context(closing(DuckDb(server, files)))]
        if importlib.util.find_spec("chdb"):
            stores.append(stack.enter_context(closing(ClickHouse(server, files, Path(name, "clickhouse")))))
        else:
            print("  ClickHouse is left out: chdb is not installed")
        yield stores
