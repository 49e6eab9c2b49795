"""The charts: the dashboard in each system, and latency against range length and under each load."""

from __future__ import annotations

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from bench.results import Contender, Section, duration, row_count
from bench.sections.dashboard_queries import OURS, common_means
from bench.systems import DUCKDB, RANGE_INDEX, ROLLUP

# The least distance between two labels, as a share of the span of the times.
LABEL_GAP = 0.055


def draw_dashboard(sections: list[Section], path: Path) -> None:
    count, means = common_means(sections[0])
    systems = sorted(means, key=means.__getitem__, reverse=True)

    figure = Figure(figsize=(8, 2.2), layout="constrained")
    axes = figure.subplots()
    colours = ["#0060b0" if system == OURS else "#aaaaaa" for system in systems]
    bars = axes.barh(systems, [means[system] for system in systems], 0.65, color=colours)
    axes.bar_label(bars, [duration(means[system]) for system in systems], padding=5)
    axes.set_title(f"{sections[0].title}: the time of a query", loc="left", fontweight="bold")
    axes.set_xlabel(f"Geometric mean of {count} queries. Shorter is better.", loc="left", color="#555555")
    axes.set_xticks([])
    axes.tick_params(length=0)
    axes.margins(x=0.12)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def draw_live(sections: list[Section], path: Path) -> None:
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    axes = figure.subplots()
    bars = {"Idle": [section.lives[0].idle for section in sections]} | {
        live.load: [section.lives[number].median for section in sections]
        for number, live in enumerate(sections[0].lives)
    }
    colours = ("#999999", "#0060b0", "#6aa6d8", "#008a68", "#74c4ab")
    width = 0.85 / len(bars)
    for place, ((label, seconds), colour) in enumerate(zip(bars.items(), colours, strict=True)):
        positions = [panel + (place - (len(bars) - 1) / 2) * width for panel in range(len(sections))]
        axes.bar(positions, [1000 * each for each in seconds], width, label=label, color=colour)
    titles = [section.title.removeprefix("Live: ").replace(" by ", "\nby ") for section in sections]
    axes.set_xticks(range(len(sections)), titles)
    axes.set_ylabel("median time of a query, ms")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def draw_peers(sections: list[Section], path: Path) -> None:
    """One panel for each statistic, on the last and largest table measured."""
    contenders = sections[0].contenders
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, statistic in zip(panels, ("median", "mode"), strict=True):
        table = [each.table for each in contenders if each.statistic == statistic][-1]
        _panel(axes, [each for each in contenders if (each.statistic, each.table) == (statistic, table)])
        axes.set_title(f"{statistic.capitalize()}: {table}", loc="left", fontweight="bold")
    panels[0].set_ylabel("median time of a query")
    figure.savefig(path, dpi=110, metadata={"Software": None})


def _colour(contender: Contender) -> str:
    if contender.is_ours:
        return "#0060b0" if contender.system == RANGE_INDEX else "#008a68"
    if contender.system.startswith(DUCKDB):
        return "#b87800"
    return "#a8508c" if contender.system == ROLLUP else "#555555"


def _time_label(seconds: float, _position: int) -> str:
    unit, size = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= pair[1] * 0.999)
    return f"{seconds / (size or 1e-6):g} {unit}"


def _panel(axes: Axes, contenders: list[Contender]) -> None:
    heights = [math.log10(latency.median) for each in contenders for latency in each.latencies]
    gap = LABEL_GAP * (max(heights) - min(heights))
    label_height = -math.inf
    drawn: list[str] = []
    for contender in sorted(contenders, key=lambda each: each.latencies[-1].median):
        lengths = [latency.length for latency in contender.latencies]
        times = [latency.median for latency in contender.latencies]
        colour = _colour(contender)
        axes.loglog(
            lengths,
            times,
            color=colour,
            marker="osD"[drawn.count(colour)],
            markersize=4,
            linewidth=2.6 if contender.is_ours else 1.2,
        )
        drawn.append(colour)
        label_height = max(math.log10(times[-1]), label_height + gap)
        axes.text(
            lengths[-1] * 1.3,
            10**label_height,
            contender.system,
            color=colour,
            verticalalignment="center",
            fontweight="bold" if contender.is_ours else "normal",
        )
    axes.update_datalim([(lengths[-1], 10**label_height)])
    axes.autoscale_view()
    axes.set_xlim(lengths[0] / 1.3, lengths[-1] * 1.15)
    axes.set_xlabel("rows in the range")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda rows, _position: row_count(max(1, round(rows)))))
    axes.yaxis.set_major_formatter(FuncFormatter(_time_label))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)
