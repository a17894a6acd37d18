"""Polynomial interpolation of an array-valued function on [−1, 1]^d, on a dimension-adaptive sparse grid.

The interpolant is a sum of products of Newton polynomials on Leja points, with one term for each sample. A
term's coefficient, its hierarchical surplus, is the error of the earlier terms at its sample. The degree in a
variable, or in a combination of variables, rises only while that error is large. So a variable that barely
matters costs one sample, and the last surpluses estimate the error. This assumes that variables which do not
matter one at a time do not matter together either.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats

# The Leja sequence from 0: each point maximises the product of its distances from the earlier ones.
_LEJA = np.array([0.0, 1.0, -1.0, 0.5774, -0.6587, 0.8393, -0.8700, -0.3056, 0.3217, 0.9430, -0.9527])

Degrees = tuple[int, ...]


class SparseInterpolant(NamedTuple):
    """The terms of an interpolant, of which the first is the constant.

    degrees: each term's degree in each variable, of shape (terms, d).
    surpluses: each term's coefficient, along the first axis.
    is_last: flags the terms that were too small to be refined.
    """

    degrees: Array
    surpluses: Complexes
    is_last: Array

    def without_last_terms(self) -> Complexes:
        """The coefficients of a cruder interpolant, whose difference from this one estimates the error."""
        surpluses = self.surpluses.copy()
        surpluses[self.is_last] = 0
        return surpluses


def newton_basis(degrees: Array, points: Floats) -> Floats:
    """The terms' polynomials at `points` (count, d), as (count, terms). Each is 1 at its own sample."""
    basis = np.ones((len(points), len(degrees)))
    for x, of_terms in zip(points.T, degrees.T, strict=True):
        by_degree = np.ones((len(x), of_terms.max() + 1))
        for n in range(1, of_terms.max() + 1):
            by_degree[:, n] = np.prod((x[:, None] - _LEJA[:n]) / (_LEJA[n] - _LEJA[:n]), axis=1)
        basis *= by_degree[:, of_terms]
    return basis


def interpolate(
    function: Callable[[Floats], Complexes], size: int, tolerance: Floats | float, max_samples: int
) -> SparseInterpolant:
    """Interpolate a function of `size` variables. `tolerance` broadcasts to the shape of its values.

    Raises SolverError if that takes more than `max_samples`, or a higher degree than there are Leja points.
    """
    origin = (0,) * size
    surpluses = {origin: function(np.zeros(size))}
    # For each term that is to be refined, the entries of the array in which it is large.
    large = {origin: np.ones(surpluses[origin].shape, dtype=bool)}
    latest = [origin]
    while latest := _next_degrees(latest, large):
        if len(surpluses) + len(latest) > max_samples or np.max(latest) >= len(_LEJA):
            raise SolverError("the sizes range too widely to be interpolated")
        points = _LEJA[np.array(latest)]
        known = np.tensordot(newton_basis(np.array(list(surpluses)), points), list(surpluses.values()), 1)
        for degrees, point, predicted in zip(latest, points, known, strict=True):
            surpluses[degrees] = function(point) - predicted
            if (is_large := ~(np.abs(surpluses[degrees]) <= tolerance)).any():
                large[degrees] = is_large
    return SparseInterpolant(
        np.array(list(surpluses), dtype=int).reshape(len(surpluses), size),
        np.array(list(surpluses.values())),
        np.array([degrees not in large for degrees in surpluses]),
    )


def _next_degrees(latest: list[Degrees], large: dict[Degrees, Array]) -> list[Degrees]:
    """The terms of the next total degree that are needed: those just below each share a large entry."""

    def changed(degrees: Degrees, axis: int, step: int) -> Degrees:
        return (*degrees[:axis], degrees[axis] + step, *degrees[axis + 1 :])

    def is_needed(degrees: Degrees) -> bool:
        below = [changed(degrees, axis, -1) for axis, degree in enumerate(degrees) if degree]
        return all(each in large for each in below) and np.all([large[each] for each in below], axis=0).any()

    above = {changed(each, axis, 1) for each in latest if each in large for axis in range(len(each))}
    return sorted(filter(is_needed, above))
