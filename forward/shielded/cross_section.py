"""The geometry and materials of one cross-section, as arrays for the solver, and a test of its symmetry.

Points are complex numbers x + jy, in metres. A circle is a conductor or a hole.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ..core.errors import DeviceError
from ..core.spec import Array, Complexes, Floats
from .parts import Slot

if TYPE_CHECKING:
    from .device import ShieldedLine

# Parts that are closer than this fraction of the shield's size are in contact.
_CONTACT = 1e-12
# A pair is symmetric within this fraction of the shield's shorter side. An asymmetry changes the even-mode
# and odd-mode measures only to second order.
_SYMMETRY_TOLERANCE = 1e-7


class SlotSegment(NamedTuple):
    """The line segment that a slot occupies.

    `tangent` is the unit vector that runs anticlockwise round the shield, so j·tangent points inwards.
    """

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
        """Convert points to coordinates in which the slot is [−1, 1], with the shield's inside above it."""
        return (points - self.middle) / (self.tangent * self.half_width)


@dataclass(frozen=True)
class CrossSection:
    """One cross-section.

    conductors: the number of conductors.
    centres, radii: the circles, with the conductors first and then the holes.
    eps_r, tan_delta: the dielectrics, with the filling first and then the holes.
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
        """The dielectric contrast κ = (ε_circle − ε)/(ε_circle + ε) of each circle against the filling ε.

        It is 1 for a conductor.
        """
        filling, holes = self.eps_r[0], self.eps_r[1:]
        return np.concatenate([np.ones(self.conductors), (holes - filling) / (holes + filling)])

    @cached_property
    def slot_segments(self) -> tuple[SlotSegment, ...]:
        def segment_of(slot: Slot) -> SlotSegment:
            middle, tangent = {
                "bottom": (complex(slot.center, 0), 1),
                "right": (complex(self.width, slot.center), 1j),
                "top": (complex(slot.center, self.height), -1),
                "left": (complex(0, slot.center), -1j),
            }[slot.wall]
            return SlotSegment(middle, tangent, slot.width / 2)

        return tuple(map(segment_of, self.slots))

    @cached_property
    def wall_distances(self) -> Floats:
        """The distances from each centre to the left, right, bottom and top walls, of shape (circles, 4)."""
        x, y = self.centres.real, self.centres.imag
        return np.array([x, self.width - x, y, self.height - y]).T

    @cached_property
    def centre_distances(self) -> Floats:
        return np.abs(self.centres[:, None] - self.centres)

    @cached_property
    def metal_gaps(self) -> Floats:
        """For each conductor, the gaps to every conductor (infinite to itself), then to the four walls."""
        count = self.conductors
        radii = self.radii[:count]
        to_others = self.centre_distances[:count, :count] - radii
        np.fill_diagonal(to_others, np.inf)
        return np.hstack([to_others, self.wall_distances[:count]]) - radii[:, None]

    @property
    def min_metal_size(self) -> float:
        """The smallest conductor radius, or gap between metal surfaces."""
        return float(min(self.metal_gaps.min(), self.radii[: self.conductors].min()))

    def slots_fit(self) -> bool:
        """Whether every slot lies on its wall, clear of the others."""
        on_walls = all(
            abs(2 * slot.center - length) + slot.width <= length + _CONTACT * self.size
            for slot in self.slots
            for length in [self.width if slot.is_horizontal else self.height]
        )
        return on_walls and all(
            one.wall != other.wall or 2 * abs(one.center - other.center) > one.width + other.width
            for one, other in combinations(self.slots, 2)
        )

    def check_contacts(self) -> None:
        """Raise DeviceError if a conductor touches metal or two slots touch. Neither can be solved."""
        rounding = _CONTACT * self.size
        if self.metal_gaps.min() <= rounding:
            index, other = np.argwhere(self.metal_gaps <= rounding)[0]
            names = [f"conductors.{k}" for k in range(self.conductors)]
            names += [f"the {wall} wall" for wall in ("left", "right", "bottom", "top")]
            raise DeviceError(
                f"{names[index]} touches {names[other]}, which shorts it; leave a gap between them",
                names[index],
            )
        for (first, one), (second, other) in combinations(enumerate(self.slot_segments), 2):
            if min(abs(a - b) for a in one.edges for b in other.edges) <= rounding:
                raise DeviceError(
                    f"slots.{first} touches slots.{second}; leave metal between them, or make them one slot",
                    f"slots.{first}",
                )

    def in_air(self) -> Self:
        """The same cross-section with every dielectric replaced by air."""
        count = self.conductors
        return replace(
            self,
            centres=self.centres[:count],
            radii=self.radii[:count],
            eps_r=np.ones(1),
            tan_delta=np.zeros(1),
        )

    def with_receded_metal(self, depth: float) -> Self:
        """The cross-section in air after all metal has receded by `depth`. It must have no slots."""
        empty = self.in_air()
        return replace(
            empty,
            width=self.width + 2 * depth,
            height=self.height + 2 * depth,
            centres=empty.centres + (1 + 1j) * depth,
            radii=empty.radii - depth,
        )

    def moved(self, path: str, step: float) -> Self:
        """A copy with `step` added at `path`: `width`, `height`, or a slot's `center` or
        `width`.
        """
        if not path.startswith("slots"):
            return replace(self, **{path: getattr(self, path) + step})
        _, index, name = path.split(".")
        slots = list(self.slots)
        slots[int(index)] = slots[int(index)].replaced({name: slots[int(index)].at(name) + step})
        return replace(self, slots=tuple(slots))


def is_symmetric_pair(section: CrossSection) -> bool:
    """Whether there are two conductors, and a reflection or half turn swaps them and keeps all else."""
    if section.conductors != 2:
        return False
    unit = min(section.width, section.height)
    middle = complex(section.width, section.height) / 2
    centres, radii = (section.centres - middle) / unit, section.radii / unit
    slot_middles = (np.array([segment.middle for segment in section.slot_segments]) - middle) / unit
    slot_widths = np.array([slot.width for slot in section.slots]) / unit
    hole_traits = [radii[2:], np.log(section.eps_r[1:]), section.tan_delta[1:]]

    moves: list[Callable[[Complexes], Complexes]] = [np.conj, np.negative, lambda z: -z.conj()]
    if abs(section.width - section.height) <= _SYMMETRY_TOLERANCE * unit:
        moves += [lambda z: 1j * z.conj(), lambda z: -1j * z.conj()]
    return any(
        _same_rows([move(centres[:1]), radii[:1]], [centres[1:2], radii[1:2]])
        and _same_rows([move(centres[2:]), *hole_traits], [centres[2:], *hole_traits])
        and _same_rows([move(slot_middles), slot_widths], [slot_middles, slot_widths])
        for move in moves
    )


def _same_rows(columns: list[Array], others: list[Array]) -> bool:
    """Whether each row of one table is also a row of the other. Each table is a list of columns."""
    differences = np.abs(np.array(columns)[:, :, None] - np.array(others)[:, None])
    return bool((differences <= _SYMMETRY_TOLERANCE).all(axis=0).any(axis=1).all())
