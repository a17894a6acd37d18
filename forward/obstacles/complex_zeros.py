"""Finds every zero of an analytic function in a rectangle, by the argument principle.

The change of the function's phase round the rectangle counts the zeros inside, and contour integrals of
zⁿ·d(ln f) locate them roughly (the method of Delves and Lyness). Aberth's iteration then refines them all
together. If it does not find that many distinct zeros inside, the rectangle is halved and each half is
searched. The function is given by its logarithm, so that its size cannot overflow.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats

LogFunction = Callable[[Complexes], Complexes]
Phase = Callable[[Complexes], Floats]

# A box with more zeros than this is halved at once, since their rough positions would be too poor.
_MAX_ZEROS_PER_BOX = 6
_MAX_CONTOUR_POINTS = 100_000
# The step for the function's derivative, and the Newton step below which a zero has converged.
_DIFFERENCE_STEP = 1e-9
_TOLERANCE = 1e-10


class Box(NamedTuple):
    """A rectangle in the complex plane, given by its lower left and upper right corners."""

    low: complex
    high: complex

    @property
    def corners(self) -> Complexes:
        low, high = self
        return np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag), low])

    def contains(self, z: Complexes, margin: float = 0.0) -> bool:
        """Whether every z lies in the box, enlarged on each side by `margin` times its size."""
        extra = margin * (self.high - self.low)
        above, below = z - (self.low - extra), self.high + extra - z
        return bool(np.min([above.real, above.imag, below.real, below.imag]) >= 0)

    def halves(self) -> tuple["Box", "Box"]:
        # The cut is off centre, because a symmetric problem would put a zero exactly in the middle.
        size = self.high - self.low
        side = size.real if size.real > size.imag else 1j * size.imag
        return Box(self.low, self.high - 0.53 * side), Box(self.low + 0.47 * side, self.high)


def find_zeros(log_function: LogFunction, box: Box, phase: Phase) -> Array:
    """All the zeros in `box`, sorted by their real parts.

    `phase` is a real function that changes at least as quickly as the function's phase does away from its
    zeros. It sets the initial spacing of the points on the contour.
    """
    found, waiting = [np.empty(0, dtype=complex)], [box]
    while waiting:
        box = waiting.pop()
        contour, steps = _sample_contour(log_function, box, phase)
        count = round(steps.imag.sum() / (2 * np.pi))
        if count == 0:
            continue
        if count < 0 or abs(box.high - box.low) < _DIFFERENCE_STEP:
            raise SolverError("two resonances could not be told apart; change a dimension slightly")
        zeros = (
            polish(log_function, _rough_zeros(contour, steps, count), box)
            if count <= _MAX_ZEROS_PER_BOX
            else None
        )
        if zeros is None:
            waiting += box.halves()
        else:
            found.append(zeros)
    return np.sort_complex(np.concatenate(found))


def polish(log_function: LogFunction, guesses: Complexes, box: Box | None = None) -> Complexes | None:
    """Refine each guess to a distinct zero by Aberth's iteration.

    Returns None if the iteration does not converge, or if it converges outside `box`.
    """
    z, own = guesses, np.eye(len(guesses), dtype=bool)
    for _ in range(20):
        # Sampling on both sides avoids the zero itself, where the matrices behind the function are singular.
        above, below = np.split(log_function(np.concatenate([z + _DIFFERENCE_STEP, z - _DIFFERENCE_STEP])), 2)
        with np.errstate(all="ignore"):
            newton = _DIFFERENCE_STEP / np.tanh((above - below) / 2)
            repulsion = np.where(own, 0, 1 / (z[:, None] - z)).sum(axis=1)
            z = z - newton / (1 - newton * repulsion)
        if not np.isfinite(z).all() or (box and not box.contains(z, margin=0.2)):
            return None
        if np.abs(newton).max() < _TOLERANCE:
            distinct = np.abs(z[:, None] - z)[~own].min(initial=1) > _TOLERANCE
            return z if distinct and (box is None or box.contains(z)) else None
    return None


def _sample_contour(log_function: LogFunction, box: Box, phase: Phase) -> tuple[Complexes, Complexes]:
    """Points round the box, and the change of the logarithm from each point to the next.

    Points are added until they are so close that no turn of the phase can be missed.
    """
    contour = np.interp(np.linspace(0, 4, 49), np.arange(5), box.corners)
    while (coarse := np.abs(np.diff(phase(contour))) > 1).any():
        contour = np.insert(contour, *_midpoints(contour, coarse))
    values = log_function(contour)
    for _ in range(60):
        steps, lengths = np.diff(values), np.diff(contour)
        steps.imag = (steps.imag + np.pi) % (2 * np.pi) - np.pi
        if not np.isfinite(steps).all() or len(contour) > _MAX_CONTOUR_POINTS:
            break
        # Zeros close to the contour can hide a whole turn within one step, but they also make the derivative
        # differ from that of the neighbouring steps.
        derivatives = steps / lengths
        bend = np.maximum(
            np.abs(derivatives - np.roll(derivatives, 1)), np.abs(derivatives - np.roll(derivatives, -1))
        )
        coarse = (np.abs(steps.imag) > 1.5) | (bend * np.abs(lengths) > 0.4)
        if not coarse.any():
            return contour, steps
        places, points = _midpoints(contour, coarse)
        contour, values = np.insert(contour, places, points), np.insert(values, places, log_function(points))
    raise SolverError("the resonances could not be counted; narrow or shift the band")


def _midpoints(contour: Complexes, chosen: Array) -> tuple[Array, Complexes]:
    """The positions and values for `np.insert` that halve the `chosen` steps of the contour."""
    starts = np.flatnonzero(chosen)
    return starts + 1, (contour[starts] + contour[starts + 1]) / 2


def _rough_zeros(contour: Complexes, steps: Complexes, count: int) -> Complexes:
    """Estimate the zeros as the roots of a polynomial.

    Newton's identities give its coefficients from the zeros' power sums Σ zⁿ = ∮ zⁿ d(ln f) / 2πj.
    """
    centre = (contour[1:] + contour[:-1]) / 2 @ steps / (2j * np.pi * count)
    z, n = contour - centre, np.arange(2, count + 2)[:, None]
    sums = np.diff(z**n) / (n * np.diff(z)) @ steps / (2j * np.pi)
    coefficients = [1.0 + 0j]
    for order in range(1, count + 1):
        coefficients.append(-np.dot(coefficients[::-1], sums[:order]) / order)
    return centre + np.roots(coefficients)
