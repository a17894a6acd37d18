"""Interpolates a dense frequency sweep from few solves, by piecewise Chebyshev series.

The sweep is halved recursively. An interval is interpolated if the last terms of its series are negligible,
and is otherwise halved again. Intervals with few points are solved point by point.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..core.batch import Response
from ..core.errors import SolverError
from ..core.spec import Array, Floats

Solve = Callable[[Floats], Response]
Interval = tuple[float, float]

_DEGREE = 32
_NODES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_TO_SERIES = np.linalg.inv(chebvander(_NODES, _DEGREE))
# The last _TAIL terms of a series must be below _TOLERANCE times the value's size on the interval, plus
# _NOISE. This is so tight that a resonance between the nodes still shows by its skirts, and that a group
# delay can be taken from neighbouring points.
_TOLERANCE, _NOISE = 1e-9, 1e-13
_TAIL = 3
# On an interval with fewer points, a series that fails would waste more than one that converges saves.
_MIN_INTERVAL_POINTS = 2 * _DEGREE
# A shorter sweep is solved point by point.
MIN_INTERPOLATED_POINTS = 8 * _DEGREE
# No series is tried on an interval whose ends differ by this ratio or more.
_MAX_FREQUENCY_RATIO = 1.12


def interpolate_sweep(solve: Solve, frequency: Floats, failed_intervals: set[Interval]) -> Response:
    """The response at the ascending `frequency`. `solve` must return values without derivatives.

    Intervals whose series does not converge are added to `failed_intervals`, so that a later call with
    another number of modes does not try them again.
    """
    parts = _solve_intervals(solve, frequency, failed_intervals)
    return Response({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _solve_intervals(
    solve: Solve, frequency: Floats, failed_intervals: set[Interval]
) -> list[dict[str, Array]]:
    """The values on each of the intervals into which the sweep is split, in ascending order."""
    if len(frequency) < _MIN_INTERVAL_POINTS:
        return [solve(frequency).values]
    ends = float(frequency[0]), float(frequency[-1])
    if ends[1] < _MAX_FREQUENCY_RATIO * ends[0] and ends not in failed_intervals:
        if values := _interpolate(solve, frequency):
            return [values]
        failed_intervals.add(ends)
    # Cut at a wide gap near the middle, so that the close points of a group delay stay in one interval.
    middle = len(frequency) // 2
    cut = middle - 1 + int(np.diff(frequency[middle - 2 : middle + 2]).argmax())
    return [
        *_solve_intervals(solve, frequency[:cut], failed_intervals),
        *_solve_intervals(solve, frequency[cut:], failed_intervals),
    ]


def _interpolate(solve: Solve, frequency: Floats) -> dict[str, Array] | None:
    """The values from one Chebyshev series, or None if it does not converge or a node cannot be solved."""
    low, width = frequency[0], frequency[-1] - frequency[0]
    try:
        samples = solve(low + width * (_NODES + 1) / 2).values
    except SolverError:
        return None
    series = {name: np.tensordot(_TO_SERIES, values, 1) for name, values in samples.items()}
    for name, terms in series.items():
        if not np.all(np.abs(terms[-_TAIL:]) <= _TOLERANCE * np.abs(samples[name]).max(axis=0) + _NOISE):
            return None
    basis = chebvander(2 * (frequency - low) / width - 1, _DEGREE)
    return {name: np.tensordot(basis, terms, 1) for name, terms in series.items()}
