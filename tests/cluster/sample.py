"""The database of data/sample.sql, and the checks that it has come through whole."""

import math
import random
from collections import Counter
from pathlib import Path

from oracle import READINGS, Index, assert_follows_writes, has_rank_near, is_near_mode

DATA = Path(__file__).with_name("data")

ALERTS = Index("alerts", "raised", "level", "severity", group="expected")
AUTHORS = Index("library.books", "title", "author", "text")
PRICES = Index("library.books", "title", "price", "numeric")
VISITS = Index("visits")
INDEXES = (READINGS, ALERTS, AUTHORS, PRICES, VISITS)


def load(db):
    collation = "en-x-icu" if db.has_icu() else "C"
    db.psql("-v", "rows=10000", "-v", f"collation={collation}", "-f", DATA / "sample.sql")


def assert_whole(db):
    assert db.value("SELECT array_agg(valid) FROM range_indexes") == [True] * len(INDEXES)
    assert_encodings_answer(db)
    for index in INDEXES:
        assert_follows_writes(db, index)


def assert_encodings_answer(db):
    rng = random.Random(0)
    with db.connect() as connection:
        points = connection.execute("SELECT v, y FROM points ORDER BY id").fetchall()
        for _ in range(200):
            length = round(len(points) ** rng.uniform(0.4, 1))
            lo = rng.randint(1, len(points) - length + 1)
            hi = lo + length - 1
            _assert_range(connection, points, lo, hi, y_max=rng.randint(50, 100))


def _assert_range(connection, points, lo, hi, y_max):
    positions = connection.execute(f"""
        SELECT approx_range_mode(mode, {lo}, {hi}),
               approx_range_mode_2d(mode_2d, {lo}, {hi}, {y_max}),
               approx_range_median(median, {lo}, {hi}),
               approx_range_percentile(upper_quartile, {lo}, {hi}, 0.75),
               approx_range_percentile(any_rank, {lo}, {hi}, 0.125)
        FROM encoded
    """).fetchone()
    assert all(lo <= position <= hi for position in positions)
    mode, mode_2d, *percentiles = (points[position - 1][0] for position in positions)
    in_range = [(v, y) for v, y in points[lo - 1 : hi] if v is not None]

    counts = Counter(v for v, _ in in_range)
    assert is_near_mode(counts[mode], max(counts.values()), epsilon=0.25)
    low_counts = Counter(v for v, y in in_range if y <= y_max)
    assert is_near_mode(low_counts[mode_2d], max(low_counts.values()), epsilon=1)
    for fraction, answer in zip((0.5, 0.75, 0.125), percentiles, strict=True):
        below = sum(v < answer for v, _ in in_range)
        assert has_rank_near(math.ceil(fraction * len(in_range)), below, counts[answer], 0.25 * len(in_range))
