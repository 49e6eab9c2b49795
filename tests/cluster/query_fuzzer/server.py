"""The server that episodes run on."""

from contextlib import suppress
from pathlib import Path

import psycopg
from conftest import is_fault
from database import Database, wait_until

from scripts.cluster import CHECKOUT

from .dimensions import TABLE_NAMES
from .shapes import pick

KIT = Path(__file__).resolve().with_name("kit.sql")
SETTINGS = {"autovacuum": "off", "log_min_error_statement": "panic"}
TIMESCALE_SETTINGS = {"shared_preload_libraries": "timescaledb", "timescaledb.telemetry_level": "off"}
ENCODINGS = [(4, "UTF8"), (1, "LATIN1")]
# As in a cluster that has been busy for years: past the greatest signed integer.
LATE_OID = 3_000_000_000
EPISODES_BETWEEN_VACUUMS = 25


class Server:
    def __init__(self, postgres, *, has_timescale):
        self.cluster, self.has_timescale = postgres.cluster, has_timescale
        self.version = int(postgres.value("SHOW server_version_num")) // 10000
        self.has_icu = postgres.has_icu()
        self.extensions = ["approx_range"] + ["timescaledb"] * has_timescale
        self.log_position = self.episodes = 0
        for _, encoding in ENCODINGS:
            postgres.run(self._create_database(encoding))
            with self._database(encoding).connect() as connection:
                connection.execute("SET client_encoding = UTF8")
                for name in self.extensions:
                    connection.execute(f"CREATE EXTENSION {name}")
                connection.execute(KIT.read_text(encoding="utf-8"))

    def _database(self, encoding):
        return Database(self.cluster, encoding.lower())

    def _create_database(self, encoding):
        return f"CREATE DATABASE {encoding.lower()} TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C'"

    def clean_database(self, rng):
        database = self._database(pick(rng, ENCODINGS))
        self.episodes += 1

        def drop_table():
            # Fails while the server recovers from a crash.
            with suppress(psycopg.OperationalError):
                database.run(f"DROP TABLE IF EXISTS t, {', '.join(TABLE_NAMES)} CASCADE")
                return True

        wait_until(drop_table, "the last episode's tables are dropped")
        if self.episodes % EPISODES_BETWEEN_VACUUMS == 0:
            database.run("VACUUM")
        return database

    def preamble(self, database):
        """What a script needs first, in psql at the top of the checkout."""
        needs = "TimescaleDB preloaded" if self.has_timescale else f"had pg_resetwal -o {LATE_OID}"
        return [
            f"-- The server has {needs}.",
            f"{self._create_database(database.name.upper())};",
            rf"\connect {database.name}",
            r"\encoding UTF8",
            *(f"CREATE EXTENSION {name};" for name in self.extensions),
            rf"\include {KIT.relative_to(CHECKOUT)}",
        ]

    def new_faults(self):
        with self.cluster.log.open("rb") as log:
            log.seek(self.log_position)
            text = log.read()
        self.log_position += len(text)
        return list(filter(is_fault, text.decode(errors="replace").splitlines()))
