"""The drawing of a monoblock: its open end, and above that a plan which shows its length and its taps."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import ViewLine
from ..drawing.views import Drawing
from ..shielded.drawing import cross_section

if TYPE_CHECKING:
    from .device import MonoblockFilter

# The gap between the two views leaves room for labels. It is a fraction of the block's largest size.
_VIEW_GAP = 0.25


def block_views(block: "MonoblockFilter") -> Drawing:
    section = cross_section(block, datums="the block's sides")
    assert section.callouts is not None
    width, open_end = block.width, block.height + _VIEW_GAP * max(block.width, block.height, block.length)
    shorted = open_end + block.length
    corners = [(0.0, open_end), (width, open_end), (width, shorted), (0.0, shorted), (0.0, open_end)]
    lines = [ViewLine(*edge) for edge in pairwise(corners)]
    bores = {part.x + side * part.radius for part in block.circles().values() for side in (-1, 1)}
    lines += [ViewLine((x, open_end), (x, shorted), is_hidden=True) for x in sorted(bores)]
    sizes = [callouts.vertical("Overall length", (0, open_end), (0, shorted), "length", "left")]
    for index, tap in enumerate(block.taps):
        rod, y = block.conductors[tap.conductor], shorted - tap.height
        lines.append(ViewLine((rod.x - rod.radius, y), (rod.x + rod.radius, y)))
        heading, edge, path = f"Tap {index + 1}", (index * width, shorted), f"taps.{index}.height"
        sizes.append(
            callouts.vertical(heading, edge, (rod.x, y), path, "right" if index else "left", f"{heading}: ")
        )
    first, second = (tap.conductor + 1 for tap in block.taps)
    notes = (
        f"In the plan the shorted end is at the top. Port 1 taps C{first} and port 2 taps C{second}.",
        "Plate the conductors, the sides and the shorted end; the holes and the open end stay bare.",
    )
    extended = replace(
        section.callouts,
        sizes=(*section.callouts.sizes, *sizes),
        guide=("none: a plated block",),
        notes=(*section.callouts.notes, *((note,) for note in notes)),
        lines=tuple(lines),
    )
    return replace(
        section,
        title="The open end, under a plan of the block",
        depth=block.length,
        callouts=extended,
        interior=(),
    )
