"""Queries on an encoding that is stored in a table."""

from bench.results import Figure, Section, megabytes, row_count
from bench.server import Cost
from bench.tables import CONSTANT, DISTINCT, ZIPF, Bench
from bench.timing import first_call, over_socket, random_ranges

KINDS = (
    ("Mode", ZIPF, "range_mode_agg(v)", "approx_range_mode(encoding, {})"),
    ("Median", DISTINCT, "range_median_agg(v)", "approx_range_median(encoding, {})"),
    ("Any rank", DISTINCT, "range_select_agg(v)", "approx_range_percentile(encoding, {}, 0.9)"),
)

NESTED_LOOP_ONLY = """
    SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_memoize = off;
    SET max_parallel_workers_per_gather = 0;
"""


def run(bench: Bench) -> Section:
    section = Section("Encodings: queries")
    server, probes = bench.server, bench.span

    keyed = bench.tables.generated(CONSTANT, bench.rows)
    server.run(f"DROP INDEX {keyed.name}_key; ALTER TABLE {keyed.name} ADD PRIMARY KEY (id)")
    # Every order of magnitude of length is as likely as any other.
    server.run(f"""
        CREATE TABLE probes AS
        SELECT lo, lo + length - 1 AS hi FROM (
            SELECT length, 1 + floor(random() * ({bench.rows} - length))::bigint AS lo
            FROM (SELECT power({bench.rows}, random())::bigint AS length
                  FROM generate_series(1, {probes})) AS lengths
        ) AS ranges;
        ANALYZE probes
    """)
    nested_loop = f"{NESTED_LOOP_ONLY} SELECT count(v) FROM probes JOIN {keyed.name} ON id = lo"
    probe = min(server.cost(nested_loop).seconds for _ in range(2)) / probes
    lookup_query = f"SELECT v FROM {keyed.name} WHERE id = $1"
    lookup = over_socket(server, lookup_query, random_ranges(bench.rows, 1))
    bench.tables.drop(keyed)

    for kind, distribution, aggregate, call in KINDS:
        table = bench.tables.generated(distribution, bench.rows)
        server.run(f"CREATE TABLE stored AS {table.aggregated(aggregate)}; ANALYZE stored")
        query = f"SELECT {call.format('$1, $2')} FROM stored"
        for length in (100, bench.span):
            seconds = over_socket(server, query, random_ranges(bench.rows, length))
            name = f"{kind}: a statement on {row_count(length)} rows, to a primary-key lookup"
            section.slowdown(name, seconds, lookup, 2)
        section.put_last_in_manual(distribution == ZIPF)

        ranges = random_ranges(bench.rows, bench.span)
        scan = over_socket(server, table.exact_mode() if kind == "Mode" else table.exact_median(), ranges)
        name = f"{kind}: first call of a connection, faster than scanning {row_count(bench.span)} rows"
        section.speedup(name, first_call(server, query, ranges), scan, 50)

        # The second pass needs no further block in the cache, so any growth would go on without end.
        once, twice = (_in_one_statement(bench, call, passes) for passes in (1, 2))
        name = f"{kind}: each of {row_count(probes)} queries in a statement, to a B-tree probe"
        section.slowdown(name, once.seconds / probes, probe, 1)
        growth = max(0, twice.memory - once.memory) / probes
        detail = f"{megabytes(once.memory)}, and {megabytes(twice.memory)} for the same queries twice"
        section.add(Figure(f"{kind}: growth of memory", growth, "bytes a query", detail, at_most=1))
        server.run("DROP TABLE stored")
    server.run("DROP TABLE probes")
    return section


def _in_one_statement(bench: Bench, call: str, passes: int) -> Cost:
    probes = " UNION ALL ".join(["TABLE probes"] * passes)
    return bench.server.cost(f"""
        {NESTED_LOOP_ONLY}
        SELECT count({call.format("lo, hi")}) FROM stored, ({probes}) AS probes
    """)
