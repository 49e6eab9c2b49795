"""Rewrites the tables of results in the manual. Each stands between two comments that name it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import chart
from bench.results import Section, duration, megabytes, number, row_count
from scripts.cluster import CHECKOUT

MANUAL = CHECKOUT / "docs"
MAIN_PAGE = "benchmarks.md"
Row = dict[str, str]


def _shown(sections: list[Section]) -> list[Row]:
    return [row for section in sections for row in section.shown]


def _peers(sections: list[Section]) -> list[Row]:
    contenders = sections[0].contenders
    largest = {each.statistic: each.table for each in contenders}
    return [
        {"Statistic": each.statistic, "System": each.system}
        | {f"{row_count(one.length)} rows": duration(one.median) for one in each.latencies[1::2]}
        | {
            "Largest error": number(max(one.error for one in each.latencies)),
            "Size": megabytes(each.size),
            "Build": duration(each.build_seconds),
        }
        for each in contenders
        if each.table == largest[each.statistic]
    ]


def _lives(sections: list[Section]) -> list[Row]:
    return [
        {"Index": section.title.removeprefix("Live: "), "Idle": duration(section.lives[0].idle)}
        | {live.load: f"{duration(live.median)} ({duration(live.p99)})" for live in section.lives}
        | {"WAL, at most": f"{max(live.wal for live in section.lives):.1f}x"}
        for section in sections
    ]


def _costs(sections: list[Section]) -> list[Row]:
    rows = [
        {"Index": section.title.removeprefix("Range index: ")}
        | {each.name: each.measured() for each in section.figures if each.is_in_manual}
        for section in sections
    ]
    return [row for row in rows if len(row) > 1]


def _encodings(sections: list[Section]) -> list[Row]:
    figures = [each for section in sections for each in section.figures if each.is_in_manual]
    return [{"What": each.name, "Measured": each.measured()} for each in figures]


def _figures(sections: list[Section]) -> list[Row]:
    return [
        {"What": each.name, "Measured": each.measured(), "Target": each.target(), "Detail": each.detail}
        for section in sections
        for each in section.figures
    ]


@dataclass(frozen=True)
class Block:
    # The beginnings of its sections' names.
    sections: tuple[str, ...]
    rows: Callable[[list[Section]], list[Row]] = _shown
    draw: Callable[[list[Section], Path], None] | None = None
    page: str = MAIN_PAGE


BLOCKS = {
    "dashboard": Block(("dashboard-queries",), _figures),
    "dashboard-queries": Block(("dashboard-queries",)),
    "dashboard-index": Block(("dashboard-index",), _figures),
    **{
        name: Block((name,), _figures)
        for name in ("inserts", "sessions", "planning", "formats", "space", "retention")
    },
    "live": Block(("live",), _lives, chart.draw_live),
    "sql": Block(("aggregates", "choices", "questions")),
    "windows": Block(("windows",)),
    "trimmed-mean": Block(("trimmed-mean",)),
    "peers": Block(("peers",), _peers, chart.draw_peers),
    "costs": Block(("select", "mode", "steady"), _costs),
    "encodings": Block(("encoding", "three-sided", "core"), _encodings, page="accuracy.md"),
    "builds": Block(("builds",)),
    "engines": Block(("citus", "timescale"), page="engines.md"),
    "large": Block(("large-partitioned", "large-zipf")),
    "large-dashboard": Block(("large-dashboard",), _figures),
}


def _table(rows: list[Row]) -> str:
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = [titles, ["---"] * len(titles), *([row.get(title, "") for title in titles] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _replace(page: str, name: str, text: str) -> str:
    before, start, rest = page.partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition(f"<!-- /{name} -->")
    if not end:
        raise ValueError(f"the manual has no place for the table called {name}")
    return f"{before}{start}{text}\n{end}{after}"


def write(results: dict[str, Section], names: Sequence[str], directory: Path) -> list[str]:
    """Returns the blocks that it wrote: those that have results for all their sections, out of `names`."""
    pages, written = {block.page: (MANUAL / block.page).read_text() for block in BLOCKS.values()}, []
    directory.mkdir(parents=True, exist_ok=True)
    for name, block in BLOCKS.items():
        needed = [each for each in names if each.startswith(block.sections)]
        if all(each in results and results[each].figures for each in needed):
            sections = [results[each] for each in needed]
            pages[block.page] = _replace(pages[block.page], name, _table(block.rows(sections)))
            if block.draw:
                block.draw(sections, directory / f"{name}.png")
            written.append(name)
    if written:
        machines = "; or ".join(sorted({section.machine for section in results.values()}))
        pages[MAIN_PAGE] = _replace(pages[MAIN_PAGE], "machine", f"On {machines}.")
    for page, text in pages.items():
        (directory / page).write_text(text)
    return written


def score(sections: dict[str, Section]) -> str:
    """Lists the targets that are missed, and counts those that are met."""
    figures = [(section, figure) for section in sections.values() for figure in section.figures]
    missed = [
        f"Missed: {section.title}. {figure.name}: {figure.measured()}, where we aim at {figure.target()}."
        for section, figure in figures
        if figure.verdict() == "missed"
    ]
    met = sum(figure.verdict() == "met" for _, figure in figures)
    return "\n".join([*missed, f"{met} targets are met and {len(missed)} missed"])
