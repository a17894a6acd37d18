"""Nodes on rings and panels, with rules that integrate ln r exactly from any point.

A point is the complex number x + jz. `mean_logs` returns the targets that are too close for the plain rule,
and for each of them the numbers that replace ln|target − node| in it. `subsamples` returns finer
points that resolve a wavenumber, and the matrix that spreads the nodes' currents over them.
"""

import cmath
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log1p, roots_legendre

from ..core.spec import Array, Complexes, Floats

# The plain rule errs by the inverse square of this, and the Legendre recurrence loses this factor.
_NEAR = 1e6
# Further off, the kernel's logarithmic term has died away.
_REACH = 2.0
# Enough to share the cost of each array operation, and few enough to bound the memory.
_PANELS_AT_ONCE = 16

_fine_gauss = lru_cache(maxsize=128)(roots_legendre)


class Ring(NamedTuple):
    """A circle with evenly spaced nodes. With a multiple of 4, none lies where it can touch a wall."""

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
        count = self.nodes + 4 * ceil(wavenumber * self.radius / 2 + 2)
        normals = np.exp(2j * np.pi / count * (np.arange(count) + 0.5))
        harmonics = np.arange(1, self.nodes // 2 + 1)
        powers = normals.conj()[:, None] ** harmonics * np.where(harmonics == harmonics[-1], 1, 2)
        return self.centre + self.radius * normals, (1 + (powers @ _ring_harmonics(self.nodes)).real) / count

    def mean_logs(self, targets: Complexes) -> tuple[Array, Floats]:
        """From ln|p − r·e^(jθ)| = ln|p| − Re Σ (r·e^(jθ)/p)^l / l, and its twin for p inside."""
        relative = (targets - self.centre) / self.radius
        limit = min(_NEAR ** (2 / self.nodes), 1 + _REACH / self.radius)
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
    return np.exp(2j * np.pi / nodes * np.outer(np.arange(1, nodes // 2 + 1), np.arange(nodes) + 0.5))


class Panel(NamedTuple):
    """The segment origin + span·t^power for 0 < t < 1, with Gauss nodes in t.

    The current per unit t is smooth with power 3 at a corner (r^(−1/3)) and 2 at a foil's edge (r^(−1/2)).
    With a `turn` the segment is bent anticlockwise into an arc of that angle, and `span` is its tangent.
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
        """The inverse of `at`, which is complex off the panel."""
        fraction = (point - self.origin) / self.span
        if not self.turn:
            return fraction
        # The offset keeps the arc's own centre finite.
        return log1p(1j * self.turn * fraction + 1e-30j) / (1j * self.turn)

    def part(self, start: float, end: float, power: int, nodes: int = 0) -> "Panel":
        """The stretch between two fractions of the length, in either direction."""
        span = self.span * (end - start) * cmath.exp(1j * self.turn * start)
        return Panel(complex(self.at(start)), span, power, nodes, self.turn * (end - start))

    def scaled(self, about: complex, factor: float) -> "Panel":
        return self._replace(origin=about + factor * (self.origin - about), span=factor * self.span)

    def subsamples(self, wavenumber: float) -> tuple[Complexes, Floats]:
        needed = self.nodes + 4 + 0.4 * wavenumber * abs(self.span) * self.power
        fine, weights = _fine_gauss(8 * ceil(needed / 8))
        spread = np.polynomial.legendre.legvander(fine, self.nodes - 1) @ _gauss(self.nodes)[2]
        return self.at(((fine + 1) / 2) ** self.power), weights[:, None] * spread

    def convergence_radius(self, singularity: complex) -> float:
        """The ρ for which polynomials in t follow a field with this singularity to ρ^−degree."""
        u = 2 * complex(self.fraction_at(singularity)) ** (1 / self.power) - 1
        major = max((abs(u - 1) + abs(u + 1)) / 2, 1)
        return major + sqrt(major**2 - 1)


def mean_logs(pieces: Sequence[Ring | Panel], targets: Complexes) -> list[tuple[Array, Floats]]:
    """For each piece; the rings must come first."""
    panels = [piece for piece in pieces if isinstance(piece, Panel)]
    logs = [piece.mean_logs(targets) for piece in pieces if isinstance(piece, Ring)]
    for start in range(0, len(panels), _PANELS_AT_ONCE):
        logs += _panel_logs(panels[start : start + _PANELS_AT_ONCE], targets)
    return logs


def _panel_logs(panels: Sequence[Panel], targets: Complexes) -> Iterator[tuple[Array, Floats]]:
    """The distance is a polynomial in u = 2t − 1, so its logarithm is a sum over the roots."""
    _, span, power, count, _ = map(np.array, zip(*panels, strict=True))
    middles = np.array([[panel.middle] for panel in panels])
    owner, rows = np.nonzero(np.abs(targets - middles) < _REACH + np.abs(span)[:, None] / 2)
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
            # A chord over its arc is smooth, so the plain rule serves for that factor.
            angles = panel.turn * (fractions[own] - ((nodes + 1) / 2) ** panel.power)
            distances *= np.abs(np.sinc(angles / (2 * np.pi))) * np.exp(-angles.imag / 2)
        yield (
            rows[own],
            moments[own, : panel.nodes] @ fit + np.log(abs(panel.span) / 2**panel.power * distances),
        )


@cache
def _gauss(count: int) -> tuple[Floats, Floats, Floats]:
    """Gauss nodes and weights, and the matrix from Legendre moments to each node's share of its weight."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes, weights, (np.polynomial.legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)).T


def _log_moments(u: Complexes, count: int) -> Floats:
    """∫ P_n(s)·ln|u − s| ds = 2·Re(Q_(n+1)(u) − Q_(n−1)(u))/(2n + 1) over −1 < s < 1, for n < count."""
    q = np.empty((count + 1, len(u)), dtype=complex)
    q[0] = np.log((u + 1) / (u - 1)) / 2
    q[1] = u * q[0] - 1
    for n in range(1, count):
        q[n + 1] = (2 * n + 1) / (n + 1) * u * q[n] - n / (n + 1) * q[n - 1]
    lower = np.vstack([-np.log(np.abs((u + 1) * (u - 1))) / 2, q[:-2].real])
    return (q[1:].real - lower).T / (np.arange(count) + 0.5)
