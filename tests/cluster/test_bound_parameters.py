"""Calls from psycopg and asyncpg, whose parameters come typed, untyped, in text and in binary."""

import asyncio
from datetime import date, datetime
from decimal import Decimal

import asyncpg
import pytest
from expect import PREFER_INDEX

from scripts.cluster import PORT, SUPERUSER

INDEX = "trips_fare_range_idx"
START, END = datetime(2024, 1, 2), datetime(2024, 1, 2, 20)


@pytest.fixture
def connection(db):
    """Hours 0 to 99, where the fare is the hour; the range START to END holds hours 24 to 44."""
    with db.connect() as connection:
        connection.execute("""
            CREATE TABLE trips AS
            SELECT i + 1 AS id, timestamp '2024-01-01' + i * interval '1 hour' AS started, i AS fare,
                   CASE WHEN i % 3 = 0 THEN 'c' || i ELSE 'common' END AS city
            FROM generate_series(0, 99) AS i;
            CREATE TABLE encoded AS
            SELECT range_mode_agg(city ORDER BY id) AS cities, range_select_agg(fare ORDER BY id) AS fares,
                   range_mode_2d_agg(city, fare ORDER BY id) AS cities_by_fare
            FROM trips
        """)
        create = "SELECT create_range_index(%s, %s, %s, statistics => %s, alpha => %s)"
        connection.execute(create, ["trips", "started", "fare", ["select"], 0.001])
        connection.execute("SELECT create_range_index(%s, %s, %s)", ["trips", "id", "city"])
        grouped = "SELECT create_range_index(%s, %s, %s, group_column => %s, index_name => %s)"
        connection.execute(grouped, ["trips", "id", "fare", "city", "by_city"])
        yield connection


CALLS = [
    ("approx_range_median(%s, %s, %s)", [INDEX, START, END], 34),
    ("approx_range_median(%s, %s, %s)", [INDEX, str(START), str(END)], 34),
    ("approx_range_median(%s, %s, %s)", [INDEX, date(2024, 1, 2), END], 34),
    ("approx_range_median(%s, %s, %s, NULL::integer)", [INDEX, None, END], 22),
    ("approx_range_select(%s, %s, %s, %s)", [INDEX, START, END, 3], 26),
    ("approx_range_percentile(%s, %s, %s, %s)", [INDEX, START, END, 1.0], 44),
    ("approx_range_percentile(%s, %s, %s, %s)", [INDEX, START, END, [0.0, 0.5]], [24, 34]),
    ("range_count(%s, %s, %s, bounds => %s)", [INDEX, START, END, "[)"], 20),
    ("range_count(%s, %s, %s)", ["trips_city_range_idx", 2.5, 2**40], 98),
    ("range_count(%s, %s, %s)", ["trips_city_range_idx", Decimal("2.5"), 10], 8),
    ("approx_range_mode(%s, %s, %s)", ["trips_city_range_idx", 1, 100], "common"),
    ("approx_range_mode_frequency(%s, %s, %s) @> 66::bigint", ["trips_city_range_idx", 1, 100], True),
    ("range_count(%s, %s, %s, in_group => %s::text)", ["by_city", 1, 9, "common"], 6),
    ("approx_range_median(fares, %s, %s) FROM encoded", [11, 31], 21),
    ("approx_range_select(fares, %s, %s, %s) FROM encoded", [11, 2**40, 1], 11),
    ("approx_range_percentile(fares, %s, %s, %s) FROM encoded", [11, 31, 1.0], 31),
    ("approx_range_mode(cities, %s, %s) IN (2, 3) FROM encoded", [1, 4], True),
    ("approx_range_mode_2d(cities_by_fare, %s, %s, %s) FROM encoded", [1, 100, 0.5], 1),
]


@pytest.mark.parametrize("prepare", [False, True])
@pytest.mark.parametrize("placeholder", ["%s", "%t"])
def test_calls(connection, prepare, placeholder):
    for call, parameters, expected in CALLS:
        query = f"SELECT {call}".replace("%s", placeholder)
        # A prepared statement changes to a generic plan on its sixth run.
        for run in range(7):
            answer = connection.execute(query, parameters, prepare=prepare, binary=run % 2 == 1).fetchone()
            assert answer == (expected,), (call, parameters)


def test_one_prepared_statement_serves_several_indexes(connection):
    connection.execute("SET plan_cache_mode = force_generic_plan")
    connection.execute("SELECT create_range_index('trips', 'fare', 'id')")
    for index, expected in [("trips_city_range_idx", 5), ("trips_id_range_idx", 6)] * 2:
        answer = connection.execute("SELECT range_count(%s, %s, %s)", [index, 0, 5], prepare=True).fetchone()
        assert answer == (expected,)


def test_encoding_travels_through_the_client(connection):
    (text,) = connection.execute("SELECT fares FROM encoded").fetchone()
    query = "SELECT approx_range_median(%s::range_select_encoding, %s, %s)"
    assert connection.execute(query, [text, 11, 31]).fetchone() == (21,)


# Hours 24 to 44 again. Only an array has a cast, as it needs with percentile_disc.
AGGREGATES = [
    ("approx_range_median(fare)", [], 34),
    ("approx_range_median(fare, {})", [0.0], 34),
    ("approx_range_percentile(fare, {})", [1.0], 44),
    ("approx_range_percentile(fare, {}::float8[], {})", [[0.0, 0.5], 0.01], [24, 34]),
    ("approx_range_select(fare, {})", [3], 26),
    ("approx_range_rank(fare, {})", [30], 1 / 3),
    ("approx_range_top_counts(fare, {})", [2], [1, 1]),
    ("percentile_disc({}::float8) WITHIN GROUP (ORDER BY fare)", [0.5], 34),
]
AGGREGATE = "SELECT {} FROM trips WHERE started BETWEEN {{}} AND {{}}"


@pytest.mark.parametrize("placeholder", ["%s", "%t"])
def test_aggregates_through_psycopg(connection, placeholder):
    connection.execute(PREFER_INDEX)
    for call, parameters, expected in AGGREGATES:
        query, values = AGGREGATE.format(call).replace("{}", placeholder), [*parameters, START, END]
        for _ in range(7):
            assert connection.execute(query, values, prepare=True).fetchone() == (expected,), call
        assert "RangeIndexAggregate" in connection.execute(f"EXPLAIN {query}", values).fetchone()[0]


@pytest.mark.usefixtures("connection")
def test_aggregates_through_asyncpg(db):
    async def ask():
        connection = await asyncpg.connect(
            host=str(db.cluster.directory), port=PORT, user=SUPERUSER, database=db.name
        )
        await connection.execute(PREFER_INDEX)
        for call, parameters, expected in AGGREGATES:
            query, values = AGGREGATE.format(call).format("$1", "$2", "$3", "$4"), [*parameters, START, END]
            for _ in range(7):
                assert await connection.fetchval(query, *values) == expected, call
            assert "RangeIndexAggregate" in await connection.fetchval(f"EXPLAIN {query}", *values)
        await connection.close()

    asyncio.run(ask())
