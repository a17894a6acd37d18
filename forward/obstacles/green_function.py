"""The Green function of the waveguide between surface nodes, by Ewald summation.

With the mode functions φ_m and the scaled lengths of `bodies`,

    G = Σ_m φ_m(x) φ_m(x′) exp(−γ_m |z − z′|) / 2γ_m.

This sum converges slowly for z near z′, so Ewald's method splits it in two with a parameter E.

The spatial part is Σ_q (k²/4E²)^q E_(q+1)(E²r²) / (4π q!), where E_n is the exponential integral and r the
distance from the source or from its image in a side wall. It is a power series in k², whose matrices are
built once. It holds the logarithmic singularity, which `quadrature` integrates exactly.

The spectral part is smooth. It is a short double Fourier series for a source that repeats along the guide
with alternating sign. The waves from those repeated sources are then subtracted exactly, mode by mode.

`LossyGreenFunction` adds conductor loss to this.
"""

from collections.abc import Sequence
from functools import cache
from math import exp, factorial, log, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import exp1

from ..core.spec import Array, Complexes, Floats
from .accuracy_request import AccuracyRequest
from .guide_modes import GuideModes, mode_shapes, propagation
from .quadrature import Panel, Ring, effective_logs

# The table of `_regular_integral`: the width of an interval, the largest ρ, and the terms per polynomial.
_TABLE_STEP = 0.125
_TABLE_END = 40
_TABLE_TERMS = 7
# The rounding error of G grows as the inverse square of the detuning from a resonance of the periodic guide.
# Loss takes the difference of two Green functions, and its derivatives take another difference, so a lossy
# solve needs more detuning.
_MIN_DETUNING = 1e-3
_MIN_LOSSY_DETUNING = 3e-2

# The lossy Green function is extrapolated from a group shrunk by this multiple of the skin depth, within the
# two limits. That step is about as long as the complex one, so it adds neither truncation nor rounding error.
_SHRINK_PER_SKIN_DEPTH = 0.4
_MIN_SHRINK = 1e-8
_MAX_SHRINK = 0.5


class Symmetry(NamedTuple):
    """The mirror symmetries of a group whose mid-plane is z = `middle`.

    centred: the group is symmetric about x = π/2. Only the nodes at lower x are unknowns, and each shares its
        current with its mirror image.
    folded: the group is symmetric about its mid-plane, and only one half of it is meshed. The parts of G that
        are even and odd in z are then kept as separate matrices.
    """

    middle: float
    centred: bool
    folded: bool


class GreenFunction:
    """The Green function of a guide with perfect walls, between the nodes of `pieces`.

    `kept` marks the nodes that remain after symmetry, and `points` holds their positions. `ewald_parameter`
    is E. Terms below exp(−`decay`) are dropped.
    """

    def __init__(
        self, pieces: Sequence[Ring | Panel], symmetry: Symmetry, accuracy_request: AccuracyRequest
    ) -> None:
        (middle, centred, folded), digits, k_max = symmetry, accuracy_request.digits, accuracy_request.k_max
        self.middle, self.folded, self.k_max = middle, folded, k_max
        self._min_detuning = _MIN_LOSSY_DETUNING if accuracy_request.skin_depth else _MIN_DETUNING
        self.decay = (digits + 1) * log(10)
        self.ewald_parameter = max(sqrt(self.decay) / pi, k_max / 3)
        nodes = np.concatenate([piece.points for piece in pieces])
        self.kept = kept = nodes.real < (pi / 2 if centred else np.inf)
        self.points = nodes[kept]
        mirrored = np.array([self.points, pi - self.points.conj()] if centred else [self.points])
        images = np.concatenate([mirrored, -mirrored.conj(), 2 * pi - mirrored.conj()])
        signs: Array = np.repeat([[1, -1, -1]], len(mirrored), axis=1) / (4 * pi * len(mirrored))
        if folded:
            images = np.concatenate([images, images.conj() + 2j * middle])
            signs = np.kron([[0.5, 0.5], [0.5, -0.5]], signs)
        rho, integral = self._first_integrals(pieces, nodes, images.ravel())
        if not kept.all():
            rho, integral = rho[kept], integral[kept]
        self._series = self._spatial_series(rho, integral, signs)
        self.nbytes = self._series.nbytes

    def matrices(self, modes: GuideModes) -> Complexes:
        """The field at each node due to a unit current at each node.

        The shape is (parities, len(k), nodes, nodes). A folded group has two parities, and any other has one.
        """
        x, z = self.points.real, self.points.imag - self.middle
        low_orders = np.arange(1, sqrt(self.k_max**2 + (self.decay / pi) ** 2) + 1, modes.stride)
        gamma = propagation(low_orders, modes.k)
        period = _period_off_resonance(gamma, 2 * np.abs(z).max() + pi, self._min_detuning)
        powers = (modes.k[:, None] / (2 * self.ewald_parameter)) ** (2 * np.arange(self._series.shape[1]))
        parts = self._spectral_part(x, z, modes, period)
        parts += (_real_then_imaginary(powers) @ self._series).reshape(parts.shape)
        total = self._periodicity_correction(mode_shapes(low_orders, x), z, gamma, period)
        total.real += parts[:, : len(modes.k)]
        if np.iscomplexobj(modes.k):
            total.imag += parts[:, len(modes.k) :]
        return total

    def _first_integrals(
        self, pieces: Sequence[Ring | Panel], nodes: Complexes, targets: Complexes
    ) -> tuple[Floats, Floats]:
        """ρ = E²r² and E_1(ρ), each of shape (sources, targets), with the term −2 ln r integrated exactly."""
        rho = (nodes.real[:, None] - targets.real) ** 2 + (nodes.imag[:, None] - targets.imag) ** 2
        rho = np.maximum(self.ewald_parameter**2 * rho, 1e-200)
        log_rho, significant = np.log(rho), rho < self.decay
        integral = np.zeros_like(rho)
        integral[significant] = _regular_integral(rho[significant]) - log_rho[significant]
        start = 0
        for piece, (near, logs) in zip(pieces, effective_logs(pieces, targets), strict=True):
            own = slice(start, start := start + piece.nodes)
            integral[own, near] += log_rho[own, near] - 2 * (logs.T + log(self.ewald_parameter))
        return rho, integral

    def _spatial_series(self, rho: Floats, integral: Floats, signs: Floats) -> Floats:
        """The flattened matrix of each power of k²/4E² in the spatial part.

        The recurrence E_(q+1) = (exp(−ρ) − ρ·E_q)/q carries the exactly integrated logarithm into every term.
        """
        size = len(self.points)
        gaussian = np.exp(-rho, where=rho < self.decay, out=np.zeros_like(rho))
        terms, q = [], 0
        while (self.k_max / (2 * self.ewald_parameter)) ** (2 * q) / factorial(q + 1) > exp(-self.decay):
            terms.append(signs / float(factorial(q)) @ integral.reshape(size, -1, size))
            q += 1
            integral = (gaussian - rho * integral) / q
        return np.transpose(terms, (2, 0, 3, 1)).reshape(len(signs), q, -1)

    def _spectral_part(self, x: Floats, z: Floats, modes: GuideModes, period: float) -> Array:
        """The spectral part for a source that repeats every `period`, split by `_real_then_imaginary`."""
        max_cutoff = sqrt(self.k_max**2 + 4 * self.ewald_parameter**2 * self.decay)
        orders = np.arange(1, max_cutoff, modes.stride)
        kappas = np.arange(1, max_cutoff * period / pi, 2) * pi / period
        m, n = np.nonzero(orders[:, None] ** 2 + kappas**2 < max_cutoff**2)
        angles = z[:, None] * kappas
        shapes = mode_shapes(orders, x)[:, m] * np.array([np.cos(angles), np.sin(angles)])[:, :, n]
        detuning = orders[m] ** 2 + kappas[n] ** 2 - modes.k[:, None] ** 2
        weights = 2 / period * np.exp(-detuning / (4 * self.ewald_parameter**2)) / detuning
        weighted = (shapes[:, None] * _real_then_imaginary(weights)[:, None, :]).reshape(2, -1, len(m))
        return self._add_parities((weighted @ shapes.mT).reshape(2, -1, len(x), len(x)))

    def _periodicity_correction(
        self, shapes: Floats, z: Floats, gamma: Complexes, period: float
    ) -> Complexes:
        """Σ φφ′·cosh γ(z − z′) / (γ·(exp(γ·period) + 1)), which cancels the waves of the repeated sources."""
        forward, backward = (np.exp(-gamma[:, None, :] * (period / 2 + s * z[:, None])) for s in (1, -1))
        parts = shapes * np.array([backward + forward, 1j * (backward - forward)])
        strength = 0.25 / (gamma * (1 + np.exp(-gamma * period)))
        return self._add_parities((parts * strength[:, None, :]) @ parts.mT)

    def _add_parities(self, even_and_odd: Array) -> Array:
        """Add the parts that are even and odd in z, unless the group is folded."""
        return even_and_odd if self.folded else even_and_odd[:1] + even_and_odd[1:]


def _real_then_imaginary(rows: Array) -> Floats:
    """Stack the real parts above any imaginary ones. This halves the work of a product with a real matrix."""
    return np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows


def _period_off_resonance(gamma: Complexes, shortest: float, min_detuning: float) -> float:
    """Choose a period, from `shortest` upwards, at which the periodic guide is far enough from resonance.

    At such a resonance the spectral part and its correction both have poles, which cancel with a loss of
    digits. If none of the periods tried is detuned enough, the best of them is returned.
    """
    detunings = {}
    for period in shortest + 0.0137 * np.arange(50):
        detunings[period] = np.abs(1 + np.exp(-gamma * period)).min()
        if detunings[period] > min_detuning:
            break
    return max(detunings, key=detunings.__getitem__)


def _regular_integral(rho: Floats) -> Floats:
    """E_1(ρ) + ln ρ, from a table of piecewise polynomials. This is ten times quicker than SciPy's E_1."""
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
    """The coefficients of the polynomials, of shape (terms, intervals), highest power first."""
    nodes = (np.polynomial.chebyshev.chebpts1(_TABLE_TERMS) + 1) / 2
    rho = np.arange(0, _TABLE_END, _TABLE_STEP) + _TABLE_STEP * nodes[:, None]
    return np.linalg.solve(np.vander(nodes), exp1(rho) + np.log(rho))


class LossyGreenFunction(GreenFunction):
    """The Green function between lossy side walls, plus the surface impedance of the obstacles.

    Lossy walls act as perfect walls that have receded by d (see `surface_impedance`). When that wider guide
    is scaled back to the width π, the group shrinks by a complex factor. G is extrapolated linearly to that
    factor from a group shrunk by a real one.

    On the metal the field is d·σ, so `matrices` returns G + d/ds, where ds is a node's length of surface. For
    modes without a skin effect it returns G alone. This treats the surface as an impedance sheet, which lets
    a field of order d into the hollow behind it. The loss therefore differs from that of Leontovich's
    condition by about d divided by the metal's thickness, and by a little more at an edge.
    """

    def __init__(
        self, pieces: Sequence[Ring | Panel], symmetry: Symmetry, accuracy_request: AccuracyRequest
    ) -> None:
        super().__init__(pieces, symmetry, accuracy_request)
        self._step = min(max(_SHRINK_PER_SKIN_DEPTH * accuracy_request.skin_depth, _MIN_SHRINK), _MAX_SHRINK)
        centre = complex(pi / 2, symmetry.middle)
        self._shrunk = GreenFunction(
            [piece.scaled(centre, 1 - self._step) for piece in pieces], symmetry, accuracy_request
        )
        copies = (2 if symmetry.centred else 1) * (2 if symmetry.folded else 1)
        self._lengths = copies * np.concatenate([piece.lengths for piece in pieces])[self.kept]
        self.nbytes += self._shrunk.nbytes

    def matrices(self, modes: GuideModes) -> Complexes:
        lossless = modes.lossless
        systems = super().matrices(lossless)
        if modes.skin:
            change = self._shrunk.matrices(lossless)
            change -= systems
            change *= (1 - 1 / modes.skin.width_ratio(modes.k)[:, None, None]) / self._step
            systems += change
            nodes = np.arange(len(self._lengths))
            systems[:, :, nodes, nodes] += modes.skin.recession(modes.k)[:, None] / self._lengths
        return systems
