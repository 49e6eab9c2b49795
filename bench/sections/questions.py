"""Ranks, exact percentiles and top values."""

from __future__ import annotations

from bench.indexes import MODE, SELECT, Index
from bench.request_queries import Question, RequestQueries
from bench.results import Section
from bench.tables import Bench

BINS = f"ARRAY{[5 * (edge + 1) for edge in range(50)]}::float8[]"
INDEXES = [
    Index("ts", "latency", SELECT),
    *(Index("ts", column, MODE) for column in ("endpoint", "user_id", "device")),
]


def run(bench: Bench) -> Section:
    section, log = (
        Section("Ranks, exact percentiles and top values"),
        RequestQueries(bench.server, bench.rows),
    )
    rows, source = bench.span, log.in_range

    def percentile(
        title: str, call: str, target: float, of_duckdb: str, duckdb_target: float | None
    ) -> Question:
        query = f"SELECT {call} WITHIN GROUP (ORDER BY latency) {source}"
        return Question(title, rows, query, query, target, (f"SELECT {of_duckdb} {source}",), duckdb_target)

    def top(title: str, column: str, target: float, duckdb_target: float | None) -> Question:
        return Question(
            f"Top ten of {title}",
            rows,
            f"SELECT approx_range_top({column}, 10), approx_range_top_counts({column}, 10) {source}",
            f"SELECT {column}, count(*) {source} GROUP BY 1 ORDER BY 2 DESC LIMIT 10",
            target,
            (f"SELECT approx_top_k({column}, 10) {source}",),
            duckdb_target,
        )

    share = f"SELECT count(*) FILTER (WHERE latency <= 50) / count(*)::float8 {source}"
    histogram = f"SELECT ceil(least(latency, 255) / 5), count(*) {source} GROUP BY 1"
    questions = [
        Question(
            "Rank of a value",
            rows,
            f"SELECT approx_range_rank(latency, 50::float8) {source}",
            share,
            200,
            (share,),
        ),
        Question(
            "Fifty bins",
            rows,
            f"SELECT approx_range_rank(latency, {BINS}) {source}",
            histogram,
            None,
            (histogram,),
        ),
        percentile("Exact median", "percentile_cont(0.5)", 20, "median(latency)", 15),
        percentile("Exact p99.99", "percentile_disc(0.9999)", 100, "quantile_disc(latency, 0.9999)", None),
        top("skewed text", "endpoint", 100, 10),
        top("Zipf numbers", "user_id", 100, 10),
        top("flat numbers", "device", 1, 2),
    ]
    idle = log.compare(section, questions, INDEXES)
    section.slowdown("Fifty bins, to one", idle["Fifty bins"], idle["Rank of a value"], 5)
    return section
