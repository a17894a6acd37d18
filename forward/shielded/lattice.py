"""The sum over a source's images in the four walls of a rectangle.

For a long side W along x and a short side H, with a = π/2H and q = exp(−4aW),

    F(u) = a·u + Σₙ log(1 − qⁿ e^(−2au)) + Σₙ log(1 − qⁿ e^(−2a(2W − u))),   n ≥ 0,

is the logarithm of a theta function. It behaves as log(u − ω) at each point ω = 2mW + 2jnH, and the
potential at z of a line charge 2πε at c inside the grounded rectangle is

    G(z, c) = −Re[F(z − c) + F(z + c) − F(z − c̄) − F(z + c̄)].

A tall rectangle is turned by a quarter, so that the sums always need six terms or fewer.
"""

from math import ceil, pi

import numpy as np
from scipy.special import zeta

from ..core.spec import Array, Complexes, Floats

# Beyond this power only the nine nearest poles count: the others are three radii away or more.
_RECURSIVE_TERMS = 30
_NEAREST = np.array([complex(m, n) for m in (-1, 0, 1) for n in (-1, 0, 1)])
_NEGLIGIBLE_RATIO = 0.3
_BLOCK = 2048

# Taylor coefficients of 1/(e^w − 1) − 1/w.
_BERNOULLI = np.zeros(_RECURSIVE_TERMS)
_BERNOULLI[0] = -0.5
_even = np.arange(2, _RECURSIVE_TERMS + 1, 2)
_BERNOULLI[1::2] = -2 * (-1.0) ** (_even // 2) * zeta(_even) / (2 * pi) ** _even


class Lattice:
    """F for one rectangle, at arguments within twice its size. At exactly u = 0, F(u) − log u is meant."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self._turn = 1 + 0j if width >= height else -1j
        self._long, short = max(width, height), min(width, height)
        self._a = pi / (2 * short)
        decay = 4 * self._a * self._long
        self._nome_powers = np.exp(-decay * np.arange(ceil(37 / decay)))

    @property
    def wall_slopes(self) -> tuple[complex, complex]:
        """F′(width) and F′(j·height)."""
        return (self._a, 0) if self._turn == 1 else (0, -1j * self._a)

    def _folded(self, u: Complexes) -> tuple[Complexes, Complexes]:
        """u turned into the half-plane where no exponential overflows, and the factor that did it."""
        direction = np.where((self._turn * u).real < 0, -self._turn, self._turn)
        return direction * u, direction

    def _exponentials(self, folded: Complexes) -> Complexes:
        return np.exp(-2 * self._a * np.array([folded, 2 * self._long - folded]))

    def real_part(self, u: Complexes) -> Floats:
        """Re F(u)."""
        folded, _ = self._folded(u)
        near, far = self._exponentials(folded)
        product = np.where(u == 0, 2 * self._a, 1 - near) * (1 - far)
        for power in self._nome_powers[1:]:
            product *= (1 - power * near) * (1 - power * far)
        return self._a * folded.real + np.log(np.abs(product))

    def slope_series(self, u: Complexes, radius: Array | float, terms: int) -> Complexes:
        """Coefficients of t⁰ … t^(terms − 1) in F′(u + radius·t), along a new last axis.

        `radius` must not exceed the short side, nor the distance to the nearest pole.
        """
        points, radii = u.ravel(), (radius + np.zeros(u.shape)).ravel()
        series = np.zeros((len(points), terms), dtype=complex)
        low = min(terms, _RECURSIVE_TERMS)
        for start in range(0, len(points), _BLOCK):
            rows = slice(start, start + _BLOCK)
            series[rows, :low] = self._by_recursion(points[rows], radii[rows], low)
            if terms > low:
                self._add_poles(series[rows, low:], points[rows], radii[rows])
        return series.reshape(*u.shape, terms)

    def _by_recursion(self, u: Complexes, radius: Floats, terms: int) -> Complexes:
        """F′ is a sum of terms g(w) = 1/(e^w − 1), whose Taylor series follow from g′ = −g − g²."""
        folded, direction = self._folded(u)
        x = self._nome_powers[:, None, None] * self._exponentials(folded)
        own = u == 0
        x[0, 0, own] = 0
        step = 2 * self._a * radius * direction
        signed_step = np.array([-step, step])
        g = np.empty((terms, *x.shape), dtype=complex)
        g[0] = x / (1 - x)
        for k in range(1, terms):
            square = (g[:k] * g[k - 1 :: -1]).sum(axis=0)
            np.multiply(g[k - 1] + square, signed_step / k, out=g[k])
        families = g.sum(axis=1)
        series = (families[:, 0] - families[:, 1]).T
        series[own] += _BERNOULLI[:terms] * step[own, None] ** np.arange(terms)
        series[:, 0] += 0.5
        return 2 * self._a * direction[:, None] * series

    def _add_poles(self, series: Complexes, u: Complexes, radius: Floats) -> None:
        across = np.round(u.real / (2 * self.width))[:, None] + _NEAREST.real
        up = np.round(u.imag / (2 * self.height))[:, None] + _NEAREST.imag
        offsets = u[:, None] - 2 * self.width * across - 2j * self.height * up
        powers = _RECURSIVE_TERMS + np.arange(series.shape[1])
        for offset in offsets.T:
            rows = (offset != 0) & (_NEGLIGIBLE_RATIO * np.abs(offset) < radius)
            distance = offset[rows, None]
            series[rows] += np.exp(powers * np.log(-radius[rows, None] / distance)) / distance
