"""The guide's Green function between surface nodes, by Ewald's method.

    G = Σ_m φ_m(x) φ_m(x′) exp(−γ_m |z − z′|) / 2γ_m

is split at the rate E. The local part is Σ_q (k²/4E²)^q E_(q+1)(E²r²) / (4π q!), for the source and its
image in each wall: a power series in k² whose matrices are built once. The smooth part is a short Fourier
series over a stretch of guide that repeats with alternating sign; the waves from the repeats are then taken
out exactly, mode by mode.
"""

from collections.abc import Sequence
from functools import cache
from math import exp, factorial, log, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import exp1

from ..core.spec import Array, Complexes, Floats
from .demand import Demand
from .modes import Waves, mode_shapes, propagation
from .quadrature import Panel, Ring, mean_logs

_TABLE_STEP = 0.125
_TABLE_END = 40
_TABLE_TERMS = 7
# Rounding in G grows as the inverse square of the repeating guide's detuning. Loss takes a difference of
# two Green functions, and its derivatives take another, so it keeps further off.
_LEAST_DETUNING = 1e-3
_LOSSY_DETUNING = 3e-2


class Symmetry(NamedTuple):
    """Of a group that lies about the plane z = `middle`.

    If `centred`, only the nodes below x = π/2 are kept, and each shares its current with its mirror image.
    If `folded`, the pieces are one half of a group that is symmetric about that plane, and the parts of G
    that are even and odd in z stay apart.
    """

    middle: float
    centred: bool
    folded: bool


class Green:
    """Between those nodes of `pieces` that the symmetry has `kept`."""

    def __init__(self, pieces: Sequence[Ring | Panel], symmetry: Symmetry, demand: Demand) -> None:
        (middle, centred, folded), digits, k_max = symmetry, demand.digits, demand.k_max
        self.middle, self.folded, self.k_max = middle, folded, k_max
        self._least_detuning = _LOSSY_DETUNING if demand.skin_depth else _LEAST_DETUNING
        self.decay = (digits + 1) * log(10)
        self.rate = max(sqrt(self.decay) / pi, k_max / 3)
        nodes = np.concatenate([piece.points for piece in pieces])
        self.kept = kept = nodes.real < (pi / 2 if centred else np.inf)
        self.points = nodes[kept]
        twins = np.array([self.points, pi - self.points.conj()] if centred else [self.points])
        images = np.concatenate([twins, -twins.conj(), 2 * pi - twins.conj()])
        signs: Array = np.repeat([[1, -1, -1]], len(twins), axis=1) / (4 * pi * len(twins))
        if folded:
            images = np.concatenate([images, images.conj() + 2j * middle])
            signs = np.kron([[0.5, 0.5], [0.5, -0.5]], signs)
        rho, integral = self._first_integrals(pieces, nodes, images.ravel())
        if not kept.all():
            rho, integral = rho[kept], integral[kept]
        self._series = self._local_series(rho, integral, signs)
        self.nbytes = self._series.nbytes

    def matrices(self, waves: Waves) -> Complexes:
        """The field at each node for a unit current at each, of shape (parts, len(k), nodes, nodes)."""
        x, z = self.points.real, self.points.imag - self.middle
        echoing = np.arange(1, sqrt(self.k_max**2 + (self.decay / pi) ** 2) + 1, waves.stride)
        gamma = propagation(echoing, waves.k)
        period = _period_off_resonance(gamma, 2 * np.abs(z).max() + pi, self._least_detuning)
        powers = (waves.k[:, None] / (2 * self.rate)) ** (2 * np.arange(self._series.shape[1]))
        parts = self._repeating_part(x, z, waves, period)
        parts += (_parted(powers) @ self._series).reshape(parts.shape)
        total = self._echoes(mode_shapes(echoing, x), z, gamma, period)
        total.real += parts[:, : len(waves.k)]
        if np.iscomplexobj(waves.k):
            total.imag += parts[:, len(waves.k) :]
        return total

    def _first_integrals(
        self, pieces: Sequence[Ring | Panel], nodes: Complexes, targets: Complexes
    ) -> tuple[Floats, Floats]:
        """ρ = E²r² and E_1(ρ) by source and target, with the term −2 ln r integrated exactly."""
        rho = (nodes.real[:, None] - targets.real) ** 2 + (nodes.imag[:, None] - targets.imag) ** 2
        rho = np.maximum(self.rate**2 * rho, 1e-200)
        log_rho, felt = np.log(rho), rho < self.decay
        integral = np.zeros_like(rho)
        integral[felt] = _regular_integral(rho[felt]) - log_rho[felt]
        start = 0
        for piece, (near, logs) in zip(pieces, mean_logs(pieces, targets), strict=True):
            own = slice(start, start := start + piece.nodes)
            integral[own, near] += log_rho[own, near] - 2 * (logs.T + log(self.rate))
        return rho, integral

    def _local_series(self, rho: Floats, integral: Floats, signs: Floats) -> Floats:
        """The flattened matrix of each power. The recurrence carries the exact logarithm into every one."""
        size = len(self.points)
        gaussian = np.exp(-rho, where=rho < self.decay, out=np.zeros_like(rho))
        terms, q = [], 0
        while (self.k_max / (2 * self.rate)) ** (2 * q) / factorial(q + 1) > exp(-self.decay):
            terms.append(signs / float(factorial(q)) @ integral.reshape(size, -1, size))
            q += 1
            integral = (gaussian - rho * integral) / q
        return np.transpose(terms, (2, 0, 3, 1)).reshape(len(signs), q, -1)

    def _repeating_part(self, x: Floats, z: Floats, waves: Waves, period: float) -> Array:
        reach = sqrt(self.k_max**2 + 4 * self.rate**2 * self.decay)
        orders = np.arange(1, reach, waves.stride)
        kappas = np.arange(1, reach * period / pi, 2) * pi / period
        m, n = np.nonzero(orders[:, None] ** 2 + kappas**2 < reach**2)
        angles = z[:, None] * kappas
        shapes = mode_shapes(orders, x)[:, m] * np.array([np.cos(angles), np.sin(angles)])[:, :, n]
        detuning = orders[m] ** 2 + kappas[n] ** 2 - waves.k[:, None] ** 2
        weights = 2 / period * np.exp(-detuning / (4 * self.rate**2)) / detuning
        weighted = (shapes[:, None] * _parted(weights)[:, None, :]).reshape(2, -1, len(m))
        return self._joined((weighted @ shapes.mT).reshape(2, -1, len(x), len(x)))

    def _echoes(self, shapes: Floats, z: Floats, gamma: Complexes, period: float) -> Complexes:
        """Σ φφ′·cosh γ(z − z′) / (γ·(exp(γ·period) + 1)), which cancels the waves from the repeats."""
        onward, backward = (np.exp(-gamma[:, None, :] * (period / 2 + s * z[:, None])) for s in (1, -1))
        parts = shapes * np.array([backward + onward, 1j * (backward - onward)])
        strength = 0.25 / (gamma * (1 + np.exp(-gamma * period)))
        return self._joined((parts * strength[:, None, :]) @ parts.mT)

    def _joined(self, even_and_odd: Array) -> Array:
        return even_and_odd if self.folded else even_and_odd[:1] + even_and_odd[1:]


def _parted(rows: Array) -> Floats:
    """The real parts and then any imaginary ones, which halves the work of a product with a real matrix."""
    return np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows


def _period_off_resonance(gamma: Complexes, shortest: float, least_detuning: float) -> float:
    """Where the repeating guide resonates, two parts of G have poles, which cancel at a loss of digits."""
    detunings = {}
    for period in shortest + 0.0137 * np.arange(50):
        detunings[period] = np.abs(1 + np.exp(-gamma * period)).min()
        if detunings[period] > least_detuning:
            break
    return max(detunings, key=detunings.__getitem__)


def _regular_integral(rho: Floats) -> Floats:
    """E_1(ρ) + ln ρ, from a table of polynomials, which is ten times quicker than SciPy's E_1."""
    position = rho / _TABLE_STEP
    interval = position.astype(np.intp)
    position -= interval
    value = np.zeros_like(rho)
    for coefficients in _integral_table():
        value *= position
        value += coefficients.take(interval)
    return value


@cache
def _integral_table() -> Floats:
    nodes = (np.polynomial.chebyshev.chebpts1(_TABLE_TERMS) + 1) / 2
    rho = np.arange(0, _TABLE_END, _TABLE_STEP) + _TABLE_STEP * nodes[:, None]
    return np.linalg.solve(np.vander(nodes), exp1(rho) + np.log(rho))
