"""The manual's page of results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from string import Template

from bench import chart
from bench.results import Contender, Latency, Section, duration, megabytes, number, row_count
from bench.server import SETTINGS
from bench.systems import BUCKET_ROWS, COMPRESSION, RANGE_INDEX
from scripts import flights

TEMPLATE = Path(__file__).with_name("benchmarks.md.in")


def write(sections: dict[str, Section], rows: int, directory: Path) -> Path:
    directory.mkdir(parents=True, exist_ok=True)
    contenders = [contender for section in sections.values() for contender in section.contenders]
    if contenders:
        chart.draw(contenders, directory / "latency.png")
    page = directory / "benchmarks.md"
    page.write_text(
        Template(TEMPLATE.read_text()).substitute(
            rows=row_count(rows),
            span=row_count(rows // 10),
            window=row_count(rows // 100),
            machine="; or ".join(sorted({section.machine for section in sections.values()})),
            score=score(sections),
            losses=_losses(sections, contenders),
            comparison="\n\n".join(_comparison(group) for group in _by_table(contenders)),
            targets="\n\n".join(_figures(name, section) for name, section in sections.items()),
            settings=", ".join(f"`{name} = {value}`" for name, value in SETTINGS.items()),
            bucket_rows=f"{BUCKET_ROWS:,}",
            compression=COMPRESSION,
            credit=flights.CREDIT,
        )
    )
    return page


def score(sections: dict[str, Section]) -> str:
    verdicts = [figure.verdict() for section in sections.values() for figure in section.figures]
    return f"{verdicts.count('met')} targets are met and {verdicts.count('missed')} missed"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _figures(name: str, section: Section) -> str:
    rows = (
        (
            each.name,
            each.measured(),
            each.target(),
            each.verdict().replace("missed", "**missed**"),
            each.detail,
        )
        for each in section.figures
    )
    figures = table(("What", "Measured", "Target", "Result", "From"), rows)
    return f"### {section.title}\n\n`make bench ONLY={name}`\n\n{figures}"


def _by_table(contenders: list[Contender]) -> list[list[Contender]]:
    return [list(group) for _, group in groupby(contenders, lambda each: (each.statistic, each.table))]


def _latency(latency: Latency) -> str:
    return duration(latency.median) + (f" ({duration(latency.p99)})" if latency.p99 else "")


def _comparison(contenders: list[Contender]) -> str:
    first = contenders[0]
    times = table(
        ["Rows in the range", *(row_count(latency.length) for latency in first.latencies)],
        ([each.system, *map(_latency, each.latencies)] for each in contenders),
    )
    costs = table(
        ("System", "Largest error", "Bound", "Size", "Build", "Build memory", "Appending 1%"),
        (
            (
                each.system,
                number(max(latency.error for latency in each.latencies)),
                "none" if each.error_bound is None else f"{each.error_bound:g}",
                megabytes(each.size),
                duration(each.build_seconds),
                "" if each.build_memory is None else megabytes(each.build_memory),
                duration(each.append_seconds),
            )
            for each in contenders
        ),
    )
    return f"### {first.statistic.capitalize()}: {first.table}\n\n{times}\n\n{costs}"


def _losses(sections: dict[str, Section], contenders: list[Contender]) -> str:
    missed = [
        (section.title, figure.name, figure.measured(), figure.target())
        for section in sections.values()
        for figure in section.figures
        if figure.verdict() == "missed"
    ]
    beaten = [row for group in _by_table(contenders) for row in _beaten_on(group)]
    parts = []
    if missed:
        parts += ["Targets that are missed:", table(("Section", "What", "Measured", "Target"), missed)]
    if beaten:
        header = ("Table", "What", "Range index", "Best other system", "Its figure")
        parts += ["Where another system does better than a range index:", table(header, beaten)]
    return "\n\n".join(parts) or "Nowhere in what was measured."


def _beaten_on(contenders: list[Contender]) -> Iterable[Sequence[str]]:
    ours = next(each for each in contenders if each.system == RANGE_INDEX)
    others = {each.system: _costs(each) for each in contenders if not each.is_ours}
    for what, our_cost in _costs(ours).items():
        best, system = min((costs[what], system) for system, costs in others.items())
        if best < our_cost:
            show = megabytes if what == "size" else duration
            yield (f"{ours.statistic}, {ours.table}", what, show(our_cost), system, show(best))


def _costs(contender: Contender) -> dict[str, float]:
    return {f"a {row_count(each.length)}-row range": each.median for each in contender.latencies} | {
        "size": contender.size,
        "build": contender.build_seconds,
        "appending 1%": contender.append_seconds,
    }
