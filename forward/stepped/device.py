"""The `stepped_line` device: ideal TEM sections, listed one by one or synthesised from a prototype."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from annotated_types import Ge, Gt, Le, MaxLen, MinLen
from pydantic import model_validator

from ..core.arguments import Accepts, Fields, default
from ..core.batch import Batch, Fidelity, Request, Response, Solution, solve_each
from ..core.constants import C0
from ..core.device import TWO_PORT, Device, Measure
from ..core.errors import DeviceError
from ..core.spec import MAX_PARTS, Accuracy, Floats, Frequency, Impedance, LossTangent, Spec, Unit, shorthand
from ..drawing.views import Chart, Drawing, FieldMap, Series
from .drawing import schematic
from .solver import solve_cascade
from .synthesis import MAX_ORDER, Ladder, cutoff_angle, ripple_factor_of, synthesize_lowpass

# A load within this fraction of the one that a prototype needs is accepted, so that four digits suffice.
_SAME_LOAD = 1e-3
# The step of a prototype's central differences, which balances their truncation and rounding errors.
_RELATIVE_STEP = 1e-6


class Section(Spec):
    """A uniform line of `impedance` ohms, with a one-way `delay` in seconds.

    `loss` is its attenuation in dB at every frequency, on top of that from `tan_delta`.
    """

    impedance: Impedance
    delay: Annotated[float, Unit("s"), Ge(0)]
    loss: Annotated[float, Unit("dB"), Ge(0)] = 0.0
    tan_delta: LossTangent = 0.0

    model_config = shorthand("impedance", "delay")


class Prototype(Spec):
    """A low-pass filter to synthesise; see `synthesize_lowpass`.

    `cutoff` is in Hz, each section's `delay` in seconds, and `ripple` in dB.
    """

    response: Literal["butterworth", "chebyshev"]
    order: Annotated[int, Ge(1), Le(MAX_ORDER)]
    cutoff: Frequency
    delay: Annotated[float, Unit("s"), Gt(0)]
    ripple: Annotated[float, Unit("dB"), Gt(0), Le(100)] | None = None
    ripple_factor: Annotated[float, Unit(""), Gt(0), Le(100)] | None = None
    first: Literal["high", "low"] = "high"

    @model_validator(mode="after")
    def _check_synthesis(self) -> Self:
        ripple_factor_of(self.response, self.ripple, self.ripple_factor)
        cutoff_angle(self.cutoff, self.delay)
        return self

    def ladder(self, source: float) -> Ladder:
        """Synthesise the filter for a `source` impedance in ohms."""
        return synthesize_lowpass(**self.model_dump(), source=source)


class SteppedLine(Device):
    """Ideal TEM sections, listed from the source or synthesised from a `prototype`.

    S refers to the impedances `source` and `load`, in ohms. By default the load equals the source, or is the
    one that the prototype needs. To search from a prototype's values, let a study vary `sections.impedance`
    for every section, or `sections.0.impedance` for one.
    """

    kind: Literal["stepped_line"] = "stepped_line"
    source: Impedance
    load: Impedance | None = None
    sections: Accepts[
        Annotated[tuple[Section, ...], MinLen(1), MaxLen(MAX_PARTS)] | None, Sequence[Section | Fields]
    ] = default(None)
    prototype: Accepts[Prototype | None, Fields] = default(None)
    accuracy: Accuracy = 1e-6

    differentiable: ClassVar[bool] = True
    # A prototype keeps its impedances if its cutoff falls as its delay grows.
    scales_with_size: ClassVar[Mapping[str, int]] = {"*.delay": 1, "prototype.cutoff": -1}
    model_config = shorthand(sections="Section")

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if (self.sections is None) == (self.prototype is None):
            raise DeviceError("give either sections or a prototype")
        if self.prototype and self.load is not None:
            self._check_load(self.prototype.ladder(self.source).load)
        return self

    def _check_load(self, needed: float) -> None:
        """Refuse a `load` that differs from the one that the prototype needs."""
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

    def implied_parts(self, field: str) -> int:
        return self.prototype.order if self.prototype and field == "sections" else 0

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
        return solve_cascade(batch, request)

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

    def omissions(self) -> list[str]:
        return [
            "the fields at the steps, which lower a low-pass filter's cutoff",
            "dispersion",
            "higher modes",
        ]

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
    """Synthesise and solve one prototype. The synthesis is exact, so central differences are accurate."""
    values_only, columns = replace(request, wrt=()), []
    response = solve_cascade(Batch(line.as_sections()), values_only).row(0)
    for path in request.wrt:
        value, step = line.at(path), _RELATIVE_STEP * line.at(path)
        up, down = (
            _solve_prototype(line.replaced({path: value + h}), values_only).values for h in (step, -step)
        )
        columns.append({name: (up[name] - down[name]) / (2 * step) for name in request.measures})
    if columns:
        response.derivatives = {n: np.stack([each[n] for each in columns], axis=-1) for n in request.measures}
    return response
