"""The guide's Green function between surface nodes, by Ewald's method.

    G = Σ_m φ_m(x) φ_m(x′) exp(−γ_m |z − z′|) / 2γ_m

is split at the rate E. The local part is Σ_q (k²/4E²)^q E_(q+1)(E²r²) / (4π q!), for the source and its
image in each wall: a power series in k² whose matrices are built once. The smooth part is a short Fourier
series over a stretch of guide that repeats with alternating sign; the waves from the repeats are then taken
out exactly, mode by mode.
"""

from collections.abc import Sequence
from math import exp, factorial, log, pi, sqrt

import numpy as np
from scipy.special import exp1

from ..spec import Array, Complexes, Floats
from .modes import Waves, mode_shapes, propagation
from .quadrature import Panel, Ring


class Green:
    """Between the nodes of `pieces`. If `centred`, only the nodes below x = π/2 are kept, and each shares
    its current with its mirror image.
    """

    def __init__(self, pieces: Sequence[Ring | Panel], centred: bool, digits: float, k_max: float) -> None:
        self.k_max = k_max
        self.decay = (digits + 1) * log(10)
        self.rate = max(sqrt(self.decay) / pi, k_max / 3)
        nodes = np.concatenate([piece.points for piece in pieces])
        kept = nodes.real < (pi / 2 if centred else np.inf)
        self.points = nodes[kept]
        own = np.array([self.points, pi - self.points.conj()] if centred else [self.points])
        targets = np.concatenate([own, -own.conj(), 2 * pi - own.conj()]).ravel()
        signs = np.repeat([1, -1, -1], len(own)) / (4 * pi * len(own))
        rho, integral = self._first_integrals(pieces, nodes, targets)
        self._series = self._local_series(rho[:, kept], integral[:, kept], signs)

    def matrices(self, waves: Waves) -> Complexes:
        """The field at each node for a unit current at each, of shape (len(k), nodes, nodes)."""
        x, z = self.points.real, self.points.imag
        z = z - (z.min() + z.max()) / 2
        echoing = np.arange(1, sqrt(self.k_max**2 + (self.decay / pi) ** 2) + 1, waves.stride)
        gamma = propagation(echoing, waves.k)
        period = _period_off_resonance(gamma, 2 * z.max() + pi)
        powers = (waves.k[:, None] / (2 * self.rate)) ** (2 * np.arange(len(self._series)))
        total = self._repeating_part(x, z, waves, period)
        total += (powers @ self._series).reshape(total.shape)
        return _echoes(mode_shapes(echoing, x), z, gamma, period) + total

    def _first_integrals(
        self, pieces: Sequence[Ring | Panel], nodes: Complexes, targets: Complexes
    ) -> tuple[Floats, Floats]:
        """ρ = E²r² and E_1(ρ), with its term −2 ln r integrated exactly."""
        distance = np.maximum(np.abs(targets[:, None] - nodes), 1e-100)
        rho = (self.rate * distance) ** 2
        felt = rho < self.decay
        integral = np.zeros_like(rho)
        integral[felt] = exp1(rho[felt])
        start = 0
        for piece in pieces:
            columns = slice(start, start := start + piece.nodes)
            near, logs = piece.mean_logs(targets)
            integral[near, columns] += 2 * (np.log(distance[near, columns]) - logs)
        return rho, integral

    def _local_series(self, rho: Floats, integral: Floats, signs: Floats) -> Floats:
        """The flattened matrix of each power. The recurrence carries the exact logarithm into every one."""
        gaussian = np.exp(-rho, where=rho < self.decay, out=np.zeros_like(rho))
        terms, q = [], 0
        while (self.k_max / (2 * self.rate)) ** (2 * q) / factorial(q + 1) > exp(-self.decay):
            terms.append(signs / float(factorial(q)) @ integral.reshape(len(signs), -1))
            q += 1
            integral = (gaussian - rho * integral) / q
        return np.array(terms)

    def _repeating_part(self, x: Floats, z: Floats, waves: Waves, period: float) -> Array:
        reach = sqrt(self.k_max**2 + 4 * self.rate**2 * self.decay)
        orders = np.arange(1, reach, waves.stride)
        kappas = np.arange(1, reach * period / pi, 2) * pi / period
        m, n = np.nonzero(orders[:, None] ** 2 + kappas**2 < reach**2)
        shapes = mode_shapes(orders, x)[:, m] * np.exp(1j * np.outer(z, kappas))[:, n]
        cosines_and_sines = np.ascontiguousarray(shapes).view(float)
        detuning = orders[m] ** 2 + kappas[n] ** 2 - waves.k[:, None] ** 2
        weights = 2 / period * np.exp(-detuning / (4 * self.rate**2)) / detuning
        weighted = cosines_and_sines * np.repeat(weights, 2, axis=1)[:, None, :]
        return (weighted.reshape(-1, 2 * len(m)) @ cosines_and_sines.T).reshape(-1, len(x), len(x))


def _period_off_resonance(gamma: Complexes, shortest: float) -> float:
    """Where the repeating guide resonates, two parts of G have poles, which cancel at a loss of digits."""
    periods = shortest + 0.0137 * np.arange(50)
    return next((p for p in periods if np.abs(1 + np.exp(-gamma * p)).min() > 1e-3), shortest)


def _echoes(shapes: Floats, z: Floats, gamma: Complexes, period: float) -> Complexes:
    """Σ φφ′·cosh γ(z − z′) / (γ·(exp(γ·period) + 1)), which cancels the waves from the repeats."""
    onward = np.exp(-gamma[:, None, :] * (period / 2 + z[:, None]))
    backward = np.exp(-gamma[:, None, :] * (period / 2 - z[:, None]))
    strength = 0.5 / (gamma * (1 + np.exp(-gamma * period)))
    one_way = (shapes * onward * strength[:, None, :]) @ (shapes * backward).mT
    return one_way + one_way.mT
