"""The server that episodes run on, each in a database of its own."""

from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
from database import Database, wait_until

SETTINGS = {
    "search_path": "public, kit, extensions",
    "allow_in_place_tablespaces": "on",
    "autovacuum": "off",
    "jit": "off",
    "log_min_error_statement": "panic",
}


class Server:
    def __init__(self, postgres):
        self.postgres, self.cluster = postgres, postgres.cluster
        self.version = int(postgres.value("SHOW server_version_num")) // 10000
        self.collations = ['"C"', '"default"'] + 2 * ['"en-x-icu"'] * postgres.has_icu()
        self.copy_file = self.cluster.directory / "rows.copy"
        self.log_position = 0
        postgres.run("CREATE TABLESPACE spare LOCATION ''")
        postgres.run("CREATE ROLE keeper; CREATE ROLE reader; GRANT ALL ON TABLESPACE spare TO PUBLIC")
        postgres.run("CREATE DATABASE kit")
        Database(self.cluster, "kit").run(Path(__file__).with_name("kit.sql").read_text())

    @contextmanager
    def database(self):
        self.postgres.run("CREATE DATABASE episode TEMPLATE kit")
        database = Database(self.cluster, "episode")
        try:
            yield database
        finally:
            wait_until(lambda: self._drop(database), "the episode's database is dropped")

    def new_log_text(self):
        with self.cluster.log.open("rb") as log:
            log.seek(self.log_position)
            text = log.read()
        self.log_position += len(text)
        return text.decode(errors="replace")

    def _drop(self, database):
        # Fails while the server recovers from a crash.
        with suppress(psycopg.OperationalError):
            for name in self.postgres.value("SELECT ARRAY(SELECT gid FROM pg_prepared_xacts)"):
                database.run(f"ROLLBACK PREPARED '{name}'")
            self.postgres.run(f"DROP DATABASE IF EXISTS {database.name} WITH (FORCE)")
            return True
