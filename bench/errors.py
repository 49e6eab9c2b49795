"""How far answers are from the exact ones."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bench.timing import Range


class Column:
    """A table's values in order of key, as numbers, with NaN for NULL."""

    def __init__(self, values: Any) -> None:
        self._codes: dict[str, float] = {}
        if values.dtype.kind == "f":
            self._values = np.ma.filled(values, math.nan)
        else:
            self._values = np.array([self._number(text) for text in values.tolist()])

    def _number(self, text: str | None) -> float:
        return math.nan if text is None else self._codes.setdefault(text, len(self._codes))

    def error(self, statistic: str, ends: Range, answer: object) -> float:
        """For the median, the distance in rank over the count. For the mode, F / f - 1."""
        values = self._values[ends[0] - 1 : ends[1]]
        values = values[~np.isnan(values)]
        if answer is None or len(values) == 0:
            return 0.0 if answer is None and len(values) == 0 else math.inf
        text = answer.decode() if isinstance(answer, bytes) else str(answer)
        value = self._codes[text] if self._codes else float(text)
        below, equal = int(np.sum(values < value)), int(np.sum(values == value))
        if statistic == "mode":
            return int(np.unique(values, return_counts=True)[1].max()) / equal - 1 if equal else math.inf
        k = math.ceil(len(values) / 2)
        # An interpolated answer, which is no row's value, has the ranks of both its neighbours.
        lowest, highest = (below + 1, below + equal) if equal else (below, below + 1)
        return max(0, lowest - k, k - highest) / len(values)
