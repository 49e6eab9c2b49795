"""The benchmark writes its report after hours of work, so what the report needs is checked here."""

import pytest

from bench import report
from bench.__main__ import SECTIONS
from bench.results import Figure, Section, load, save
from scripts.cluster import CHECKOUT


@pytest.mark.parametrize("block", [*report.BLOCKS.values(), *report.APPENDIX.values()])
def test_block_has_its_sections(block):
    for beginning in block.sections:
        assert any(section.startswith(beginning) for section in SECTIONS)


@pytest.mark.parametrize("name", report.BLOCKS)
def test_block_has_its_place_in_the_manual(name):
    page = (CHECKOUT / report.BLOCKS[name].page).read_text()
    assert page.count(f"<!-- {name} -->\n") == page.count(f"<!-- /{name} -->") == 1


def test_readme_gets_its_figures_and_its_picture_from_stored_results(tmp_path):
    figures = [Figure("Rate", 71.4, "%"), Figure("WAL", 2.34, "x")]
    times = {
        "approx_range": {"a": 0.001, "b": 0.004, "c": 9},
        "Plain SQL": {"a": 0.1, "b": 0.1, "c": 1},
        "DuckDB": {"a": 0.002, "b": 0.008, "c": 1},
        "ClickHouse": {"a": 0.001, "b": 0.001},
    }
    results = {
        "dashboard-flights": Section(
            "", "", figures, times={"approx_range": {"a": 0.005}, "Plain SQL": {"a": 2}}
        ),
        "dashboard-queries": Section("", "", figures, times=times),
        "inserts-dashboard": Section("", "", figures),
    }
    save(tmp_path / "results.json", results)
    report.write_manual(load(tmp_path / "results.json"), list(SECTIONS), tmp_path)

    readme = (tmp_path / "README.md").read_text()
    assert "**2.00 s** before, and takes **5.00 ms** now" in readme
    assert (
        "**50.0 times** as fast as plain SQL, **2.00 times** as fast as DuckDB and **0.500 times**" in readme
    )
    assert (
        "\n  With the dashboard's index, single-row inserts keep 71% of their rate, and write 2.3 times"
        in readme
    )
    assert "serves 3. On the 2 that" in readme
    assert "Not measured" not in readme
    assert "](docs/headline.png)" in readme
    assert (tmp_path / "docs/headline.png").read_bytes().startswith(b"\x89PNG")
