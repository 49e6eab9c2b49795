"""What a range index adds to the cost of appending rows."""

from bench import single_rows
from bench.indexed_table import IndexedTable
from bench.results import Figure, Section, megabytes, row_count
from bench.server import Cost
from bench.tables import Bench


def measure(
    section: Section, bench: Bench, indexed: IndexedTable, least_rate: float, with_memory: bool
) -> None:
    """Appends with the index, drops it, and appends to the same table again."""
    server, table = indexed.server, indexed.table
    rows = table.rows // 10
    server.run(f"CREATE SEQUENCE appended START {table.rows + 1} OWNED BY {table.name}.id")

    bulk = _bulk_insert(indexed, rows)
    compaction = indexed.compact()
    rate, plain_rate = _single_row_rates(bench, indexed)
    doubled = _bulk_insert(indexed, 2 * rows) if with_memory else None

    server.run(f"DROP INDEX {indexed.index}")
    plain_bulk = _bulk_insert(indexed, rows)

    label = f"Bulk insert of {row_count(rows)} rows"
    section.slowdown(f"{label}, to the same without the index", bulk.seconds, plain_bulk.seconds, 2.5)
    with_compaction = bulk.seconds + compaction
    section.slowdown(f"{label} and their compaction, to no index", with_compaction, plain_bulk.seconds)
    section.put_last_in_manual()
    detail = f"{rate:,.0f} against {plain_rate:,.0f} a second"
    name = "Single-row inserts from four clients, of the rate without the index"
    section.add(Figure(name, 100 * rate / plain_rate, "%", detail, at_least=least_rate))
    section.put_last_in_manual()
    if doubled:
        queue = _trigger_queue_growth(indexed, rows)
        own = max(0, doubled.memory - bulk.memory - queue) / rows
        detail = f"{megabytes(bulk.memory)}, and {megabytes(doubled.memory)} for twice the rows"
        name = "Bulk insert memory, beyond that of an empty row trigger"
        section.add(Figure(name, own, "bytes a row", detail, at_most=4))


def _bulk_insert(indexed: IndexedTable, rows: int) -> Cost:
    server = indexed.server
    last = server.value(f"SELECT setval('appended', nextval('appended') + {rows})")
    # So that no background compaction overlaps the next measurement.
    return server.cost(f"""
        SET approx_range.compact_threshold = 0;
        INSERT INTO {indexed.table.name} SELECT i, {indexed.distribution.value}
        FROM (SELECT generate_series({last - rows + 1}::bigint, {last}) AS i) AS series
    """)


def _single_row_rates(bench: Bench, indexed: IndexedTable) -> tuple[float, float]:
    """Rows a second with the index and without. They take turns, since the machine's speed drifts."""
    # Or else the compactor would spend these seconds on the garbage of all earlier measurements.
    bench.server.run("VACUUM approx_range_storage.range_index_log")
    bench.server.run(f"CREATE TABLE plain (LIKE {indexed.table.name}); CREATE INDEX ON plain (id)")
    row = f"SELECT i, {indexed.distribution.value} FROM nextval('appended') AS i;"
    ours, plain = [], [single_rows.without_index(bench, f"INSERT INTO plain {row}")]
    for _ in range(single_rows.TURNS):
        ours.append(single_rows.with_indexes(bench, f"INSERT INTO {indexed.table.name} {row}"))
        plain.append(single_rows.without_index(bench, f"INSERT INTO plain {row}"))
    bench.server.run("DROP TABLE plain")
    return single_rows.rate(ours), single_rows.rate(plain)


def _trigger_queue_growth(indexed: IndexedTable, rows: int) -> int:
    """What PostgreSQL itself keeps for `rows` more rows when a table has any AFTER trigger."""
    indexed.server.run(f"""
        CREATE OR REPLACE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER nothing AFTER INSERT ON {indexed.table.name} FOR EACH ROW EXECUTE FUNCTION nothing()
    """)
    return _bulk_insert(indexed, 2 * rows).memory - _bulk_insert(indexed, rows).memory
