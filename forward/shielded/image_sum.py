"""The Green function of a grounded rectangle, by the method of images.

A line charge has a doubly periodic lattice of images in the four walls. For a long side W along x and a short
side H, with a = π/2H and q = exp(−4aW), the sum over that lattice is

    F(u) = a·u + Σₙ log(1 − qⁿ e^(−2au)) + Σₙ log(1 − qⁿ e^(−2a(2W − u))),   n ≥ 0.

F is the logarithm of a theta function, and behaves as log(u − ω) at each lattice point ω = 2mW + 2jnH. The
potential at z due to a line charge 2πε at c inside the rectangle is

    G(z, c) = −Re[F(z − c) + F(z + c) − F(z − c̄) − F(z + c̄)].

A tall rectangle is first rotated by 90°, so that the sums never need more than six terms.
"""

from math import ceil, pi

import numpy as np
from scipy.special import zeta

from ..core.spec import Array, Complexes, Floats

# Taylor coefficients of F′ up to this power come from a recurrence. Higher ones come from the nine nearest
# poles alone, because all other poles are at least three radii away.
_RECURSIVE_TERMS = 30
_NEAREST = np.array([complex(m, n) for m in (-1, 0, 1) for n in (-1, 0, 1)])
# A pole adds nothing to those higher coefficients if the radius is below this fraction of its distance.
_NEGLIGIBLE_RATIO = 0.3
# Points are processed this many at a time, to bound the memory.
_BLOCK = 2048

# Taylor coefficients of 1/(e^w − 1) − 1/w.
_BERNOULLI = np.zeros(_RECURSIVE_TERMS)
_BERNOULLI[0] = -0.5
_even = np.arange(2, _RECURSIVE_TERMS + 1, 2)
_BERNOULLI[1::2] = -2 * (-1.0) ** (_even // 2) * zeta(_even) / (2 * pi) ** _even


class ImageSum:
    """The function F of one rectangle, for arguments up to twice the rectangle's size.

    At exactly u = 0 the singularity is left out, so the methods work on F(u) − log u.
    """

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self._turn = 1 + 0j if width >= height else -1j
        self._long, short = max(width, height), min(width, height)
        self._a = pi / (2 * short)
        decay = 4 * self._a * self._long
        self._nome_powers = np.exp(-decay * np.arange(ceil(37 / decay)))

    @property
    def wall_derivatives(self) -> tuple[complex, complex]:
        """F′(width) and F′(j·height)."""
        return (self._a, 0) if self._turn == 1 else (0, -1j * self._a)

    def _fold(self, u: Complexes) -> tuple[Complexes, Complexes]:
        """Rotate u into the half-plane where no exponential overflows. Also returns the rotation."""
        direction = np.where((self._turn * u).real < 0, -self._turn, self._turn)
        return direction * u, direction

    def _exponentials(self, folded: Complexes) -> Complexes:
        return np.exp(-2 * self._a * np.array([folded, 2 * self._long - folded]))

    def real_part(self, u: Complexes) -> Floats:
        """Re F(u)."""
        folded, _ = self._fold(u)
        near, far = self._exponentials(folded)
        product = np.where(u == 0, 2 * self._a, 1 - near) * (1 - far)
        for power in self._nome_powers[1:]:
            product *= (1 - power * near) * (1 - power * far)
        return self._a * folded.real + np.log(np.abs(product))

    def derivative_series(self, u: Complexes, radius: Array | float, terms: int) -> Complexes:
        """The Taylor coefficients of t⁰ … t^(terms − 1) in F′(u + radius·t), along a new last axis.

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
        """The low coefficients: F′ sums terms g(w) = 1/(e^w − 1), whose series follow from g′ = −g − g²."""
        folded, direction = self._fold(u)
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
        """Add the nearest poles' contributions to the high coefficients `series`, in place."""
        across = np.round(u.real / (2 * self.width))[:, None] + _NEAREST.real
        up = np.round(u.imag / (2 * self.height))[:, None] + _NEAREST.imag
        offsets = u[:, None] - 2 * self.width * across - 2j * self.height * up
        powers = _RECURSIVE_TERMS + np.arange(series.shape[1])
        for offset in offsets.T:
            rows = (offset != 0) & (_NEGLIGIBLE_RATIO * np.abs(offset) < radius)
            distance = offset[rows, None]
            series[rows] += np.exp(powers * np.log(-radius[rows, None] / distance)) / distance
