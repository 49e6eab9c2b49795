"""One partitioned request log at three sizes: idle, live, and losing its oldest partition."""

from __future__ import annotations

from bench import requests
from bench.request_queries import RequestQueries
from bench.results import Section, duration, megabytes, row_count
from bench.sections import retention
from bench.tables import Bench

PARTITIONS = 10


def run(bench: Bench) -> Section:
    section = Section("Partitioned tables of three sizes")
    for rows in (bench.span, bench.rows, 10 * bench.rows):
        section.shown.append({"Rows": row_count(rows)} | _measure(section, bench, rows))
    return section


def _measure(section: Section, bench: Bench, rows: int) -> dict[str, str]:
    server, label = bench.server, f"{row_count(rows)} rows"
    server.reset_extension()
    oldest = requests.create_partitioned(server, rows, rows // PARTITIONS)[0]
    plain_drop = retention.locked_seconds(server, f"DROP TABLE {oldest}; ROLLBACK; BEGIN")
    baseline, row = server.btree_seconds("requests", "ts"), {}
    for name, index in zip(("percentiles", "mode"), retention.INDEXES, strict=True):
        before = server.storage_bytes()
        build = server.cost(index.create("requests"))
        section.slowdown(f"{label}, {name}: build, to CREATE INDEX on the key", build.seconds, baseline, 5)
        row[f"Index for {name}"] = f"{megabytes(server.storage_bytes() - before)}, {duration(build.seconds)}"

    log = RequestQueries(server, rows)
    query = retention.QUERY.replace("FROM requests", log.in_range)
    idle = log.in_postgres(query, rows // 10, uses_index=True)
    with requests.autovacuum(server), requests.INSERTS[0].running_meanwhile(server):
        live = log.in_postgres(query, rows // 10, uses_index=True)
        retention.query_seconds(server)
        whole = retention.query_seconds(server)
        drop = retention.locked_seconds(server, f"DROP TABLE {oldest}")
        after = retention.query_seconds(server)
    server.run("DROP TABLE requests")
    section.slowdown(f"{label}: p99 and mode of a tenth, live to idle", live, idle, 3)
    retention.judge(section, f"{label}: DROP of a tenth", plain_drop, drop, whole, after)
    times = {
        "Query of a tenth, idle": idle,
        "Live": live,
        "DROP of a tenth": drop,
        "Query of all, after": after,
    }
    return row | {name: duration(each) for name, each in times.items()}
