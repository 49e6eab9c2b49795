"""The examples in the README and the manual run, as they would for a reader in `make psql`."""

import re
import sys

import pytest
import sqlalchemy as sa
from database import Database
from expect import assert_served, is_served
from tools import DJANGO_PROJECT, run_active_record, run_tool

from scripts.cluster import CHECKOUT

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in CHECKOUT.glob("docs/*.md"))]
FRAMEWORKS = "docs/frameworks.md"


def examples(page, language="sql", heading=None):
    text = (CHECKOUT / page).read_text()
    if heading:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def flights_template(shared_cluster):
    postgres, template = Database(shared_cluster), Database(shared_cluster, "flights_template")
    postgres.run("CREATE DATABASE flights_template")
    template.psql("-c", "CREATE EXTENSION approx_range", "-f", "examples/flights.sql")
    yield template
    postgres.run("DROP DATABASE flights_template")


@pytest.fixture
def flights(flights_template):
    postgres = Database(flights_template.cluster)
    postgres.run(f"CREATE DATABASE flights TEMPLATE {flights_template.name}")
    yield Database(flights_template.cluster, "flights")
    postgres.run("DROP DATABASE flights WITH (FORCE)")


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_page_runs_by_itself(flights, page):
    flights.psql("--echo-errors", "-f", "-", stdin="\n".join(examples(page)))
    assert flights.value("SELECT count(*) FROM range_indexes WHERE NOT valid") == 0


def test_readme_opens_with_a_query_that_its_index_serves(flights):
    query, index = examples("README.md")[:2]
    flights.run(index)
    with flights.connect() as connection:
        assert_served(connection, query)


def test_tuning_shows_the_reason_that_a_reader_gets(flights):
    output = flights.psql("-f", "-", stdin="\n".join(examples("docs/tuning.md")))
    assert examples("docs/tuning.md", "text", "Why was my index not used?")[0] in output


def test_recipes_are_served_by_their_index(db):
    setup, *queries = examples("docs/recipes.md")
    db.run(setup)
    with db.connect() as connection:
        unserved = [query for query in queries if not is_served(connection, query)]
    assert unserved == [query for query in queries if " OVER " in query]


def test_reference_names_every_setting_and_every_column_of_the_view(db):
    reference = (CHECKOUT / "docs/sql-reference.md").read_text()
    with db.connect() as connection:
        columns = [column.name for column in connection.execute("TABLE range_indexes").description]
        settings = connection.execute(
            "SELECT name FROM pg_settings WHERE name LIKE 'approx\\_range.%'"
        ).fetchall()
    assert settings
    names = columns + [name.removeprefix("approx_range.") for (name,) in settings]
    assert [name for name in names if f"`{name}`" not in reference] == []


def test_demo_tells_the_story_of_the_readme(new_database):
    output = new_database().psql("--no-align", "-f", "examples/demo.sql")
    query, index = examples("README.md")[:2]
    assert output.index(query) < output.index(index)
    assert re.search(r"\|same answer\n.*\|t\n", output)
    before, after = re.findall(r"^2013-07-01 00:00:00\|.*\|(\d+)\|", output, re.MULTILINE)
    assert int(after) == int(before) + 10_000


# Frameworks. Each hour has the latencies 1 to 600, which is few enough for an exact p95.

CREATE_REQUESTS = "CREATE TABLE requests (ts timestamptz, latency integer)"
FILL_REQUESTS = """
    INSERT INTO requests (ts, latency)
    SELECT timestamptz '2024-01-01' + i * interval '6 s', 1 + i % 600 FROM generate_series(0, 14399) AS i;
    ANALYZE requests
"""
HOURLY_P95S = [570] * 24


DJANGO_STEPS = f"""
from django.core.management import call_command
from django.db import connection
from dashboard.models import hourly

call_command("makemigrations", "dashboard", verbosity=0)
call_command("migrate", verbosity=0)
connection.cursor().execute({FILL_REQUESTS!r})
print([row["p95"] for row in hourly()])
print(hourly().explain(analyze=True))
"""


def assert_tool_was_served(db, output):
    answer, plan = output.split("\n", 1)
    assert answer == str(HOURLY_P95S)
    assert "RangeIndexAggregate" in plan
    assert "Table Read" not in plan
    assert db.value("SELECT definition FROM range_indexes").endswith("(ts, latency range_select_ops)")


def test_django_example(db, tmp_path):
    for package in ("dashboard", "made_migrations"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    (tmp_path / "dashboard/models.py").write_text(*examples(FRAMEWORKS, "python", "Django"))
    shell = ["shell", "--verbosity=0", "--settings=dashboard_settings", "--command", DJANGO_STEPS]
    paths = {"PYTHONPATH": f"{tmp_path}:{DJANGO_PROJECT}", "PYTHONDONTWRITEBYTECODE": "1"}
    assert_tool_was_served(db, run_tool(db, sys.executable, "-m", "django", *shell, **paths))


def test_rails_example(db):
    db.run(f"{CREATE_REQUESTS}; {FILL_REQUESTS}")
    (program,) = examples(FRAMEWORKS, "ruby")
    steps = """
        ActiveRecord::Migration.verbose = false
        IndexRequests.migrate(:up)
        p Request.hourly.map(&:p95)
        puts connection.select_values("EXPLAIN ANALYZE #{Request.hourly.to_sql}")
    """
    assert_tool_was_served(db, run_active_record(db, program + steps))


def test_sqlalchemy_example(db):
    names = {}
    exec(*examples(FRAMEWORKS, "python", "SQLAlchemy"), names)
    engine = sa.create_engine("postgresql+psycopg://", creator=db.connect, poolclass=sa.NullPool)
    names["metadata"].create_all(engine)
    db.run(FILL_REQUESTS)
    with engine.connect() as connection:
        answer = [p95 for _, p95 in connection.execute(names["hourly"])]
        compiled = names["hourly"].compile(engine)
        plan = connection.exec_driver_sql(f"EXPLAIN ANALYZE {compiled}", compiled.params).all()
    assert_tool_was_served(db, f"{answer}\n{plan}")


def test_grafana_example(db):
    db.run(f"{CREATE_REQUESTS}; {FILL_REQUESTS}")
    db.run("CREATE INDEX ON requests USING approx_range (ts, latency range_select_ops)")
    (panel,) = examples(FRAMEWORKS, "text")
    for macro, expansion in {
        "$__timeGroupAlias(ts, $__interval)": 'floor(extract(epoch from ts)/3600)*3600 AS "time"',
        "$__timeFilter(ts)": "ts BETWEEN '2024-01-01T00:00:00Z' AND '2024-01-02T00:00:00Z'",
    }.items():
        panel = panel.replace(macro, expansion)
    with db.connect() as connection:
        assert is_served(connection, panel)
        assert [p95 for _, p95 in connection.execute(panel)] == HOURLY_P95S
