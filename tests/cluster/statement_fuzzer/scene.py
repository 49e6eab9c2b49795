"""The random choices of one step. Each is made when a template first asks for it, and then kept."""

from functools import cached_property

from . import rows
from .catalog import LEGACY
from .step import CHOICE, NotApplicable


def part_of_table(part):
    """Chooses a trigger, constraint or the like, and with it a table that has one."""
    return cached_property(lambda scene: scene.pick(table_with(part).fget(scene).names_of(part)))


def table_with(part):
    return property(lambda scene: scene.choose_table(lambda table: table.names_of(part)))


class Scene:
    def __init__(self, episode, session, catalog):
        self.episode, self.session, self.catalog = episode, session, catalog
        self.rng, self.version = episode.rng, episode.server.version

    def __getitem__(self, name):
        return getattr(self, name)

    def pick(self, choices):
        if not choices:
            raise NotApplicable
        return self.rng.choice(choices)

    def choose(self, template):
        """Settles each `<a|b>`."""
        while CHOICE.search(template):
            template = CHOICE.sub(lambda choice: self.rng.choice(choice[1].split("|")), template)
        return template

    def require(self, kind):
        if kind not in self.episode.kinds:
            raise NotApplicable

    def another(self):
        return Scene(self.episode, self.session, self.catalog)

    @cached_property
    def new(self):
        """A number that no name has yet."""
        return next(self.episode.name_numbers)

    @cached_property
    def number(self):
        return self.rng.randrange(100)

    # Tables

    def choose_table(self, condition):
        """Settles `table`, preferring those that an index covers."""
        if "table" not in vars(self):
            tables = [table for table in self.catalog.tables if condition(table)]
            indexed = [table for table in tables if self.catalog.is_indexed(table)]
            self.table = self.pick(tables + 4 * indexed)
        return self.table

    @cached_property
    def table(self):
        return (
            self.choose_table(lambda table: not table.parent) if self.rng.random() < 0.6 else self.any_table
        )

    any_table = property(lambda self: self.choose_table(lambda _table: True))
    root = property(lambda self: self.choose_table(lambda table: not table.parent))
    leaf = property(lambda self: self.choose_table(lambda table: table.kind == "r"))
    lone_table = property(lambda self: self.choose_table(lambda t: t.kind == "r" and not t.parent))
    partitioned = property(lambda self: self.choose_table(lambda table: table.partitioning))
    partition = property(lambda self: self.choose_table(lambda table: table.bound and table.parent))
    heir = property(lambda self: self.choose_table(lambda table: table.parent_oid and not table.bound))

    @cached_property
    def other_table(self):
        return self.pick([table for table in self.catalog.tables if table.root is not self.table.root])

    @cached_property
    def storage(self):
        return self.pick(self.catalog.storage)

    @cached_property
    def storage_column(self):
        return self.pick(self.storage.columns).name

    @cached_property
    def storage_btree(self):
        return self.pick(self.storage.names_of("btree"))

    @cached_property
    def schema(self):
        """One that steps have made, and that holds a table."""
        return self.pick([table.schema for table in self.catalog.tables if table.schema.startswith("app")])

    # Parts of tables

    with_btree, btree = table_with("btree"), part_of_table("btree")
    with_range_index, range_index = table_with("range_index"), part_of_table("range_index")
    with_constraint, constraint = table_with("constraint"), part_of_table("constraint")
    with_unique, unique = table_with("constraint_u"), part_of_table("constraint_u")
    with_check, check = table_with("constraint_c"), part_of_table("constraint_c")
    with_foreign_key, foreign_key = table_with("constraint_f"), part_of_table("constraint_f")
    with_not_null, not_null = table_with("constraint_n"), part_of_table("constraint_n")
    with_rule, rule = table_with("rule"), part_of_table("rule")
    policy = part_of_table("policy")
    with_user_trigger, user_trigger = table_with("user_trigger"), part_of_table("user_trigger")
    with_index_trigger, index_trigger = table_with("index_trigger"), part_of_table("index_trigger")

    @property
    def bare_btree(self):
        return self.btree.split(".")[-1]

    # Columns

    def column_for(self, parts):
        return self.pick(
            [column for part in parts for column in self.table.columns if column.name[0] == part]
        )

    def choose_column(self, condition):
        self.choose_table(lambda table: not table.parent and any(map(condition, table.columns)))
        self.column = self.pick(list(filter(condition, self.table.columns)))
        return self.table

    with_generated = property(lambda self: self.choose_column(lambda column: column.is_generated))
    with_identity = property(lambda self: self.choose_column(lambda column: column.is_identity))
    with_extra = property(lambda self: self.choose_column(lambda column: column.name[0] == "x"))
    with_text = property(lambda self: self.choose_column(lambda column: rows.is_text(column.type)))
    with_integer = property(lambda self: self.choose_column(lambda c: c.type in ("integer", "bigint")))

    column = cached_property(lambda self: self.column_for("kvvgx"))
    k = cached_property(lambda self: self.column_for("k").name)
    v = cached_property(lambda self: self.column_for("v").name)
    g = cached_property(lambda self: self.column_for("g").name)

    @cached_property
    def collation(self):
        return self.pick(self.episode.server.collations)

    @property
    def constant(self):
        return rows.converted(self.number, self.column.type, self.column.name[0])

    @property
    def expression(self):
        return rows.converted(f"id % {2 + self.number}", self.column.type, self.column.name[0])

    # Rows

    @cached_property
    def sample(self):
        count = self.rng.choice([1, 3, 10, 30, 30, 100, 100, 1500 if self.episode.has_large_writes else 60])
        first, self.episode.next_id = self.episode.next_id, self.episode.next_id + count
        return f"sample({first}, {count})"

    @property
    def columns(self):
        return ", ".join(column.name for column in rows.writable_columns(self.table))

    @property
    def new_rows(self):
        return rows.select(rows.writable_columns(self.table), self.sample, rows.conditions(self.table))

    @property
    def insert(self):
        return f"INSERT INTO {self.table} ({self.columns}) {self.new_rows}"

    @property
    def some_rows(self):
        modulus = self.rng.choice([2, 3, 5, 11])
        return f"id % {modulus} = {self.rng.randrange(modulus)}"

    def assignment(self, parts):
        column = self.column_for(parts)
        part = column.name[0]
        number = f"({self.table}.id + {self.number}) % {4 if part == 'g' else self.pick([3, 40, 100])}"
        value = "DEFAULT" if column.is_generated else rows.converted(number, column.type, part)
        return f"{column.name} = {value}"

    set_value = property(lambda self: self.assignment("v"))
    set_place = property(lambda self: self.assignment("kkgp"))

    @property
    def file(self):
        return self.episode.server.copy_file

    # Range indexes

    def choose_index(self, condition):
        known = [index for index in self.catalog.indexes if index.table_oid in self.catalog.by_oid]
        index = self.pick(list(filter(condition, known)))
        vars(self).setdefault("table", self.catalog.by_oid[index.table_oid])
        return index

    index = cached_property(lambda self: self.choose_index(lambda _index: True))
    legacy_index = cached_property(lambda self: self.choose_index(lambda index: index.kind == LEGACY))

    @cached_property
    def broken(self):
        return self.pick([index for index in self.catalog.indexes if not index.is_valid])

    @property
    def indexed(self):
        return self.catalog.by_oid[self.index.table_oid]

    @property
    def counts_agree(self):
        """Raises an error unless the index counts what plain SQL does."""
        index = self.index
        if not index.is_served_by_name:
            count = f"SELECT count({index.entries[-1]}) FROM {{}} WHERE {index.holds}"
            source = rows.every_row(index.table, ["*"])
            return f"same_count(({count.format(index.table)}), ({count.format(source)}))"
        in_group, of_group = (
            (", in_group => '1'::text", f" AND {index.group} = '1'") if index.group else ("", "")
        )
        source = rows.every_row(index.source, index.columns)
        plain = f"SELECT count({index.value}) FROM {source} WHERE {index.holds}{of_group}"
        return f"same_count(range_count('{index.name}', NULL, NULL{in_group}), ({plain}))"
