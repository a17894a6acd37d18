"""Solves one perfectly conducting plate with openings, by mode matching with Galerkin's method.

The unknown is the electric field in the openings. With u running from −1 to 1 across an opening, the field is
a sum of weighted Gegenbauer polynomials (1 − u²)^(ν − ½)·C_n^ν(u). These satisfy the edge condition: they
vanish as r^(2/3) at thick metal (ν = 7/6) and as r^(1/2) at a foil (ν = 1). An opening that ends on a side
wall is half of a mirrored opening, so it uses only odd n.

Let P be the projection of the basis on the guide's modes, with propagation constants γ, and Q its projection
on the modes inside the opening, with γ'. For a plate of thickness t, excitations that are even and odd in z
see the admittance matrices

    Y = Pᵀ γ P + Qᵀ γ' tanh(γ't/2) Q    and    Y = Pᵀ γ P + Qᵀ γ' coth(γ't/2) Q,

and each is reflected by 2 √γ P Y⁻¹ Pᵀ √γ − 1. Lengths are scaled as in `bodies`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from math import ceil, hypot, log2, pi, sqrt

import numpy as np
from scipy.special import erfc, jv

from ..core.spec import Array, Floats
from .accuracy_request import AccuracyRequest
from .bodies import ROUNDING, Body, Span, extent, is_plate, openings
from .guide_modes import GuideModes, ScatteringBlock, diagonal, propagation, symmetric_matrix

# Limits on the degree of the basis, on the part of the degree that resolves fine detail, and on the length of
# the modal sums. Beyond them, solving for the surface currents is cheaper.
_MAX_DEGREE = 56
_MAX_DETAIL_DEGREE = 22
_MAX_TERMS = 20_000

# Modes whose cutoff is above this multiple of k_max vary so slowly with frequency that a cubic in k² gives
# their sum to 1e-11.
_HIGH_MODE_RATIO = 8
_CUBIC_NODES = np.cos(pi * (np.arange(4) + 0.5) / 4)
_CUBIC_FIT = np.linalg.inv(np.vander(_CUBIC_NODES))


@dataclass(frozen=True)
class ApertureOrders:
    """The truncation of the aperture method for a plate with this number of `openings`, up to `k_max`.

    degree: the highest degree of the basis.
    outer_cutoff, inner_cutoff: the cutoffs up to which modes are summed in the guide and inside an opening.
    """

    degree: int
    outer_cutoff: int
    inner_cutoff: float
    k_max: float
    openings: int

    @property
    def unknowns(self) -> int:
        return (self.degree + 1) * self.openings

    def fits(self, bodies: Sequence[Body]) -> bool:
        """Whether the bodies are still a plate with the same number of openings."""
        return is_plate(bodies) and len(openings(bodies)) == self.openings


def aperture_orders(bodies: Sequence[Body], accuracy_request: AccuracyRequest) -> ApertureOrders | None:
    """Choose orders that meet the request, or return None if this method does not suit the bodies.

    The formulas for the orders are empirical.
    """
    digits, k_max, clearance = accuracy_request.digits, accuracy_request.k_max, accuracy_request.clearance
    if not is_plate(bodies) or any(body.fillets for body in bodies):
        return None
    spans, thickness = openings(bodies), _thickness(bodies)
    edges = [x for span in spans for x in span if 0 < x < pi]
    if not edges:
        return ApertureOrders(0, 0, 0.0, k_max, len(spans))
    if accuracy_request.skin_depth:
        return None
    halves = [_centre_and_half(span)[1] for span in spans]
    finest = min(b - a for a, b in pairwise([-edges[0], *edges, 2 * pi - edges[-1]]))
    sharpness = sqrt(max(halves) / min(finest, clearance, thickness or np.inf))
    if thickness:
        # The next term of the field at a corner, r^(4/3), is not in the basis, so the error falls only as
        # degree^(−16/3).
        detail_degree = 0.8 * sharpness * max(digits - 3, 0.5)
        if detail_degree > _MAX_DETAIL_DEGREE:
            return None
        degree = 0.55 * 10 ** (3 * digits / 16) + detail_degree
    else:
        degree = digits * (1.2 + 0.5 * sharpness)
    # A corner of the next group may face the middle of an opening, where the basis resolves least.
    neighbour_degree = 1.15 * max(digits - 2.5, 0.5) * max(halves) / clearance
    degree = ceil(hypot(degree, neighbour_degree) + k_max * max(halves))
    # The sums must run far enough for their terms to follow the power laws that `_tail_weights` assumes.
    asymptotic = max((1.3 * degree**2 + 15 * digits) / min(halves), 12 * k_max * 10 ** (max(digits, 4) / 5))
    outer = ceil(max(asymptotic, 20 * digits / finest) * (1 if thickness else 2.5))
    inner = max(asymptotic, 7 * digits / thickness) if thickness else 0.0
    if degree > _MAX_DEGREE or max(outer, inner) > _MAX_TERMS:
        return None
    return ApertureOrders(degree, outer, inner, k_max, len(spans))


def aperture_block(bodies: Sequence[Body], orders: ApertureOrders, modes: GuideModes) -> ScatteringBlock:
    """The scattering block of a plate. A closed plate and a fully open one have closed forms."""
    spans, thickness = openings(bodies), _thickness(bodies)
    identity = diagonal(np.ones_like(modes.gamma))
    if not spans:
        depth = modes.gamma * (modes.skin.recession(modes.k)[:, None] if modes.skin else 0)
        return ScatteringBlock.of(modes, symmetric_matrix(diagonal((depth - 1) / (depth + 1)), 0 * identity))
    if spans == [(0.0, pi)]:
        return ScatteringBlock.of(
            modes, symmetric_matrix(0 * identity, diagonal(np.exp(-modes.gamma * thickness)))
        )
    nu = 7 / 6 if thickness else 1.0
    if modes.centred:
        spans = [span for span in spans if span[0] < pi / 2]
    m = np.arange(1, max(orders.outer_cutoff, modes.orders[-1]) + 1, modes.stride)
    bases = [_Basis(span, orders.degree, nu, modes.centred) for span in spans]
    projections = np.concatenate([basis.on_guide(m) for basis in bases])
    outside = _modal_sum(projections, m, _tail_weights(m / m[-1], nu), lambda g: g, modes.k, orders.k_max)
    coupling = np.sqrt(modes.gamma)[:, None, :] * projections[:, : modes.count]

    def transmission(admittance: Array) -> Array:
        return coupling.mT @ np.linalg.solve(admittance, coupling)

    if not thickness:
        through = transmission(outside)
        return ScatteringBlock.of(modes, symmetric_matrix(through - identity, through), outside)
    even, odd = outside, outside.copy()
    log_factor, start = np.zeros(len(modes.k), dtype=complex), 0
    for basis in bases:
        own = slice(start, start := start + len(basis.degrees))
        inner, cutoffs, weights = basis.on_opening(orders.inner_cutoff)
        for total, stub in ((even, _open_stub), (odd, _shorted_stub)):
            admittance = partial(stub, length=thickness / 2)
            total[:, own, own] += _modal_sum(inner, cutoffs, weights, admittance, modes.k, orders.k_max)
        # Multiplying the characteristic function by sinh(γt)/γ cancels the poles of both stub admittances.
        gamma = propagation(cutoffs[cutoffs < 1.01 * orders.k_max], modes.k)
        log_factor += (gamma * thickness + np.log(-np.expm1(-2 * gamma * thickness) / gamma)).sum(axis=1)
    by_even, by_odd = transmission(even), transmission(odd)
    matrix = symmetric_matrix(by_even + by_odd - identity, by_even - by_odd)
    return ScatteringBlock.of(modes, matrix, even, odd, log_factor=log_factor)


def _open_stub(gamma: Array, length: float) -> Array:
    return gamma * np.tanh(gamma * length)


def _shorted_stub(gamma: Array, length: float) -> Array:
    return gamma / np.tanh(gamma * length)


def _thickness(bodies: Sequence[Body]) -> float:
    near, far = extent(bodies)
    return far - near if far - near > ROUNDING else 0.0


def _centre_and_half(span: Span) -> tuple[float, float]:
    """The centre and half-width of an opening, taken together with its mirror image if it ends on a wall."""
    start, end = span
    if start == 0 or end == pi:
        return (0.0 if start == 0 else pi), end - start
    return (start + end) / 2, (end - start) / 2


class _Basis:
    """The basis functions of one opening.

    They are scaled so that their projections on the opening's own modes do not depend on its width, which
    lets those projections be cached.
    """

    def __init__(self, span: Span, degree: int, nu: float, centred: bool) -> None:
        self.centre, self.half = _centre_and_half(span)
        self.nu = nu
        self.on_wall = self.centre in (0.0, pi)
        in_middle = centred and span[1] > pi / 2
        self.degrees = range(int(self.on_wall), degree + 1, 2 if self.on_wall or in_middle else 1)
        # In a centred device an opening off the centre stands for itself and its mirror image.
        self.share = (0.5 if self.on_wall else 1.0) * (2 if centred and not in_middle else 1)

    def on_guide(self, m: Array) -> Floats:
        """The projections on the guide's modes of order m, of shape (basis functions, len(m))."""
        shapes = _transforms(self.degrees, self.nu, m * self.half, m * self.centre)
        return sqrt(2 / pi * self.share * self.half) * shapes

    def on_opening(self, max_cutoff: float) -> tuple[Floats, Floats, Floats]:
        """The projections on the opening's own modes, with those modes' cutoffs and tail weights."""
        count = 2 ** ceil(log2(max_cutoff * self.half * 2 / pi / self.degrees.step))
        shapes, omega, weights = _opening_transforms(self.degrees, self.nu, count)
        return shapes, omega / self.half, weights


@lru_cache(maxsize=16)
def _opening_transforms(degrees: range, nu: float, count: int) -> tuple[Floats, Floats, Floats]:
    omega: Array = pi / 2 * (1 + degrees.start + degrees.step * np.arange(count))
    return _transforms(degrees, nu, omega, omega), omega, _tail_weights(omega / omega[-1], nu)


def _transforms(degrees: range, nu: float, omega: Floats, phase: Floats) -> Floats:
    """∫ basis_n(u)·sin(ωu + phase) du, with a row for each degree n.

    Up to a constant factor, the integral is J_(n+ν)(ω)·ω^−ν·sin(phase + nπ/2).
    """
    n = np.array(degrees)
    sine, cosine = np.sin(phase) * omega**-nu, np.cos(phase) * omega**-nu
    return _bessel_table(n[-1], nu, omega)[n] * np.array([sine, cosine, -sine, -cosine])[n % 4]


def _bessel_table(degree: int, nu: float, omega: Floats) -> Floats:
    """J_(n+ν)(ω) for n = 0 … degree and ascending ω, by the three-term recurrence.

    The recurrence is stable downwards in n where ω is below the highest order, and upwards elsewhere.
    """
    table = np.empty((degree + 2, len(omega)))
    split = np.searchsorted(omega, degree + nu)
    low, high, inverse = table[:, :split], table[:, split:], 2 / omega
    low[degree:] = jv(nu + degree + np.arange(2)[:, None], omega[:split])
    high[:2] = jv(nu + np.arange(2)[:, None], omega[split:])
    for down, up in zip(range(degree, 0, -1), range(1, degree + 1), strict=True):
        low[down - 1] = (down + nu) * inverse[:split] * low[down] - low[down + 1]
        high[up + 1] = (up + nu) * inverse[split:] * high[up] - high[up - 1]
    return table


def _tail_weights(position: Floats, nu: float) -> Floats:
    """Weights that estimate an infinite modal sum from its first terms.

    `position` is each term's index divided by the last one's. A smooth taper sums the oscillating part of the
    tail. The remaining terms fall as m^(−2ν), m^(−2ν−1), …, and Richardson extrapolation over four lengths of
    taper removes three such powers.
    """
    lengths = np.array([1.0, 0.8, 0.63, 0.5])
    powers = np.array([0, 1 - 2 * nu, -2 * nu, -1 - 2 * nu])
    mix = np.linalg.solve(lengths ** powers[:, None], [1, 0, 0, 0])
    return mix @ erfc(10 * position / lengths[:, None] - 6) / 2


def _modal_sum(
    projections: Floats,
    cutoffs: Array,
    weights: Floats,
    admittance: Callable[[Array], Array],
    k: Array,
    k_max: float,
) -> Array:
    """Σ weight·admittance(γ)·p pᵀ over the modes, where p is a mode's column of `projections`.

    Low modes are summed at each k. High modes are summed at four wavenumbers and interpolated. The shape is
    (len(k), basis functions, basis functions).
    """
    size, split = len(projections), np.searchsorted(cutoffs, _HIGH_MODE_RATIO * k_max)
    first, rest = projections[:, :split].T, projections[:, split:]
    node_gamma = np.sqrt(cutoffs[split:] ** 2 - k_max**2 * (1 + _CUBIC_NODES[:, None]) / 2)
    at_nodes = [(rest * row) @ rest.T for row in weights[split:] * admittance(node_gamma)]
    terms = np.concatenate([first[:, :, None] * first[:, None, :], at_nodes]).reshape(split + 4, -1)
    cubic = np.vander(2 * (k / k_max) ** 2 - 1, 4) @ _CUBIC_FIT
    factors = np.concatenate([admittance(propagation(cutoffs[:split], k)), cubic], axis=1)
    return (factors @ terms).reshape(len(k), size, size)
