"""Expressions of the key to group by. Many fail on outliers."""

import re

from .column_types import ZONES
from .shapes import pick
from .spelling import number, verbatim

# A name in braces stands for an operand of this type, with one of these values.
OPERANDS = {
    "width": ("int4", 700, 1000, 4096, -1500),
    "divisor": ("float8", 900, 100000, -2500),
    "seconds": ("int4", 9000, 86400),
    "unit": ("text", "'hour'", "'day'", "'day'", "'week'", "'month'", "'quarter'"),
    "long_unit": ("text", "'day'", "'week'", "'month'", "'year'"),
    "stride": ("interval", "'7 hours'", "'1 day'", "'90 min'", "'10 days'"),
    "months": ("interval", "'1 month'", "'3 months'"),
    "offset": ("interval", "'1 month'", "'1 day'", "'30 min'", "'-1 month'"),
    "zone": ("text", *(f"'{zone}'" for zone in [*ZONES, "America/Havana", "EST", "UTC+3"])),
}

# Those of NUMBERS give floats or numerics, whose equal values may be spelled differently.
NUMBERS = {
    "integer": [
        (3, "ceil(k / {divisor})"),
        (1, "round(k / {divisor})"),
        (1, "trunc(k / {divisor}) * -1"),
        (1, "floor(k / 1000.0) * 1000"),
        (0.5, "k * 0::float8"),
    ],
    "epoch": [(2, "floor(k / {seconds}::float8)"), (1, "ceil((k - 1162000000) / 90000::float8)")],
    "date": [(1, "floor(extract(epoch FROM k) / 2592000)")],
    "timestamp": [(1, "floor(extract(epoch FROM k) / {seconds})"), (0.3, "extract(hour FROM k)")],
    "timestamptz": [
        (1, "floor(extract(epoch FROM k) / {seconds}) * 9000"),
        (1, "round(date_part('epoch', k) / 86400)"),
        (0.3, "extract(dow FROM k)"),
    ],
    # The planner declines these, so mostly there is none.
    "float": [(1, "floor(k / 100)"), (8, None)],
    "numeric": [(1, "round(k, -3)"), (8, None)],
}
OTHERS = {
    "integer": [
        (4, "k / {width}"),
        (2, "(k + 500) / {width} * 1000"),
        (1, "(5 - k) / {width}"),
        (1, "k * 30000 / 20000000"),
        (1, "(k / 2)::int2 / 500"),
        (0.5, "k"),
        (0.4, "k % 5"),
        (0.4, "abs(k / {width})"),
        (0.3, "100000 / k"),
    ],
    "epoch": [
        (3, "k / {seconds}"),
        (3, "date_bin({stride}, to_timestamp(k), '2000-01-01+00')"),
        (2, "to_timestamp(k / 86400 * 86400)"),
        (1, "k::int4 / {seconds}"),
        (1, "k * 1000000 / 86400000000"),
        (0.5, "date_trunc('day', to_timestamp(k))"),
    ],
    "date": [
        (3, "date_trunc({long_unit}, k)"),
        (2, "date_trunc({long_unit}, k::timestamp)"),
        (1, "date_bin('10 days', k::timestamp, '2001-01-01')"),
        (1, "k"),
        (0.3, "(k - date '2000-01-01') / 30"),
    ],
    "timestamp": [
        (4, "date_trunc({unit}, k)"),
        (2, "k::date"),
        (2, "date_bin({stride}, k, '2001-01-01')"),
        (1, "extract(epoch FROM k)::int4 / {seconds}"),
        (0.4, "date_trunc('hour', k AT TIME ZONE {zone})"),
    ],
    "timestamptz": [
        (4, "date_trunc({unit}, k)"),
        (2, "date_trunc({unit}, k, {zone})"),
        (2, "date_trunc({unit}, k AT TIME ZONE {zone})"),
        (1, "(k AT TIME ZONE {zone})::date"),
        (1, "date_trunc('hour', k::timestamp)"),
        (0.3, "date_trunc('minute', k::timestamp)"),
        (2, "k::date"),
        (2, "date_bin({stride}, k, '2001-01-01')"),
        (1, "to_timestamp(floor(extract(epoch FROM k) / 9000) * 9000)"),
        (0.4, "date_trunc('day', k + {offset})"),
    ],
}
TIME_BUCKETS = [
    (4, "time_bucket({stride}, k)"),
    (2, "time_bucket({months}, k)"),
    (4, "time_bucket({stride}, k, {offset})"),
    (8, "time_bucket({months}, k, {offset})"),
]
TIMESCALE = {
    "integer": [(8, "time_bucket(1000::int2, k)"), (4, "time_bucket(1000::int2, k, 300::int2)")],
    "epoch": [(8, "time_bucket({seconds}::int8, k)")],
    "date": [(4, "time_bucket({months}, k)"), (4, "time_bucket({months}, k, {offset})")],
    "timestamp": [*TIME_BUCKETS, (2, "time_bucket({stride}, k, timestamp '2001-02-03 04:05')")],
    "timestamptz": [
        *TIME_BUCKETS,
        (4, "time_bucket({stride}, k, {zone})"),
        (4, 'time_bucket({months}, k, {zone}, "offset" => {offset})'),
        (4, "time_bucket('1 hour', k, {zone}, \"offset\" => {offset})"),
    ],
}


def bucket(scope):
    """Its SQL and how to read its values, or None for no bucket."""
    tables = [(NUMBERS, number), (OTHERS, verbatim)] + [
        (TIMESCALE, verbatim)
    ] * scope.table.server.has_timescale
    family = scope.table.key.type.family
    shapes = [(weight, (sql, meaning)) for table, meaning in tables for weight, sql in table.get(family, [])]
    template, meaning = pick(scope.rng, shapes) if shapes else (None, None)
    if not template:
        return None
    return re.sub(r"{(\w+)}", lambda name: scope.one_of(*OPERANDS[name[1]]), template), meaning
