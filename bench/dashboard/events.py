"""The dashboard's tables, its index, its queries and its writers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from bench.requests import Load
from bench.server import Server
from bench.tables import Bench

FOLDER = Path(__file__).parent
TABLES = ("events", "sessions", "tenants", "models")
INDEX = "events_dashboard"
CREATE_INDEX = (FOLDER / "index.sql").read_text()


@dataclass(frozen=True)
class Query:
    name: str
    text: str


QUERIES = [
    Query(name, text)
    for name, text in re.findall(
        r"^-- (\d+ \w+).*?\n(.*?);$", (FOLDER / "queries.sql").read_text(), re.MULTILINE | re.DOTALL
    )
]


def rows(bench: Bench) -> int:
    return bench.rows * 3 // 10


def ensure(server: Server, rows: int) -> None:
    if server.value("SELECT to_regclass('events')") is None:
        server.cluster.psql("-v", f"rows={rows}", "-f", FOLDER / "schema.sql")


def drop(server: Server) -> None:
    server.run(f"DROP TABLE {', '.join(TABLES)}")


def create_index(server: Server) -> None:
    server.run(CREATE_INDEX)
    # The index's expressions have statistics of their own.
    server.run("ANALYZE events")


def served(server: Server) -> list[Query]:
    """The queries for which the planner chooses the index."""
    queries = [query for query in QUERIES if server.uses_range_index(query.text)]
    if not queries:
        raise RuntimeError("the index serves none of the dashboard's queries")
    return queries


def inserts(rows: int) -> Load:
    """For a table that was made with so many rows."""
    script = (FOLDER / "insert.sql").read_text().replace(":rows", str(rows))
    return Load("2,000 single rows a second", script, 1, 2000)


def change(server: Server) -> None:
    server.cluster.psql("-f", FOLDER / "changes.sql")
