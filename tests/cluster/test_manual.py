"""The SQL in the README and the manual runs.

Each page's ```sql blocks run in order, through psql, in a new database. A page gets the extension
and the demo's `flights` table, unless it creates them itself.
"""

import re

import pytest
import sqlalchemy.dialects.postgresql.psycopg
from expect import is_served

from scripts.cluster import CHECKOUT

BLOCK = re.compile(r"^ *```sql\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def sql_of(page):
    return "\n".join(BLOCK.findall((CHECKOUT / page).read_text()))


DOCS = sorted(str(path.relative_to(CHECKOUT)) for path in CHECKOUT.glob("docs/**/*.md"))


@pytest.mark.parametrize("page", ["README.md", *filter(sql_of, DOCS)])
def test_page(new_database, page):
    script = sql_of(page)
    assert script, f"{page} shows no SQL"
    db = new_database()
    if not re.search(r"CREATE EXTENSION (IF NOT EXISTS )?approx_range", script, re.IGNORECASE):
        db.run("CREATE EXTENSION approx_range")
    if re.search(r"\bflights\b", script) and not re.search(r"CREATE TABLE flights\b|flights\.sql", script):
        db.psql("-f", "examples/flights.sql")
    db.psql("--echo-errors", "-f", "-", stdin=script)


def test_demo_shows_answers_changing_with_the_table(new_database):
    output = new_database().psql("--no-align", "-f", "examples/demo.sql")
    modes = re.findall(r"^most common destination\|(\w+)\|", output, re.MULTILINE)
    assert [mode == "HNL" for mode in modes] == [False, True, False, False]
    p95s = re.findall(r"^median and p95 of the delay\|\{.*?,(.*?)\}\|", output, re.MULTILINE)
    loaded, inserted, deleted = map(float, p95s)
    assert deleted < loaded < inserted


def test_recipes_for_other_tools_are_served_by_an_index(db):
    page = (CHECKOUT / "docs/recipes.md").read_text()
    db.psql("-f", "examples/flights.sql", "-f", "-", stdin=BLOCK.findall(page)[0])
    (panel,), (program,) = (
        re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("text", "python")
    )
    for macro, expansion in {
        "$__timeGroupAlias(sched_dep, $__interval)": "floor(extract(epoch from sched_dep)/604800)*604800",
        "$__timeFilter(sched_dep)": "sched_dep BETWEEN '2013-02-01T00:00:00Z' AND '2013-12-01T00:00:00Z'",
        "$carriers": "'UA','B6'",
    }.items():
        panel = panel.replace(macro, expansion)
    names = {}
    exec(program, names)
    compiled = names["query"].compile(dialect=sqlalchemy.dialects.postgresql.psycopg.dialect())
    with db.connect() as connection:
        assert is_served(connection, panel)
        assert "RangeIndexAggregate" in str(
            connection.execute(f"EXPLAIN {compiled}", compiled.params).fetchall()
        )
