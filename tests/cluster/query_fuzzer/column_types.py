"""The types of keys, values and groups, and the data that they get."""

from collections.abc import Callable
from dataclasses import dataclass

from .spelling import interval, number, verbatim

# A formula makes a value of the integer {n}, which is below the column's number of positions.
KEY_POSITIONS = 10_000
GROUP_POSITIONS = 4
# Where {start} is: the clocks of one of the zones change in each of these weeks.
STARTS = ["2006-10-26", "2006-10-26", "2006-03-30", "2006-02-16"]
ZONES = ["UTC", "America/New_York", "America/St_Johns", "Australia/Lord_Howe", "America/Sao_Paulo"]


@dataclass(frozen=True)
class Type:
    # That of literals and parameters.
    name: str
    formula: str
    outliers: tuple = ()
    # Which buckets, casts and aggregates apply.
    family: str = "other"
    meaning: Callable = verbatim
    # As in CREATE TABLE, if that has a domain or a collation.
    declaration: str = ""

    @property
    def declared(self):
        return self.declaration or self.name

    @property
    def needs_icu(self):
        return "icu" in self.declaration or "caseless" in self.declaration

    @property
    def has_spellings(self):
        return self.meaning is not verbatim


INTEGER_FAMILIES = ("integer", "epoch")
NUMBER_FAMILIES = (*INTEGER_FAMILIES, "float", "numeric")

INFINITIES = ("infinity", "-infinity")
FLOATS = (*INFINITIES, "NaN", "-0", "0", "1e-30", "-3e38")
DOUBLES = (*FLOATS, "1e22", "1e150", "1e308")
# The last three are near the ends of 64 and 128 bits.
NUMERICS = (
    *INFINITIES,
    "NaN",
    "0.000",
    "1e40",
    "-1e-25",
    "9223372036854775807",
    "-92233720368547758.08",
    "1e38",
)
SPANS = ("1 day", "1 mon", "30 days", "1 mon -1 day", "178000000 years", "-2000000000 hours")
INT4 = ("-2147483648", "2147483647", "0", "-1")
INT8 = ("-9223372036854775808", "9223372036854775807", "0", "-1", "9007199254740993")
TIMES = (*INFINITIES, "epoch", "294276-12-31 23:59:59+00", "4714-11-24 00:00+00 BC", "1883-11-18 17:00+00")
DATES = (*INFINITIES, "epoch", "5874897-12-31", "4714-11-24 BC")
TEXTS = ("", " ", "é", "NULL", 'a,"b\\', "z" * 300)

A_WEEK = "timestamp '{start}' + {n} * interval '53 s'"
MONTHS = "timestamp '{start}' + {n} * interval '41 min'"
WORD = "(ARRAY['a', 'B', 'A', 'b', '_c'])[1 + {n} % 5] || {n} / 5"
UUID = "md5({n}::text)"
MOOD = "(enum_range(NULL::mood))[1 + {n} % 4]"
SCALED = "round({n} / 2.0 - 1, 1 + i % 3)"
ICU = 'text COLLATE "en-x-icu"'
CASELESS = "text COLLATE caseless"

KEYS = [
    (1, Type("int2", "{n} - 5000", ("-32768", "32767"), "integer")),
    (2, Type("int4", "{n} * 3", INT4, "integer")),
    (2, Type("int4", "-1 - {n}", INT4, "integer")),
    (1, Type("int4", "1 + {n} / 50", ("2147483647",), "integer", declaration="positive")),
    (1, Type("int8", "({n} - 5000) * 7", INT8, "integer")),
    (3, Type("int8", "1161820800 + {n} * 60", ("1161820800000000", "1161820800000", *INT8), "epoch")),
    (2, Type("date", "date '{start}' + {n} / 40", DATES, "date")),
    (2, Type("timestamp", A_WEEK, TIMES, "timestamp")),
    (1, Type("timestamp", MONTHS, TIMES, "timestamp")),
    (4, Type("timestamptz", A_WEEK, TIMES, "timestamptz")),
    (2, Type("timestamptz", MONTHS, TIMES, "timestamptz")),
    (1, Type("timestamptz", A_WEEK, TIMES, "timestamptz", declaration="moment")),
    (1, Type("float8", "({n} - 5000) / 7.0", DOUBLES, "float", number)),
    (0.5, Type("float4", "({n} - 5000) / 10.0", FLOATS, "float", number)),
    (1, Type("numeric", SCALED, NUMERICS, "numeric", number)),
    (0.5, Type("text", WORD, TEXTS, "text")),
    (0.5, Type("text", WORD, TEXTS, "text", declaration=ICU)),
    (0.5, Type("text", WORD, TEXTS, "text", declaration="varchar(300)")),
    (1, Type("uuid", UUID, ("0" * 32, "f" * 32))),
]

VALUES = [
    (3, Type("int4", "{n} - 3", INT4, "integer")),
    (1, Type("int2", "{n}", ("-32768", "32767"), "integer")),
    (1, Type("int8", "{n}::int8 * 1000000007", INT8, "integer")),
    (1, Type("int4", "1 + {n}", (), "integer", declaration="positive")),
    (2, Type("float8", "({n} - 2) / 3.0", DOUBLES, "float", number)),
    (1.5, Type("float8", "({n} - 2) / 100.0", DOUBLES, "float", number)),
    (0.5, Type("float8", "1e9 + {n} / 8.0", ("0", "-0"), "float", number)),
    (1, Type("float4", "({n} - 2) / 10.0", FLOATS, "float", number)),
    (2, Type("numeric", SCALED, NUMERICS, "numeric", number)),
    (1, Type("numeric", "{n} / 4.0", ("NaN", "9999999999.99"), "numeric", number, "numeric(12, 2)")),
    (0.5, Type("numeric", "({n} - 2) / 7.0", NUMERICS, "numeric", number)),
    (1, Type("interval", "({n} - 2) * interval '17 min'", (), "interval")),
    (1, Type("interval", "justify_hours({n} * interval '5 h')", (), "interval")),
    (1, Type("interval", "{n} * interval '12 h'", SPANS, "span", interval)),
    (1, Type("timestamptz", A_WEEK, TIMES, "timestamptz")),
    (0.5, Type("timestamp", MONTHS, TIMES, "timestamp")),
    (0.5, Type("date", "date '{start}' + {n}", DATES, "date")),
    (1, Type("text", WORD, TEXTS, "text")),
    (0.5, Type("text", WORD, TEXTS, "text", declaration="varchar(300)")),
    (1, Type("text", WORD, TEXTS, "text", declaration=ICU)),
    (1, Type("text", WORD, (), "text", str.lower, CASELESS)),
    (1, Type("mood", MOOD, family="enum")),
    (0.5, Type("uuid", UUID)),
    (1, Type("boolean", "{n} % 2 = 0", family="boolean")),
]

GROUPS = [
    (3, Type("int4", "{n} - 1", INT4, "integer")),
    (1, Type("int2", "{n} * 100", ("-32768", "32767"), "integer")),
    (1, Type("int8", "{n} * 3000000000", INT8, "integer")),
    (1, Type("int4", "1 + {n}", (), "integer", declaration="positive")),
    (2, Type("boolean", "{n} % 2 = 1", family="boolean")),
    (2, Type("mood", MOOD, family="enum")),
    (2, Type("text", WORD, TEXTS, "text")),
    (1, Type("text", WORD, TEXTS, "text", declaration=ICU)),
    (0.5, Type("text", WORD, (), "text", str.lower, CASELESS)),
    (2, Type("numeric", SCALED, NUMERICS, "numeric", number)),
    (0.5, Type("float8", "{n} / 2.0", FLOATS, "float", number)),
    (0.5, Type("date", "date '{start}' + {n}", INFINITIES, "date")),
    (0.5, Type("uuid", UUID)),
]

# Other types that a family is compared with, and how one of its usual values {x} becomes such.
NUMBERS = [("numeric", "{x}::numeric + 0.5"), ("numeric", "{x}::numeric"), ("float8", "{x}::float8")]
MOMENTS = [(name, f"{{x}}::{name}") for name in ("date", "timestamp", "timestamptz")]
KIN = {
    "integer": [*NUMBERS, ("int8", "{x}::int8"), ("int8", "{x} + 5000000000"), ("float4", "{x}::float4")],
    "epoch": [*NUMBERS, ("int4", "{x}::int4"), ("float4", "{x}::float4")],
    "float": [*NUMBERS, ("int4", "{x}::int4"), ("float4", "{x}::float4")],
    "numeric": [*NUMBERS, ("int4", "{x}::int4")],
    "date": [*MOMENTS, ("timestamp", "{x} + interval '5 h'")],
    "timestamp": MOMENTS,
    "timestamptz": MOMENTS,
    "text": [("varchar", "{x}::varchar")],
}
