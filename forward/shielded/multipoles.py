"""Charge on circles, expanded in harmonics, and the potential that it sets up in the grounded shield.

Harmonic l of a circle of radius r has the free-space potential (r/ρ)^l cos(lθ)/√l, or the same with
sin(lθ); harmonic 0 has −log ρ. Testing with the same charges makes the matrix symmetric, and a circle's
effect on itself the identity.
"""

import numpy as np
from scipy.special import gammaln

from ..core.spec import Array, Complexes, Floats
from .lattice import Lattice

# Smaller entries change nothing, and their products would be slow subnormal numbers.
_NEGLIGIBLE = 1e-40


class Multipoles:
    """Harmonics 0 … orders[i] of each circle i. Each takes two rows of a matrix: its cosine and its sine."""

    def __init__(self, centres: Complexes, radii: Floats, orders: Array) -> None:
        self.centres, self.radii = centres, radii
        self.highest = int(orders.max())
        self.circle, self.order = np.nonzero(np.arange(self.highest + 1) <= orders[:, None])
        self.norm = np.sqrt(np.maximum(self.order, 1))

    @classmethod
    def probes(cls, points: Complexes, radius: float) -> "Multipoles":
        """Circles whose only harmonic reads the potential at their centres."""
        return cls(points, np.full(len(points), radius), np.zeros(len(points), dtype=int))

    def tested(self, series: Complexes) -> Floats:
        """Rows for the potentials Re Σₘ series[i, column, m]·((z − cᵢ)/rᵢ)^m around each circle i."""
        picked = series[self.circle, :, self.order] * self.norm[:, None]
        return np.stack([picked.real, -picked.imag], axis=1).reshape(2 * len(picked), -1)


def interaction(lattice: Lattice, targets: Multipoles, sources: Multipoles) -> Floats:
    """The potential of each source harmonic, tested by each target harmonic.

    The free-space potential of a circle on itself is left out. With z = cᵢ + rᵢα and c = cⱼ + rⱼβ, the
    Green function expands as Re Σ (direct·α^m β^l + mirrored·α^m β̄^l).
    """
    c = sources.centres
    u = targets.centres[:, None] + np.array([-c, c, -c.conj(), c.conj()])[:, None]
    reach = targets.radii[:, None] + sources.radii
    highest = targets.highest + sources.highest
    series = np.empty((*u.shape, highest + 1), dtype=complex)
    series[..., 0] = lattice.real_part(u)
    series[..., 1:] = lattice.slope_series(u, reach, highest)
    series[..., 1:] *= reach[..., None] / np.arange(1, highest + 1)

    i, j = targets.circle[:, None], sources.circle
    tested, driven = targets.order[:, None], sources.order
    power = tested + driven
    log_factorial = gammaln(np.arange(1, highest + 2))
    log_reach = np.log(reach)[i, j]
    weight = np.exp(
        (log_factorial[power] - power * log_reach)
        + (tested * np.log(targets.radii)[i] - log_factorial[tested] + np.log(targets.norm)[:, None])
        + (driven * np.log(sources.radii)[j] - log_factorial[driven] + np.log(sources.norm))
    )
    entry = (i * len(c) + j) * (highest + 1) + power
    parity = 1 - 2 * (driven % 2)
    direct = -weight * (parity * series[0].take(entry) + series[1].take(entry))
    mirrored = weight * (parity * series[2].take(entry) + series[3].take(entry))

    matrix = np.empty((2 * len(i), 2 * len(j)))
    matrix[0::2, 0::2] = mirrored.real + direct.real
    matrix[0::2, 1::2] = mirrored.imag - direct.imag
    matrix[1::2, 0::2] = -mirrored.imag - direct.imag
    matrix[1::2, 1::2] = mirrored.real - direct.real
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0
    return matrix
