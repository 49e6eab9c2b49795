"""How the table's rows are stored, and which of them a policy shows."""

from .column_types import KEY_POSITIONS


def plain(table, create):
    return [create]


def partitioned(table, create, scheme, bounds):
    table.partitions = [f"part{n}" for n in range(len(bounds))]
    parts = [f"CREATE TABLE part{n} PARTITION OF t FOR VALUES {bound}" for n, bound in enumerate(bounds)]
    # It also takes the rows of partitions that are gone.
    return [f"{create} PARTITION BY {scheme}", *parts, "CREATE TABLE rest PARTITION OF t DEFAULT"]


def by_range(table, create):
    samples = table.key.samples
    ends = ["MINVALUE", *(samples[len(samples) * n // 4] for n in (1, 2, 3))]
    return partitioned(table, create, "RANGE (k)", [f"FROM ({ends[n]}) TO ({ends[n + 1]})" for n in range(3)])


def by_group(table, create):
    if not table.groups or table.groups[0].type.needs_icu:
        return None
    return partitioned(table, create, "LIST (g0)", [f"IN ({each})" for each in table.groups[0].samples[:2]])


def by_hash(table, create):
    parts = [
        f"CREATE TABLE part{n} PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER {n})" for n in (0, 1)
    ]
    return [f"{create} PARTITION BY HASH (i)", *parts]


def hypertable(table, create):
    key = table.key
    if not table.server.has_timescale or key.type.declared not in ("timestamp", "timestamptz"):
        return None
    table.is_hypertable, key.null_share, key.outliers = True, 0, ["epoch"]
    width = f"({key.at(KEY_POSITIONS)} - {key.at(0)}) / 3"
    return [create, f"SELECT create_hypertable('t', 'k', chunk_time_interval => {width})"]


LAYOUTS = [(6, plain), (4, by_range), (1, by_group), (0.5, by_hash), (24, hypertable)]


def usual_keys(table):
    return f"k >= {table.key.samples[0]} AND k < stable({table.key.samples[-1]})"


def later_groups(table):
    return f"g0 IN ({', '.join(table.groups[0].samples[1:])})" if table.groups else None


def one_group(table):
    return f"g0 = stable({table.groups[0].samples[-1]})" if table.groups else None


POLICIES = [
    (2, usual_keys),
    (4, later_groups),
    (2, one_group),
    (4, lambda table: table.trap.guard),
    (0.2, lambda table: "x < 5"),
]
