"""Every zero of an analytic function in a rectangle, from the function's logarithm.

The argument principle counts the zeros, and its moments place them roughly (Delves and Lyness). A box is
done when Aberth's iteration finds that many distinct zeros in it; otherwise it is halved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats

LogFunction = Callable[[Complexes], Complexes]
Phase = Callable[[Complexes], Floats]

_ZEROS_PER_BOX = 6
_MAX_CONTOUR = 100_000
_PROBE = 1e-9
_SETTLED = 1e-10


class Box(NamedTuple):
    """A rectangle, by its lower left and upper right corners."""

    low: complex
    high: complex

    @property
    def corners(self) -> Complexes:
        low, high = self
        return np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag), low])

    def holds(self, z: Complexes) -> bool:
        above, below = z - self.low, self.high - z
        return bool(np.min([above.real, above.imag, below.real, below.imag]) >= 0)

    def halves(self) -> tuple["Box", "Box"]:
        # Off the middle, where a symmetric problem would put a zero on the cut.
        size = self.high - self.low
        side = size.real if size.real > size.imag else 1j * size.imag
        return Box(self.low, self.high - 0.53 * side), Box(self.low + 0.47 * side, self.high)


def zeros_in(log_function: LogFunction, box: Box, phase: Phase) -> Array:
    """`phase` is a real function that turns at least as fast as the function does away from its zeros."""
    found, waiting = [np.empty(0, dtype=complex)], [box]
    while waiting:
        box = waiting.pop()
        contour, steps = _trace(log_function, box, phase)
        count = round(steps.imag.sum() / (2 * np.pi))
        if count == 0:
            continue
        if count < 0 or abs(box.high - box.low) < _PROBE:
            raise SolverError("two resonances could not be told apart; change a dimension slightly")
        zeros = (
            polish(log_function, _rough_zeros(contour, steps, count), box)
            if count <= _ZEROS_PER_BOX
            else None
        )
        if zeros is None:
            waiting += box.halves()
        else:
            found.append(zeros)
    return np.sort_complex(np.concatenate(found))


def polish(log_function: LogFunction, guesses: Complexes, box: Box | None = None) -> Complexes | None:
    """One distinct zero for each guess; None if they do not settle, or settle outside `box`."""
    z, own = guesses, np.eye(len(guesses), dtype=bool)
    for _ in range(20):
        # Probes on both sides never land on the zero itself, where the function's matrices are singular.
        above, below = np.split(log_function(np.concatenate([z + _PROBE, z - _PROBE])), 2)
        with np.errstate(all="ignore"):
            newton = _PROBE / np.tanh((above - below) / 2)
            repulsion = np.where(own, 0, 1 / (z[:, None] - z)).sum(axis=1)
            z = z - newton / (1 - newton * repulsion)
        if not np.isfinite(z).all() or (box and not _grown(box).holds(z)):
            return None
        if np.abs(newton).max() < _SETTLED:
            distinct = np.abs(z[:, None] - z)[~own].min(initial=1) > _SETTLED
            return z if distinct and (box is None or box.holds(z)) else None
    return None


def _grown(box: Box) -> Box:
    margin = 0.2 * (box.high - box.low)
    return Box(box.low - margin, box.high + margin)


def _trace(log_function: LogFunction, box: Box, phase: Phase) -> tuple[Complexes, Complexes]:
    """Points round the box, and the logarithm's change between them, so close that no turn is missed."""
    contour = np.interp(np.linspace(0, 4, 49), np.arange(5), box.corners)
    while (coarse := np.abs(np.diff(phase(contour))) > 1).any():
        contour = np.insert(contour, *_midpoints(contour, coarse))
    values = log_function(contour)
    for _ in range(60):
        steps, lengths = np.diff(values), np.diff(contour)
        steps.imag = (steps.imag + np.pi) % (2 * np.pi) - np.pi
        if not np.isfinite(steps).all() or len(contour) > _MAX_CONTOUR:
            break
        # Zeros close to the contour can hide a whole turn in one step, but they bend its neighbours.
        slopes = steps / lengths
        bend = np.maximum(np.abs(slopes - np.roll(slopes, 1)), np.abs(slopes - np.roll(slopes, -1)))
        coarse = (np.abs(steps.imag) > 1.5) | (bend * np.abs(lengths) > 0.4)
        if not coarse.any():
            return contour, steps
        places, points = _midpoints(contour, coarse)
        contour, values = np.insert(contour, places, points), np.insert(values, places, log_function(points))
    raise SolverError("the resonances could not be counted; narrow or shift the band")


def _midpoints(contour: Complexes, chosen: Array) -> tuple[Array, Complexes]:
    starts = np.flatnonzero(chosen)
    return starts + 1, (contour[starts] + contour[starts + 1]) / 2


def _rough_zeros(contour: Complexes, steps: Complexes, count: int) -> Complexes:
    """From the power sums Σ zⁿ = ∮ zⁿ d(ln f) / 2πj, by Newton's identities."""
    centre = (contour[1:] + contour[:-1]) / 2 @ steps / (2j * np.pi * count)
    z, n = contour - centre, np.arange(2, count + 2)[:, None]
    sums = np.diff(z**n) / (n * np.diff(z)) @ steps / (2j * np.pi)
    coefficients = [1.0 + 0j]
    for order in range(1, count + 1):
        coefficients.append(-np.dot(coefficients[::-1], sums[:order]) / order)
    return centre + np.roots(coefficients)
