"""The record of an episode, for a person to read."""

from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Line:
    session: str
    statement: str
    notes: list = field(default_factory=list)


class Script:
    def __init__(self):
        self.lines = []

    def append(self, session, statement):
        self.lines.append(Line(session, " ".join(statement.split())))

    def annotate(self, note):
        self.lines[-1].notes.append(note)

    @contextmanager
    def folded(self, session, summary=None):
        """Puts a comment in place of the statements of a check, unless they end in a finding."""
        start = len(self.lines)
        yield
        self.lines[start:] = [Line(session, f"-- {summary}")] if summary else []

    def __str__(self):
        text = []
        for line in self.lines:
            end = "" if line.statement.startswith(("--", "\\")) else ";"
            text.append(f"/* {line.session} */ {line.statement}{end}")
            text.extend(f"        --   {note}" for note in line.notes)
        return "\n".join(text)
