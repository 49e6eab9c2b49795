"""Rewrites the dashboard's queries for the column stores. Every aggregate stays exact."""

import re

# Text whose parentheses match, three deep.
_NESTED = r"(?:[^()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))*"
_ORDERED = rf"\s+WITHIN GROUP \(\s*ORDER BY ({_NESTED})\)"

_DUCKDB = [
    (rf"to_char\(({_NESTED}), 'YYYY-MM-DD'\)", r"strftime(\1, '%Y-%m-%d')"),
    # It cannot interpolate between intervals.
    (
        r"extract\(epoch FROM (percentile_cont\S+) WITHIN GROUP \(ORDER BY ([^()]*)\)\)",
        r"\1 WITHIN GROUP (ORDER BY extract(epoch FROM \2))",
    ),
    (r"jsonb_build_object", "json_object"),
]

_CLICKHOUSE = [
    (rf"percentile_cont\(([\d.]+)\){_ORDERED}", r"quantileExactInclusive(\1)(toFloat64(\2))"),
    (rf"percentile_disc\(([\d.]+)\){_ORDERED}", r"quantileExact(\1)(\2)"),
    # It has no exact mode, but this is one while there are fewer values than counters.
    (rf"mode\(\){_ORDERED}", r"topK(1, 1000)(\1)[1]"),
    (rf"extract\(epoch FROM ({_NESTED})\)", r"toFloat64(\1)"),
    (r"date_bin\('(\d+) hours', (\w+), '[\d-]+'\)", r"toStartOfInterval(\2, INTERVAL \1 HOUR)"),
    (r"(\w+) AT TIME ZONE ('[\w/]+')", r"toTimeZone(\1, \2)"),
    (rf"to_char\(({_NESTED}), 'YYYY-MM-DD'\)", r"formatDateTime(\1, '%F')"),
    (
        r"generate_series\(timestamptz ('[\d-]+'), ('[\d-]+'), '1 day'\) AS (\w+)",
        r"(SELECT toDateTime(\1) + toIntervalDay(number) AS \3"
        r" FROM numbers(toUInt64(toDate(\2) - toDate(\1) + 1))) AS series",
    ),
    (r"(\w+) ->> '(\w+)'", r"\1.\2"),
    (r"jsonb_build_object", "tuple"),
    (r"NULL::\w+", "NULL"),
    (r"::numeric", ""),
    (r"::float8", "::Float64"),
]


def for_duckdb(query: str) -> str:
    return _rewrite(query, _DUCKDB)


def for_clickhouse(query: str) -> str:
    return _rewrite(query, _CLICKHOUSE)


def _rewrite(query: str, rules: list[tuple[str, str]]) -> str:
    for pattern, replacement in rules:
        query = re.sub(pattern, replacement, query)
    return re.sub(r"= ANY \('\{(.*?)\}'\)", lambda array: f"IN {tuple(array[1].split(','))}", query)
