"""The SQL in the README and the manual runs, as it would for a reader in `make psql`."""

import re

import sqlalchemy.dialects.postgresql.psycopg
from expect import is_served

from scripts.cluster import CHECKOUT

BLOCK = re.compile(r"^ *```sql\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def test_examples_run_one_after_another(db):
    db.psql("-f", "examples/flights.sql")
    pages = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
    script = "\n".join(block for page in pages for block in BLOCK.findall(page.read_text()))
    db.psql("--echo-errors", "-f", "-", stdin=script)
    assert db.value("SELECT bool_and(valid) FROM range_indexes")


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


def test_recipes_on_a_request_log_are_served_by_an_index(db):
    blocks = BLOCK.findall((CHECKOUT / "docs/recipes.md").read_text())
    blocks = [block for block in blocks if re.search(r"\brequests\b", block)]
    queries = [block for block in blocks if not block.startswith("CREATE")]
    db.run("".join(block for block in blocks if block not in queries))
    with db.connect() as connection:
        assert [is_served(connection, query) for query in queries] == [True] * 7
