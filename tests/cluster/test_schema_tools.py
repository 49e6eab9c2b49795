"""Alembic, Django and ActiveRecord, each on a database that has a range index."""

import json
import re
import sys
from contextlib import contextmanager
from dataclasses import replace

import sqlalchemy as sa
from alembic.autogenerate import compare_metadata, produce_migrations, render_python_code
from alembic.migration import MigrationContext
from alembic.operations import Operations
from oracle import (
    READINGS,
    assert_follows_writes,
    assert_matches_table,
    create_readings,
    indexed_readings,
    readings,
)
from tools import DJANGO_PROJECT, run_active_record, run_tool

BEYOND_INTEGER = 5_000_000_000


def indexed_count(db):
    return db.value(f"SELECT range_count('{READINGS.name}', NULL, NULL)")


def definitions(db):
    return db.value("SELECT ARRAY(SELECT definition FROM range_indexes WHERE valid ORDER BY index_name)")


def assert_takes_wide_values(db):
    db.run(f"INSERT INTO readings (id, v) VALUES (0, {BEYOND_INTEGER})")
    assert db.value(f"SELECT approx_range_median('{READINGS.name}', 0, 0, NULL::bigint)") == BEYOND_INTEGER
    assert_matches_table(db, replace(READINGS, value_type="bigint"))


# Alembic


@contextmanager
def alembic_context(db, **options):
    engine = sa.create_engine("postgresql+psycopg://", creator=db.connect, poolclass=sa.NullPool)
    with engine.begin() as connection:
        connection.connection.driver_connection.autocommit = False
        yield MigrationContext.configure(connection, opts=options)


def proposed_changes(db, **options):
    models = sa.MetaData()
    sa.Table("readings", models, sa.Column("id", sa.Integer, nullable=False), sa.Column("v", sa.Integer))
    with alembic_context(db, **options) as context:
        return compare_metadata(context, models)


def test_alembic_proposes_nothing_for_a_database_that_matches_its_models(db):
    db.run(indexed_readings(500))
    assert proposed_changes(db) == []


def test_alembic_in_all_schemas_proposes_nothing_with_a_filter(db):
    db.run(f"{indexed_readings(500)}; CREATE SCHEMA other; CREATE TABLE other.stray ()")
    changes = proposed_changes(
        db,
        include_schemas=True,
        include_name=lambda name, type_, parents: (type_, name) != ("schema", "approx_range_storage"),
    )
    assert [(action, subject.name) for action, subject in changes] == [("remove_table", "stray")]


def test_alembic_widens_indexed_columns(db):
    db.run(indexed_readings(500))
    with alembic_context(db) as context:
        for column in ("id", "v"):
            Operations(context).alter_column("readings", column, type_=sa.BigInteger)
    assert_takes_wide_values(db)


def test_alembic_makes_the_indexes_of_its_models_and_then_proposes_nothing(db):
    models = sa.MetaData()
    table = sa.Table(
        "readings", models, sa.Column("id", sa.Integer, nullable=False), sa.Column("v", sa.Integer)
    )
    sa.Index(
        "readings_median",
        table.c.id,
        table.c.v,
        postgresql_using="approx_range",
        postgresql_ops={"v": "range_select_ops"},
        postgresql_with={"alpha": 0.01},
    )
    sa.Index(
        "readings_by_tens",
        table.c.id,
        sa.func.abs(table.c.v).label("size"),
        postgresql_using="approx_range",
        postgresql_include=["v"],
        postgresql_where=table.c.v > 0,
    )

    def run(context, operations):
        script = f"def migrate():\n    {render_python_code(operations, migration_context=context)}\nmigrate()"
        exec(script, {"op": Operations(context), "sa": sa})

    db.run(create_readings(500))
    with alembic_context(db) as context:
        migration = produce_migrations(context, models)
        run(context, migration.upgrade_ops)
    assert definitions(db) == [
        "CREATE INDEX readings_by_tens ON public.readings USING approx_range (id, abs(v)) INCLUDE (v)"
        " WHERE (v > 0)",
        "CREATE INDEX readings_median ON public.readings USING approx_range (id, v range_select_ops)"
        " WITH (alpha='0.01')",
    ]
    assert db.value("SELECT bool_and(verify_range_index(index_name)) FROM range_indexes")
    with alembic_context(db) as context:
        assert compare_metadata(context, models) == []
        run(context, migration.downgrade_ops)
    assert definitions(db) == []


# Django


def django(db, *arguments, stdin=""):
    project = {"PYTHONPATH": str(DJANGO_PROJECT), "PYTHONDONTWRITEBYTECODE": "1"}
    return run_tool(
        db, sys.executable, "-m", "django", *arguments, "--settings=settings", stdin=stdin, **project
    )


def test_django_inspects_only_the_tables_of_the_user(db):
    db.run(indexed_readings(500))
    assert re.findall(r"db_table = '(.*)'", django(db, "inspectdb")) == ["readings"]


def test_django_migrates_an_indexed_table(new_database):
    db = new_database()
    django(db, "migrate", "meters", "0001")
    db.run(readings(1, 500))
    django(db, "migrate")
    assert_takes_wide_values(db)


def test_django_flushes_and_loads_data(new_database):
    db = new_database()
    django(db, "migrate", "meters", "0002")
    db.run(readings(1, 500))
    django(db, "flush", "--no-input")
    assert indexed_count(db) == 0

    fixture = [{"model": "meters.reading", "pk": key, "fields": {"v": key % 7}} for key in range(100)]
    django(db, "loaddata", "--format=json", "-", stdin=json.dumps(fixture))
    assert indexed_count(db) == 100
    assert_matches_table(db)


# One process, since Django is slow to start. Each step prints a line.
DJANGO_ROUND_TRIP = """
import json
from django.core.management import call_command
from django.db import connection

def show_indexes():
    with connection.cursor() as cursor:
        print(json.dumps(connection.introspection.get_constraints(cursor, "readings")))

call_command("makemigrations", "dashboard", verbosity=0)
call_command("migrate", verbosity=0)
call_command("makemigrations", "--check", verbosity=0)
show_indexes()
call_command("migrate", "dashboard", "zero", verbosity=0)
show_indexes()
call_command("migrate", verbosity=0)
"""


def test_django_makes_the_indexes_of_its_models_forwards_and_backwards(db, tmp_path):
    (tmp_path / "made_migrations").mkdir()
    (tmp_path / "made_migrations" / "__init__.py").touch()
    shell = ["shell", "--verbosity=0", "--settings=dashboard_settings", "--command", DJANGO_ROUND_TRIP]
    paths = {"PYTHONPATH": f"{DJANGO_PROJECT}:{tmp_path}", "PYTHONDONTWRITEBYTECODE": "1"}
    output = run_tool(db, sys.executable, "-m", "django", *shell, **paths)
    forwards, backwards = map(json.loads, output.splitlines())

    assert {
        name: (index["type"], index["columns"]) for name, index in forwards.items() if index["index"]
    } == {
        READINGS.name: ("approx_range", ["id", "v", "v"]),
        "readings_by_tens": ("approx_range", ["id", None, "v"]),
    }
    assert backwards == {}
    db.run(readings(1, 500))
    assert_matches_table(db)
    assert db.value("SELECT verify_range_index('readings_by_tens')")


# ActiveRecord


def test_active_record_loads_the_schema_that_it_dumped(db, new_database):
    db.run(indexed_readings(500))
    schema = run_active_record(db, "ActiveRecord::SchemaDumper.dump")
    copy = new_database()
    run_active_record(copy, schema)
    assert re.findall(r'create_table "(.*?)"', schema) == ["readings"]

    # schema.rb holds no triggers, and so no index of create_range_index.
    copy.run(f"{readings(1, 500)}; {READINGS.create()}")
    assert_follows_writes(copy)


def test_active_record_dumps_and_loads_the_indexes_of_create_index(db, new_database):
    """It keeps one class for each column, unless the index has an expression: then it keeps the text."""
    db.run(f"""
        {create_readings(500)};
        CREATE INDEX {READINGS.name} ON readings
            USING approx_range ((id + 0), v range_select_ops, v range_mode_ops);
        CREATE INDEX readings_by_tens ON readings
            USING approx_range (id, (v / 10) range_group_ops) WHERE v > 0
    """)
    add_index = """connection.add_index :readings, %i[id v], name: "readings_median", using: :approx_range,
                                        opclass: { v: :range_select_ops }, algorithm: :concurrently"""
    schema = run_active_record(db, f"{add_index}; ActiveRecord::SchemaDumper.dump")
    copy = new_database()
    run_active_record(copy, schema)
    assert len(definitions(db)) == 3
    assert definitions(copy) == definitions(db)
    copy.run(readings(1, 500))
    assert_follows_writes(copy)


def test_extension_is_created_after_its_storage_schema(new_database):
    """That is the order of schema.rb from Rails 7.1 on."""
    db = new_database()
    db.run('CREATE SCHEMA "approx_range_storage"')
    db.run('CREATE EXTENSION IF NOT EXISTS "approx_range"')
    db.run(indexed_readings(500))
    assert_follows_writes(db)
    schemas = """SELECT array_agg(DISTINCT relnamespace::regnamespace::text) FROM pg_class
                 WHERE relkind IN ('r', 'm') AND oid IN (SELECT objid FROM pg_depend WHERE deptype = 'e')"""
    assert db.value(schemas) == ["approx_range_storage"]


def test_active_record_loads_fixtures(db, tmp_path):
    db.run(indexed_readings(500))
    rows = {f"reading_{key}": {"id": key, "v": key % 7} for key in range(100)}
    (tmp_path / "readings.yml").write_text(json.dumps(rows))
    run_active_record(db, f'ActiveRecord::FixtureSet.create_fixtures("{tmp_path}", ["readings"])')
    assert indexed_count(db) == 100
    assert_follows_writes(db)


def test_active_record_truncates_all_tables(db):
    db.run(indexed_readings(500))
    run_active_record(db, "connection.truncate_tables(*connection.tables)")
    assert indexed_count(db) == 0
    db.run(readings(1, 500))
    assert_follows_writes(db)


def test_active_record_changes_indexed_columns(db):
    db.run(indexed_readings(500))
    run_active_record(db, "%i[id v].each { |column| connection.change_column(:readings, column, :bigint) }")
    assert_takes_wide_values(db)
