"""Decides how many digits of a number people are shown. Files for programs keep every digit.

A number gets four significant digits, and more where four would mislead: beside a limit, within a narrow
range, and on a grid of steps. The numbers here are already in the unit in which they are shown.
"""

import math
from collections.abc import Sequence

DIGITS = 4
# A number that the user wrote, such as a limit or the edge of a band, is shown with up to this many.
GIVEN_DIGITS = 9
# Further digits hold only the rounding error of a change of unit.
_MAX_DIGITS = 14
# A value between two limits is shown to this fraction of their distance, or finer.
_SHARE_OF_RANGE = 0.01
# A value within this fraction of a step from a grid lies on it.
_ON_GRID = 1e-6


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def format_number(value: float, digits: int = DIGITS, limits: Sequence[float] = ()) -> str:
    """Format a number to `digits` significant digits, or to more if `limits` call for them.

    `limits` are a lower and an upper limit, of which one may be infinite. A value that misses them still
    misses them as it is shown, and one that meets them still meets them.
    """
    if limits and math.isfinite(value):
        digits = _digits_beside(value, digits, *limits)
    number = f"{value:.{digits}g}"
    # Avoid an exponent for moderate numbers: to three digits, the `g` format writes 3180 as 3.18e+03.
    return f"{float(number):g}" if "e+" in number and abs(float(number)) < 1e6 else number


def digits_within(value: float, lower: float, upper: float, digits: int = DIGITS) -> int:
    """The significant digits that show where a value lies in a range, however narrow that is."""
    if not 0 < upper - lower < abs(value):
        return digits
    last_place = math.floor(math.log10(_SHARE_OF_RANGE * (upper - lower)))
    return min(max(digits, math.floor(math.log10(abs(value))) - last_place + 1), _MAX_DIGITS)


def _digits_beside(value: float, digits: int, lower: float, upper: float) -> int:
    digits = digits_within(value, lower, upper, digits)
    # The verdict forgives rounding error, so a value that differs from a limit by no more is on it.
    if any(math.isclose(value, limit, rel_tol=1e-12) for limit in (lower, upper)):
        return max(digits, GIVEN_DIGITS)
    lower, upper = _rounded(lower, _MAX_DIGITS), _rounded(upper, _MAX_DIGITS)
    while digits < _MAX_DIGITS and (lower <= _rounded(value, digits) <= upper) != (lower <= value <= upper):
        digits += 1
    return digits


def digits_of_range(ends: Sequence[float]) -> int:
    """The digits with which to show some given or computed frequencies, so that they stay distinct.

    Numbers that are short as they stand keep every digit.
    """
    if all(math.isclose(end, _rounded(end, _MAX_DIGITS - 2), rel_tol=1e-15) for end in ends):
        return _MAX_DIGITS - 2
    return digits_within(max(ends), min(ends), max(ends))


def format_on_grid(value: float, first: float, step: float) -> str:
    """Format a value to the decimals of the grid first + k·step. A value between two steps gets more."""
    decimals = max(_decimals_of(number, step) for number in (first, step))
    steps = (value - first) / step
    if (off_grid := abs(steps - round(steps))) > _ON_GRID:
        decimals = max(decimals + 1, -math.floor(math.log10(off_grid * step)))
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _decimals_of(number: float, step: float) -> int:
    """The decimals that write a number exactly, or else to a hundredth of the step."""
    most = max(2 - math.floor(math.log10(step)), 0)
    return next((n for n in range(most + 2) if abs(round(number, n) - number) < _ON_GRID * step), most)
