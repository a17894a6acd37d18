"""The multipole expansion of the charge on circles, and its potential inside the grounded shield.

At the distance ρ from its centre, harmonic l of a circle of radius r has the free-space potential (r/ρ)^l
cos(lθ)/√l, or the same with sin(lθ). Harmonic 0 has the potential −log ρ. Galerkin's method projects the
potential on the same harmonics. The matrix is then symmetric, and the factor 1/√l makes the effect of a
circle's higher harmonics on themselves the identity.
"""

import numpy as np
from scipy.special import gammaln

from ..core.spec import Array, Complexes, Floats
from .image_sum import ImageSum

# Smaller matrix entries are set to 0. They change nothing, and their products would be subnormal numbers,
# which are slow.
_NEGLIGIBLE = 1e-40


class Multipoles:
    """Harmonics 0 … orders[i] of each circle i.

    `circle` and `order` list the circle and the order of every harmonic. In a matrix, each harmonic takes two
    rows or columns: its cosine and then its sine.
    """

    def __init__(self, centres: Complexes, radii: Floats, orders: Array) -> None:
        self.centres, self.radii = centres, radii
        self.highest = int(orders.max())
        self.circle, self.order = np.nonzero(np.arange(self.highest + 1) <= orders[:, None])
        self.norm = np.sqrt(np.maximum(self.order, 1))

    def project(self, series: Complexes) -> Floats:
        """Project potentials on the harmonics, giving one matrix column for each potential.

        Round circle i, potential n is Re Σₘ series[i, n, m]·((z − cᵢ)/rᵢ)^m.
        """
        picked = series[self.circle, :, self.order] * self.norm[:, None]
        return np.stack([picked.real, -picked.imag], axis=1).reshape(2 * len(picked), -1)


def interaction(image_sum: ImageSum, targets: Multipoles, sources: Multipoles) -> Floats:
    """The potential of each source harmonic, projected on each target harmonic.

    The free-space potential of a circle on itself is left out. For a target point z = cᵢ + rᵢα and a source
    point c = cⱼ + rⱼβ, the Green function expands as Re Σ (direct·α^m β^l + mirrored·α^m β̄^l). The binomial
    weights are formed from logarithms, so that high orders do not overflow.
    """
    c = sources.centres
    u = targets.centres[:, None] + np.array([-c, c, -c.conj(), c.conj()])[:, None]
    radius_sum = targets.radii[:, None] + sources.radii
    highest = targets.highest + sources.highest
    series = np.empty((*u.shape, highest + 1), dtype=complex)
    series[..., 0] = image_sum.real_part(u)
    series[..., 1:] = image_sum.derivative_series(u, radius_sum, highest)
    series[..., 1:] *= radius_sum[..., None] / np.arange(1, highest + 1)

    i, j = targets.circle[:, None], sources.circle
    target_order, source_order = targets.order[:, None], sources.order
    power = target_order + source_order
    log_factorial = gammaln(np.arange(1, highest + 2))
    log_radius_sum = np.log(radius_sum)[i, j]
    weight = np.exp(
        (log_factorial[power] - power * log_radius_sum)
        + (
            target_order * np.log(targets.radii)[i]
            - log_factorial[target_order]
            + np.log(targets.norm)[:, None]
        )
        + (source_order * np.log(sources.radii)[j] - log_factorial[source_order] + np.log(sources.norm))
    )
    entry = (i * len(c) + j) * (highest + 1) + power
    parity = 1 - 2 * (source_order % 2)
    direct = -weight * (parity * series[0].take(entry) + series[1].take(entry))
    mirrored = weight * (parity * series[2].take(entry) + series[3].take(entry))

    matrix = np.empty((2 * len(i), 2 * len(j)))
    matrix[0::2, 0::2] = mirrored.real + direct.real
    matrix[0::2, 1::2] = mirrored.imag - direct.imag
    matrix[1::2, 0::2] = -mirrored.imag - direct.imag
    matrix[1::2, 1::2] = mirrored.real - direct.real
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0
    return matrix
