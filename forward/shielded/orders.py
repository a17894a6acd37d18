"""How many terms each circle and each slot needs.

A series on a circle or slot converges as exp(−rate·n), at a rate set by the nearest singularity of the
field. Capacitance is stationary, so its error falls as exp(−2·rate·n).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..core.batch import Fidelity
from ..core.spec import Array, Floats
from .section import Section

REFINEMENT = 1.5
# A centred conductor in a square has every fourth harmonic only; a smaller step could add nothing.
_LEAST_STEP = 4
_SLOWEST_RATE = 1e-9
_LARGEST_TAIL = 1e3
# e-foldings after which a harmonic no longer matters to a slot.
_FADED = 12
# Entries per image family in the table of Taylor coefficients, which has circles² × orders of them.
_TABLE_ENTRIES = 3_000_000


class _Caps(NamedTuple):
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
        """The orders that `Convergence.orders` refines to give these."""

        def reduced(orders: Array) -> Array:
            return np.maximum((orders - _LEAST_STEP) / REFINEMENT, 1).astype(int)

        return Orders(reduced(self.circles), reduced(self.slots), reduced(self.nodes))


@dataclass(frozen=True)
class Convergence:
    """Rates for each circle, for each slot, and for each slot as the shield's corners limit it.

    For each slot and circle, with d from the centre to the slot: `spans` is the slot's half-width over d,
    and `felt` the highest harmonic for which (radius/d)^n still counts.
    """

    circles: Floats
    slots: Floats
    corners: Floats
    spans: Floats
    felt: Floats

    @classmethod
    def of(cls, section: Section) -> Self:
        circles, slots, corners = (
            np.maximum(rate, _SLOWEST_RATE) for rate in (_circle_rates(section), *_slot_rates(section))
        )
        spans, felt = np.empty((2, len(slots), len(circles)))
        for index, aperture in enumerate(section.apertures):
            centres = aperture.local(section.centres)
            spans[index] = 1 / np.abs(centres - centres.real.clip(-1, 1))
            decay = np.log(aperture.half_width / (spans[index] * section.radii))
            felt[index] = _FADED / np.maximum(decay, _SLOWEST_RATE)
        return cls(circles, slots, corners, spans, felt)

    def orders(self, tolerance: float, fidelity: Fidelity, refinements: int = 0) -> Orders:
        """Orders for a relative error of `tolerance`, as far as the caps of `fidelity` allow."""

        def wanted(rates: Floats) -> Floats:
            orders = np.ceil(-np.log(tolerance) / (2 * rates)) + 1
            for _ in range(refinements):
                orders = np.ceil(REFINEMENT * orders) + _LEAST_STEP
            return orders

        caps = _CAPS[fidelity]
        per_circle = min(caps.per_circle, _TABLE_ENTRIES // (2 * len(self.circles) ** 2))
        circles = _capped(wanted(self.circles), per_circle, caps.all_circles)
        slots = _capped(wanted(np.minimum(self.slots, self.corners)), caps.per_slot, caps.all_slots)
        if not len(slots):
            return Orders(circles, slots, slots)

        # Along a slot, harmonic n oscillates like a polynomial of degree up to span·(√n + 2)². If the
        # quadrature cannot follow it, the system gains false solutions: better to drop the harmonic.
        followed = np.maximum(np.sqrt(2 * caps.nodes / self.spans) - 2, 1) ** 2
        circles = np.minimum(circles, np.where(followed < self.felt, followed, np.inf).min(axis=0)).astype(
            int
        )
        degrees = (self.spans * (np.sqrt(np.minimum(circles, self.felt)) + 2) ** 2).max(axis=1)
        return Orders(circles, slots, 2 * slots + 2 + np.minimum(degrees / 2, caps.nodes).astype(int))

    def tail(self, lower: Orders, higher: Orders) -> float:
        """By how much the error left at `higher` may exceed the change from `lower`; at least 1.

        It assumes half the final rate, which an unresolved gap has not yet reached.
        Corners are left out: even a slot that reaches one converges as 1/n² or faster.
        """
        gains = np.concatenate(
            [self.circles * (higher.circles - lower.circles), self.slots * (higher.slots - lower.slots)]
        )
        return float(np.clip(1 / np.expm1(np.clip(gains.min(), _SLOWEST_RATE, 1)), 1, _LARGEST_TAIL))


def _capped(wanted: Floats, each: int, total: int) -> Array:
    """Lower the highest orders first, so that one narrow gap does not starve the other parts."""
    orders = np.minimum(wanted, each).astype(int)
    while orders.sum() > total:
        orders = np.minimum(orders, int(0.95 * orders.max()))
    return orders


def _circle_rates(section: Section) -> Floats:
    """Images between two circles, or a circle and a wall, gather at a point r·exp(−rate) from the centre."""
    radii, kappa = section.radii[:, None], section.contrast[:, None]
    distances = section.centre_distances + np.diag(np.full(len(radii), 4 * section.size))
    to_circles = (distances**2 + radii**2 - radii.T**2) / (2 * distances)
    by_circles = np.arccosh(np.maximum(to_circles / radii, 1))
    by_walls = np.arccosh(np.maximum(section.wall_distances / radii, 1))
    by_circles = np.maximum(by_circles, _contact_rate(kappa * kappa.T) * radii.T / (radii + radii.T))
    if section.slots:
        edges = np.ravel([aperture.edges for aperture in section.apertures])
        by_walls = np.hstack([by_walls, np.log(np.abs(section.centres[:, None] - edges) / radii)])
    else:
        by_walls = np.maximum(by_walls, _contact_rate(kappa))
    return np.minimum(by_circles.min(axis=1), by_walls.min(axis=1))


def _contact_rate(reflection: Floats) -> Floats:
    """A rate that holds even for a dielectric in contact, since its images weaken by γ at each round trip.

    Harmonic n then falls as exp(−2 Re √(−n ln γ)); this is a third of its mean rate down to 1e-4.
    """
    return np.sqrt(-np.log(reflection + 1e-9j)).real ** 2 / 7


def _slot_rates(section: Section) -> tuple[Floats, Floats]:
    """A singularity at z, in a slot's own coordinates, allows the rate Re arccosh z."""
    corners = np.array([0, section.width, 1j * section.height, complex(section.width, section.height)])
    by_parts, by_corners = [], []
    for aperture in section.apertures:
        centres = aperture.local(section.centres)
        depths = np.sqrt(np.maximum(centres.imag**2 - (section.radii / aperture.half_width) ** 2, 0))
        edges = np.ravel([other.edges for other in section.apertures if other is not aperture])
        opposite_wall = 2j * min(section.width, section.height) / aperture.half_width
        singular = np.concatenate([centres.real + 1j * depths, aperture.local(edges), [opposite_wall]])
        by_parts.append(np.arccosh(singular).real.min())
        by_corners.append(np.arccosh(aperture.local(corners)).real.min())
    return np.array(by_parts), np.array(by_corners)
