"""The `microstrip_line` device: its fields, its drawing, and the range in which its formulas hold."""

from typing import Annotated, Literal, Self

import numpy as np
from annotated_types import Ge, MaxLen, MinLen

from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.constants import C0
from ..core.spec import Array, Floats, LossTangent, PositiveLength, Spec, Unit
from ..drawing import callouts
from ..drawing.callouts import Callouts, Datum
from ..drawing.views import Drawing, Rectangle
from ..network.sectioned_line import MAX_SECTIONS, NEARER_END, SectionedLine
from . import formulas
from .solver import LOW_EPS_RANGE, MicrostripModel, solve_microstrip

# The range in which all the fits hold. Widths are in substrate heights.
_MIN_WIDTH, _MAX_WIDTH, _MAX_EPS = 0.1, 10.0, 18.0
# The substrate's height, in wavelengths of free space.
_MAX_HEIGHT = 0.1
# The drawing shows this much board beside the widest strip, in substrate heights.
_BORDER = 3.0


class Substrate(Spec):
    height: PositiveLength
    eps_r: Annotated[float, Unit(""), Ge(1)]
    tan_delta: LossTangent = 0.0


class MicrostripSection(Spec):
    width: PositiveLength
    length: PositiveLength


class MicrostripLine(SectionedLine):
    """Strips on one centre line, over a ground plane. The ports are ideal, at the two outer ends."""

    kind: Literal["microstrip_line"] = "microstrip_line"
    substrate: Substrate
    sections: Annotated[tuple[MicrostripSection, ...], MinLen(1), MaxLen(MAX_SECTIONS)]

    def widths(self) -> Floats:
        return np.array([section.width for section in self.sections])

    def indices(self) -> Floats:
        eps = self.substrate.eps_r
        return np.sqrt(1 + (eps - 1) * formulas.static_filling(self.widths() / self.substrate.height, eps))

    def impedances(self) -> Floats:
        return formulas.air_impedance(self.widths() / self.substrate.height) / self.indices()

    def rough_model(self, frequency: Floats) -> MicrostripModel:
        return MicrostripModel(self, frequency)

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        return solve_each(batch, request, solve_microstrip)

    def range_warnings(self) -> list[str]:
        """A warning for each way in which the geometry or the substrate lies outside the fits' range."""
        height, eps, faults = self.substrate.height, self.substrate.eps_r, []
        ratios = np.round(self.widths() / height, 9)
        if outside := _section_paths((ratios < _MIN_WIDTH) | (ratios > _MAX_WIDTH)):
            faults.append(
                f"for widths of {_MIN_WIDTH:g} to {_MAX_WIDTH:g} substrate heights, unlike {outside}"
            )
        if eps > _MAX_EPS or 1 < eps < LOW_EPS_RANGE[1]:
            faults.append(f"for an eps_r of {LOW_EPS_RANGE[1]:g} to {_MAX_EPS:g}, not {eps:.4g}")
        if np.ptp(ratios) and (short := _section_paths(self.lengths() < height)):
            faults.append(f"for sections longer than the substrate's height, unlike {short}")
        return [f"the microstrip formulas are outside their range: they hold {fault}" for fault in faults]

    def check_frequencies(self, frequency: Floats) -> list[str]:
        height, warnings = self.substrate.height, []
        if frequency.max() > (highest := _MAX_HEIGHT * C0 / height):
            warnings.append(
                "the microstrip formulas are outside their range: on this substrate they hold up to "
                f"{highest / 1e9:.3g} GHz"
            )
        # At this frequency, half a wavelength fits across the widest strip and its fringing fields.
        cutoff = C0 / (np.sqrt(self.substrate.eps_r) * (2 * self.widths().max() + 0.8 * height))
        if frequency.max() > cutoff:
            warnings.append(
                f"sections.{self.widths().argmax()} carries a higher mode above about {cutoff / 1e9:.3g} "
                "GHz, which the model leaves out"
            )
        return warnings

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 5e-4 + 2e-6 * (len(self.sections) + 1) * points

    def drawing(self) -> Drawing:
        faces, board = self.faces(), self.substrate
        edge = float(self.widths().max()) / 2 + _BORDER * board.height
        strips = (
            Rectangle(f"sections.{index}", "metal", near, -section.width / 2, far, section.width / 2)
            for index, (section, near, far) in enumerate(zip(self.sections, faces, faces[1:], strict=False))
        )
        parts = self.section_parts("width", "Width")
        loss = f", tan δ {board.tan_delta:.3g}" if board.tan_delta else ""
        height = callouts.parameter("substrate.height", board.height, "m")
        return Drawing(
            title="The strip from above, from port 1",
            shapes=(Rectangle("substrate", "dielectric", 0, -edge, faces[-1], edge), *strips),
            dimensions=tuple(callouts.named_lengths(parts)),
            depth=board.height,
            note="The strips share one centre line. The board has a ground plane below; its width is free.",
            form="printed",
            callouts=Callouts(
                noun="Section",
                parts=tuple(parts),
                sizes=(self.overall_length(-edge),),
                datums=(Datum("A", "x", (0, -edge)),),
                materials=(
                    f"substrate of εr {board.eps_r:.4g}{loss}",
                    callouts.metal_label(self),
                ),
                guide=(f"microstrip, {self.impedance:.4g} ohm, on a substrate of ", height),
                notes=((NEARER_END,),),
            ),
        )


def _section_paths(flags: Array) -> str:
    return ", ".join(f"sections.{index}" for index in np.flatnonzero(flags))
