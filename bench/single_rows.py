"""Single-row inserts at full speed, from four clients."""

from __future__ import annotations

import re
import time
from dataclasses import dataclass

from bench.server import Server
from bench.tables import Bench

# The compactor pauses for up to ten seconds, and a turn should see several of its rounds.
INDEXED_SECONDS = 30
PLAIN_SECONDS = 5
TURNS = 2


@dataclass
class Turn:
    rows: int
    seconds: float
    wal_bytes: int


def rate(turns: list[Turn]) -> float:
    return sum(turn.rows for turn in turns) / sum(turn.seconds for turn in turns)


def wal_a_row(turns: list[Turn]) -> float:
    return sum(turn.wal_bytes for turn in turns) / sum(turn.rows for turn in turns)


def without_index(bench: Bench, script: str) -> Turn:
    return _turn(bench.server, script, min(PLAIN_SECONDS, bench.live_seconds), compacts=False)


def with_indexes(bench: Bench, script: str) -> Turn:
    """Compaction runs in the background, and the turn lasts until the last of it is done."""
    return _turn(bench.server, script, min(INDEXED_SECONDS, bench.live_seconds), compacts=True)


def _turn(server: Server, script: str, duration: int, compacts: bool) -> Turn:
    options = ["-n", "-M", "prepared", "-c", 4, "-T", duration, "-f", "-"]
    position = server.wal_position()
    started = time.perf_counter()
    report = server.cluster.run("pgbench", *options, stdin=script).stdout
    if compacts:
        server.run("SELECT compact_range_index(index_name) FROM range_indexes WHERE pending_changes > 0")
    seconds = time.perf_counter() - started
    rows = int(re.findall(r"actually processed: (\d+)", report)[0])
    return Turn(rows, seconds, server.wal_position() - position)
