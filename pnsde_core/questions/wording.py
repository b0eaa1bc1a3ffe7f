"""This module writes a number with its interval, rounded to its error."""

import math
from typing import Any


def in_words(value: float, lower: float, upper: float, error: float) -> str:
    """Return what follows "The mean is". The value is NaN for a bound."""
    below, above = value - lower, upper - value
    if math.isinf(lower) and lower == upper:
        return "infinite"
    if math.isfinite(value) and math.isinf(error):
        return f"{value:.6g} on every path so far, but rarer paths could change it"
    if math.isinf(lower) and math.isinf(upper):
        return "unknown, as some paths gave no value"
    if min(below, above) >= 0.75 * max(below, above):
        half = max(below, above)
        return f"{_rounded(value, half)} ± {_rounded(half, half)}" if half else f"{value:.10g}"
    least, most = _rounded(lower, error, math.floor), _rounded(upper, error, math.ceil)
    if math.isinf(upper) or above == 0:
        return f"at least {least}"
    if math.isinf(lower) or below == 0:
        return f"at most {most}"
    between = f"between {least} and {most}"
    return between if math.isnan(value) else f"{_rounded(value, error)}, and {between}"


def _rounded(number: float, error: float, to_whole: Any = round) -> str:
    """Write a number down to the second digit of its error."""
    if not (error and math.isfinite(number)):
        return f"{number:.10g}"
    place = math.floor(math.log10(max(error, 1e-12 * abs(number), 1e-300))) - 1
    rounded = to_whole(number / 10.0**place) * 10.0**place
    if -8 < place < 6:
        return f"{rounded + 0.0:,.{max(-place, 0)}f}"
    digits = math.floor(math.log10(abs(rounded))) - place if rounded else 0
    return f"{rounded:.{digits + 1}g}"
