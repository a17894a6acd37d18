"""The block's open end, and above it a plan that shows its length and its taps."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import Line
from ..drawing.views import Drawing
from ..shielded.drawing import cross_section

if TYPE_CHECKING:
    from .device import MonoblockFilter

# Between the two views, as a share of the block's largest size: room for labels.
_APART = 0.25


def block_views(block: "MonoblockFilter") -> Drawing:
    section = cross_section(block, datums="the block's sides")
    assert section.callouts is not None
    width, open_end = block.width, block.height + _APART * max(block.width, block.height, block.length)
    shorted = open_end + block.length
    corners = [(0.0, open_end), (width, open_end), (width, shorted), (0.0, shorted), (0.0, open_end)]
    lines = [Line(*edge) for edge in pairwise(corners)]
    bores = {part.x + side * part.radius for part in block.circles().values() for side in (-1, 1)}
    lines += [Line((x, open_end), (x, shorted), is_hidden=True) for x in sorted(bores)]
    sizes = [callouts.across("Overall length", (0, open_end), (0, shorted), "length", "left")]
    for index, tap in enumerate(block.taps):
        rod, y = block.conductors[tap.conductor], shorted - tap.height
        lines.append(Line((rod.x - rod.radius, y), (rod.x + rod.radius, y)))
        edge, path = (index * width, shorted), f"taps.{index}.height"
        size = callouts.across(f"Tap {index + 1}", edge, (rod.x, y), path, "right" if index else "left")
        sizes.append(replace(size, prefix=f"Tap {index + 1}: "))
    first, second = (tap.conductor + 1 for tap in block.taps)
    notes = (
        f"In the plan the shorted end is at the top. Port 1 taps C{first} and port 2 taps C{second}.",
        "Plate the conductors, the sides and the shorted end; the holes and the open end stay bare.",
    )
    told = replace(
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
        callouts=told,
    )
