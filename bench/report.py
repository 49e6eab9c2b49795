"""Rewrites the figures in the README and the manual. Each block stands between two comments that name it."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench import chart
from bench.results import Section, duration, megabytes, number, row_count
from bench.sections.dashboard_queries import OURS, PLAIN, common_means
from scripts.cluster import CHECKOUT

README = "README.md"
MAIN_PAGE = "docs/benchmarks.md"
Row = dict[str, str]
Writer = Callable[[list[Section]], str]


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


def _table(rows_of: Callable[[list[Section]], list[Row]]) -> Writer:
    def write(sections: list[Section]) -> str:
        rows = rows_of(sections)
        titles = list(dict.fromkeys(title for row in rows for title in row))
        lines = [titles, ["---"] * len(titles), *([row.get(title, "") for title in titles] for row in rows)]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    return write


def _flights(sections: list[Section]) -> str:
    times = sections[0].times
    before, after = (duration(sum(times[system].values())) for system in (PLAIN, OURS))
    return f"It took **{before}** before, and takes **{after}** now."


def _headline(sections: list[Section]) -> str:
    count, means = common_means(sections[0])
    ours = means.pop(OURS)
    comparisons = [
        f"**{number(seconds / ours)} times** as fast as {'plain SQL' if system == PLAIN else system}"
        for system, seconds in means.items()
    ]
    return (
        f"Of [a whole dashboard's fifty queries]({MAIN_PAGE}#a-dashboard), "
        f"one index serves {len(sections[0].times[OURS])}. On the {count} that all these systems can run, "
        f"it is {', '.join(comparisons[:-1])} and {comparisons[-1]}.\n\n"
        "![The time of the dashboard's queries in each system](docs/headline.png)"
    )


def _write_cost(sections: list[Section]) -> str:
    rate, wal = sections[0].figures
    return (
        f"With the dashboard's index, single-row inserts keep {rate.value:.0f}% of their rate, "
        f"and write {wal.value:.1f} times the WAL."
    )


@dataclass(frozen=True)
class Block:
    # The beginnings of its sections' names.
    sections: tuple[str, ...]
    text: Writer = _table(_shown)
    # The picture is named after the block.
    draw: Callable[[list[Section], Path], None] | None = None
    page: str = MAIN_PAGE


BLOCKS = {
    "flights": Block(("dashboard-flights",), _flights, page=README),
    "headline": Block(("dashboard-queries",), _headline, chart.draw_dashboard, page=README),
    "write-cost": Block(("inserts-dashboard",), _write_cost, page=README),
    "dashboard": Block(("dashboard-queries",), _table(_figures)),
    **{name: Block((name,)) for name in ("dashboard-queries", "windows", "trimmed-mean")},
    **{
        name: Block((name,), _table(_figures))
        for name in ("dashboard-index", "large-dashboard", "inserts", "sessions", "planning", "space")
    },
    "sql": Block(("aggregates", "questions")),
    "costs": Block(("select", "mode"), _table(_costs)),
    "encodings": Block(("encoding", "three-sided"), _table(_encodings)),
    "engines": Block(("citus", "timescale")),
}
# These are for developers, and stay out of the manual.
APPENDIX = {
    **{name: Block((name,), _table(_figures)) for name in ("formats", "rescans", "retention")},
    "live": Block(("live",), _table(_lives), chart.draw_live),
    "peers": Block(("peers",), _table(_peers), chart.draw_peers),
    "builds": Block(("builds",)),
    "large": Block(("large-partitioned",)),
}


def _measured(
    blocks: dict[str, Block], results: dict[str, Section], names: Sequence[str]
) -> Iterator[tuple[str, Block, list[Section]]]:
    """The blocks that have results for all their sections, out of `names`."""
    for name, block in blocks.items():
        needed = [each for each in names if each.startswith(block.sections)]
        if all(each in results and results[each].figures for each in needed):
            yield name, block, [results[each] for each in needed]


def _replace(page: str, name: str, text: str) -> str:
    """A block inside a list keeps the indentation of its comments."""
    place = re.search(rf"^( *)<!-- {name} -->\n(.*?)^ *<!-- /{name} -->", page, re.MULTILINE | re.DOTALL)
    if not place:
        raise ValueError(f"the manual has no place for the block called {name}")
    return f"{page[: place.start(2)]}{textwrap.indent(text, place[1])}\n{page[place.end(2) :]}"


def write_manual(results: dict[str, Section], names: Sequence[str], root: Path) -> list[str]:
    """Writes the pages under `root`, as they lie in the checkout. Returns the blocks that it filled."""
    pages = {page: (CHECKOUT / page).read_text() for page in (README, MAIN_PAGE)}
    (root / "docs").mkdir(parents=True, exist_ok=True)
    written = []
    for name, block, sections in _measured(BLOCKS, results, names):
        pages[block.page] = _replace(pages[block.page], name, block.text(sections))
        if block.draw:
            block.draw(sections, root / "docs" / f"{name}.png")
        written.append(name)
    if written:
        machines = "; or ".join(sorted({section.machine for section in results.values()}))
        pages[MAIN_PAGE] = _replace(pages[MAIN_PAGE], "machine", f"On {machines}.")
    for page, text in pages.items():
        (root / page).write_text(text)
    return written


def write_appendix(results: dict[str, Section], names: Sequence[str], directory: Path) -> None:
    parts = ["# Appendix"]
    directory.mkdir(parents=True, exist_ok=True)
    for name, block, sections in _measured(APPENDIX, results, names):
        parts += [f"## {name}", block.text(sections)]
        if block.draw:
            block.draw(sections, directory / f"{name}.png")
            parts.append(f"![{name}]({name}.png)")
    (directory / "appendix.md").write_text("\n\n".join(parts) + "\n")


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
