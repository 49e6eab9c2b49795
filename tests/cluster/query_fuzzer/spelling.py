"""Reads values as PostgreSQL prints them, so that the spellings of equal ones compare equal."""

import re
from decimal import Decimal

ARRAY_PART = re.compile(r'\[[\d:\[\]-]+=|[{}]|"(?:[^"\\]|\\.)*"|[^{},]+')
INTERVAL_PART = re.compile(r"([+-]?\d+) (year|mon|day)|([+-]?)(\d+):(\d+):([\d.]+)")
DAYS = {"year": 360, "mon": 30, "day": 1}


def verbatim(text):
    return text


def number(text):
    """Without its scale, or the sign of a zero."""
    return text if text == "NaN" else Decimal(text)


def interval(text):
    total = 0
    for count, unit, sign, hours, minutes, seconds in INTERVAL_PART.findall(text):
        if unit:
            total += int(count) * DAYS[unit] * 86400
        else:
            total += int(f"{sign}1") * (int(hours) * 3600 + int(minutes) * 60 + Decimal(seconds))
    return total


def read(meaning, text):
    return None if text is None else meaning(text)


def is_punctuation(part):
    return part[0] in "[{}"


def element(meaning, part):
    return (
        None if part == "NULL" else meaning(re.sub(r"\\(.)", r"\1", part[1:-1]) if part[0] == '"' else part)
    )


def elements(meaning, text):
    return [element(meaning, part) for part in ARRAY_PART.findall(text or "") if not is_punctuation(part)]


def array_of(meaning):
    """The array's bounds and dimensions count too."""
    return lambda text: tuple(
        part if is_punctuation(part) else element(meaning, part) for part in ARRAY_PART.findall(text)
    )
