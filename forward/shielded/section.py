"""One cross-section as the solver sees it: arrays, with points as complex numbers x + jy, in metres."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ..core.errors import DeviceError
from ..core.spec import Complexes, Floats
from .parts import Slot

if TYPE_CHECKING:
    from .device import ShieldedLine

# Distances below this share of the shield's size are rounding.
CONTACT = 1e-12


class Aperture(NamedTuple):
    """A slot in place. `tangent` runs anticlockwise round the shield, so j·tangent points inwards."""

    middle: complex
    tangent: complex
    half_width: float

    @property
    def edges(self) -> tuple[complex, complex]:
        reach = self.tangent * self.half_width
        return self.middle - reach, self.middle + reach

    def at(self, position: Floats) -> Complexes:
        """The points at positions from −1 to 1 along the slot."""
        return self.middle + self.tangent * self.half_width * position.astype(complex)

    def local(self, points: Complexes) -> Complexes:
        """Coordinates in which the slot is [−1, 1] and the shield's inside lies above it."""
        return (points - self.middle) / (self.tangent * self.half_width)


@dataclass(frozen=True)
class Section:
    """`centres` and `radii` list the circles: first the `conductors`, then the holes.

    `eps_r` and `tan_delta` list the dielectrics: first the filling, then the holes.
    """

    width: float
    height: float
    conductors: int
    centres: Complexes
    radii: Floats
    eps_r: Floats
    tan_delta: Floats
    slots: tuple[Slot, ...]

    @classmethod
    def of(cls, line: "ShieldedLine") -> Self:
        circles = line.circles().values()
        return cls(
            line.width,
            line.height,
            len(line.conductors),
            np.array([complex(circle.x, circle.y) for circle in circles]),
            np.array([circle.radius for circle in circles]),
            np.array([line.eps_r, *(hole.eps_r for hole in line.holes)]),
            np.array([line.tan_delta, *(hole.tan_delta for hole in line.holes)]),
            line.slots,
        )

    @property
    def size(self) -> float:
        return max(self.width, self.height)

    @cached_property
    def contrast(self) -> Floats:
        """κ = (ε_circle − ε)/(ε_circle + ε) of each circle, which is 1 for metal."""
        filling, holes = self.eps_r[0], self.eps_r[1:]
        return np.concatenate([np.ones(self.conductors), (holes - filling) / (holes + filling)])

    @cached_property
    def apertures(self) -> tuple[Aperture, ...]:
        def placed(slot: Slot) -> Aperture:
            middle, tangent = {
                "bottom": (complex(slot.center, 0), 1),
                "right": (complex(self.width, slot.center), 1j),
                "top": (complex(slot.center, self.height), -1),
                "left": (complex(0, slot.center), -1j),
            }[slot.wall]
            return Aperture(middle, tangent, slot.width / 2)

        return tuple(map(placed, self.slots))

    @cached_property
    def wall_distances(self) -> Floats:
        """From each centre to the left, right, bottom and top walls: shape (circles, 4)."""
        x, y = self.centres.real, self.centres.imag
        return np.array([x, self.width - x, y, self.height - y]).T

    @cached_property
    def centre_distances(self) -> Floats:
        return np.abs(self.centres[:, None] - self.centres)

    @cached_property
    def metal_gaps(self) -> Floats:
        """From each conductor to each other one (infinite to itself), then to the four walls."""
        count = self.conductors
        radii = self.radii[:count]
        to_others = self.centre_distances[:count, :count] - radii
        np.fill_diagonal(to_others, np.inf)
        return np.hstack([to_others, self.wall_distances[:count]]) - radii[:, None]

    @property
    def finest_metal(self) -> float:
        """The smallest conductor radius, or gap between metal surfaces."""
        return float(min(self.metal_gaps.min(), self.radii[: self.conductors].min()))

    def slots_fit(self) -> bool:
        """Whether every slot lies on its wall, clear of the others."""
        on_walls = all(
            abs(2 * slot.center - length) + slot.width <= length + CONTACT * self.size
            for slot in self.slots
            for length in [self.width if slot.is_horizontal else self.height]
        )
        return on_walls and all(
            one.wall != other.wall or 2 * abs(one.center - other.center) > one.width + other.width
            for one, other in combinations(self.slots, 2)
        )

    def check_contacts(self) -> None:
        """Refuse parts that touch where the field then has no solution."""
        rounding = CONTACT * self.size
        if self.metal_gaps.min() <= rounding:
            index, other = np.argwhere(self.metal_gaps <= rounding)[0]
            names = [f"conductors.{k}" for k in range(self.conductors)]
            names += [f"the {wall} wall" for wall in ("left", "right", "bottom", "top")]
            raise DeviceError(
                f"{names[index]} touches {names[other]}, which shorts it; leave a gap between them",
                names[index],
            )
        for (first, one), (second, other) in combinations(enumerate(self.apertures), 2):
            if min(abs(a - b) for a in one.edges for b in other.edges) <= rounding:
                raise DeviceError(
                    f"slots.{first} touches slots.{second}; leave metal between them, or make them one slot",
                    f"slots.{first}",
                )

    def emptied(self) -> Self:
        """The same metal in air."""
        count = self.conductors
        return replace(
            self,
            centres=self.centres[:count],
            radii=self.radii[:count],
            eps_r=np.ones(1),
            tan_delta=np.zeros(1),
        )

    def receded(self, depth: float) -> Self:
        """The section in air, without slots, after every metal surface has receded by `depth`."""
        empty = self.emptied()
        return replace(
            empty,
            width=self.width + 2 * depth,
            height=self.height + 2 * depth,
            centres=empty.centres + (1 + 1j) * depth,
            radii=empty.radii - depth,
        )

    def moved(self, path: str, step: float) -> Self:
        """With `step` added to `width`, `height`, or a slot's `center` or `width`."""
        if not path.startswith("slots"):
            return replace(self, **{path: getattr(self, path) + step})
        _, index, name = path.split(".")
        slots = list(self.slots)
        slots[int(index)] = slots[int(index)].replaced({name: slots[int(index)].at(name) + step})
        return replace(self, slots=tuple(slots))
