"""What a section measured, and the file that keeps it between runs."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path


def number(value: float) -> str:
    """Three significant digits, without an exponent. A count is given in full."""
    if isinstance(value, int):
        return f"{value:,}"
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{number(seconds / size)} {unit}"
    return f"{number(seconds * 1e9)} ns"


def megabytes(size: float) -> str:
    return f"{number(size / 2**20)} MB"


def row_count(rows: int) -> str:
    for suffix, size in (("M", 10**6), ("k", 10**3)):
        if rows % size == 0:
            return f"{rows // size}{suffix}"
    return f"{rows:,}"


@dataclass
class Figure:
    name: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None
    is_in_manual: bool = False

    def quantity(self, text: str) -> str:
        return f"{text}{'' if self.unit in ('x', '%') else ' '}{self.unit}".strip()

    def measured(self) -> str:
        return self.quantity(number(self.value))

    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.quantity(f'{self.at_least:,g}')}"
        return "" if self.at_most is None else f"≤ {self.quantity(f'{self.at_most:,g}')}"

    def verdict(self) -> str:
        if self.at_least is not None:
            return "met" if self.value >= self.at_least else "missed"
        if self.at_most is not None:
            return "met" if self.value <= self.at_most else "missed"
        return ""


@dataclass
class Latency:
    """One system's answers to ranges of one length."""

    length: int
    median: float
    p99: float | None
    error: float


@dataclass
class Contender:
    """One system on one table, in the comparison with other systems."""

    table: str
    statistic: str
    system: str
    is_ours: bool
    error_bound: float | None
    size: int
    build_seconds: float
    build_memory: int | None
    append_seconds: float
    latencies: list[Latency]


@dataclass
class Live:
    """One index under one load. Times are in seconds, and WAL is a multiple of that without the index."""

    load: str
    idle: float
    median: float
    p99: float
    wal: float


@dataclass
class Section:
    title: str
    machine: str = ""
    figures: list[Figure] = field(default_factory=list)
    contenders: list[Contender] = field(default_factory=list)
    lives: list[Live] = field(default_factory=list)
    # What the manual shows of it: rows of a table, each from a column's title to its text.
    shown: list[dict[str, str]] = field(default_factory=list)
    # Seconds, by system and then by query.
    times: dict[str, dict[str, float]] = field(default_factory=dict)

    def add(self, figure: Figure) -> None:
        self.figures.append(figure)
        print(
            f"  {figure.name:<78} {figure.measured():>16} {figure.target():>16}"
            f"  {figure.verdict():<6}  {figure.detail}",
            flush=True,
        )

    def put_last_in_manual(self, condition: bool = True) -> None:
        self.figures[-1].is_in_manual = condition

    def speedup(self, name: str, ours: float, theirs: float, at_least: float | None = None) -> None:
        detail = f"{duration(ours)} against {duration(theirs)}"
        self.add(Figure(name, theirs / ours, "x", detail, at_least=at_least))

    def slowdown(self, name: str, ours: float, baseline: float, at_most: float | None = None) -> None:
        detail = f"{duration(ours)} against {duration(baseline)}"
        self.add(Figure(name, ours / baseline, "x", detail, at_most=at_most))

    def size_ratio(self, name: str, ours: float, baseline: float, at_most: float | None = None) -> None:
        detail = f"{megabytes(ours)} against {megabytes(baseline)}"
        self.add(Figure(name, ours / max(baseline, 1), "x", detail, at_most=at_most))


def load(path: Path) -> dict[str, Section]:
    sections = {}
    for name, stored in (json.loads(path.read_text()) if path.exists() else {}).items():
        figures = [Figure(**figure) for figure in stored["figures"]]
        contenders = [
            Contender(**contender | {"latencies": [Latency(**each) for each in contender["latencies"]]})
            for contender in stored["contenders"]
        ]
        lives = [Live(**live) for live in stored["lives"]]
        sections[name] = Section(**stored | {"figures": figures, "contenders": contenders, "lives": lives})
    return sections


def save(path: Path, sections: dict[str, Section]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({name: asdict(section) for name, section in sections.items()}, indent=1))
