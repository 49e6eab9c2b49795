"""Expressions that have a type and known values, and the table's columns, which also make its data."""

from dataclasses import dataclass, field

from .column_types import Type

OUTLIER_EVERY = 97
SAMPLES = 24


def quoted(text):
    return "'" + text.replace("'", "''") + "'"


@dataclass(eq=False)
class Term:
    # Needs no parentheses around it.
    sql: str
    type: Type
    # Literals of usual values, in order.
    samples: list = field(default_factory=list)
    # Whether some row may make it raise an error.
    may_fail: bool = False

    def __str__(self):
        return self.sql

    def literal(self, text):
        return f"{quoted(text)}::{self.type.name}"

    def draw(self, rng):
        if rng.random() < 0.1:
            return rng.choice([*map(self.literal, self.type.outliers), f"NULL::{self.type.name}"])
        return rng.choice(self.samples)


@dataclass(eq=False, kw_only=True)
class Column(Term):
    positions: int
    formula: str
    outliers: list
    null_share: float
    # If it grows with the key, whole subtrees pass a condition on it, or fall in one group.
    follows_key: bool

    def at(self, position):
        return f"({self.formula.replace('{n}', f'({position})')})::{self.type.name}"

    def usual(self, salt):
        """A value for row `i` that is neither NULL nor an outlier."""
        spread = f"chance(i, {salt}) ^ {1 if self.sql[0] in 'kg' else 2}"
        return self.at(f"floor({spread} * {self.positions})::int")

    def one_of(self, texts):
        return f"(ARRAY[{', '.join(map(self.literal, texts))}])[1 + i % {len(texts)}]"

    def data(self, salt):
        """The value in row `i`."""
        cases = []
        # Outlying keys are all in the first group, so that a condition or policy can leave them out.
        if self.sql.startswith("g") and not self.follows_key:
            cases.append(f"WHEN i % {OUTLIER_EVERY} = 0 THEN {self.at(0)}")
        if self.outliers:
            turn = f"i % {OUTLIER_EVERY} = 0" if self.sql == "k" else f"chance(i, {salt + 1}) < 0.03"
            cases.append(f"WHEN {turn} THEN {self.one_of(self.outliers)}")
        if self.null_share:
            cases.append(f"WHEN chance(i, {salt + 2}) < {self.null_share} THEN NULL")
        return f"CASE {' '.join(cases)} ELSE {self.usual(salt)} END" if cases else self.usual(salt)

    def take_samples(self, rng, session):
        positions = sorted(rng.sample(range(self.positions), min(self.positions, SAMPLES)))
        rows = session.ask(f"""
            SELECT DISTINCT ON (sample) sample
            FROM unnest(ARRAY{positions}) i, LATERAL (SELECT {self.at("i")}) AS samples (sample)
            ORDER BY sample""")
        self.samples = [self.literal(text) for (text,) in rows]
        if "icu" in self.type.declaration:
            self.samples.sort(key=lambda literal: (literal.lower(), literal.swapcase()))
