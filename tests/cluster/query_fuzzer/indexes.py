"""The table's range indexes: wide ones by CREATE INDEX, and narrow ones by create_range_index."""

from .columns import Term, quoted
from .shapes import pick
from .terms import BOOLEAN, FLOAT8, INT4, NUMERIC, SAME, TEXT, derived

STATISTICS = [(6, "{mode,select}"), (2, "{select}")]
STORED, SELECT, MODE, GROUP = "", "range_select_ops", "range_mode_ops", "range_group_ops"
INCLUDED = "INCLUDE"
# The first two values are mostly ranked, so that summaries and witnesses answer too.
CLASSES_OF_FIRST_VALUES = [(5, [SELECT, MODE]), (3, [SELECT]), (1, [MODE]), (1.5, [STORED])]
CLASSES = [(4, [STORED]), (1, ["range_stored_ops"]), (3, [INCLUDED]), (1, [SELECT]), (1, [MODE])]
CLASSES_OF_GROUPS = [(3, [GROUP]), (1, [GROUP, MODE]), (2, [STORED]), (1, [INCLUDED]), (0.5, [MODE])]
OPTIONS = [(3, ""), (1, "alpha = 0.02"), (1, "epsilon = 0.5"), (1, "alpha = 0.05, epsilon = 0.2")]
MOST_ENTRIES = 32

# By family. They are immutable, and fail on no row.
EXPRESSIONS = {
    "integer": [("{c} / 10", SAME), ("{c}::numeric * 1.5", NUMERIC), ("{c}::float8", FLOAT8)],
    "float": [("abs({c})", SAME), ("{c} > 1", BOOLEAN)],
    "numeric": [("round({c}, 1)", SAME), ("{c} * 2", SAME)],
    "text": [("lower({c})", SAME), ("length({c})", INT4), ('{c} COLLATE "C"', TEXT)],
    "boolean": [("{c}::int4", INT4)],
    "interval": [("extract(epoch FROM {c})", NUMERIC)],
}
# The index has these, but not x itself.
OF_UNINDEXED = [derived(INT4, "x % 3"), derived(BOOLEAN, "x > 4")]


def random_filter(table):
    value = table.values[0]
    filters = [(14, None), (1, "x > 1"), (1, "x IS NOT NULL AND x <> 3"), (0.5, f"{value} IS NOT NULL")]
    return pick(table.rng, [*filters, (0.5, table.trap.guard)])


def random_expressions(table):
    """The wide index's entries that are no columns."""
    if not table.has_wide_index:
        return []
    choices = list(OF_UNINDEXED)
    for column in table.values + table.groups:
        for template, result in EXPRESSIONS.get(column.type.family, []):
            choices.append(derived(result or column, template.format(c=column)))
    return table.rng.sample(choices, min(len(choices), table.rng.choice([0, 1, 2, 3])))


def create_indexes(table):
    statements = [narrow_index(table, value) for value in table.values if table.has_narrow_indexes]
    if table.has_wide_index:
        key = table.key
        # Otherwise k is just one of the stored entries.
        if table.rng.random() < 0.1:
            key = table.rng.choice([derived(INT4, "i / 100"), Term("i", INT4.type)])
        statements.append(wide_index(table, "wide", key, table.columns + table.expressions))
        if table.rng.random() < 0.2:
            some = [column for column in table.columns if table.rng.random() < 0.6]
            statements.append(wide_index(table, "rival", table.key, some))
    return statements


def classes_of(table, term, has_all_groups):
    if term in table.groups:
        return [GROUP] if has_all_groups else pick(table.rng, CLASSES_OF_GROUPS)
    classes = pick(table.rng, CLASSES_OF_FIRST_VALUES if term in table.values[:2] else CLASSES)
    return [STORED] if classes == [INCLUDED] and term in table.expressions else classes


def wide_index(table, name, key, terms):
    rng = table.rng
    table.indexes.append(name)
    has_all_groups = rng.random() < 0.6
    others = [term for term in terms if term is not key]
    pairs = [(term, each) for term in others for each in classes_of(table, term, has_all_groups)]
    pairs += [(key, rng.choice([SELECT, MODE]))] * (rng.random() < 0.1)
    rng.shuffle(pairs)
    del pairs[MOST_ENTRIES - 1 :]
    entries = [key.sql, *(f"{term} {each}".strip() for term, each in pairs if each != INCLUDED)]
    included = [term.sql for term, each in pairs if each == INCLUDED]
    clauses = [f"CREATE INDEX {name} ON t USING approx_range ({', '.join(entries)})"]
    clauses += [f"INCLUDE ({', '.join(included)})"] * bool(included)
    clauses += [f"WITH ({options})"] if (options := pick(rng, OPTIONS)) else []
    clauses += [f"WHERE {table.filter}"] * bool(table.filter)
    return " ".join(clauses)


def narrow_index(table, value):
    rng, name = table.rng, f"{value}_index"
    table.indexes.append(name)
    groups = ",".join(group.sql for group in rng.sample(table.groups, len(table.groups)))
    statistics = "{mode}" if value.sql == "w" and rng.random() < 0.2 else pick(rng, STATISTICS)
    return f"""SELECT create_range_index('t', 'k', '{value}', '{statistics}', index_name => '{name}',
        alpha => {rng.choice([0.001, 0.02])}, epsilon => {rng.choice([0.1, 0.5])},
        group_columns => '{{{groups}}}', filter => {quoted(table.filter) if table.filter else "NULL"})"""
