"""What must hold when an episode is over: a dump has its indexes, and dropping them leaves nothing."""

from database import Database

from .catalog import RELATION
from .finding import Finding

LASTING_INDEXES = """
    SELECT index_name, regexp_replace(definition, ' WHERE .*', '') FROM range_indexes, pg_class
    WHERE valid AND oid = table_name AND relpersistence <> 't'
"""
# A session that ends leaves the rows of its temporary tables' indexes for the next to erase.
SWEEP = """CREATE TEMPORARY TABLE sweeper (k int, v int); CREATE INDEX ON sweeper USING approx_range (k, v);
           SELECT create_range_index('sweeper', 'k', 'v'); DROP TABLE sweeper"""
LEFTOVERS = """
    SELECT 'the trigger ' || tgname FROM pg_trigger, pg_proc WHERE pg_proc.oid = tgfoid
       AND proname = 'range_index_record'
    UNION SELECT 'a dependency of a trigger' FROM pg_depend WHERE classid = 'pg_trigger'::regclass
      AND objid NOT IN (SELECT oid FROM pg_trigger)
""" + "".join(
    f" UNION SELECT 'rows in {name}' FROM approx_range_storage.range_index_{name}"
    for name in ("catalog", "nodes", "log", "unlogged_nodes", "unlogged_log")
)
# SQL cannot otherwise read the logged storage.
OPEN_STORAGE = "UPDATE pg_class SET relispopulated = true WHERE relkind = 'm'"


def require_same_after_restore(server, source, jobs):
    """PostgreSQL cannot restore all that steps can make, so only the outcome for indexes counts."""
    archive = server.cluster.directory / "episode.dump"
    server.cluster.run("pg_dump", "-d", source.name, "--format=custom", "--no-sync", "-f", archive)
    server.postgres.run("CREATE DATABASE restored TEMPLATE template0")
    try:
        restore = server.cluster.run("pg_restore", "-d", "restored", f"--jobs={jobs}", archive, check=False)
        with source.connect() as original, Database(server.cluster, "restored").connect() as copy:
            indexes = set(original.execute(LASTING_INDEXES))
            if lost := indexes - set(copy.execute(LASTING_INDEXES)):
                raise Finding("a dump loses an index", f"{lost}\n{restore.stderr}")
            for name, _ in indexes:
                if copy.execute("SELECT verify_range_index(%s)", [name]).fetchone() != (True,):
                    raise Finding("a restored index fails verify_range_index", name)
    finally:
        server.postgres.run("DROP DATABASE restored WITH (FORCE)")


def drop_indexes(session, catalog):
    for index in catalog.indexes:
        is_relation = index.kind == RELATION
        drop = f"DROP INDEX {index.name}" if is_relation else f"SELECT drop_range_index('{index.name}')"
        if (outcome := session.run(drop)).error:
            raise Finding(f"an index cannot be dropped: {outcome.message}")


def require_no_leftovers(database):
    with database.connect() as connection, connection.transaction(force_rollback=True):
        connection.execute(OPEN_STORAGE)
        if leftovers := sorted(name for (name,) in connection.execute(LEFTOVERS)):
            raise Finding(f"dropped indexes leave {leftovers[0]}", str(leftovers))
