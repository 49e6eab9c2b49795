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


def is_interpolated(answer, values, fraction, alpha):
    """Of floats, in either order. It lies among the values that may stand in for its two neighbours."""
    if answer is None or not values:
        return answer is None and not values
    place, slack = fraction * (len(values) - 1), math.floor(alpha * len(values) + ROUNDING)
    near = values[max(0, math.floor(place) - slack) : math.ceil(place) + slack + 1]
    finite = list(filter(math.isfinite, near))
    if not math.isfinite(answer):
        return len(finite) < len(near) or math.isinf(max(finite) - min(finite))
    rounding = ROUNDING * max(map(abs, finite), default=0)
    return bool(finite) and min(finite) - rounding <= answer <= max(finite) + rounding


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


def is_float_total(answer, judged, count, magnitude, precision):
    """Two orders of `count` additions differ by no more than this. `magnitude` is the sum of the sizes."""
    if not (math.isfinite(answer) and math.isfinite(judged)):
        return repr(answer) == repr(judged)
    return abs(answer - judged) <= 2 * count * precision * magnitude


def is_trimmed_mean(answer, values, low, high, alpha):
    """Of floats. A finite answer lies between the means of finite rows that the allowed cuts give."""
    if answer is None or not values:
        return answer is None and not values
    start, end = math.floor(low * len(values)), math.ceil(high * len(values))
    if not math.isfinite(answer):
        return repr(answer) == repr(sum(value for value in values[start:end] if not math.isfinite(value)))
    slack = math.floor(alpha * len(values) + ROUNDING)
    least_start = max(start - slack, values.count(-math.inf))
    greatest_end = min(end + slack, sum(value < math.inf for value in values))
    if least_start > start + slack or greatest_end < end - slack or least_start >= greatest_end:
        return False
    least = values[least_start : max(end - slack, least_start + 1)]
    greatest = values[min(start + slack, greatest_end - 1) : greatest_end]
    return _mean(least, -ROUNDING) <= answer <= _mean(greatest, ROUNDING)


def _mean(values, error):
    """With each value moved by that share of its size."""
    return sum(value / len(values) + error * abs(value) / len(values) for value in values)
