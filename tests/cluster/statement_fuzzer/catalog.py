"""What exists at the moment. It is read from the server, so rollbacks and cascades need no model."""

import re
from dataclasses import dataclass, field

# The kinds of range index: that of create_range_index, and that of CREATE INDEX.
LEGACY, RELATION = "legacy", "relation"
ENTRIES = re.compile(r"USING approx_range \((.*?)\)(?: INCLUDE \((.*?)\))?(?: WITH .*| WHERE .*)?$")
CLASS = re.compile(r" (?:\w+\.)?(range_[a-z]+_ops)$")

# Nothing here locks a table. Every list has an order, so that a seed always makes the same choices.
RELATIONS = """
    WITH members AS (
        SELECT classid, objid FROM pg_depend
        WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e'
          AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'approx_range')
    )
    SELECT c.oid::bigint, c.oid::regclass::text, relkind, relpersistence, relowner::regrole::text,
           regexp_replace(relnamespace::regnamespace::text, '^(pg_temp)_.*', '\\1'),
           ('pg_class'::regclass, c.oid) IN (TABLE members),
           (SELECT min(inhparent::bigint) FROM pg_inherits WHERE inhrelid = c.oid),
           EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid AND inhdetachpending),
           pg_get_expr(relpartbound, 0),
           (SELECT partstrat::text || left(attname, 1) FROM pg_partitioned_table, pg_attribute
            WHERE partrelid = c.oid AND attrelid = c.oid AND attnum = partattrs[0] LIMIT 1),
           (SELECT json_agg(json_build_array(attname, attnum, format_type(atttypid, NULL), attgenerated <> '',
                                             attidentity <> '') ORDER BY attnum)
            FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
           (SELECT json_agg(part ORDER BY part::text) FROM (
                SELECT json_build_array(CASE WHEN ('pg_proc'::regclass, tgfoid) IN (TABLE members)
                                        THEN 'index_trigger' ELSE 'user_trigger' END, quote_ident(tgname))
                FROM pg_trigger WHERE tgrelid = c.oid AND (
                    ('pg_proc'::regclass, tgfoid) IN (TABLE members) OR NOT tgisinternal AND tgparentid = 0)
                UNION ALL SELECT json_build_array('constraint_' || contype::text, conname)
                FROM pg_constraint WHERE conrelid = c.oid AND conislocal AND contype <> 't'
                UNION ALL SELECT json_build_array(
                    CASE WHEN amname = 'btree' THEN 'btree' WHEN indisvalid THEN 'range_index'
                         ELSE 'range_index_unfinished' END, indexrelid::regclass::text)
                FROM pg_index, pg_class AS i, pg_am
                WHERE indrelid = c.oid AND i.oid = indexrelid AND pg_am.oid = i.relam
                UNION ALL SELECT json_build_array('rule', rulename) FROM pg_rewrite WHERE ev_class = c.oid
                UNION ALL SELECT json_build_array('policy', polname) FROM pg_policy WHERE polrelid = c.oid
           ) AS parts (part))
    FROM pg_class AS c
    WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'm') AND relnamespace <> 'kit'::regnamespace
      AND NOT pg_is_other_temp_schema(relnamespace)
    ORDER BY relname
"""
# Only the temporary tables of other sessions are printed with their schema.
INDEXES = """
    SELECT index_name, table_name::oid::bigint, table_name::text, order_column, value_column, group_column,
           statistics, epsilon, alpha, valid, filter, definition
    FROM range_indexes WHERE NOT starts_with(table_name::text, 'pg_temp_')
    ORDER BY 1
"""
# What the twin runs instead. A transaction that has measured a temporary index cannot be prepared.
TEMPORARY_SIZES = """
    SELECT pg_relation_size(oid) FROM pg_class
    WHERE relnamespace = pg_my_temp_schema() AND 'deduplicate_items=off' = ANY (reloptions)
"""
# What the twin must agree on.
VALIDITY = """
    SELECT relname, indisvalid, relispartition FROM pg_index, pg_class
    WHERE oid = indexrelid AND oid >= 16384 AND relname !~ '^(pg_toast|range_index)_' ORDER BY 1, 2, 3
"""


@dataclass(frozen=True)
class Column:
    """The first letter of the name is the column's part: i(d), p(artition), k(ey), g(roup), v(alue) or x."""

    name: str
    number: int
    type: str
    is_generated: bool
    is_identity: bool


@dataclass(eq=False)
class Table:
    oid: int
    name: str
    kind: str
    persistence: str
    owner: str
    schema: str
    is_storage: bool
    parent_oid: int | None
    is_detaching: bool
    bound: str | None
    partitioning: str | None
    columns: list
    parts: list
    parent: "Table | None" = None
    children: list = field(default_factory=list)

    def __str__(self):
        return self.name

    def column(self, part):
        return next((column for column in self.columns if column.name[0] == part), None)

    def names_of(self, part):
        return [name for kind, name in self.parts if kind.startswith(part)]

    @property
    def lineage(self):
        return [self, *(self.parent.lineage if self.parent else [])]

    @property
    def root(self):
        return self.lineage[-1]


@dataclass(frozen=True)
class Index:
    name: str
    table_oid: int
    table: str
    key: str | None
    value: str | None
    group: str | None
    statistics: list
    epsilon: float
    alpha: float
    is_valid: bool
    filter: str | None
    definition: str | None

    @property
    def kind(self):
        """The definition of a legacy index has no name."""
        is_named = self.definition and not self.definition.startswith("CREATE INDEX ON ")
        return RELATION if is_named else LEGACY

    @property
    def entries(self):
        """Columns and expressions, the key first. None has a comma."""
        listed = ", ".join(filter(None, ENTRIES.search(self.definition).groups()))
        return [CLASS.sub("", entry) for entry in listed.split(", ")]

    @property
    def is_served_by_name(self):
        """Whether it is like a legacy index: a key, one ranked value, and perhaps a group."""
        if self.kind == LEGACY:
            return True
        columns = {self.key, self.value, *([self.group] if self.group else [])}
        is_usual = set(self.entries) == columns and self.key[0] + self.value[0] == "kv"
        return is_usual and bool(self.statistics)

    @property
    def source(self):
        """Like a B-tree, it lacks the rows of children by inheritance."""
        # PostgreSQL prints a partitioned index with ONLY.
        covers_all = self.kind == LEGACY or " ON ONLY " in self.definition
        return self.table if covers_all else f"ONLY {self.table}"

    @property
    def holds(self):
        key = self.key if self.kind == LEGACY else self.entries[0]
        return f"{key} IS NOT NULL AND {self.filter or 'true'}"

    @property
    def columns(self):
        """With the one that filters and picks rows."""
        return ["id", self.key, self.value, *([self.group] if self.group else [])]


class Catalog:
    def __init__(self, relation_rows, index_rows):
        relations = [
            Table(*row, [Column(*column) for column in columns or []], parts or [])
            for *row, columns, parts in relation_rows
        ]
        self.storage = [table for table in relations if table.is_storage]
        self.tables = [table for table in relations if not table.is_storage and table.kind != "m"]
        self.by_oid = {table.oid: table for table in self.tables}
        for table in self.tables:
            table.parent = self.by_oid.get(table.parent_oid)
            if table.parent:
                table.parent.children.append(table)
        self.indexes = [Index(*row) for row in index_rows]

    def is_indexed(self, table):
        return any(index.table_oid in (table.oid, table.root.oid) for index in self.indexes)

    def definitions(self):
        """Each legacy index as its table and column numbers, which outlast every rename."""
        return {
            (table.oid, frozenset(c.number for c in table.columns if c.name in (ix.key, ix.value, ix.group)))
            for ix in self.indexes
            if ix.kind == LEGACY and (table := self.by_oid.get(ix.table_oid))
        }

    def is_unfinished(self, index):
        """Whether PostgreSQL has it for invalid, as it may a B-tree."""
        table = self.by_oid.get(index.table_oid)
        family = [each for each in self.tables if table in each.lineage]
        unfinished = [name for each in family for name in each.names_of("range_index_unfinished")]
        return index.name in unfinished or bool(table and table.kind == "p" and unfinished)

    def has_columns(self, oid, numbers):
        return oid in self.by_oid and numbers <= {column.number for column in self.by_oid[oid].columns}
