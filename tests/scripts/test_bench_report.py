"""The benchmark writes its report after hours of work, so what the report needs is checked here."""

import pytest

from bench import report
from bench.__main__ import SECTIONS


@pytest.mark.parametrize("name", report.BLOCKS)
def test_table_has_its_sections_and_its_place_in_the_manual(name):
    block = report.BLOCKS[name]
    for beginning in block.sections:
        assert any(section.startswith(beginning) for section in SECTIONS)
    page = (report.MANUAL / block.page).read_text()
    assert page.count(f"<!-- {name} -->\n") == page.count(f"<!-- /{name} -->") == 1
