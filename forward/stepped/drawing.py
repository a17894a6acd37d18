"""The drawing of a stepped line: a diagram whose lengths are to scale, with no cross-section."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.constants import C0
from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part
from ..drawing.views import Drawing, Rectangle

if TYPE_CHECKING:
    from .device import SteppedLine


def schematic(line: "SteppedLine") -> Drawing:
    """Draw a line whose sections are listed. A section of lower impedance is drawn wider."""
    sections = line.sections or ()
    faces = (C0 * np.cumsum([0.0, *(section.delay for section in sections)])).tolist()
    lowest, tallest = min(section.impedance for section in sections), (faces[-1] or 1e-3) / 8
    halves = [tallest * (lowest / section.impedance) ** 0.5 for section in sections]
    corners = [(x, -half) for x, half in zip(faces, [*halves, halves[-1]], strict=True)]
    lengths = callouts.stacked_sizes(corners, "sections.{}.air_length", "Length in air")
    source, load = line.port_impedances()
    shapes, parts = [], []
    impedances = [callouts.parameter("source", source, "ohm"), callouts.parameter("load", load, "ohm")]
    for index, (section, half, (length, position)) in enumerate(zip(sections, halves, lengths, strict=True)):
        path, near, far = f"sections.{index}", faces[index], faces[index + 1]
        shapes.append(Rectangle(path, "air", near, -half, far, half, f"{section.impedance:.5g} ohm"))
        impedances.append(
            callouts.parameter(f"{path}.impedance", section.impedance, "ohm", "Impedance (ohm)")
        )
        cells = impedances[-1], replace(length, fields={f"{path}.delay": C0}), position
        parts.append(Part(str(index + 1), ((near + far) / 2, half), cells))
    return Drawing(
        title="Sections, from the source",
        shapes=tuple(shapes),
        dimensions=(*callouts.named_lengths(parts), *impedances),
        note="Lengths are for air; divide by the root of the line's εr. Widths only suggest the impedances.",
        callouts=Callouts(
            noun="Section",
            parts=tuple(parts),
            sizes=(callouts.overall(corners[0], corners[-1]),),
            datums=(Datum("A", "x", corners[0]),),
            materials=("not fixed by the model",),
            guide=(f"any TEM line, from {source:.5g} to {load:.5g} ohm",),
        ),
    )
