"""The `stepped_line` description."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from annotated_types import Ge, Gt, Le, MaxLen, MinLen
from pydantic import model_validator

from ..core.batch import Batch, Fidelity, Request, Response, Solution, central_differences, solve_each
from ..core.constants import C0
from ..core.device import TWO_PORT, Device, Measure
from ..core.errors import DeviceError
from ..core.spec import MAX_PARTS, Accuracy, Floats, Frequency, LossTangent, Spec, Unit, shorthand
from ..drawing.views import Chart, Drawing, FieldMap, Series
from .drawing import schematic
from .solver import solve_sections
from .synthesis import MAX_ORDER, Ladder, checked_angle, checked_factor, synthesize_lowpass

Impedance = Annotated[float, Unit("ohm"), Gt(0)]

# A load typed to four digits is the one that a prototype needs.
_SAME_LOAD = 1e-3


class Section(Spec):
    """A uniform line. `loss` is its attenuation in dB at every frequency, on top of that from `tan_delta`."""

    impedance: Impedance
    delay: Annotated[float, Unit("s"), Ge(0)]
    loss: Annotated[float, Unit("dB"), Ge(0)] = 0.0
    tan_delta: LossTangent = 0.0

    model_config = shorthand("impedance", "delay")


class Prototype(Spec):
    """A low-pass filter to synthesise; see `synthesize_lowpass`."""

    response: Literal["butterworth", "chebyshev"]
    order: Annotated[int, Ge(1), Le(MAX_ORDER)]
    cutoff: Frequency
    delay: Annotated[float, Unit("s"), Gt(0)]
    ripple: Annotated[float, Unit("dB"), Gt(0), Le(100)] | None = None
    ripple_factor: Annotated[float, Unit(""), Gt(0), Le(100)] | None = None
    first: Literal["high", "low"] = "high"

    @model_validator(mode="after")
    def _can_be_synthesised(self) -> Self:
        checked_factor(self.response, self.ripple, self.ripple_factor)
        checked_angle(self.cutoff, self.delay)
        return self

    def ladder(self, source: float) -> Ladder:
        return synthesize_lowpass(**self.model_dump(), source=source)


class SteppedLine(Device):
    """TEM sections listed from the source, given one by one or as a `prototype`.

    Without a `load`, it is the source's impedance, or the one that the prototype needs.
    """

    kind: Literal["stepped_line"] = "stepped_line"
    source: Impedance
    load: Impedance | None = None
    sections: Annotated[tuple[Section, ...], MinLen(1), MaxLen(MAX_PARTS)] | None = None
    prototype: Prototype | None = None
    accuracy: Accuracy = 1e-6

    differentiable: ClassVar[bool] = True
    model_config = shorthand(sections="Section")

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.sections is None) == (self.prototype is None):
            raise DeviceError("give either sections or a prototype")
        if self.prototype and self.load is not None:
            self._check_load(self.prototype.ladder(self.source).load)
        return self

    def _check_load(self, needed: float) -> None:
        if self.load is None or abs(self.load / needed - 1) <= _SAME_LOAD:
            return
        if abs(needed / self.source - 1) < 1e-9:
            why = (
                "this prototype passes 0 Hz without loss, where its "
                "lines vanish, so the load must equal the source"
            )
            remedy = "leave load out, or optimise sections for this one"
        else:
            why = (
                "an even-order equal-ripple filter has its full ripple at 0 Hz, where its lines vanish, "
                "so that mismatch must come from the load"
            )
            remedy = "leave load out, or choose an odd order"
        raise DeviceError(f"{why}: it needs {needed:.6g} ohm, not {self.load:.6g}; {remedy}", "load")

    def as_sections(self) -> "SteppedLine":
        """The same line, with a prototype replaced by its sections and its load."""
        if self.prototype is None:
            return self
        ladder = self.prototype.ladder(self.source)
        self._check_load(ladder.load)
        sections = tuple(Section(impedance=z, delay=self.prototype.delay) for z in ladder.impedances)
        return self.model_copy(
            update={"prototype": None, "sections": sections, "load": self.load or ladder.load}
        )

    def measures(self) -> Mapping[str, Measure]:
        own = {"impedances": Measure("ohm", axes=1), "load_impedance": Measure("ohm")}
        return TWO_PORT | own | {"order": Measure(), "length": Measure("m")}

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        if self.prototype:
            return solve_each(batch, request, _solve_prototype)
        return solve_sections(batch, request)

    def _delays(self) -> list[float]:
        if self.prototype:
            return [self.prototype.delay] * self.prototype.order
        return [section.delay for section in self.sections or ()]

    def cost(self, points: int, fidelity: Fidelity) -> float:
        count = len(self._delays())
        return 8e-8 * (count + 1) * (points + 8) + (5e-4 + 2e-6 * count**2 if self.prototype else 0)

    def ripples(self, low: float, high: float) -> float:
        # A filter's ripples crowd into its passband, so there can be one for every two sections.
        return max(2 * sum(self._delays()) * (high - low), len(self._delays()) / 2)

    def port_impedances(self) -> tuple[float, ...]:
        return self.source, self.as_sections().load or self.source

    def port_wavenumber(self, frequency: Floats) -> Floats:
        return 2 * np.pi * frequency / C0

    def drawing(self) -> Drawing:
        return schematic(self.as_sections())

    def charts(self, frequency: Floats, states: Mapping[str, Self]) -> list[Chart | FieldMap]:
        series = []
        for name, line in (states or {"": self}).items():
            source, load = line.port_impedances()
            faces = 1e12 * np.cumsum([0.0, *line._delays()])
            lead = 0.08 * faces[-1] or 1.0
            levels = [source, *(section.impedance for section in line.as_sections().sections or ()), load]
            series.append(
                Series(name, np.concatenate([[-lead], faces, [faces[-1] + lead]]), np.array(levels))
            )
        labels = "Impedance profile", "Delay from the source (ps)", "Impedance (ohm)"
        return [Chart(*labels, tuple(series), "steps")]


def _solve_prototype(line: SteppedLine, request: Request) -> Response:
    """The synthesis is exact to rounding, so differences of it give good derivatives."""
    response = solve_sections(Batch(line.as_sections()), replace(request, wrt=())).row(0)
    if request.wrt:
        steps = [1e-6 * line.at(path) for path in request.wrt]
        response.derivatives = central_differences(line, request, steps, _solve_prototype)
    return response
