"""The manual's page on tables that are being written, and its chart."""

from __future__ import annotations

from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from bench import requests
from bench.report import score, table
from bench.results import Section, duration, number, row_count
from bench.sections.live import QUERIES_A_SECOND

TEMPLATE = Path(__file__).with_name("live.md.in")


def write(sections: dict[str, Section], rows: int, directory: Path) -> Path:
    directory.mkdir(parents=True, exist_ok=True)
    panels = {section.title.removeprefix("Live: "): section for section in sections.values()}
    _draw(panels, directory / "live.png")
    page = directory / "live.md"
    page.write_text(
        Template(TEMPLATE.read_text()).substitute(
            rows=row_count(rows),
            machine="; or ".join(sorted({section.machine for section in panels.values()})),
            seconds=" or ".join(sorted({str(section.live_seconds) for section in panels.values()})),
            score=score(sections),
            latencies=_latencies(panels),
            others=_others(panels),
            pace=QUERIES_A_SECOND,
            batch=f"{requests.BATCH_ROWS:,}",
            recent=requests.RECENT_SECONDS,
        )
    )
    return page


def _latencies(panels: dict[str, Section]) -> str:
    rows = [["Idle", *(duration(section.lives[0].idle) for section in panels.values())]]
    for lives in zip(*(section.lives for section in panels.values()), strict=True):
        rows.append([lives[0].load, *(f"{duration(each.median)} ({duration(each.p99)})" for each in lives)])
    return table(["Load", *panels], rows)


def _others(panels: dict[str, Section]) -> str:
    figures = [{each.name: each for each in section.figures} for section in panels.values()]
    rows = []
    for name, any_one in {name: each for own in figures for name, each in own.items()}.items():
        cells = (
            ("**{}**" if own[name].verdict() == "missed" else "{}").format(number(own[name].value))
            if name in own
            else ""
            for own in figures
        )
        rows.append([name, any_one.target() or any_one.unit, *cells])
    return table(["What", "Target", *panels], rows)


def _draw(panels: dict[str, Section], path: Path) -> None:
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    axes = figure.subplots()
    first = next(iter(panels.values())).lives
    bars = {"Idle": [section.lives[0].idle for section in panels.values()]} | {
        live.load: [section.lives[number].median for section in panels.values()]
        for number, live in enumerate(first)
    }
    colours = ("#999999", "#0060b0", "#6aa6d8", "#008a68", "#74c4ab")
    width = 0.85 / len(bars)
    for place, ((label, seconds), colour) in enumerate(zip(bars.items(), colours, strict=True)):
        positions = [panel + (place - (len(bars) - 1) / 2) * width for panel in range(len(panels))]
        axes.bar(positions, [1000 * each for each in seconds], width, label=label, color=colour)
    axes.set_xticks(range(len(panels)), [title.replace(" by ", "\nby ") for title in panels])
    axes.set_ylabel("median time of a query, ms")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
