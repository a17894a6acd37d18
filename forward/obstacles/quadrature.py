"""Quadrature on circles and panels, with product integration of the Green function's singularity ln r.

A `Ring` uses the trapezoidal rule and a `Panel` the Gauss–Legendre rule. These plain rules fail for
ln|target − source| when the target is close. `effective_logs` finds those targets, and gives the values to
use in place of ln|target − node| so that the rule is exact for the interpolated current.

`subsamples` gives a finer rule for integrands that oscillate between the nodes. A point is the complex number
x + jz, in the scaled lengths of `bodies`.
"""

import cmath
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log1p, roots_legendre

from ..core.spec import Array, Complexes, Floats

# A target counts as near while ρ^nodes is below this, where ρ^(−2·nodes) is the error of the plain rule on a
# panel. The Legendre recurrence for near targets magnifies rounding errors by up to the same factor.
_NEAR = 1e6
# Beyond this distance the logarithmic term of the kernel is negligible.
_MAX_LOG_DISTANCE = 2.0
# Panels are processed in batches that are large enough to vectorise well, and small enough to bound memory.
_PANELS_AT_ONCE = 16

_fine_gauss = lru_cache(maxsize=128)(roots_legendre)


class Ring(NamedTuple):
    """A circle with evenly spaced nodes. If their number is a multiple of 4, none can lie on a side wall."""

    centre: complex
    radius: float
    nodes: int

    @property
    def normals(self) -> Complexes:
        return _ring_harmonics(self.nodes)[0]

    @property
    def points(self) -> Complexes:
        return self.centre + self.radius * self.normals

    @property
    def lengths(self) -> Floats:
        """The length of surface that each node stands for."""
        return np.full(self.nodes, 2 * np.pi * self.radius / self.nodes)

    def scaled(self, about: complex, factor: float) -> "Ring":
        return Ring(about + factor * (self.centre - about), factor * self.radius, self.nodes)

    def subsamples(self, wavenumber: float) -> tuple[Complexes, Floats]:
        """Points fine enough for `wavenumber`, and the matrix that spreads the nodes' currents over them."""
        count = self.nodes + 4 * ceil(wavenumber * self.radius / 2 + 2)
        normals = np.exp(2j * np.pi / count * (np.arange(count) + 0.5))
        harmonics = np.arange(1, self.nodes // 2 + 1)
        powers = normals.conj()[:, None] ** harmonics * np.where(harmonics == harmonics[-1], 1, 2)
        return self.centre + self.radius * normals, (1 + (powers @ _ring_harmonics(self.nodes)).real) / count

    def effective_logs(self, targets: Complexes) -> tuple[Array, Floats]:
        """The indices of the near targets, and their effective logarithms, of shape (near targets, nodes).

        Outside the circle, ln|p − r·e^(jθ)| = ln|p| − Re Σ (r·e^(jθ)/p)^l / l. Inside, p and r·e^(jθ) swap.
        """
        relative = (targets - self.centre) / self.radius
        limit = min(_NEAR ** (2 / self.nodes), 1 + _MAX_LOG_DISTANCE / self.radius)
        near = np.flatnonzero(np.abs(relative) < limit)
        distance = np.abs(relative[near])
        outer = np.maximum(distance, 1)
        harmonics = np.arange(1, self.nodes // 2 + 1)
        powers = (relative[near].conj() / outer**2)[:, None] ** harmonics
        weights = np.where(harmonics == harmonics[-1], 0.5, 1) / harmonics
        series = (powers * weights) @ _ring_harmonics(self.nodes)
        return near, np.log(self.radius * outer)[:, None] - series.real


@cache
def _ring_harmonics(nodes: int) -> Complexes:
    """exp(jlθ) for l = 1 … nodes/2 at the angle θ of each node, of shape (nodes/2, nodes)."""
    return np.exp(2j * np.pi / nodes * np.outer(np.arange(1, nodes // 2 + 1), np.arange(nodes) + 0.5))


class Panel(NamedTuple):
    """The segment origin + span·t^power for 0 < t < 1, with Gauss–Legendre nodes in t.

    The substitution removes the current's singularity at the origin: power 3 suits a right-angled corner,
    where the current grows as r^(−1/3), and power 2 a foil's edge, where it grows as r^(−1/2). With a `turn`,
    the segment is bent anticlockwise into an arc of that angle, and `span` is its tangent at the origin.
    """

    origin: complex
    span: complex
    power: int
    nodes: int = 0
    turn: float = 0.0

    @property
    def points(self) -> Array:
        return self.at(((_gauss(self.nodes)[0] + 1) / 2) ** self.power)

    @property
    def middle(self) -> complex:
        return self.at(0.5)

    @property
    def lengths(self) -> Floats:
        """The length of surface that each node stands for."""
        nodes, weights, _ = _gauss(self.nodes)
        return abs(self.span) * self.power / 2 * weights * ((nodes + 1) / 2) ** (self.power - 1)

    def at(self, fraction: Any) -> Any:
        """The points at these fractions of the length."""
        if self.turn:
            fraction = np.expm1(1j * self.turn * fraction) / (1j * self.turn)
        return self.origin + self.span * fraction

    def fraction_at(self, point: Any) -> Any:
        """The inverse of `at`. The result is complex for a point off the panel."""
        fraction = (point - self.origin) / self.span
        if not self.turn:
            return fraction
        # The tiny offset keeps the logarithm finite at the centre of the arc.
        return log1p(1j * self.turn * fraction + 1e-30j) / (1j * self.turn)

    def part(self, start: float, end: float, power: int, nodes: int = 0) -> "Panel":
        """The panel between two fractions of this one's length. `end` may be below `start`."""
        span = self.span * (end - start) * cmath.exp(1j * self.turn * start)
        return Panel(complex(self.at(start)), span, power, nodes, self.turn * (end - start))

    def scaled(self, about: complex, factor: float) -> "Panel":
        return self._replace(origin=about + factor * (self.origin - about), span=factor * self.span)

    def subsamples(self, wavenumber: float) -> tuple[Complexes, Floats]:
        """Points fine enough for `wavenumber`, and the matrix that spreads the nodes' currents over them."""
        needed = self.nodes + 4 + 0.4 * wavenumber * abs(self.span) * self.power
        fine, weights = _fine_gauss(8 * ceil(needed / 8))
        spread = np.polynomial.legendre.legvander(fine, self.nodes - 1) @ _gauss(self.nodes)[2]
        return self.at(((fine + 1) / 2) ** self.power), weights[:, None] * spread

    def convergence_radius(self, singularity: complex) -> float:
        """The parameter ρ of the Bernstein ellipse through `singularity`.

        Polynomials in t approximate a field with that singularity with an error of order ρ^−degree.
        """
        u = 2 * complex(self.fraction_at(singularity)) ** (1 / self.power) - 1
        major = max((abs(u - 1) + abs(u + 1)) / 2, 1)
        return major + sqrt(major**2 - 1)


def effective_logs(pieces: Sequence[Ring | Panel], targets: Complexes) -> list[tuple[Array, Floats]]:
    """For each piece, the indices of its near targets and their effective logarithms.

    The rings must come before the panels in `pieces`.
    """
    panels = [piece for piece in pieces if isinstance(piece, Panel)]
    logs = [piece.effective_logs(targets) for piece in pieces if isinstance(piece, Ring)]
    for start in range(0, len(panels), _PANELS_AT_ONCE):
        logs += _panel_logs(panels[start : start + _PANELS_AT_ONCE], targets)
    return logs


def _panel_logs(panels: Sequence[Panel], targets: Complexes) -> Iterator[tuple[Array, Floats]]:
    """Yield the near targets and their effective logarithms for each panel.

    The offset from a target to the panel is a polynomial in u = 2t − 1, so the logarithm of the distance is a
    sum over that polynomial's roots. Roots close to −1 < u < 1 are integrated exactly by `_log_moments`, and
    the others by the plain rule.
    """
    _, span, power, count, _ = map(np.array, zip(*panels, strict=True))
    middles = np.array([[panel.middle] for panel in panels])
    owner, rows = np.nonzero(np.abs(targets - middles) < _MAX_LOG_DISTANCE + np.abs(span)[:, None] / 2)
    fractions = np.array([panel.fraction_at(targets) for panel in panels])[owner, rows, None]
    branch, exponent = np.arange(power.max()), 1 / power[:, None]
    turns, is_root = np.exp(2j * np.pi * exponent * branch), (branch < power[:, None])[owner]
    principal = np.abs(fractions) ** exponent[owner] * np.exp(1j * exponent[owner] * np.angle(fractions))
    roots = 2 * principal * turns[owner] - 1 + 1e-18j
    radius = _NEAR ** (1 / count[:, None])
    close = is_root & (np.abs(roots - 1) + np.abs(roots + 1) < (radius + 1 / radius)[owner])
    near = close.any(axis=1)
    owner, rows, fractions, roots, close, is_root = (
        array[near] for array in (owner, rows, fractions, roots, close, is_root)
    )
    moments = np.zeros((*roots.shape, count.max()))
    moments[close] = _log_moments(roots[close], count.max())
    moments, plain = moments.sum(axis=1), (is_root & ~close)[:, :, None]
    bounds = np.searchsorted(owner, np.arange(len(panels) + 1)).tolist()
    for panel, own in zip(panels, map(slice, bounds, bounds[1:]), strict=True):
        nodes, _, fit = _gauss(panel.nodes)
        distances = np.abs(roots[own, :, None] - nodes).prod(axis=1, where=plain[own])
        if panel.turn:
            # The ratio of a chord to its arc is smooth, so the plain rule is enough for that factor.
            angles = panel.turn * (fractions[own] - ((nodes + 1) / 2) ** panel.power)
            distances *= np.abs(np.sinc(angles / (2 * np.pi))) * np.exp(-angles.imag / 2)
        yield (
            rows[own],
            moments[own, : panel.nodes] @ fit + np.log(abs(panel.span) / 2**panel.power * distances),
        )


@cache
def _gauss(count: int) -> tuple[Floats, Floats, Floats]:
    """Gauss nodes and weights, and the matrix that turns a kernel's Legendre moments into nodal values."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes, weights, (np.polynomial.legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)).T


def _log_moments(u: Complexes, count: int) -> Floats:
    """∫ P_n(s)·ln|u − s| ds over −1 < s < 1, for n < count.

    It equals 2·Re(Q_(n+1)(u) − Q_(n−1)(u))/(2n + 1), where Q_n is the Legendre function of the second kind.
    """
    q = np.empty((count + 1, len(u)), dtype=complex)
    q[0] = np.log((u + 1) / (u - 1)) / 2
    q[1] = u * q[0] - 1
    for n in range(1, count):
        q[n + 1] = (2 * n + 1) / (n + 1) * u * q[n] - n / (n + 1) * q[n - 1]
    lower = np.vstack([-np.log(np.abs((u + 1) * (u - 1))) / 2, q[:-2].real])
    return (q[1:].real - lower).T / (np.arange(count) + 0.5)
