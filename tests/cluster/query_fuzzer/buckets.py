"""Buckets of a time or a number `k`, monotone or not. Many fail on outliers."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from .column_types import ZONES
from .shapes import pick
from .spelling import number, verbatim
from .styles import Style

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
    "part": ("text", "'hour'", "'dow'", "'isodow'", "'day'", "'week'", "'month'", "'year'", "'minute'"),
    "format": ("text", "'YYYY-MM-DD'", "'YYYY-MM'", "'Dy'", "'HH24'", "'IYYY-IW'", "'DD HH12 TZ'", "'MI'"),
    "zone": ("text", *(f"'{zone}'" for zone in [*ZONES, "America/Havana", "EST", "UTC+3"])),
}

# Summaries can answer for most of NUMBERS and OTHERS.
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

# Only a scan of columns can answer for these.
SUNDAY_WEEK = "date_trunc('week', k + interval '1 day') - interval '1 day'"
IRREGULAR_NUMBERS = {
    "float": [(1, "floor(k / 100)"), (1, "round(k / {divisor}) * 10")],
    "numeric": [(1, "round(k, -3)"), (1, "floor(k / 250) * 2.5")],
    "date": [(1, "extract(isodow FROM k)")],
    "timestamp": [(1, "extract(hour FROM k)"), (1, "date_part({part}, k)")],
    "timestamptz": [
        (1, "extract(dow FROM k)"),
        (1, "date_part({part}, k)"),
        (1, "extract(hour FROM k AT TIME ZONE {zone})"),
        (0.5, "extract(year FROM k + {offset})"),
    ],
}
IRREGULAR_OTHERS = {
    "date": [(1, "k - extract(dow FROM k)::int4"), (1, "to_char(k, {format})")],
    "timestamp": [
        (1, "date_trunc({unit}, k AT TIME ZONE {zone})"),
        (1, "(k AT TIME ZONE 'UTC' AT TIME ZONE {zone})::date"),
        (1, "date_trunc('day', k::timestamptz AT TIME ZONE {zone})"),
        (1, SUNDAY_WEEK),
        (1, "to_char(k, {format})"),
    ],
    "timestamptz": [
        (1, "date_trunc({unit}, k + {offset})"),
        (1, "date_trunc({unit}, k AT TIME ZONE {zone}) AT TIME ZONE {zone}"),
        (1, "(k - interval '5 hours')::date"),
        (1, SUNDAY_WEEK),
        (1, "(date_trunc('week', (k AT TIME ZONE {zone}) + interval '1 day') - interval '1 day')::date"),
        (0.5, "k::date - extract(dow FROM k)::int4"),
        (0.5, "date_trunc('hour', k)::time"),
        (1, "to_char(k, {format})"),
        (0.5, "to_char(k AT TIME ZONE {zone}, {format})"),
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


@dataclass(frozen=True)
class Bucket:
    # In terms of `k`.
    formula: str
    meaning: Callable

    def of(self, value):
        return re.sub(r"\bk\b", lambda _: f"({value})", self.formula)


def has_buckets(column):
    return column.type.family in NUMBERS | IRREGULAR_NUMBERS


def bucket(scope, column):
    """One that suits the column, if any does."""
    tables = [(NUMBERS, number), (OTHERS, verbatim)]
    if scope.style is not Style.PLAIN:
        tables += [(IRREGULAR_NUMBERS, number), (IRREGULAR_OTHERS, verbatim)]
    # Not all of them take every width of integer.
    if scope.table.server.has_timescale and column is scope.table.key:
        tables.append((TIMESCALE, verbatim))
    family = column.type.family
    shapes = [(weight, (sql, meaning)) for table, meaning in tables for weight, sql in table.get(family, [])]
    if not shapes:
        return None
    template, meaning = pick(scope.rng, shapes)
    scope.note_risk()
    return Bucket(re.sub(r"{(\w+)}", lambda name: bucket_operand(scope, name[1]), template), meaning)


def bucket_operand(scope, name):
    """Mostly a constant, since the planner knows more of those."""
    type_name, *values = OPERANDS[name]
    if scope.rng.random() < 0.5:
        return f"({scope.rng.choice(values)})::{type_name}"
    return scope.one_of(type_name, *values)
