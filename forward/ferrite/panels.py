"""A dense sweep from few solves: a Chebyshev series on each panel where one converges, solves elsewhere."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..core.batch import Response
from ..core.errors import SolverError
from ..core.spec import Array, Floats

Solve = Callable[[Floats], Response]
Ends = tuple[float, float]

_DEGREE = 32
_NODES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_TO_SERIES = np.linalg.inv(chebvander(_NODES, _DEGREE))
# Relative to each value's size on the panel. So tight that a resonance which falls between the nodes
# still shows by its tails, and that a group delay can be taken from neighbouring points.
_TOLERANCE, _NOISE = 1e-9, 1e-13
_TAIL = 3
# With fewer points than this, a panel that fails would waste more than one that converges saves.
_LEAST_POINTS = 2 * _DEGREE
# A shorter sweep is solved point by point.
DENSE = 8 * _DEGREE
_WIDEST_RATIO = 1.12


def solve_by_panels(solve: Solve, frequency: Floats, rough: set[Ends]) -> Response:
    """`frequency` ascends, and `solve` gives values without derivatives.

    `rough` collects the panels that did not converge, so that a solve with other modes can skip them.
    """
    parts = _panels(solve, frequency, rough)
    return Response({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _panels(solve: Solve, frequency: Floats, rough: set[Ends]) -> list[dict[str, Array]]:
    if len(frequency) < _LEAST_POINTS:
        return [solve(frequency).values]
    ends = float(frequency[0]), float(frequency[-1])
    if ends[1] < _WIDEST_RATIO * ends[0] and ends not in rough:
        if values := _interpolated(solve, frequency):
            return [values]
        rough.add(ends)
    # At a wide gap near the middle, so that the close points of a group delay stay on one panel.
    middle = len(frequency) // 2
    cut = middle - 1 + int(np.diff(frequency[middle - 2 : middle + 2]).argmax())
    return [*_panels(solve, frequency[:cut], rough), *_panels(solve, frequency[cut:], rough)]


def _interpolated(solve: Solve, frequency: Floats) -> dict[str, Array] | None:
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
