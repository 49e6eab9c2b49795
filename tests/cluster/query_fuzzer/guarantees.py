"""Whether an answer that need not be exact keeps its guarantee. `values` are a group's, in order."""

import math
from collections import Counter

ROUNDING = 1e-9


def is_percentile(answer, values, fraction, alpha):
    return is_selected(answer, values, max(1, math.ceil(fraction * len(values))), alpha)


def is_selected(answer, values, k, alpha):
    if k > len(values):
        return answer is None
    slack = math.floor(alpha * len(values) + ROUNDING)
    return answer in values[max(0, k - 1 - slack) : k + slack]


def is_rank(answer, share, alpha):
    if share in (None, 0, 1) or answer is None:
        return answer == share
    return abs(float(answer) - float(share)) <= alpha + ROUNDING


def is_top(answers, values, k, epsilon):
    counts = Counter(values)
    if len(set(answers)) != len(answers) or len(answers) != min(k, len(counts)):
        return False
    listed = [counts.pop(answer, 0) for answer in answers]
    return not listed or (
        listed == sorted(listed, reverse=True)
        and listed[-1] > 0
        and max(counts.values(), default=0) <= (1 + epsilon) * listed[-1] + ROUNDING
    )
