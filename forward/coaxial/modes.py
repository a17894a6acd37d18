"""The TM₀ modes of a coaxial line, and their overlap integrals with the field across a step.

Radii are in units of the outer radius. A step's aperture is the annulus from the thicker inner conductor's
edge, at r = c, to r = 1. The radial electric field there is expanded in basis functions. Each is a Jacobi
polynomial in ln r, times the edge singularity (r − c)^(ν − 1), divided by r. The polynomials are orthogonal,
so the first basis function carries the whole voltage and is the only one that couples to the TEM mode.

Sums over the modes converge slowly. They are truncated with a smooth window at three wavenumbers, and
Richardson extrapolation then removes the leading terms of the remainder.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.spec import Floats

# If a step's height is below this fraction of its aperture, the singularity is confined to so small a region
# that it is left out of the basis.
_LOW_STEP = 3e-3
# The three truncation points of the sums over modes, as fractions of the highest wavenumber.
_TRUNCATIONS = np.array([1.0, 0.7, 0.49])
_NEWTON_STEPS = 6
# Two limits bound the work for a very narrow aperture. The first is the number of modes for each basis
# function. The second caps the sums at the section's other aperture, as a multiple of the wavenumber that it
# needs by itself.
_MAX_MODES_PER_FUNCTION, _MAX_WAVENUMBER_RATIO = 1500, 8.0


class StepAperture(NamedTuple):
    """The opening at a step: the radius c of its `edge`, and the `exponent` ν of the singularity there."""

    edge: float
    exponent: float

    @classmethod
    def between(cls, one: tuple[float, float], other: tuple[float, float]) -> "StepAperture":
        """The aperture between two lines, each given as (inner radius, permittivity).

        ν follows from Meixner's edge condition. It goes smoothly to 1, which is no singularity, as the step
        vanishes.
        """
        (thin, thin_eps), (thick, thick_eps) = sorted((one, other))
        sharp = 2 / math.pi * math.atan(math.sqrt(1 + 2 * thick_eps / thin_eps))
        height = ((thick - thin) / (1 - thick)) ** 2
        return cls(thick, 1 - (1 - sharp) * height / (height + _LOW_STEP**2))


class SectionEnd(NamedTuple):
    """The coupling between a section's modes and the basis functions at one of its ends.

    overlaps: the overlap integrals, as (modes, basis functions).
    weights: each mode's weight in the extrapolated sum for a semi-infinite section.
    windowed: the overlaps tapered by the window, for the terms that couple the two ends.
    """

    overlaps: Floats
    weights: Floats
    windowed: Floats


class CoaxialModes(NamedTuple):
    """The cutoff wavenumbers of a section's TM₀ modes, and its two ends. A port's line has one end."""

    cutoffs: Floats
    faces: tuple[SectionEnd, ...]


def tm_cutoffs(inner: float, count: int) -> Floats:
    """The first `count` cutoff wavenumbers of the TM₀ modes.

    At the m-th cutoff, the phase of the Hankel function H₀(kr) changes by mπ between the conductors. Newton's
    method solves that condition.
    """
    order = np.arange(1.0, count + 1, dtype=np.float64)
    cutoffs: Floats = order * np.pi / (1 - inner)
    for _ in range(_NEWTON_STEPS):
        outside, inside = (special.j0(x) + 1j * special.y0(x) for x in (cutoffs, cutoffs * inner))
        rate = 2 / (np.pi * cutoffs) * (np.abs(outside) ** -2 - np.abs(inside) ** -2)
        cutoffs = cutoffs - np.angle(outside * inside.conj() * (-1.0) ** order) / rate
    return cutoffs


@lru_cache(maxsize=256)
def te11_cutoff(inner: float) -> float:
    """The cutoff wavenumber of TE11, the first higher mode, interpolated on a scan of its equation.

    The root lies within 10% of 2/(1 + inner).
    """
    scan = np.linspace(0.9, 1.1, 41) * 2 / (1 + inner)
    cross = special.jvp(1, scan * inner) * special.yvp(1, scan)
    cross -= special.jvp(1, scan) * special.yvp(1, scan * inner)
    at = int(np.flatnonzero(cross[:-1] * cross[1:] <= 0)[0])
    return float(scan[at] + (scan[at + 1] - scan[at]) * cross[at] / (cross[at] - cross[at + 1]))


@lru_cache(maxsize=48)
def section_modes(inner: float, apertures: tuple[StepAperture, ...], functions: int) -> CoaxialModes:
    """The modes of a section, and their overlaps with `functions` basis functions on each aperture.

    They depend on neither length nor frequency, so they are cached.
    """
    # A basis function's overlaps reach their asymptotic decay only at mode numbers above its degree squared.
    needed = {aperture: (40 + 2.5 * functions**2) / (1 - aperture.edge) for aperture in apertures}
    highest = min(max(needed.values()), _MAX_MODES_PER_FUNCTION * functions * np.pi / (1 - inner))
    cutoffs, faces = tm_cutoffs(inner, int(highest * (1 - inner) / np.pi) + 1), {}
    for aperture, wavenumber in needed.items():
        windows = _window(
            cutoffs / (min(highest, _MAX_WAVENUMBER_RATIO * wavenumber) * _TRUNCATIONS[:, None])
        )
        overlaps, kept = np.zeros((len(cutoffs), functions)), windows[0] > 0
        overlaps[kept] = _overlaps(inner, cutoffs[kept], aperture, functions)
        faces[aperture] = SectionEnd(
            overlaps, _richardson_weights(aperture) @ windows, overlaps * np.sqrt(windows[0])[:, None]
        )
    return CoaxialModes(cutoffs, tuple(faces[aperture] for aperture in apertures))


def _window(fraction: Floats) -> Floats:
    """A window that falls from 1 to 0 as `fraction` goes from 0.2 to 1.

    It is so smooth that the oscillating terms of a sum leave no truncation error.
    """
    return special.erfc(11 * (fraction - 0.6)) / 2 * (fraction < 1)


def _richardson_weights(aperture: StepAperture) -> Floats:
    """Richardson's weights for sums truncated at k, whose remainders go as k^(−2ν) and k^(−2ν − 1)."""
    powers = np.array([0, 2 * aperture.exponent, 2 * aperture.exponent + 1])
    return np.linalg.solve(_TRUNCATIONS ** -powers[:, None], [1.0, 0.0, 0.0])


@lru_cache(maxsize=64)
def _quadrature(nodes: int, exponent: float, functions: int) -> tuple[Floats, Floats]:
    """Gauss–Jacobi nodes, from the wall at 0 to the edge at 1, and each polynomial times the weights."""
    x, weights = special.roots_jacobi(nodes, exponent - 1, 0)
    polynomials = special.eval_jacobi(np.arange(functions), exponent - 1, 0, x[:, None])
    return (x + 1) / 2, polynomials * (weights / weights.sum())[:, None]


def _overlaps(inner: float, cutoffs: Floats, aperture: StepAperture, functions: int) -> Floats:
    """The overlap integrals of the normalised modes with the basis functions, as (modes, functions)."""
    span = -math.log(aperture.edge)
    nodes = 8 * math.ceil((0.3 * cutoffs[-1] * min(span, 1.5 * (1 - aperture.edge)) + functions + 12) / 8)
    positions, weighted = _quadrature(nodes, aperture.exponent, functions)
    radii = np.concatenate([np.exp(-span * positions), [inner, 1.0]])
    phases, at_inner = cutoffs[:, None] * radii, cutoffs[:, None] * inner
    fields = (special.j1(phases) * special.y0(at_inner) - special.y1(phases) * special.j0(at_inner)) * radii
    norms = np.sqrt((fields[:, -1] ** 2 - fields[:, -2] ** 2) / 2)
    return fields[:, :-2] @ weighted / norms[:, None]
