"""The `coaxial_line` device: its fields, geometric limits and warnings."""

from collections.abc import Collection
from typing import Annotated, ClassVar, Literal, Required, Self, TypedDict

import numpy as np
from annotated_types import MaxLen, MinLen
from pydantic import model_validator

from ..core.arguments import IMPLIED, ForStudy, Parts, default
from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.constants import C0, MU0
from ..core.device import TWO_PORT, Gap, LocalModel
from ..core.errors import DeviceError
from ..core.spec import Accuracy, Floats, LossTangent, Permittivity, PositiveLength, Spec
from ..drawing.views import Drawing
from ..guide import skin_depth
from ..local_model.stand_in import StandIn
from ..network.sectioned_line import MAX_SECTIONS, SectionedLine, above_zero
from ..shielded.coaxial import coaxial_impedance
from .drawing import axial_section
from .local_model import InterpolatedLadder
from .modes import te11_cutoff
from .solver import LEVELS, CoaxialModel, solve_coaxial, usual_level

# A gap between the conductors below this fraction of the outer diameter counts as a short circuit.
_MIN_GAP = 1e-5
# A skin depth above this fraction of the smallest radius or gap draws a warning.
_THICK_SKIN = 0.05
# A DC resistance of this fraction of the ports' impedance loses 0.001 dB. Less draws no warning.
_NOTABLE_RESISTANCE = 2.3e-4
# At this port impedance, in ohms, the diameter of the inner conductor is 0.1% of the outer one's.
_MAX_PORT_OHMS = 414.0


class CoaxialSection(Spec):
    """One uniform section, whose dielectric fills the space between the conductors. Lengths are in metres."""

    inner_diameter: PositiveLength
    length: PositiveLength
    eps_r: Permittivity = 1.0
    tan_delta: LossTangent = 0.0


class RepeatedSection(TypedDict, total=False):
    """A CoaxialSection without its length. `inner_diameter` is in metres, or is text such as "2 mm"."""

    inner_diameter: Required[PositiveLength | str]
    eps_r: Permittivity | str
    tan_delta: LossTangent | str


class SynthesizeCoaxial(TypedDict, total=False):
    """Asks a study to design a coaxial low-pass filter from the goals' mask.

    low, high: the sections of low and of high impedance, each with an `inner_diameter` in metres, and
        optionally `eps_r` and `tan_delta`.
    order: the number of sections. By default, the lowest that meets the goals.
    """

    low: Required[RepeatedSection]
    high: Required[RepeatedSection]
    order: int


class CoaxialLine(SectionedLine):
    """Sections inside one outer conductor, between two air lines of `impedance` ohms.

    The reference planes of S lie at the first and the last step. Lengths are in metres.
    The metal is perfect without a `conductivity` in S/m, or the name of a `metal` or a `plating`.
    In a study, `synthesize` can take the place of `sections`.
    """

    kind: Literal["coaxial_line"] = "coaxial_line"
    outer_diameter: PositiveLength
    sections: Annotated[Parts[CoaxialSection], MinLen(1), MaxLen(MAX_SECTIONS)] = IMPLIED
    accuracy: Accuracy = 1e-5
    synthesize: ForStudy[SynthesizeCoaxial] = default(None)

    local_measures: ClassVar[frozenset[str]] = frozenset({*TWO_PORT, "impedances", "length"})

    @model_validator(mode="after")
    def _check_port_impedance(self) -> Self:
        if self.impedance > _MAX_PORT_OHMS:
            raise DeviceError(
                f"an air line of this impedance has too thin a wire; give at most {_MAX_PORT_OHMS:g} ohm",
                "impedance",
            )
        return self

    def diameters(self) -> Floats:
        """The inner conductor's diameters: in port 1's line, in each section, and in port 2's line."""
        port = self.outer_diameter * np.exp(-2 * np.pi * self.impedance / (MU0 * C0))
        return np.array([port, *(section.inner_diameter for section in self.sections), port])

    def indices(self) -> Floats:
        return np.sqrt([section.eps_r for section in self.sections])

    def impedances(self) -> Floats:
        return coaxial_impedance(self.diameters()[1:-1], self.outer_diameter) / self.indices()

    def rough_model(self, frequency: Floats) -> CoaxialModel:
        return CoaxialModel(self, frequency, LEVELS[0])

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        return solve_each(batch, request, solve_coaxial)

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        max_diameter = batch.column("outer_diameter") * (1 - 2 * _MIN_GAP)
        paths = (f"sections.{index}" for index in range(len(self.sections)))
        distances = {path: (max_diameter - batch.column(f"{path}.inner_diameter")) / 2 for path in paths}
        return [Gap(path, "the outer conductor", gap, self.outer_diameter) for path, gap in distances.items()]

    def te11_cutoffs(self) -> Floats:
        """The cutoff frequencies of TE11 in Hz: in port 1's line, in each section, and in port 2's line."""
        ratios = np.minimum(self.diameters() / self.outer_diameter, 1 - _MIN_GAP)
        wavenumbers = np.array([te11_cutoff(ratio) for ratio in ratios.tolist()])
        return C0 * wavenumbers / (np.pi * self.outer_diameter * np.pad(self.indices(), 1, constant_values=1))

    def check_frequencies(self, frequency: Floats) -> list[str]:
        warnings, cutoffs, top = [], self.te11_cutoffs(), float(frequency.max())
        if top > cutoffs.min():
            first = int(cutoffs.argmin())
            where = f"sections.{first - 1}" if first else "the ports"
            warnings.append(
                f"the TE11 mode propagates in {where} above {cutoffs.min() / 1e9:.4g} GHz; a perfectly "
                "concentric part does not excite it, but a real one may show spikes there"
            )
        if self.conductivity is not None:
            inner = self.diameters()
            smallest = min(inner.min(), self.outer_diameter - inner.max()) / 2
            deepest, shallowest = skin_depth(above_zero(np.array([frequency.min(), top])), self.conductivity)
            resistance = self.lengths() @ (4 / (np.pi * self.conductivity * inner[1:-1] ** 2))
            if shallowest > _THICK_SKIN * smallest > 0:
                warnings.append(
                    "the skin depth is not small beside the least radius or gap, so the metal's loss is "
                    "only a rough guide"
                )
            elif deepest > inner.min() / 2 and resistance > _NOTABLE_RESISTANCE * self.impedance:
                warnings.append(
                    "the metal's loss is too low towards 0 Hz, and is 0 there: the model has no DC resistance"
                )
        return warnings

    def has_coarse_model(self) -> bool:
        return True

    def cost(self, points: int, fidelity: Fidelity) -> float:
        functions = LEVELS[0 if fidelity == "coarse" else usual_level(self.accuracy)]
        passes = 2 if fidelity == "verify" else 1
        return passes * (len(self.sections) + 1) * (6e-5 * functions + 2e-6 * points)

    def local_model(
        self, batch: Batch[Self], band: tuple[float, float], accuracy: float, measures: Collection[str] = ()
    ) -> LocalModel | None:
        return _Interpolated.fitted(InterpolatedLadder, batch, band, accuracy)

    def port_wavenumber(self, frequency: Floats) -> Floats:
        return 2 * np.pi * frequency / C0

    def omissions(self) -> list[str]:
        return ["connectors and support beads", "eccentricity", "air gaps at the sleeves", "roughness"]

    def drawing(self) -> Drawing:
        return axial_section(self)


class _Interpolated(StandIn, CoaxialLine):
    pass
