"""Nodes on rings and straight panels, with rules that integrate ln r exactly from any point.

A point is the complex number x + jz. `mean_logs` returns the targets that are too close for the plain rule,
and for each of them the numbers that replace ln|target − node| in it.
"""

from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..spec import Array, Complexes, Floats

# The plain rule errs by the inverse square of this, and the Legendre recurrence loses this factor.
_NEAR = 1e6
# Further off, the kernel's logarithmic term has died away.
_REACH = 2.0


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
    """

    origin: complex
    span: complex
    power: int
    nodes: int = 0

    @property
    def points(self) -> Array:
        return self.origin + self.span * ((_gauss(self.nodes)[0] + 1) / 2) ** self.power

    @property
    def middle(self) -> complex:
        return self.origin + self.span / 2

    def convergence_radius(self, singularity: complex) -> float:
        """The ρ for which polynomials in t follow a field with this singularity to ρ^−degree."""
        u = 2 * ((singularity - self.origin) / self.span) ** (1 / self.power) - 1
        major = max((abs(u - 1) + abs(u + 1)) / 2, 1)
        return major + sqrt(major**2 - 1)

    def mean_logs(self, targets: Complexes) -> tuple[Array, Floats]:
        """The distance is a polynomial in u = 2t − 1, so its logarithm is a sum over the roots."""
        nodes, fit = _gauss(self.nodes)
        rows = np.flatnonzero(np.abs(targets - self.middle) < _REACH + abs(self.span) / 2)
        turns = np.exp(2j * np.pi / self.power * np.arange(self.power))
        roots = 2 * ((targets[rows, None] - self.origin) / self.span) ** (1 / self.power) * turns - 1 + 1e-18j
        radius = _NEAR ** (1 / self.nodes)
        close = np.abs(roots - 1) + np.abs(roots + 1) < radius + 1 / radius
        near = close.any(axis=1)
        roots, close = roots[near], close[near]
        logs = np.empty((*roots.shape, self.nodes))
        logs[~close] = np.log(np.abs(roots[~close][:, None] - nodes))
        logs[close] = _log_moments(roots[close], self.nodes) @ fit
        return rows[near], logs.sum(axis=1) + np.log(abs(self.span) / 2**self.power)


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss nodes, and the matrix from Legendre moments to each node's weight over its Gauss weight."""
    nodes, _ = np.polynomial.legendre.leggauss(count)
    return nodes, (np.polynomial.legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)).T


def _log_moments(u: Complexes, count: int) -> Floats:
    """∫ P_n(s)·ln|u − s| ds = 2·Re(Q_(n+1)(u) − Q_(n−1)(u))/(2n + 1) over −1 < s < 1, for n < count."""
    q = np.empty((count + 1, len(u)), dtype=complex)
    q[0] = np.log((u + 1) / (u - 1)) / 2
    q[1] = u * q[0] - 1
    for n in range(1, count):
        q[n + 1] = (2 * n + 1) / (n + 1) * u * q[n] - n / (n + 1) * q[n - 1]
    lower = np.vstack([-np.log(np.abs((u + 1) * (u - 1))) / 2, q[:-2].real])
    return (q[1:].real - lower).T / (np.arange(count) + 0.5)
