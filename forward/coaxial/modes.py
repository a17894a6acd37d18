"""The modes of a coaxial line, and how much of each the field across a step holds.

Radii are in units of the outer one. Across a step's aperture, from its edge c to 1, the radial field is a sum
of Jacobi polynomials in ln r, times the edge's singularity (r − c)^(ν − 1), over r. They are orthogonal, so
the first carries the whole voltage and is the only one that the TEM mode sees.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.spec import Floats

# A step lower than this share of its aperture has a singularity too local to expand in.
_LOW_STEP = 3e-3
# The sums over modes are cut off smoothly at these shares of their reach, and extrapolated from there.
_CUTS = np.array([1.0, 0.7, 0.49])
_NEWTON_STEPS = 6
# These bound the work for a very narrow aperture: the modes for each function, and how many times its own
# reach the section's other aperture is followed.
_MOST_MODES, _FURTHEST = 1500, 8.0


class Aperture(NamedTuple):
    edge: float
    exponent: float

    @classmethod
    def between(cls, one: tuple[float, float], other: tuple[float, float]) -> "Aperture":
        """For two lines given as (inner radius, permittivity). ν follows from Meixner's edge condition."""
        (thin, thin_eps), (thick, thick_eps) = sorted((one, other))
        sharp = 2 / math.pi * math.atan(math.sqrt(1 + 2 * thick_eps / thin_eps))
        height = ((thick - thin) / (1 - thick)) ** 2
        return cls(thick, 1 - (1 - sharp) * height / (height + _LOW_STEP**2))


class Face(NamedTuple):
    """One end of a section: each mode's overlap with each function.

    `alone` is the modes' weight in a section without end. `faded` are the overlaps that join two ends.
    """

    overlaps: Floats
    alone: Floats
    faded: Floats


class Modes(NamedTuple):
    """The TM₀ modes' `cutoffs`, as wavenumbers, and the section's one or two ends."""

    cutoffs: Floats
    faces: tuple[Face, ...]


def tm_cutoffs(inner: float, count: int) -> Floats:
    """By Newton's method on the phase of the Hankel function, which must turn by mπ between the walls."""
    order = np.arange(1.0, count + 1, dtype=np.float64)
    cutoffs: Floats = order * np.pi / (1 - inner)
    for _ in range(_NEWTON_STEPS):
        outside, inside = (special.j0(x) + 1j * special.y0(x) for x in (cutoffs, cutoffs * inner))
        rate = 2 / (np.pi * cutoffs) * (np.abs(outside) ** -2 - np.abs(inside) ** -2)
        cutoffs = cutoffs - np.angle(outside * inside.conj() * (-1.0) ** order) / rate
    return cutoffs


@lru_cache(maxsize=256)
def te11_cutoff(inner: float) -> float:
    """The wavenumber above which the first higher mode propagates. It is within 10% of 2/(1 + inner)."""
    trials = np.linspace(0.9, 1.1, 41) * 2 / (1 + inner)
    cross = special.jvp(1, trials * inner) * special.yvp(1, trials)
    cross -= special.jvp(1, trials) * special.yvp(1, trials * inner)
    at = int(np.flatnonzero(cross[:-1] * cross[1:] <= 0)[0])
    return float(trials[at] + (trials[at + 1] - trials[at]) * cross[at] / (cross[at] - cross[at + 1]))


@lru_cache(maxsize=48)
def section_modes(inner: float, apertures: tuple[Aperture, ...], functions: int) -> Modes:
    """They depend on neither length nor frequency."""
    # The last function's spectrum takes its final form only beyond the square of its degree.
    wanted = {aperture: (40 + 2.5 * functions**2) / (1 - aperture.edge) for aperture in apertures}
    reach = min(max(wanted.values()), _MOST_MODES * functions * np.pi / (1 - inner))
    cutoffs, faces = tm_cutoffs(inner, int(reach * (1 - inner) / np.pi) + 1), {}
    for aperture, own in wanted.items():
        windows = _fade(cutoffs / (min(reach, _FURTHEST * own) * _CUTS[:, None]))
        overlaps, kept = np.zeros((len(cutoffs), functions)), windows[0] > 0
        overlaps[kept] = _overlaps(inner, cutoffs[kept], aperture, functions)
        faces[aperture] = Face(
            overlaps, _extrapolation(aperture) @ windows, overlaps * np.sqrt(windows[0])[:, None]
        )
    return Modes(cutoffs, tuple(faces[aperture] for aperture in apertures))


def _fade(share: Floats) -> Floats:
    """From 1 to 0 as `share` goes from 0.2 to 1, so gently that oscillating terms leave no remainder."""
    return special.erfc(11 * (share - 0.6)) / 2 * (share < 1)


def _extrapolation(aperture: Aperture) -> Floats:
    """Richardson's weights for sums whose remainders fall as reach^(−2ν) and reach^(−2ν − 1)."""
    powers = np.array([0, 2 * aperture.exponent, 2 * aperture.exponent + 1])
    return np.linalg.solve(_CUTS ** -powers[:, None], [1.0, 0.0, 0.0])


@lru_cache(maxsize=64)
def _rule(nodes: int, exponent: float, functions: int) -> tuple[Floats, Floats]:
    """Gauss's nodes from the wall at 0 to the edge at 1, and each function times the weights."""
    x, weights = special.roots_jacobi(nodes, exponent - 1, 0)
    polynomials = special.eval_jacobi(np.arange(functions), exponent - 1, 0, x[:, None])
    return (x + 1) / 2, polynomials * (weights / weights.sum())[:, None]


def _overlaps(inner: float, cutoffs: Floats, aperture: Aperture, functions: int) -> Floats:
    span = -math.log(aperture.edge)
    nodes = 8 * math.ceil((0.3 * cutoffs[-1] * min(span, 1.5 * (1 - aperture.edge)) + functions + 12) / 8)
    places, weighted = _rule(nodes, aperture.exponent, functions)
    radii = np.concatenate([np.exp(-span * places), [inner, 1.0]])
    phases, at_inner = cutoffs[:, None] * radii, cutoffs[:, None] * inner
    fields = (special.j1(phases) * special.y0(at_inner) - special.y1(phases) * special.j0(at_inner)) * radii
    norms = np.sqrt((fields[:, -1] ** 2 - fields[:, -2] ** 2) / 2)
    return fields[:, :-2] @ weighted / norms[:, None]
