"""What release 0.2.0 stores. Nothing here changes once released: a new format gets a file of its own.

data/format_version_2.sql is the output of `pg_dump --no-owner`, less its comments and \\restrict lines, for
data/sample_2.sql after CREATE EXTENSION.
"""

import hashlib
import zlib

import pytest
import sample
from expect import PREFER_INDEX, assert_served, value

STORAGE = "approx_range_storage.range_index_"
OPEN_STORAGE = "BEGIN; UPDATE pg_class SET relispopulated = true WHERE relkind = 'm'"


def test_dump_restores(new_database):
    db = new_database()
    db.psql("-f", sample.DATA / "format_version_2.sql")
    with db.connect() as connection:
        connection.execute(PREFER_INDEX)
        for statement in ("SELECT", "INSERT INTO orders TABLE orders", "UPDATE orders SET status = 200"):
            connection.execute(statement)
            assert_served(connection, "TABLE takings")
            assert value(connection, "SELECT verify_range_index('orders_amount_range_idx')")
        assert value(connection, "SELECT (epsilon, alpha)::text FROM range_indexes") == "(0.5,0.01)"


@pytest.fixture
def connection(private_db):
    """In a transaction that can read the storage, on a server where no other takes an id."""
    with private_db({"autovacuum": "off", "approx_range.compact_threshold": 0}).connect() as connection:
        connection.execute(OPEN_STORAGE)
        yield connection


def stored(connection, relation, condition="true"):
    """The version and contents of each envelope."""
    rows = connection.execute(
        f"SELECT data FROM {STORAGE}{relation} WHERE {condition} ORDER BY ctid"
    ).fetchall()
    assert all(int.from_bytes(data[:4], "little") == zlib.crc32(data[4:]) for (data,) in rows)
    return [data[4:] for (data,) in rows]


def with_names(connection, contents):
    """In hexadecimal, with names for the numbers that differ from server to server."""
    # A signed number is stored doubled.
    query = (
        f"SELECT 't'::regclass::oid::int, 2 * index_id, pg_current_xact_id()::text::int FROM {STORAGE}catalog"
    )
    numbers = dict(zip(("table", "index", "xid"), connection.execute(query).fetchone(), strict=True))
    for (partition,) in connection.execute("SELECT inhrelid::int FROM pg_inherits"):
        numbers["partition"] = partition
    text = contents.hex(" ")
    for name, number in numbers.items():
        text = text.replace(f"fb {number.to_bytes(2, 'little').hex(' ')}", f"<{name}>")
    return text.replace(" ", "")


@pytest.mark.parametrize(
    ("columns", "digest"),
    [
        ("i::bigint, (i % 7 - 3) / 4::float8, i % 2 = 0, (i % 3 - 1)::smallint", "fa6f497ef21cd18a"),
        (
            "date '2000-01-01' + i - 9, (i % 7)::text COLLATE \"C\", i % 3 - 1, i % 2::bigint",
            "fba32544fb19571d",
        ),
        (
            "timestamp '2000-01-01' + i * interval '1 s', i % 7 / 4.0, "
            "repeat('g', i % 3 * 150) COLLATE \"C\", 1",
            "444de8c6d049a862",
        ),
    ],
    ids=["groups in a number", "groups in a string", "long groups"],
)
def test_nodes(connection, columns, digest):
    connection.execute(f"""
        CREATE TABLE t (k, v, g, h) AS SELECT {columns} FROM generate_series(1, 40) AS i;
        INSERT INTO t (SELECT NULL, v, g, h FROM t LIMIT 2) UNION ALL (SELECT k, NULL, g, h FROM t LIMIT 2)
                      UNION ALL (SELECT k, v, NULL, h FROM t LIMIT 2);
        SELECT create_range_index('t', 'k', 'v', group_columns => '{{g, h}}')
    """)
    assert hashlib.sha256(b"".join(stored(connection, "nodes", "id > 0"))).hexdigest()[:16] == digest


def test_record_head_and_log(connection):
    connection.execute("""
        CREATE TABLE t (k int, v interval, g int, h int) PARTITION BY RANGE (k);
        CREATE TABLE early PARTITION OF t FOR VALUES FROM (0) TO (100);
        INSERT INTO t VALUES (1, '1 day', 2, 3);
        SELECT create_range_index('t', 'k', 'v', index_name => 'i', group_columns => '{g, h}',
                                  filter => 'g > 0');
        INSERT INTO t VALUES (2, '1 hour', 2, NULL);
        TRUNCATE early
    """)

    def rows(*place):
        return [with_names(connection, each) for each in stored(connection, *place)]

    assert rows("catalog") == [
        "02<index>0169<table>020402060801019a9999999999b93ffca9f1d24d62503f01<xid>02<table><partition>"
        "000117000001fba204000002011700000117000080293b940201072867203e203029010600"
    ]
    assert rows("nodes", "id < 0") == ["02<xid>00<xid>010100010103000100000000b40000000000000100"]
    change = "010b00fd02000000000000800110010880000000000000020000a493d6000000000000000000000000"
    bulk_change, insert, its_opposite, tombstone = rows("log", "xid <> 0 AND changes IS NULL")
    assert bulk_change == "02<xid>0100fd00000000000000800100fd6300000000000080"
    assert (insert, its_opposite) == (f"0202{change}", f"0201{change}")
    assert tombstone == "020100fd00000000000000800200fd64000000000000800101010400<xid>"


def test_chunk(timescale_db):
    with timescale_db.connect() as connection:
        connection.execute("""
            CREATE TABLE t (k int NOT NULL, v int);
            SELECT create_hypertable('t', by_range('k', 100));
            INSERT INTO t VALUES (101, 1);
            SELECT create_range_index('t', 'k', 'v')
        """)
        connection.execute(OPEN_STORAGE)
        # The chunk's first file has its OID, and it has no compressed one.
        (chunk,) = stored(connection, "catalog", "epoch < 0")
        assert with_names(connection, chunk) == (
            "02<partition>0100fd64000000000000800200fdc800000000000080<partition>00"
        )
