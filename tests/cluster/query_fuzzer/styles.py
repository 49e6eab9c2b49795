"""The kinds of query. Parts that were all drawn freely would seldom suit an index's quicker ways."""

from enum import Enum, auto


class Style(Enum):
    # Only what the summaries of ranks can answer.
    PLAIN = auto()
    # Only what the totals of subtrees can.
    TOTALS = auto()
    TOP_VALUES = auto()
    # So many values to keep that they spill.
    MANY_VALUES = auto()
    ANY = auto()
    JOINS = auto()
    GAPS = auto()
    LATERAL = auto()


STYLES = [
    (26, Style.PLAIN),
    (4, Style.TOTALS),
    (4, Style.TOP_VALUES),
    (38, Style.ANY),
    (18, Style.JOINS),
    (8, Style.GAPS),
    (2, Style.LATERAL),
]
# Only a large table has whole subtrees to skip or to take, or fills the least memory that a scan gets.
LARGE_STYLES = [
    *STYLES,
    (90, Style.TOTALS),
    (10, Style.PLAIN),
    (10, Style.TOP_VALUES),
    (10, Style.MANY_VALUES),
]
