"""The drawing of a microstrip line: the strip from above."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum
from ..drawing.views import Drawing, Rectangle
from ..network.sectioned_line import NEARER_END

if TYPE_CHECKING:
    from .device import MicrostripLine

# The drawing shows this much board beside the widest strip, and this much of each feed, in substrate heights.
_BORDER, _FEED_LENGTH = 3.0, 5.0


def top_view(line: "MicrostripLine") -> Drawing:
    faces, board, parts = line.faces(), line.substrate, line.section_parts("width", "Width")
    strips = [
        Rectangle(f"sections.{index}", "metal", near, -section.width / 2, far, section.width / 2)
        for index, (section, near, far) in enumerate(zip(line.sections, faces, faces[1:], strict=False))
    ]
    start, end, feed_sizes = 0.0, faces[-1], []
    note = "The strips share one centre line. The board has a ground plane below; its width is free."
    if line.feeds:
        start, end = start - _FEED_LENGTH * board.height, end + _FEED_LENGTH * board.height
        half = line.feed_width() / 2
        strips.insert(0, Rectangle("port1", "metal", start, -half, 0, half))
        strips.append(Rectangle("port2", "metal", faces[-1], -half, end, half))
        feed_sizes.append(callouts.vertical("Feeds' width", (end, -half), (end, half), side="right"))
        note += " The feeds are alike, and may be longer."
    edge = max(strip.y1 for strip in strips) + _BORDER * board.height
    # With feeds, the datum is the first step and not the board's edge.
    corner = -line.sections[0].width / 2 if line.feeds else -edge
    loss = f", tan δ {board.tan_delta:.3g}" if board.tan_delta else ""
    height = callouts.parameter("substrate.height", board.height, "m")
    return Drawing(
        title="The strip from above, from port 1",
        shapes=(Rectangle("substrate", "dielectric", start, -edge, end, edge), *strips),
        dimensions=(*callouts.named_lengths(parts), *(replace(s, name="feed_width") for s in feed_sizes)),
        depth=board.height,
        note=note,
        form="printed",
        callouts=Callouts(
            noun="Section",
            parts=tuple(parts),
            sizes=(line.overall_length(corner), *feed_sizes),
            datums=(Datum("A", "x", (0, corner)),),
            materials=(f"substrate of εr {board.eps_r:.4g}{loss}", callouts.metal_label(line)),
            guide=(f"microstrip, {line.impedance:.4g} ohm, on a substrate of ", height),
            notes=((NEARER_END,),),
        ),
    )
