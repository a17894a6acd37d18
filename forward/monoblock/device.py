"""The `monoblock_filter` device: a shielded line's cross-section, with a length and two taps."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Required, Self, TypedDict

import numpy as np
from annotated_types import Ge, MaxLen, MinLen
from pydantic import model_validator

from ..core.arguments import IMPLIED, ForStudy, Parts, default
from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.constants import C0
from ..core.device import TWO_PORT, Gap, LocalModel, Measure
from ..core.errors import DeviceError
from ..core.spec import Floats, Impedance, PositiveLength, Spec
from ..drawing.views import Drawing
from ..local_model.stand_in import StandIn
from ..shielded import ShieldedLine
from ..shielded.parts import Conductor
from ..shielded.solver import skin_warnings
from .drawing import block_views
from .local_model import InterpolatedLines
from .solver import END_CAPACITANCE, solve_block

# The open end multiplies the time that the cross-section takes by about this factor.
_FRINGING_COST = 1.5


class Tap(Spec):
    """The connection of a port to a `conductor`, counted from 0, `height` metres above the shorted end."""

    conductor: Annotated[int, Ge(0)]
    height: PositiveLength


class SynthesizeMonoblock(TypedDict, total=False):
    """Asks a study to design a monoblock filter from the goals' mask.

    conductor_radius: that of every resonator, in metres or as text such as "0.5 mm".
    order: the number of resonators. By default, the lowest that meets the goals.
    """

    conductor_radius: Required[PositiveLength | str]
    order: int


class MonoblockFilter(ShieldedLine):
    """A `length` of shielded line whose conductors are all shorted at one end and open at the other.

    `open_end` is "fringing" for a face in open air, or "ideal" for an open circuit with no field beyond it.
    Lengths are in metres, the ports' `impedance` in ohms, `frequency` in Hz and `conductivity` in S/m. In a
    study, `synthesize` can take the place of `width`, `length`, `conductors` and `taps`.
    """

    kind: Literal["monoblock_filter"] = "monoblock_filter"  # type: ignore[assignment]
    has_dielectric_body: ClassVar[bool] = True
    first_model_lacked: ClassVar[str] = "the open end's fringing"
    local_measures: ClassVar[frozenset[str]] = frozenset(TWO_PORT)
    length: PositiveLength = IMPLIED
    taps: Annotated[Parts[Tap], MinLen(2), MaxLen(2)] = IMPLIED
    impedance: Impedance = 50.0
    open_end: Literal["fringing", "ideal"] = "fringing"
    synthesize: ForStudy[SynthesizeMonoblock] = default(None)
    if TYPE_CHECKING:
        width: PositiveLength = IMPLIED
        conductors: Parts[Conductor] = IMPLIED

    @model_validator(mode="after")
    def _check_taps_and_loss(self) -> Self:
        for index, tap in enumerate(self.taps):
            if tap.conductor >= len(self.conductors):
                raise DeviceError(
                    f"there is no conductor {tap.conductor}; count them from 0 to {len(self.conductors) - 1}",
                    f"taps.{index}.conductor",
                )
        if self.slots and self.conductivity is not None:
            raise DeviceError(
                "the conductor loss diverges at a slot's knife edge; remove the slots or the conductivity",
                "conductivity",
            )
        return self

    def measures(self) -> Mapping[str, Measure]:
        offered = {**TWO_PORT, **super().measures()}
        if self.open_end == "fringing":
            offered[END_CAPACITANCE] = Measure("F", axes=2, words="capacitance of the open end")
        return offered

    def instead_of(self, measure: str) -> str | None:
        if measure == END_CAPACITANCE and self.open_end == "ideal":
            return "an ideal open end has no capacitance; remove `open_end: ideal`"
        return super().instead_of(measure)

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        for path in request.wrt:
            if not self.is_number(path) or path.endswith(".conductor"):
                raise DeviceError(f"{path!r} is no dimension of this block; name one such as taps.0.height")
        return solve_each(batch, request, solve_block)

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        length = batch.column("length")
        return super().gaps(batch) + [
            Gap(name, "the open end", length - batch.column(f"{name}.height"), self.length)
            for name in ("taps.0", "taps.1")
        ]

    def check_frequencies(self, frequency: Floats) -> list[str]:
        top = float(frequency.max())
        warnings = skin_warnings(self, top) if top > 0 else []
        across = max(self.width, self.height)
        resonance = C0 / (2 * np.sqrt(self.eps_r)) * np.hypot(1 / across, 1 / (2 * self.length))
        if top > resonance:
            warnings.append(
                f"the block itself resonates as a waveguide from about {resonance / 1e9:.3g} GHz, which the "
                "model leaves out; the rejection near and above that may be less"
            )
        return warnings

    def has_coarse_model(self) -> bool:
        return False

    def cost(self, points: int, fidelity: Fidelity) -> float:
        line = super().cost(points, "verify" if fidelity == "verify" else "fine")
        if self.open_end == "fringing":
            line *= _FRINGING_COST
        return line + 2e-6 * len(self.conductors) * points

    def local_model(
        self, batch: Batch[Self], band: tuple[float, float], accuracy: float, measures: Collection[str] = ()
    ) -> LocalModel | None:
        return _Interpolated.fitted(InterpolatedLines, batch, band, accuracy)

    def ripples(self, low: float, high: float) -> float:
        # Each conductor resonates once in each passband, and the passbands recur with each half wavelength.
        return len(self.conductors) * max(1.0, 2 * self.length * self.eps_r**0.5 * (high - low) / C0)

    def port_impedances(self) -> tuple[float, ...]:
        return self.impedance, self.impedance

    def omissions(self) -> list[str]:
        taps = "the taps' inductance and pads"
        if self.open_end == "ideal":
            return ["the open end's fringing, which can cost 10 dB of return loss", taps]
        return [taps, "radiation", "any metal near the open end"]

    def drawing(self) -> Drawing:
        return block_views(self)


class _Interpolated(StandIn, MonoblockFilter):
    pass
