"""The server that episodes run on, each in a database of its own."""

from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
from database import Database, wait_until

SETTINGS = {
    "search_path": "public, kit, extensions",
    "allow_in_place_tablespaces": "on",
    "autovacuum": "off",
    # Workers give way within this time.
    "deadlock_timeout": "50ms",
    "jit": "off",
    "log_min_error_statement": "panic",
}


class Server:
    def __init__(self, postgres):
        self.postgres, self.cluster = postgres, postgres.cluster
        self.version = int(postgres.value("SHOW server_version_num")) // 10000
        self.collations = ['"C"', '"default"'] + 2 * ['"en-x-icu"'] * postgres.has_icu()
        self.copy_file = self.cluster.directory / "rows.copy"
        postgres.run("CREATE TABLESPACE spare LOCATION ''")
        postgres.run("CREATE ROLE keeper; CREATE ROLE reader; GRANT ALL ON TABLESPACE spare TO PUBLIC")
        for name, template in (("kit", "template1"), ("twin", "kit")):
            postgres.run(f"CREATE DATABASE {name} TEMPLATE {template}")
            Database(self.cluster, name).run(Path(__file__).with_name(f"{name}.sql").read_text())

    @contextmanager
    def database(self, template, settings):
        self.postgres.run(f"CREATE DATABASE episode TEMPLATE {template}")
        self.postgres.run("; ".join(f"ALTER DATABASE episode SET {setting}" for setting in settings))
        database = Database(self.cluster, "episode")
        try:
            yield database
        finally:
            wait_until(lambda: self._drop(database), "the episode's database is dropped")

    def _drop(self, database):
        # Fails while the server recovers from a crash.
        with suppress(psycopg.OperationalError):
            for name in self.postgres.value("SELECT ARRAY(SELECT gid FROM pg_prepared_xacts)"):
                database.run(f"ROLLBACK PREPARED '{name}'")
            self.postgres.run(f"DROP DATABASE IF EXISTS {database.name} WITH (FORCE)")
            return True
