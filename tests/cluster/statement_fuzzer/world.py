"""Each session's view of the catalog, read with as little effect on that session as can be."""

from .catalog import INDEXES, RELATIONS, TEMPORARY_SIZES, Catalog
from .client import BLOCKED
from .finding import Finding
from .session import Session
from .twin import NOTHING


class World:
    def __init__(self, database, episode):
        self.script = episode.script
        self.observer = Session("-", database, episode)
        self.observer.connection.prepare_threshold = 0
        self.catalogs = {}
        self.current = set()

    def changed(self):
        self.current.clear()

    def reader_for(self, session):
        """A look of its own would give the session a snapshot and fresh caches, so it is avoided."""
        return session if session.has_uncommitted_ddl or session.has_temporary_tables else self.observer

    def may_be_outdated(self, session):
        """A session's own look at the catalog uses its snapshot, which may be old."""
        return self.reader_for(session) is session and not session.is_idle

    def last_seen(self, session):
        return self.catalogs.get(self.reader_for(session)) or self.catalogs[self.observer]

    def look(self, session):
        """None while a lock or a failed transaction is in the way."""
        reader = self.reader_for(session)
        if reader not in self.current and not reader.has_failed:
            with self.script.folded(reader.name):
                self._read(reader)
        return self.catalogs[reader] if reader in self.current else None

    def _read(self, reader):
        results = []
        for query, stand_in in ((RELATIONS, NOTHING), (INDEXES, TEMPORARY_SIZES)):
            outcome = reader.run_guarded(query, keep=reader.is_idle, stand_in=stand_in)
            if outcome.state in (BLOCKED, "40001"):
                return
            if outcome.error:
                raise Finding(f"listing the indexes fails with {outcome.message}")
            results.append(outcome.rows)
        self.catalogs[reader] = Catalog(*results)
        self.current.add(reader)
