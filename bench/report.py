"""Rewrites the tables in the manual's page of results. Each stands between two comments that name it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import chart
from bench.results import Section, duration, megabytes, number, row_count
from scripts.cluster import CHECKOUT

PAGE = CHECKOUT / "docs/benchmarks.md"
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


@dataclass(frozen=True)
class Block:
    # The beginnings of its sections' names.
    sections: tuple[str, ...]
    rows: Callable[[list[Section]], list[Row]] = _shown
    draw: Callable[[list[Section], Path], None] | None = None


BLOCKS = {
    "live": Block(("live",), _lives, chart.draw_live),
    "sql": Block(("aggregates", "choices", "questions")),
    "peers": Block(("peers",), _peers, chart.draw_peers),
    "costs": Block(("select", "mode", "steady"), _costs),
    "encodings": Block(("encoding", "three-sided", "core"), _encodings),
    "builds": Block(("builds",)),
    "retention": Block(("retention",)),
    "engines": Block(("citus", "timescale")),
    "large": Block(("large",)),
}


def _table(rows: list[Row]) -> str:
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = [titles, ["---"] * len(titles), *([row.get(title, "") for title in titles] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _text(block: Block, sections: list[Section]) -> str:
    missed = [
        f"- {section.title}. {figure.name}: {figure.measured()}, where we aim at {figure.target()}."
        for section in sections
        for figure in section.figures
        if figure.verdict() == "missed"
    ]
    machines = "; or ".join(sorted({section.machine for section in sections}))
    return "\n\n".join([_table(block.rows(sections)), f"On {machines}.", *filter(None, ["\n".join(missed)])])


def write(results: dict[str, Section], names: Sequence[str], directory: Path) -> list[str]:
    """Returns the blocks that it wrote: those that have results for all their sections, out of `names`."""
    page, written = PAGE.read_text(), []
    directory.mkdir(parents=True, exist_ok=True)
    for name, block in BLOCKS.items():
        needed = [each for each in names if each.startswith(block.sections)]
        if all(each in results and results[each].figures for each in needed):
            sections = [results[each] for each in needed]
            before, start, rest = page.partition(f"<!-- {name} -->\n")
            _, end, after = rest.partition(f"<!-- /{name} -->")
            if not end:
                raise ValueError(f"{PAGE.name} has no place for the table called {name}")
            page = f"{before}{start}{_text(block, sections)}\n{end}{after}"
            if block.draw:
                block.draw(sections, directory / f"{name}.png")
            written.append(name)
    (directory / PAGE.name).write_text(page)
    return written


def score(sections: dict[str, Section]) -> str:
    verdicts = [figure.verdict() for section in sections.values() for figure in section.figures]
    return f"{verdicts.count('met')} targets are met and {verdicts.count('missed')} missed"
