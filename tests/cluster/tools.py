"""Runs other programs, such as Django and ActiveRecord, on a test's database."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

DJANGO_PROJECT = Path(__file__).parent / "data" / "django"
CONNECT = """
    require "active_record"
    require "active_record/fixtures"
    ActiveRecord::Base.establish_connection(adapter: "postgresql", database: ENV.fetch("PGDATABASE"))
    connection = ActiveRecord::Base.connection
"""


def run_tool(db, *command, stdin="", **variables):
    environment = db.cluster.environment() | {"PGDATABASE": db.name} | variables
    result = subprocess.run(command, env=environment, input=stdin, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@cache
def has_active_record():
    libraries = ["ruby", "-r", "active_record", "-r", "pg", "-e", ""]
    return shutil.which("ruby") and subprocess.run(libraries, capture_output=True).returncode == 0


def run_active_record(db, program):
    """Runs Ruby that has a `connection` to the database."""
    if not has_active_record():
        pytest.skip("needs Ruby with ActiveRecord and pg: install ruby-activerecord and ruby-pg")
    return run_tool(db, "ruby", stdin=CONNECT + program)
