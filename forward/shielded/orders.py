"""How many terms each circle and each slot needs.

A series on a circle or slot converges as exp(−rate·n), at a rate set by the nearest singularity of the
field. Capacitance is stationary, so its error falls as exp(−2·rate·n).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..batch import Fidelity
from ..spec import Array, Floats
from .section import Section

REFINEMENT = 1.5
# A centred conductor in a square has every fourth harmonic only; a smaller step could add nothing.
_LEAST_STEP = 4
_SLOWEST_RATE = 1e-9
_LARGEST_TAIL = 1e3
# Entries per image family in the table of Taylor coefficients, which has circles² × orders of them.
_TABLE_ENTRIES = 3_000_000


class _Caps(NamedTuple):
    per_circle: int
    all_circles: int
    per_slot: int
    all_slots: int


_CAPS = {
    "coarse": _Caps(16, 600, 24, 96),
    "fine": _Caps(100, 1200, 128, 384),
    "verify": _Caps(700, 2200, 450, 1200),
}


@dataclass(frozen=True)
class Orders:
    """The highest harmonic of each circle, and the number of terms of each slot."""

    circles: Array
    slots: Array

    def coarser(self) -> "Orders":
        """The orders that `Convergence.orders` refines to give these."""

        def reduced(orders: Array) -> Array:
            return np.maximum((orders - _LEAST_STEP) / REFINEMENT, 1).astype(int)

        return Orders(reduced(self.circles), reduced(self.slots))


@dataclass(frozen=True)
class Convergence:
    """Rates for each circle, for each slot, and for each slot as the shield's corners limit it."""

    circles: Floats
    slots: Floats
    corners: Floats

    @classmethod
    def of(cls, section: Section) -> Self:
        rates = (_circle_rates(section), *_slot_rates(section))
        return cls(*(np.maximum(rate, _SLOWEST_RATE) for rate in rates))

    def orders(self, tolerance: float, fidelity: Fidelity, refinements: int = 0) -> Orders:
        """Orders for a relative error of `tolerance`, as far as the caps of `fidelity` allow."""

        def wanted(rates: Floats) -> Floats:
            orders = np.ceil(-np.log(tolerance) / (2 * rates)) + 1
            for _ in range(refinements):
                orders = np.ceil(REFINEMENT * orders) + _LEAST_STEP
            return orders

        caps = _CAPS[fidelity]
        per_circle = min(caps.per_circle, _TABLE_ENTRIES // (2 * len(self.circles) ** 2))
        return Orders(
            _capped(wanted(self.circles), per_circle, caps.all_circles),
            _capped(wanted(np.minimum(self.slots, self.corners)), caps.per_slot, caps.all_slots),
        )

    def tail(self, lower: Orders, higher: Orders) -> float:
        """By how much the error left at `higher` may exceed the change from `lower`; at least 1.

        Corners are left out: even a slot that reaches one converges as 1/n² or faster.
        """
        gains = np.concatenate(
            [self.circles * (higher.circles - lower.circles), self.slots * (higher.slots - lower.slots)]
        )
        return float(np.clip(1 / np.expm1(np.clip(2 * gains.min(), _SLOWEST_RATE, 1)), 1, _LARGEST_TAIL))


def _capped(wanted: Floats, each: int, total: int) -> Array:
    """Lower the highest orders first, so that one narrow gap does not starve the other parts."""
    orders = np.minimum(wanted, each).astype(int)
    while orders.sum() > total:
        orders = np.minimum(orders, int(0.95 * orders.max()))
    return orders


def _circle_rates(section: Section) -> Floats:
    """Images between two circles, or a circle and a wall, gather at a point r·exp(−rate) from the centre."""
    radii = section.radii[:, None]
    distances = section.centre_distances + np.diag(np.full(len(radii), 4 * section.size))
    to_circles = (distances**2 + radii**2 - section.radii**2) / (2 * distances)
    nearest = np.minimum(to_circles.min(axis=1), section.wall_distances.min(axis=1))
    rates = np.arccosh(np.maximum(nearest / section.radii, 1))
    if section.slots:
        edges = np.ravel([aperture.edges for aperture in section.apertures])
        rates = np.minimum(rates, np.log(np.abs(section.centres[:, None] - edges) / radii).min(axis=1))
    return rates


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
