"""A table with a range index, and the changes that the benchmark makes to it."""

from __future__ import annotations

import statistics

from bench.indexes import Index
from bench.results import Figure, Section, megabytes
from bench.server import MAINTENANCE_WORK_MEM
from bench.tables import Bench, Distribution
from bench.timing import Range, Ranges, random_ranges


class IndexedTable:
    def __init__(self, bench: Bench, distribution: Distribution, rows: int, kept: tuple[str, ...]) -> None:
        self.server = bench.server
        self.distribution = distribution
        self.table = bench.tables.generated(distribution, rows)
        self.index = f"{self.table.name}_v_range_idx"
        before = self.server.storage_bytes()
        self.build = self.server.cost(Index("id", "v", kept).create(self.table.name, self.index))
        self.size = self.server.storage_bytes() - before

    def query(self, function: str, *arguments: str) -> str:
        return f"SELECT {function}('{self.index}', {', '.join(['$1', '$2', *arguments])})"

    def long_ranges(self) -> list[Range]:
        return random_ranges(self.table.rows, self.table.rows // 10)

    def report_build(self, section: Section, size: float, time: float, extra_memory: int) -> None:
        section.size_ratio("Size, to the B-tree on the key", self.size, self.table.btree_bytes, size)
        section.put_last_in_manual()
        section.slowdown(
            "Build, to CREATE INDEX on the key", self.build.seconds, self.table.btree_seconds, time
        )
        section.put_last_in_manual()
        allowed = (MAINTENANCE_WORK_MEM + extra_memory) // 2**20
        detail = f"maintenance_work_mem is {megabytes(MAINTENANCE_WORK_MEM)}"
        section.add(Figure("Build memory", self.build.memory / 2**20, "MB", detail, at_most=allowed))

    def compact(self) -> float:
        return self.server.run(f"SELECT compact_range_index('{self.index}')")

    def pending(self) -> int:
        query = f"SELECT pending_changes FROM range_indexes WHERE table_name::text = '{self.table.name}'"
        return int(self.server.value(query))

    def scatter_changes(self, count: int) -> None:
        """Inserts, updates and deletes a third of `count` rows each, at random keys."""
        name, value = self.table.name, self.distribution.value
        any_row = f"1 + floor(random() * {self.table.rows})::bigint"

        def picked(rows: int) -> str:
            numbers = f"SELECT {any_row} AS key, {any_row} AS i FROM generate_series(1, {rows})"
            return f"(SELECT key, {value} AS new FROM ({numbers}) AS numbers ORDER BY key) AS picked"

        third = count // 3
        self.server.run(f"DELETE FROM {name} USING {picked(third)} WHERE id = key")
        self.server.run(f"UPDATE {name} SET v = new FROM {picked(third)} WHERE id = key")
        self.server.run(f"INSERT INTO {name} SELECT key, new FROM {picked(count - 2 * third)}")
        if self.pending() == 0:
            raise RuntimeError("the changes were compacted before they could be measured")

    def change_a_tenth(self) -> float:
        """Returns the time of the compaction that follows."""
        self.scatter_changes(self.table.rows // 10)
        return self.compact()

    def small_compaction_seconds(self) -> float:
        seconds = []
        for _ in range(5):
            self.scatter_changes(100)
            seconds.append(self.compact())
        return statistics.median(seconds)

    def delete_leaders(self, times: int) -> Ranges:
        """Deletes the mode of one long range again and again, and returns ranges around that one."""
        length = self.table.rows // 10
        lo = self.table.rows // 2
        hi = lo + length - 1
        for _ in range(times):
            ends = f"'{self.index}', {lo}, {hi}"
            leader = self.server.value(f"SELECT approx_range_mode({ends}, NULL::float8)")
            frequency = self.server.value(f"SELECT lower(approx_range_mode_frequency({ends}))")
            # Two values would not last for twenty rounds, so such a leader loses only its lead.
            share = 1.0 if frequency < length / 10 else 0.02
            self.server.run(f"""
                DELETE FROM {self.table.name}
                WHERE id BETWEEN {lo} AND {hi} AND v = '{leader!r}' AND random() < {share}
            """)
            self.compact()

        def around() -> list[Range]:
            shifts = (shift - length // 10 for shift, _ in random_ranges(length // 5, 1))
            return [(lo + shift, hi + shift) for shift in shifts]

        return around
