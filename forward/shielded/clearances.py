"""Clearance constraints: signed distances between the conductors, holes, slots and walls, in metres."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch
from ..core.device import Gap
from ..core.spec import Floats

if TYPE_CHECKING:
    from .device import ShieldedLine


def line_gaps(batch: "Batch[ShieldedLine]") -> list[Gap]:
    """The gaps from circles to walls, between circles, from slots to corners, and between slots."""
    line, column = batch.device, batch.column
    scale = min(line.width, line.height)
    width, height = column("width"), column("height")

    def gap_with_clearance(first: str, second: str, distance: Floats) -> Gap:
        # `Gap.least` is one number for the whole batch, so a clearance that varies is subtracted instead.
        if "clearance" in batch.values:
            return Gap(first, second, distance - column("clearance"), scale)
        return Gap(first, second, distance, scale, line.clearance)

    circles = {name: [column(f"{name}.{field}") for field in ("x", "y", "radius")] for name in line.circles()}
    gaps = [
        gap_with_clearance(name, f"the {wall} wall", distance - radius)
        for name, (x, y, radius) in circles.items()
        for wall, distance in (("left", x), ("right", width - x), ("bottom", y), ("top", height - y))
    ]
    for (first, (x1, y1, r1)), (second, (x2, y2, r2)) in combinations(circles.items(), 2):
        gaps.append(gap_with_clearance(first, second, np.hypot(x1 - x2, y1 - y2) - r1 - r2))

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
            gaps.append(gap_with_clearance(first, second, np.abs(center1 - center2) - half1 - half2))
    return gaps
