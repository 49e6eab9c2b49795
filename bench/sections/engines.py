"""The request log on Citus and on TimescaleDB, where the server has them."""

from __future__ import annotations

from contextlib import ExitStack

from bench import requests
from bench.indexes import SELECT, Index
from bench.request_queries import RequestQueries
from bench.results import Figure, Section, duration, row_count
from bench.sections import retention
from bench.sections.aggregates import EXACT_PERCENTILES, FRACTIONS, PERCENTILES
from bench.server import SETTINGS, Server
from bench.systems import COMPRESSION
from bench.tables import Bench
from scripts import citus
from scripts.cluster import Cluster

TOTALS = "sum(latency), count(*) FILTER (WHERE latency > 100)"


def _version(server: Server, extension: str) -> str:
    return str(server.value(f"SELECT extversion FROM pg_extension WHERE extname = '{extension}'"))


def on_citus(bench: Bench) -> Section:
    section = Section("Citus")
    if not bench.server.offers("citus"):
        print("  skipped: the server has no Citus")
        return section
    with ExitStack() as stack:
        server = Server(citus.start(stack, SETTINGS)[0])
        server.run(f"CREATE TABLE requests AS {requests.arrived(0)}")
        server.run("SELECT create_distributed_table('requests', 'tenant')")
        server.run(f"INSERT INTO requests {requests.arrived(bench.rows)}")
        server.run("CREATE INDEX ON requests (ts) INCLUDE (latency)")
        server.run("CREATE INDEX ON requests (tenant, ts) INCLUDE (latency)")
        server.run("VACUUM (FREEZE, ANALYZE) requests")
        log = RequestQueries(server, bench.rows)
        source, rank = log.in_range, "count(*) FILTER (WHERE latency <= 50) / count(*)::float8"
        percentiles, span = (PERCENTILES, EXACT_PERCENTILES), row_count(bench.span)
        questions = [
            ("p50 and p99, one tenant", bench.rows, f"SELECT {{}} {source} AND tenant = 7", percentiles),
            ("p50 and p99, each tenant", bench.rows, f"SELECT tenant, {{}} {source} GROUP BY 1", percentiles),
            (f"p50 and p99, {span} rows of all shards", bench.span, f"SELECT {{}} {source}", percentiles),
            ("p50 and p99, all rows", bench.rows, f"SELECT {{}} {source}", percentiles),
            (
                "Rank of a value, all rows",
                bench.rows,
                f"SELECT {{}} {source}",
                ("approx_range_rank(latency, 50::float8)", rank),
            ),
            ("A sum and a FILTER, all rows", bench.rows, f"SELECT {{}} {source}", (TOTALS, TOTALS)),
        ]
        plain = [
            log.in_postgres(query.format(calls[1]), rows, uses_index=False)
            for _, rows, query, calls in questions
        ]
        for group in (None, "tenant"):
            server.run(Index("ts", "latency", SELECT, group).create("requests"))
        for (title, rows, query, calls), without in zip(questions, plain, strict=True):
            ours = log.in_postgres(query.format(calls[0]), rows, uses_index=True)
            is_across_shards = calls == percentiles and "tenant" not in query
            section.speedup(
                f"{title}: faster than Citus alone", ours, without, 50 if is_across_shards else None
            )
            engine = f"Citus {_version(server, 'citus').split('-')[0]}"
            section.shown.append(
                {
                    "Engine": engine,
                    "Query": title,
                    "With indexes": duration(ours),
                    "Without": duration(without),
                }
            )
        # A plan shows the plan of one of its tasks.
        is_served = server.uses_range_index(f"SELECT {TOTALS} FROM requests")
        section.add(Figure("A sum and a FILTER: served by the shards' indexes", is_served, "", at_least=1))
    return section


def on_timescale(bench: Bench) -> Section:
    section = Section("TimescaleDB")
    if not bench.server.offers("timescaledb"):
        print("  skipped: the server has no TimescaleDB")
        return section
    with Cluster() as cluster:
        cluster.start(
            SETTINGS | {"shared_preload_libraries": "timescaledb", "timescaledb.telemetry_level": "off"}
        )
        server, seconds = Server(cluster), bench.rows // 4 // requests.ROWS_A_SECOND
        server.run(f"""
            CREATE EXTENSION timescaledb; CREATE EXTENSION approx_range; CREATE EXTENSION tdigest;
            CREATE TABLE requests AS {requests.arrived(0)};
            SELECT create_hypertable('requests', by_range('ts', interval '{seconds} s'));
            INSERT INTO requests {requests.arrived(bench.rows)}""")
        server.run("VACUUM (FREEZE, ANALYZE) requests")
        server.run(f"""CREATE MATERIALIZED VIEW digests WITH (timescaledb.continuous) AS
            SELECT time_bucket('1 minute', ts) AS ts, tdigest(latency, {COMPRESSION}) AS digest
            FROM requests GROUP BY 1""")
        trim = """SELECT drop_chunks('requests', older_than => (
            SELECT range_end FROM timescaledb_information.chunks
            WHERE hypertable_name = 'requests' ORDER BY 1 OFFSET 1 LIMIT 1))"""
        plain_drop = retention.locked_seconds(server, f"{trim}; ROLLBACK; BEGIN")
        for index in retention.INDEXES:
            server.run(index.create("requests"))
        _compare_with_digests(section, bench, RequestQueries(server, bench.rows))
        with requests.INSERTS[0].running_meanwhile(server):
            before = retention.query_seconds(server)
            drop = retention.locked_seconds(server, trim)
            retention.judge(section, "drop_chunks", plain_drop, drop, before, retention.query_seconds(server))
        times = {"With indexes": duration(drop), "Without": duration(plain_drop)}
        section.shown.append({"Engine": section.shown[0]["Engine"], "Query": "`drop_chunks` of two"} | times)
    return section


def _compare_with_digests(section: Section, bench: Bench, log: RequestQueries) -> None:
    for title, rows, key in (
        (f"a range of {row_count(bench.span)} rows", bench.span, ""),
        ("each hour", bench.rows, "time_bucket('1 hour', ts)"),
        ("each minute", bench.rows, "time_bucket('1 minute', ts)"),
    ):
        query = f"SELECT {{}} {log.in_range} {key and f'GROUP BY {key}'}"
        of_digests = query.format(f"tdigest_percentile(digest, {FRACTIONS})").replace("requests", "digests")
        ours = log.in_postgres(query.format(PERCENTILES), rows, uses_index=True)
        plain, digests = (
            log.in_postgres(each, rows, uses_index=False)
            for each in (query.format(EXACT_PERCENTILES), of_digests)
        )
        section.speedup(f"p50 and p99, {title}: faster than TimescaleDB alone", ours, plain)
        section.speedup(f"p50 and p99, {title}: faster than the continuous aggregate", ours, digests)
        times = {"With indexes": ours, "Without": plain, "Continuous aggregate": digests}
        engine = f"TimescaleDB {_version(log.server, 'timescaledb')}"
        section.shown.append(
            {"Engine": engine, "Query": f"p50 and p99, {title}"}
            | {name: duration(each) for name, each in times.items()}
        )
