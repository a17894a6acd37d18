"""Where the parts stand relative to each other: their gaps, and their symmetry."""

from collections.abc import Callable
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch
from ..core.device import Gap
from ..core.spec import Array, Complexes, Floats
from .section import Section

if TYPE_CHECKING:
    from .device import ShieldedLine

# As a share of the shield's shorter side. The pair's measures feel an asymmetry only to second order.
_SYMMETRY_TOLERANCE = 1e-7


def line_gaps(batch: "Batch[ShieldedLine]") -> list[Gap]:
    line, column = batch.device, batch.column
    scale = min(line.width, line.height)
    width, height = column("width"), column("height")

    def cleared(first: str, second: str, distance: Floats) -> Gap:
        # A gap has one `least` for the whole batch, so a clearance that varies comes off the distance.
        if "clearance" in batch.values:
            return Gap(first, second, distance - column("clearance"), scale)
        return Gap(first, second, distance, scale, line.clearance)

    circles = {name: [column(f"{name}.{field}") for field in ("x", "y", "radius")] for name in line.circles()}
    gaps = [
        cleared(name, f"the {wall} wall", distance - radius)
        for name, (x, y, radius) in circles.items()
        for wall, distance in (("left", x), ("right", width - x), ("bottom", y), ("top", height - y))
    ]
    for (first, (x1, y1, r1)), (second, (x2, y2, r2)) in combinations(circles.items(), 2):
        gaps.append(cleared(first, second, np.hypot(x1 - x2, y1 - y2) - r1 - r2))

    slots = {f"slots.{index}": slot for index, slot in enumerate(line.slots)}
    spans = {name: (column(f"{name}.center"), column(f"{name}.width") / 2) for name in slots}
    for name, slot in slots.items():
        center, half = spans[name]
        start, end, length = ("left", "right", width) if slot.is_horizontal else ("bottom", "top", height)
        gaps.append(Gap(name, f"the {start} wall", center - half, scale))
        gaps.append(Gap(name, f"the {end} wall", length - center - half, scale))
    for first, second in combinations(slots, 2):
        if slots[first].wall == slots[second].wall:
            (center1, half1), (center2, half2) = spans[first], spans[second]
            gaps.append(cleared(first, second, np.abs(center1 - center2) - half1 - half2))
    return gaps


def is_symmetric_pair(section: Section) -> bool:
    """Whether a mirror or a half turn of the shield swaps its two conductors and keeps all else."""
    if section.conductors != 2:
        return False
    unit = min(section.width, section.height)
    middle = complex(section.width, section.height) / 2
    centres, radii = (section.centres - middle) / unit, section.radii / unit
    slot_middles = (np.array([aperture.middle for aperture in section.apertures]) - middle) / unit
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
    """Whether each row of one table is also a row of the other."""
    differences = np.abs(np.array(columns)[:, :, None] - np.array(others)[:, None])
    return bool((differences <= _SYMMETRY_TOLERANCE).all(axis=0).any(axis=1).all())
