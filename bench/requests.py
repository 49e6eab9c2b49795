"""A request log that is being written, and the range indexes that a dashboard would keep on it."""

from __future__ import annotations

import itertools
import random
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from bench.indexes import MODE, SELECT, Index
from bench.server import Server

ROWS_A_SECOND = 100
TENANTS, ENDPOINTS, DEVICES = 1000, 500, 100_000
RECENT_SECONDS = 10
BATCH_ROWS = 1000

_LATENCY = "exp(3 + sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))"
_COLUMNS = f"""
    floor(random() * {TENANTS})::int AS tenant,
    '/api/v1/resource/' || floor(power({ENDPOINTS}, random())) AS endpoint,
    floor(random() * {DEVICES})::int AS device, floor(power(1e6::float8, random()))::int AS user_id,
    {_LATENCY} AS latency
"""
_FRACTIONS = "'{0.5, 0.95, 0.99}'::float8[]"

_rng = random.Random(1)


def arrived(rows: int) -> str:
    """A query of rows that came at a steady rate up to now."""
    series = f"(SELECT generate_series({rows}, 1, -1) AS i) AS series"
    return f"SELECT now() - i * interval '1 s' / {ROWS_A_SECOND} AS ts, {_COLUMNS} FROM {series}"


def ensure(server: Server, rows: int) -> None:
    if server.value("SELECT to_regclass('requests')") is None:
        server.run(
            f"SELECT setseed(0); CREATE TABLE requests AS {arrived(rows)}; CREATE INDEX ON requests (ts)"
        )
        server.run("VACUUM (FREEZE, ANALYZE) requests")


def create_partitioned(server: Server, rows: int, rows_in_partition: int) -> list[str]:
    """In place of any table of requests. Returns its partitions, oldest first, but for the last."""
    start = server.value(f"SELECT extract(epoch FROM now())::bigint - {rows // ROWS_A_SECOND}")
    edges = [
        f"to_timestamp({start + row // ROWS_A_SECOND})"
        for row in range(rows_in_partition, rows, rows_in_partition)
    ]
    bounds = list(itertools.pairwise(["MINVALUE", *edges, "MAXVALUE"]))
    server.run(f"""
        DROP TABLE IF EXISTS requests; CREATE TEMPORARY TABLE shape AS {arrived(0)};
        CREATE TABLE requests (LIKE shape) PARTITION BY RANGE (ts); DROP TABLE shape
    """)
    for number, (low, high) in enumerate(bounds):
        server.run(
            f"CREATE TABLE requests_{number} PARTITION OF requests FOR VALUES FROM ({low}) TO ({high})"
        )
    server.run(f"SELECT setseed(0); INSERT INTO requests {arrived(rows)}; CREATE INDEX ON requests (ts)")
    server.run("VACUUM (FREEZE, ANALYZE) requests")
    return [f"requests_{number}" for number in range(len(edges))]


@contextmanager
def restored_afterwards(server: Server) -> Iterator[None]:
    start = server.value("SELECT now()::text")
    yield
    server.drop_range_indexes()
    server.run(f"DELETE FROM requests WHERE ts >= '{start}'")
    server.run("VACUUM requests")


@contextmanager
def autovacuum(server: Server) -> Iterator[None]:
    server.run("ALTER SYSTEM SET autovacuum = on")
    server.run("SELECT pg_reload_conf(); RESET approx_range.compact_threshold")
    yield
    server.run("ALTER SYSTEM RESET autovacuum")
    server.run("SELECT pg_reload_conf(); SET approx_range.compact_threshold = 0")


@dataclass(frozen=True)
class Panel:
    """An index, and the question that it serves. $1 is a length in seconds, and $2 picks a group."""

    name: str
    title: str
    index: Index
    any_group: Callable[[], int] = lambda: 0

    def create(self) -> str:
        return self.index.create("requests", "live")

    def query(self) -> str:
        ends = "'live', now() - $1 * interval '1 s', now()"
        group = "'/api/v1/resource/' || $2" if self.index.group == "endpoint" else "$2"
        in_group = f", in_group => {group}" if self.index.group else ""
        if self.index.value == "endpoint":
            return f"SELECT approx_range_mode({ends}{in_group})"
        return f"SELECT approx_range_percentile({ends}, {_FRACTIONS}{in_group})"

    def exact_query(self) -> str:
        aggregate = "mode()" if self.index.value == "endpoint" else f"percentile_disc({_FRACTIONS})"
        rows = "FROM requests WHERE ts >= now() - $1 * interval '1 s'"
        return f"SELECT {aggregate} WITHIN GROUP (ORDER BY {self.index.value}) {rows}"


def _any_tenant() -> int:
    return _rng.randrange(TENANTS)


PANELS = (
    Panel("overall", "percentiles", Index("ts", "latency", SELECT)),
    Panel(
        "tenant", f"percentiles by {TENANTS:,} tenants", Index("ts", "latency", SELECT, "tenant"), _any_tenant
    ),
    Panel(
        "endpoint",
        f"percentiles by {ENDPOINTS} text endpoints",
        Index("ts", "latency", SELECT, "endpoint"),
        lambda: int(ENDPOINTS ** _rng.random()),
    ),
    Panel(
        "device",
        f"percentiles by {DEVICES:,} devices",
        Index("ts", "latency", SELECT, "device"),
        lambda: _rng.randrange(DEVICES),
    ),
    Panel("mode", "mode of text", Index("ts", "endpoint", MODE)),
    Panel(
        "mode-tenant",
        f"mode of text by {TENANTS:,} tenants",
        Index("ts", "endpoint", MODE, "tenant"),
        _any_tenant,
    ),
)


def _insert(rows: int) -> str:
    many = f" FROM generate_series(1, {rows})" if rows > 1 else ""
    return f"INSERT INTO requests SELECT clock_timestamp(), {_COLUMNS}{many};"


def _recent(rows: int) -> str:
    moments = f"SELECT now() - random() * interval '{RECENT_SECONDS} s' FROM generate_series(1, {rows})"
    first = "SELECT ctid FROM requests WHERE ts >= moment ORDER BY ts LIMIT 1"
    return f"ctid = ANY (ARRAY(SELECT ({first}) FROM ({moments}) AS moments (moment)))"


def _update(rows: int) -> str:
    # The condition has the subquery run anew for each row.
    values = f"(tenant, endpoint, device, user_id, latency) = (SELECT {_COLUMNS} WHERE ts = ts)"
    return f"UPDATE requests SET {values} WHERE {_recent(rows)};"


def _delete(rows: int) -> str:
    return f"DELETE FROM requests WHERE {_recent(rows)};"


@dataclass(frozen=True)
class Load:
    """What pgbench runs. Each transaction writes `rows` rows."""

    title: str
    script: str
    rows: int
    # Rows a second; None for as many as four clients can write.
    rate: int | None

    @contextmanager
    def running(self, server: Server, seconds: int) -> Iterator[Future[int]]:
        """Yields the future number of rows written."""
        pace = (
            ["-c", 4] if self.rate is None else ["-c", 1 if self.rows > 1 else 2, "-R", self.rate / self.rows]
        )

        def write() -> int:
            options = ["-n", "-M", "prepared", "-T", seconds, "-f", "-", *pace]
            report = server.cluster.run("pgbench", *options, stdin=self.script).stdout
            return self.rows * int(re.findall(r"actually processed: (\d+)", report)[0])

        with ThreadPoolExecutor(1) as pool:
            written = pool.submit(write)
            yield written
            written.result()

    @contextmanager
    def running_meanwhile(self, server: Server) -> Iterator[None]:
        has_ended = threading.Event()

        def write() -> None:
            while not has_ended.is_set():
                with self.running(server, 5):
                    pass

        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(write)
            try:
                yield
            finally:
                has_ended.set()
            writing.result()


_ONE_CHANGE = "\n".join(
    [
        r"\set kind random(1, 20)",
        r"\if :kind = 1",
        _update(1),
        r"\elif :kind = 2",
        _delete(1),
        r"\else",
        _insert(1),
        r"\endif",
    ]
)
_CHANGES = "\n".join(
    ["BEGIN;", _insert(BATCH_ROWS * 9 // 10), _update(BATCH_ROWS // 20), _delete(BATCH_ROWS // 20), "END;"]
)

INSERTS = (
    Load("2,000 single rows a second", _insert(1), 1, 2000),
    Load("20,000 rows a second in batches", _insert(BATCH_ROWS), BATCH_ROWS, 20_000),
)
# One snapshot is held through both of these.
CHANGES = (
    Load("Single rows with changes", _ONE_CHANGE, 1, 2000),
    Load("Batches with changes", _CHANGES, BATCH_ROWS, 20_000),
)
FULL_SPEED = Load("Writers at full speed", _insert(1), 1, None)
