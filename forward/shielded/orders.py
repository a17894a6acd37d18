"""Chooses the number of terms in the series of each circle and each slot, from the geometry.

Term n of a series falls as exp(−rate·n), where the rate is set by the nearest singularity of the field.
Galerkin's method makes the capacitance stationary, so the capacitance's error falls as exp(−2·rate·n).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..core.batch import Fidelity
from ..core.spec import Array, Floats
from .cross_section import CrossSection

# One refinement multiplies each order by this factor, and adds _MIN_STEP.
REFINEMENT = 1.5
# A conductor centred in a square has only every fourth harmonic, so a smaller step might add nothing.
_MIN_STEP = 4
_MIN_RATE = 1e-9
_MAX_TAIL_FACTOR = 1e3
# A harmonic no longer matters to a slot once it has decayed by exp(−12) on its way there.
_NEGLIGIBLE_DECAY = 12
# The table of Taylor coefficients has circles² × orders entries for each family of images. This limit on
# their number bounds the memory.
_MAX_TABLE_ENTRIES = 3_000_000


class _Caps(NamedTuple):
    """Upper limits on the orders of circles and slots, singly and in total, and on a slot's extra nodes."""

    per_circle: int
    all_circles: int
    per_slot: int
    all_slots: int
    nodes: int


_CAPS = {
    "coarse": _Caps(32, 500, 64, 160, 400),
    "fine": _Caps(200, 1000, 300, 600, 1500),
    "verify": _Caps(1200, 2200, 700, 1400, 5000),
}


@dataclass(frozen=True)
class Orders:
    """The highest harmonic of each circle, and the numbers of terms and quadrature nodes of each slot."""

    circles: Array
    slots: Array
    nodes: Array

    @property
    def total(self) -> int:
        return int(self.circles.sum() + self.slots.sum())

    def coarser(self) -> "Orders":
        """The orders one refinement below these, against which the error is estimated."""

        def reduced(orders: Array) -> Array:
            return np.maximum((orders - _MIN_STEP) / REFINEMENT, 1).astype(int)

        return Orders(reduced(self.circles), reduced(self.slots), reduced(self.nodes))


@dataclass(frozen=True)
class ConvergenceRates:
    """The rates at which the series of one cross-section converge.

    circles, slots: the rate of each circle and each slot, as limited by the parts near it.
    corners: the rate of each slot, as limited by the shield's corners.
    spans: for each slot and circle, the slot's half-width divided by the distance d from the slot to the
        circle's centre.
    significant_order: for each slot and circle, the highest harmonic n for which (radius/d)^n still matters.
    """

    circles: Floats
    slots: Floats
    corners: Floats
    spans: Floats
    significant_order: Floats

    @classmethod
    def of(cls, section: CrossSection) -> Self:
        circles, slots, corners = (
            np.maximum(rate, _MIN_RATE) for rate in (_circle_rates(section), *_slot_rates(section))
        )
        spans, significant_order = np.empty((2, len(slots), len(circles)))
        for index, segment in enumerate(section.slot_segments):
            centres = segment.local(section.centres)
            spans[index] = 1 / np.abs(centres - centres.real.clip(-1, 1))
            decay = np.log(segment.half_width / (spans[index] * section.radii))
            significant_order[index] = _NEGLIGIBLE_DECAY / np.maximum(decay, _MIN_RATE)
        return cls(circles, slots, corners, spans, significant_order)

    def orders(self, tolerance: float, fidelity: Fidelity, refinements: int = 0) -> Orders:
        """Orders for a relative error of `tolerance`, refined `refinements` times, within the caps."""

        def wanted(rates: Floats) -> Floats:
            orders = np.ceil(-np.log(tolerance) / (2 * rates)) + 1
            for _ in range(refinements):
                orders = np.ceil(REFINEMENT * orders) + _MIN_STEP
            return orders

        caps = _CAPS[fidelity]
        per_circle = min(caps.per_circle, _MAX_TABLE_ENTRIES // (2 * len(self.circles) ** 2))
        circles = _cap_orders(wanted(self.circles), per_circle, caps.all_circles)
        slots = _cap_orders(wanted(np.minimum(self.slots, self.corners)), caps.per_slot, caps.all_slots)

        # Along a slot, harmonic n oscillates like a polynomial of degree up to span·(√n + 2)². A harmonic
        # that the quadrature cannot resolve would give the system spurious solutions, so it is dropped.
        resolved = np.maximum(np.sqrt(2 * caps.nodes / self.spans) - 2, 1) ** 2
        limits = np.where(resolved < self.significant_order, resolved, np.inf).min(axis=0, initial=np.inf)
        circles = np.minimum(circles, limits).astype(int)
        degrees = (self.spans * (np.sqrt(np.minimum(circles, self.significant_order)) + 2) ** 2).max(axis=1)
        return Orders(circles, slots, 2 * slots + 2 + np.minimum(degrees / 2, caps.nodes).astype(int))

    def tail_factor(self, lower: Orders, higher: Orders) -> float:
        """The factor, at least 1, by which the error at `higher` may exceed the change from `lower`.

        It sums a geometric series at half the asymptotic rate, because a gap that is not yet resolved
        converges more slowly. Corners are ignored: even a slot that reaches one converges as 1/n² or faster.
        """
        gains = np.concatenate(
            [self.circles * (higher.circles - lower.circles), self.slots * (higher.slots - lower.slots)]
        )
        return float(np.clip(1 / np.expm1(np.clip(gains.min(), _MIN_RATE, 1)), 1, _MAX_TAIL_FACTOR))


def _cap_orders(wanted: Floats, each: int, total: int) -> Array:
    """Limit the orders to `each`, and their sum to `total`.

    The highest orders are lowered first, so that one narrow gap does not take the terms of all other parts.
    """
    orders = np.minimum(wanted, each).astype(int)
    while orders.sum() > total:
        orders = np.minimum(orders, int(0.95 * orders.max()))
    return orders


def _circle_rates(section: CrossSection) -> Floats:
    """The convergence rate of each circle's multipole series.

    Repeated images between two circles, or between a circle and a wall, converge to a limit point at
    r·exp(−rate) from the centre. The edges of slots are singular too.
    """
    radii, kappa = section.radii[:, None], section.contrast[:, None]
    distances = section.centre_distances + np.diag(np.full(len(radii), 4 * section.size))
    to_circles = (distances**2 + radii**2 - radii.T**2) / (2 * distances)
    by_circles = np.arccosh(np.maximum(to_circles / radii, 1))
    by_walls = np.arccosh(np.maximum(section.wall_distances / radii, 1))
    by_circles = np.maximum(by_circles, _contact_rate(kappa * kappa.T) * radii.T / (radii + radii.T))
    if section.slots:
        edges = np.ravel([segment.edges for segment in section.slot_segments])
        by_walls = np.hstack([by_walls, np.log(np.abs(section.centres[:, None] - edges) / radii)])
    else:
        by_walls = np.maximum(by_walls, _contact_rate(kappa))
    return np.minimum(by_circles.min(axis=1), by_walls.min(axis=1))


def _contact_rate(reflection: Floats) -> Floats:
    """A lower bound on the rate, which holds even for a dielectric that touches its neighbour.

    The images weaken by the factor γ = `reflection` on each round trip, so harmonic n falls as exp(−2 Re √(−n
    ln γ)). The result is a third of the mean rate of that fall, down to 1e-4.
    """
    return np.sqrt(-np.log(reflection + 1e-9j)).real ** 2 / 7


def _slot_rates(section: CrossSection) -> tuple[Floats, Floats]:
    """The rate of each slot as limited by the other parts, and as limited by the shield's corners.

    A singularity at z, in the slot's own coordinates, allows the rate Re arccosh z.
    """
    corners = np.array([0, section.width, 1j * section.height, complex(section.width, section.height)])
    by_parts, by_corners = [], []
    for segment in section.slot_segments:
        centres = segment.local(section.centres)
        depths = np.sqrt(np.maximum(centres.imag**2 - (section.radii / segment.half_width) ** 2, 0))
        edges = np.ravel([other.edges for other in section.slot_segments if other is not segment])
        opposite_wall = 2j * min(section.width, section.height) / segment.half_width
        singular = np.concatenate([centres.real + 1j * depths, segment.local(edges), [opposite_wall]])
        by_parts.append(np.arccosh(singular).real.min())
        by_corners.append(np.arccosh(segment.local(corners)).real.min())
    return np.array(by_parts), np.array(by_corners)
