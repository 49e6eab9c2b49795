"""A database of each release lives through new files, and then through ALTER EXTENSION UPDATE.

An "old session" is one that loaded the released library before the files were replaced.
"""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest
import sample
from database import Database, wait_until
from expect import PREFER_INDEX, assert_served, value
from oracle import READINGS, Index, assert_answers, assert_follows_writes, assert_matches_table, readings
from sample import VISITS

from scripts.cluster import CHECKOUT

RELEASED_COMMITS = {"0.1.0": "aed4b76", "0.2.0": "eccfa3a"}
CURRENT_PG_CONFIG = os.environ.get("PG_CONFIG", "pg_config")

UPDATE = "ALTER EXTENSION approx_range UPDATE"
VERSION = "SELECT extversion FROM pg_extension WHERE extname = 'approx_range'"
OTHER_SCHEMA = '"Range Tools"'

SCRATCH = Index("scratch")
INDEXES = (*sample.INDEXES, SCRATCH)

UNLOGGED_TABLE = f"""
    CREATE UNLOGGED TABLE scratch AS TABLE readings;
    {SCRATCH.create()};
    UPDATE scratch SET v = 600 WHERE id % 9 = 0
"""

GRANTS = """
    REVOKE EXECUTE ON FUNCTION create_range_index, range_count FROM PUBLIC;
    GRANT EXECUTE ON FUNCTION create_range_index TO builder WITH GRANT OPTION;
    GRANT EXECUTE ON FUNCTION range_count TO builder, analyst;
    REVOKE SELECT ON range_indexes FROM PUBLIC;
    GRANT SELECT ON range_indexes TO builder;
    GRANT SELECT (index_name, valid) ON range_indexes TO watcher;
    GRANT ALL ON ALL TABLES IN SCHEMA public, {schema} TO analyst
"""

DEPENDENTS = f"""
    CREATE VIEW monitored AS SELECT * FROM range_indexes;
    CREATE VIEW panel AS
    SELECT range_count('{READINGS.name}', 1, 50) AS count,
           approx_range_mode('{READINGS.name}', 1, 50) AS mode,
           approx_range_mode_frequency('{READINGS.name}', 1, 50) AS frequency,
           approx_range_median('{READINGS.name}', 1, 50) AS median,
           approx_range_select('{READINGS.name}', 1, 50, 3) AS third,
           approx_range_percentile('{READINGS.name}', 1, 50, 0.9) AS p90,
           approx_range_percentile('{READINGS.name}', 1, 50, ARRAY[0.1, 0.9]) AS deciles,
           (SELECT approx_range_median(median, 1, 1500) FROM encoded) AS position;
    CREATE VIEW indexing AS SELECT create_range_index('readings', 'v', 'id', index_name => 'by_view');
    CREATE FUNCTION valid_indexes() RETURNS bigint RETURN (SELECT count(*) FROM range_indexes WHERE valid);
    CREATE FUNCTION median_up_to(hi integer) RETURNS float8
        RETURN approx_range_median('{READINGS.name}', 1, hi);
    CREATE FUNCTION index_as(name text) RETURNS text
        BEGIN ATOMIC SELECT create_range_index('readings', 'v', 'id', '{{select}}', index_name => name); END
"""


def has_commit(commit):
    command = ["git", "-C", CHECKOUT, "cat-file", "-e", f"{commit}^{{commit}}"]
    return shutil.which("git") and subprocess.run(command, capture_output=True).returncode == 0


def file_directories(pg_config):
    output = subprocess.check_output([pg_config, "--pkglibdir", "--sharedir"], text=True)
    libraries, shared = map(Path, output.splitlines())
    return libraries, shared / "extension"


def install_current_files(pg_config):
    """Replaces files as `make install` does, so that a process keeps the library that it has loaded."""
    for source, target in zip(file_directories(CURRENT_PG_CONFIG), file_directories(pg_config), strict=True):
        for file in source.glob("approx_range*"):
            (target / file.name).unlink(missing_ok=True)
            shutil.copy(file, target)


@pytest.fixture(scope="module")
def server_root():
    with tempfile.TemporaryDirectory(prefix="approx_range-release-") as root:
        yield root


class Site:
    """A server with the released files, and a database that holds all that an update could lose."""

    def __init__(self, pg_config, db, schema, release):
        self._pg_config = pg_config
        self._schema = schema
        self._sessions = contextlib.ExitStack()
        self.db = db
        self.release = release
        db.run("CREATE ROLE builder; CREATE ROLE analyst; CREATE ROLE watcher; CREATE ROLE stranger")
        sample.load(db)
        db.run(UNLOGGED_TABLE)
        if schema != "public":
            self._create_schema(db)
            db.run(f"ALTER EXTENSION approx_range SET SCHEMA {schema}")
        db.run(GRANTS.format(schema=schema))
        db.run(DEPENDENTS)
        assert db.value(VERSION) == release

    def close(self):
        self._sessions.close()

    def session(self):
        return self._sessions.enter_context(contextlib.closing(self.db.connect()))

    def warm_session(self):
        """A session that has read and written every index, and so has filled its caches."""
        connection = self.session()
        for index in INDEXES:
            connection.execute(duplicate_rows(index))
            assert_answers(connection, index)
        return connection

    def cold_session(self):
        """A session that has loaded the library, and no more."""
        connection = self.session()
        connection.execute("LOAD '$libdir/approx_range'")
        return connection

    def replace_files(self):
        install_current_files(self._pg_config)

    def fresh_install(self):
        fresh = self._new_database("fresh")
        if self._schema != "public":
            self._create_schema(fresh)
        fresh.run(f"CREATE EXTENSION approx_range SCHEMA {self._schema}")
        fresh.run(GRANTS.format(schema=self._schema))
        return fresh

    def restored_dump(self):
        restored, cluster = self._new_database("restored"), self.db.cluster
        archive = cluster.directory / "updated.dump"
        cluster.run("pg_dump", "-d", self.db.name, "--format=custom", "-f", archive)
        cluster.run("pg_restore", "-d", restored.name, "--exit-on-error", archive)
        return restored

    def _new_database(self, name):
        self.db.run(f"CREATE DATABASE {name}")
        return Database(self.db.cluster, name)

    def _create_schema(self, db):
        db.run(f"CREATE SCHEMA {self._schema}; GRANT USAGE ON SCHEMA {self._schema} TO PUBLIC")


def stage_release(release, root):
    """Returns the pg_config of a server that has it."""
    commit = RELEASED_COMMITS[release]
    if not has_commit(commit):
        pytest.skip(f"git cannot find commit {commit}, the release of {release}, in this checkout")
    return subprocess.check_output([CHECKOUT / "scripts/stage-release", commit, root], text=True).strip()


@pytest.fixture(params=RELEASED_COMMITS)
def release(request):
    return request.param


@pytest.fixture
def site(request, release, server_root, new_cluster, private_db):
    schema = getattr(request, "param", "public")
    pg_config = stage_release(release, server_root)
    settings = {"approx_range.compact_threshold": 0, "search_path": f"public, {OTHER_SCHEMA}"}
    db = private_db(settings, new_cluster(pg_config))
    # The sample creates it.
    db.run("DROP EXTENSION approx_range")
    with contextlib.closing(Site(pg_config, db, schema, release)) as made:
        yield made


in_each_schema = pytest.mark.parametrize(
    "site", ["public", OTHER_SCHEMA], ids=["public", "another schema"], indirect=True
)


def duplicate_rows(index):
    return f"INSERT INTO {index.table} SELECT * FROM {index.table} ORDER BY {index.key} DESC LIMIT 30"


def has_old_library(connection):
    maps = connection.execute("SELECT pg_read_file('/proc/self/maps')").fetchone()[0]
    return "approx_range.so (deleted)" in maps


def rows_of(db, query):
    with db.connect() as connection:
        return connection.execute(query).fetchall()


def stored_state(db):
    """The indexes as the released view shows them, and the answers of the dependent objects."""
    return (
        rows_of(
            db,
            """SELECT index_name, table_name::text, order_column, value_column, group_column, statistics,
                      epsilon, alpha, rows, valid
               FROM monitored ORDER BY 1""",
        ),
        rows_of(db, "SELECT *, valid_indexes(), median_up_to(50) FROM panel"),
    )


def extension_objects(db):
    with db.connect() as connection:
        connection.execute("SET search_path = ''")
        return {fact for (fact,) in connection.execute((sample.DATA / "extension_objects.sql").read_text())}


def assert_same_objects(db, fresh):
    found, expected = extension_objects(db), extension_objects(fresh)
    assert "extension approx_range: " in "".join(expected)
    differences = [f"extra: {fact}" for fact in sorted(found - expected)]
    differences += [f"missing: {fact}" for fact in sorted(expected - found)]
    assert not differences, "\n".join(differences)


def assert_whole(db):
    sample.assert_encodings_answer(db)
    for index in INDEXES:
        assert_follows_writes(db, index)


def assert_grants_hold(db):
    def roles_that_may(statement):
        allowed = set()
        with db.connect() as connection:
            for role in ("builder", "analyst", "watcher", "stranger"):
                refusable = contextlib.suppress(psycopg.errors.InsufficientPrivilege)
                with refusable, connection.transaction(force_rollback=True):
                    connection.execute(f"""
                        CREATE TABLE own AS SELECT 1 AS id, 1 AS v;
                        SELECT create_range_index('own', 'id', 'v', index_name => 'own_index');
                        ALTER TABLE own OWNER TO {role};
                        GRANT CREATE ON SCHEMA public TO {role};
                        SET LOCAL ROLE {role};
                        {statement}
                    """)
                    allowed.add(role)
        return allowed

    assert roles_that_may(Index("own").create()) == {"builder"}
    assert roles_that_may("SELECT range_count('own_index', 1, 1)") == {"builder", "analyst"}
    assert roles_that_may("SELECT * FROM range_indexes") == {"builder", "analyst"}
    assert roles_that_may("SELECT index_name, valid FROM range_indexes") == {"builder", "analyst", "watcher"}


def assert_dependents_build_indexes(db):
    assert db.value("TABLE indexing") == "by_view"
    assert db.value("SELECT index_as('by_function')") == "by_function"
    assert db.value("SELECT verify_range_index('by_view') AND verify_range_index('by_function')")


def assert_ddl_works(db, connection, name):
    """Changes definitions through the connection, and checks the outcome there and in new sessions."""
    created = Index(name)
    changes = [
        (created, f"CREATE TABLE {name} AS TABLE readings; {created.create()}"),
        (READINGS, READINGS.call("rebuild")),
        (SCRATCH, "TRUNCATE scratch; INSERT INTO scratch TABLE readings"),
        (READINGS, f"TRUNCATE readings; {readings(1, 2000)}"),
        (VISITS, "TRUNCATE visits_early; INSERT INTO visits VALUES (1, 1)"),
        (VISITS, "ALTER TABLE visits DETACH PARTITION visits_late"),
        (VISITS, f"CREATE TABLE {name}_visits PARTITION OF visits FOR VALUES FROM (200) TO (1000)"),
        (VISITS, "INSERT INTO visits SELECT i, i % 13 FROM generate_series(200, 999) AS i"),
        (VISITS, f"DROP TABLE {name}_visits"),
        (VISITS, "ALTER TABLE visits ATTACH PARTITION visits_late FOR VALUES FROM (200) TO (MAXVALUE)"),
    ]
    for index, change in changes:
        connection.execute(change)
        assert_answers(connection, index)
        assert_matches_table(db, index)


@in_each_schema
def test_before_the_update(site):
    db, old = site.db, site.warm_session()
    before = stored_state(db)
    site.replace_files()
    assert stored_state(db) == before
    new = site.warm_session()
    assert (has_old_library(old), has_old_library(new)) == (True, False)

    for index in INDEXES:
        for compactor, other in [(new, old), (old, new)]:
            for writer in (old, new):
                writer.execute(duplicate_rows(index))
                writer.execute(f"""DELETE FROM {index.table}
                                   WHERE {index.key} IN (SELECT {index.key} FROM {index.table} LIMIT 20)""")
            assert_answers(compactor, index)
            compactor.execute(index.call("compact"))
            assert_answers(other, index)
            assert other.execute(index.call("verify")).fetchone() == (True,)

    for name, changer, other in [("by_new", new, old), ("by_old", old, new)]:
        assert_ddl_works(db, changer, name)
        for index in (Index(name), READINGS, SCRATCH, VISITS):
            other.execute(duplicate_rows(index))
            assert_answers(other, index)

    # The worker that an old session starts runs the new library.
    old.execute("SET approx_range.compact_threshold = 100")
    old.execute(readings(20_001, 21_000))
    db.wait_for(
        f"SELECT true FROM range_indexes WHERE index_name = '{READINGS.name}' AND pending_changes = 0"
    )

    assert_whole(db)
    assert_grants_hold(db)
    assert db.value(VERSION) == site.release


@in_each_schema
def test_after_the_update(site):
    db = site.db
    site.replace_files()
    survivor = site.warm_session()
    before = stored_state(db)
    assert db.pending_changes() > 0
    db.run(UPDATE)
    assert db.value(VERSION) != site.release

    fresh = site.fresh_install()
    assert_same_objects(db, fresh)
    restored = site.restored_dump()
    assert_same_objects(restored, fresh)

    for each in (db, restored):
        assert stored_state(each) == before
        assert_grants_hold(each)
    for index in INDEXES:
        survivor.execute(duplicate_rows(index))
        assert_answers(survivor, index)
    for each in (db, restored):
        assert_whole(each)
        assert_dependents_build_indexes(each)
    assert_ddl_works(db, survivor, "later")


def test_planner_uses_an_index_of_0_2_0_with_all_that_may_be_pending(server_root, new_cluster, private_db):
    pg_config = stage_release("0.2.0", server_root)
    # With no worker, that release makes a run in the commit itself.
    db = private_db({"approx_range.compact_threshold": 0, "max_worker_processes": 0}, new_cluster(pg_config))
    db.run("""CREATE TABLE t (k int, g int, v int) PARTITION BY RANGE (k);
              CREATE TABLE early PARTITION OF t FOR VALUES FROM (0) TO (20000);
              CREATE TABLE late PARTITION OF t FOR VALUES FROM (20000) TO (90000);
              INSERT INTO t SELECT i, i % 5, i * 31 % 1009 FROM generate_series(1, 80000) i;
              SELECT create_range_index('t', 'k', 'v', group_column => 'g', index_name => 'i')""")
    db.run("SET approx_range.compact_threshold = 10; UPDATE t SET v = v + 7 WHERE k % 401 = 0")
    with db.connect() as connection, connection.transaction(force_rollback=True):
        sizes = "SELECT pending_changes, bytes FROM range_indexes"
        with_runs = connection.execute(sizes).fetchone()
        connection.execute("SELECT compact_range_index('i')")
        assert with_runs[0] == 0
        assert connection.execute(sizes).fetchone() != with_runs, "there was no run to fold"
    db.run("DELETE FROM t WHERE k % 97 = 0")
    db.run("TRUNCATE early")
    stored = "SELECT (bytes, pg_table_size('approx_range_storage.range_index_nodes')) FROM range_indexes"
    before = db.value(stored), db.pending_changes()
    assert before[1] > 0

    install_current_files(pg_config)
    for step in ("SELECT", UPDATE):
        with db.connect() as connection:
            connection.execute(f"{step}; {PREFER_INDEX}")
            assert_served(connection, "SELECT count(*), approx_range_median(v, 0) FROM t GROUP BY g, k / 900")
            assert value(connection, "SELECT verify_range_index('i')")
        assert (db.value(stored), db.pending_changes()) == before
    assert db.value(VERSION) != "0.2.0"


def test_aggregates_of_0_2_0_gain_moving_frames_under_their_views(server_root, new_cluster, private_db):
    pg_config = stage_release("0.2.0", server_root)
    db = private_db({}, new_cluster(pg_config))
    median = "approx_range_median(anyelement)"
    db.run(f"""CREATE VIEW rolling AS
               SELECT approx_range_median(v) OVER (ROWS 2 PRECEDING) FROM generate_series(1, 5) v;
               REVOKE EXECUTE ON FUNCTION {median} FROM PUBLIC""")
    grants = f"SELECT proacl::text FROM pg_proc WHERE oid = '{median}'::regprocedure"
    before = db.value(grants)
    install_current_files(pg_config)
    for step in ("SELECT", UPDATE):
        db.run(step)
        assert (db.value("SELECT ARRAY(TABLE rolling)"), db.value(grants)) == ([1, 1, 2, 3, 4], before)
    assert db.value(f"SELECT aggminvtransfn <> 0 FROM pg_aggregate WHERE aggfnoid = '{median}'::regprocedure")


OLD_SESSION_WRITES = [
    *((index, duplicate_rows(index)) for index in (READINGS, SCRATCH, VISITS, sample.ALERTS)),
    (READINGS, "UPDATE readings SET v = v + 1 WHERE id % 20 = 0"),
    (READINGS, "DELETE FROM readings WHERE id IN (SELECT id FROM readings LIMIT 20)"),
    (READINGS, "COPY readings FROM PROGRAM 'echo 5,5' (FORMAT csv)"),
    (READINGS, f"BEGIN; SAVEPOINT inner_write; {readings(1, 20)}; RELEASE inner_write; COMMIT"),
    (SCRATCH, "TRUNCATE scratch; INSERT INTO scratch VALUES (1, 1)"),
    (VISITS, "INSERT INTO visits_late (id, v) VALUES (300, 1)"),
    (VISITS, "TRUNCATE visits_early"),
    (VISITS, "INSERT INTO visits_early VALUES (1, 1)"),
    (VISITS, "ALTER TABLE visits DETACH PARTITION visits_early"),
    (VISITS, "DROP TABLE IF EXISTS visits_early"),
    (
        VISITS,
        """CREATE TABLE visits_early PARTITION OF visits FOR VALUES FROM (MINVALUE) TO (200);
           INSERT INTO visits VALUES (2, 2)""",
    ),
]


def attempt(connection, statements):
    """Runs statements that may be refused. The table and its index must agree either way."""
    try:
        connection.execute(statements)
    except psycopg.Error:
        if not connection.closed:
            connection.rollback()


@in_each_schema
def test_old_session_loses_no_row_after_the_update(site):
    old_sessions = [site.warm_session(), site.cold_session()]
    site.replace_files()
    assert all(map(has_old_library, old_sessions))
    site.db.run(UPDATE)

    for old in old_sessions:
        for index, write in OLD_SESSION_WRITES:
            attempt(old, write)
            assert site.db.value(index.call("verify")), f"the index missed: {write}"
        for index in (READINGS, SCRATCH, VISITS):
            with contextlib.suppress(psycopg.Error):
                assert_answers(old, index)
            assert_matches_table(site.db, index)


@pytest.mark.parametrize(
    ("open_session", "before", "during"),
    [
        pytest.param(Site.warm_session, readings(1, 20), "COMMIT", id="rows not yet in the log"),
        # Taking a new lock makes the session notice what the update has changed.
        pytest.param(Site.warm_session, readings(1, 20), "TABLE encoded; COMMIT", id="a read before the end"),
        pytest.param(Site.cold_session, readings(1, 20), "COMMIT", id="the session's first write"),
        pytest.param(
            Site.warm_session,
            f"{readings(1, 20)}; {readings(21, 40)}",
            f"{readings(41, 60)}; COMMIT",
            id="rows in the log, and more to come",
        ),
        pytest.param(Site.warm_session, "INSERT INTO visits_early VALUES (1, 1)", "COMMIT", id="a partition"),
        pytest.param(Site.warm_session, duplicate_rows(SCRATCH), "COMMIT", id="an unlogged table"),
        pytest.param(Site.warm_session, readings(1, 20), "PREPARE TRANSACTION 'old'", id="prepared"),
        pytest.param(
            Site.warm_session,
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT",
            f"{readings(1, 20)}; COMMIT",
            id="a snapshot from before",
        ),
    ],
)
def test_old_transaction_loses_no_row_across_the_update(site, open_session, before, during):
    db, old = site.db, open_session(site)
    site.replace_files()
    assert has_old_library(old)
    old.execute(f"BEGIN; {before}")

    with db.in_background(UPDATE) as (pid, updating):
        is_blocked = f"SELECT {old.info.backend_pid} = ANY(pg_blocking_pids({pid}))"
        wait_until(lambda: updating.done() or db.value(is_blocked), "the update ends or waits")
        attempt(old, during)
        for (name,) in rows_of(db, "SELECT gid FROM pg_prepared_xacts"):
            db.run(f"COMMIT PREPARED '{name}'")
        updating.result()

    assert db.value(VERSION) != site.release
    for index in (READINGS, SCRATCH, VISITS):
        assert_matches_table(db, index)
