"""Small tables to join: d0 and d1 have a unique `id` like a column of `t`; m0 and m1 repeat their rows."""

from dataclasses import dataclass

from .columns import Column, Term
from .shapes import pick
from .terms import BOOLEAN, INT4, NUMERIC, TEXT

TABLE_NAMES = ["d0", "d1", "m0", "m1"]
ATTRIBUTES = {
    "label": (TEXT, "(ARRAY['a0', 'calm', NULL, 'true'])[1 + n % 4]"),
    "weight": (INT4, "(n % 6)::int4"),
    "price": (NUMERIC, "round(n % 3 / 2.0, 1 + n::int4 % 2)"),
    "active": (BOOLEAN, "nullif(n % 5, 4) > 0"),
}
# An `id` may have another type than the column that refers to it.
WIDER = {"int2": "int4", "int4": "int8", "float4": "float8", "date": "timestamp"}
PRIMARY_KEY = "ALTER TABLE {} ADD PRIMARY KEY (id)"
UNIQUE_INDEX = "CREATE UNIQUE INDEX ON {} (id)"
# None of these makes `id` unique by itself.
OTHER_KEYS = [
    (1, ""),
    (1, "CREATE UNIQUE INDEX ON {} (id, copy)"),
    (1, "CREATE UNIQUE INDEX ON {} (id) WHERE copy = 1"),
]


@dataclass(frozen=True)
class Dimension:
    number: int
    column: Column
    has_primary_key: bool

    @property
    def name(self):
        return f"d{self.number}"

    @property
    def repeated(self):
        return f"m{self.number}"

    def attributes(self, alias):
        return [Term(f"{alias}.{name}", like.type, like.samples) for name, (like, _) in ATTRIBUTES.items()]

    def create(self, rng):
        column, name, repeated = self.column, self.name, self.repeated
        ids = [sample for sample in column.samples if rng.random() < 0.8] or column.samples
        ids = [*ids, *map(column.literal, column.outliers[:2]), *["NULL"] * (not self.has_primary_key)]
        id_type = column.type.declared
        if rng.random() < 0.3 and not column.outliers:
            id_type = WIDER.get(column.type.name, id_type)
        attributes = ", ".join(f"{formula} AS {attribute}" for attribute, (_, formula) in ATTRIBUTES.items())
        steps = [
            f"""CREATE TABLE {name} AS SELECT DISTINCT ON (1) listed::{id_type} AS id, {attributes}
                FROM unnest(ARRAY[{", ".join(ids)}]) WITH ORDINALITY AS ids (listed, n) ORDER BY 1, n""",
            (PRIMARY_KEY if self.has_primary_key else UNIQUE_INDEX).format(name),
            f"CREATE TABLE {repeated} AS SELECT * FROM {name}, generate_series(1, 1 + weight % 2) copy",
            pick(rng, OTHER_KEYS).format(repeated),
            f"GRANT SELECT ON {name}, {repeated} TO reader",
        ]
        steps += [f"ANALYZE {name}, {repeated}"] * (rng.random() < 0.8)
        if rng.random() < 0.3:
            steps.append(f"ALTER TABLE {name} ENABLE ROW LEVEL SECURITY")
            steps.append(f"CREATE POLICY light ON {name} USING (weight <> 2)")
        return "; ".join(filter(None, steps))


def random_dimensions(table):
    """They are for the columns with few values, so that most rows find a partner."""
    columns = table.rng.sample(table.values + table.groups, len(table.values + table.groups))
    columns.sort(key=lambda column: column.positions)
    return [Dimension(number, column, table.rng.random() < 0.75) for number, column in enumerate(columns[:2])]
