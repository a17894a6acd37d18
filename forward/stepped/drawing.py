"""A stepped line as a diagram: its lengths are to scale, and it has no cross-section."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.constants import C0
from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum, Part
from ..drawing.views import Dimension, Drawing, Rectangle

if TYPE_CHECKING:
    from .device import SteppedLine


def schematic(line: "SteppedLine") -> Drawing:
    """Of a line that lists its sections."""
    sections = line.sections or ()
    faces = (C0 * np.cumsum([0.0, *(section.delay for section in sections)])).tolist()
    lowest, tallest = min(section.impedance for section in sections), (faces[-1] or 1e-3) / 8
    halves = [tallest * (lowest / section.impedance) ** 0.5 for section in sections]
    corners = [(x, -half) for x, half in zip(faces, [*halves, halves[-1]], strict=True)]
    lengths = callouts.stacked_sizes(corners, [""] * len(sections), "Length in air")
    shapes, dimensions, parts = [], [], []
    for index, (section, half, (length, place)) in enumerate(zip(sections, halves, lengths, strict=True)):
        name, near, far = f"sections.{index}", faces[index], faces[index + 1]
        shapes.append(Rectangle(name, "air", near, -half, far, half, f"{section.impedance:.5g} ohm"))
        dimensions.append(Dimension(f"{name}.air_length", "x", (near, -half), (far, -half)))
        impedance = callouts.constant("Impedance (ohm)", section.impedance, f"{name}.impedance", "ohm")
        cells = impedance, replace(length, fields={f"{name}.delay": C0}), place
        parts.append(Part(str(index + 1), ((near + far) / 2, half), cells))
    source, load = line.port_impedances()
    levels = {"source": source, "load": load}
    levels |= {f"sections.{index}.impedance": section.impedance for index, section in enumerate(sections)}
    return Drawing(
        "Sections, from the source",
        tuple(shapes),
        dimensions=tuple(dimensions),
        note="Lengths are for air; divide by the root of the line's εr. Widths only suggest the impedances.",
        values=tuple((name, ohms, "ohm") for name, ohms in levels.items()),
        callouts=Callouts(
            "Section",
            tuple(parts),
            (callouts.overall(corners[0], corners[-1]),),
            (Datum("A", "x", corners[0]),),
            "not fixed by the model",
            (f"any TEM line, from {source:.5g} to {load:.5g} ohm",),
        ),
    )
