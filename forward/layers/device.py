"""The `layer_stack` device: its fields, measures and frequency checks."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Required, Self, TypedDict

import numpy as np
from annotated_types import Gt, Lt, MaxLen
from pydantic import field_validator, model_validator

from ..core.arguments import IMPLIED, Accepts, DataFile, Fields, ForStudy, Parts, default
from ..core.batch import Batch, Fidelity, Request, Solution
from ..core.constants import C0
from ..core.device import ONE_PORT, TWO_PORT, Device, Measure
from ..core.errors import DeviceError, FrequencyError
from ..core.spec import MAX_PARTS, Accuracy, Floats, Length, Unit
from ..core.tables import Table
from ..drawing.views import Drawing
from ..guide import Guide
from ..materials import Layer, Medium, typical_value_warnings
from ..network.load import Load, table_of
from .drawing import draw_stack
from .media import squared_index
from .solver import ANGLE_IN_GUIDE, solve_stack


class SynthesizeLayers(TypedDict, total=False):
    """Asks a study to choose the number, the materials and the thicknesses of a stack's layers.

    materials: those to choose from, each a name such as "ptfe", a Medium or a DataFile.
    max_layers: the most layers that you would build. A sheet counts as one.
    min_thickness, max_thickness: in metres, or as text such as "0.3 mm". By default, 1/200 of the shortest
        wavelength in any of the materials, and the longest wavelength.
    """

    materials: Required[Sequence[str | Medium | DataFile | Fields]]
    max_layers: Required[int]
    min_thickness: Length | str
    max_thickness: Length | str


class LayerStack(Device):
    """Flat layers that fill a guide, listed from port 1. Without a `load`, the stack is a two-port.

    With `guide="tem"`, the layers are unbounded, and a plane wave in air is incident at `angle` radians
    from the normal. S is defined by the tangential electric field. In a study, `synthesize` can take the
    place of `layers`.
    """

    kind: Literal["layer_stack"] = "layer_stack"
    guide: Accepts[Guide | Literal["tem"], str | Fields]
    layers: Annotated[Parts[Layer], MaxLen(MAX_PARTS)] = IMPLIED
    load: Accepts[Load | Literal["short"] | None, DataFile | Fields] = default(None)
    accuracy: Accuracy = 1e-6
    angle: Annotated[float, Unit("rad"), Gt(-np.pi / 2), Lt(np.pi / 2)] = 0.0
    polarization: Literal["te", "tm"] | None = None
    synthesize: ForStudy[SynthesizeLayers] = default(None)

    differentiable: ClassVar[bool] = True

    @field_validator("guide", "load", "polarization", mode="before")
    @classmethod
    def _ignore_case(cls, value: Any) -> Any:
        word = value.strip().lower() if isinstance(value, str) else None
        return word if word in ("tem", "short", "te", "tm") else value

    @classmethod
    def expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if isinstance(angle := fields.get("angle"), int | float) and abs(angle) >= np.pi / 2:
            raise DeviceError(f"a plain number is in radians; write {angle:g} deg", "angle")
        return fields

    @model_validator(mode="after")
    def _check_incidence(self) -> Self:
        if isinstance(self.guide, Guide) and self.angle:
            raise DeviceError(ANGLE_IN_GUIDE, "angle")
        if isinstance(self.guide, Guide) and self.polarization == "tm":
            raise DeviceError("a waveguide carries TE10; remove this, or use `guide: tem`", "polarization")
        return self

    def _tables(self) -> list[Table]:
        """Every table of the load and of the layers' materials."""
        materials = {id(m): m for layer in self.layers if not isinstance(m := layer.material, str | None)}
        own = [table for material in materials.values() for _, table in material.tabulated()]
        return [*filter(None, [table_of(self.load)]), *own]

    def measures(self) -> Mapping[str, Measure]:
        power = dict.fromkeys(("reflectance", "transmittance"), Measure(over="frequency", is_share=True))
        is_dispersive = any(isinstance(m := each.material, Medium) and m.permittivity for each in self.layers)
        lengths = ["length"] if is_dispersive else ["length", "optical_length"]
        return (TWO_PORT if self.load is None else ONE_PORT) | power | dict.fromkeys(lengths, Measure("m"))

    def instead_of(self, measure: str) -> str | None:
        if measure in TWO_PORT:
            return "a stack with a load has one port; remove the load, or ask for transmittance"
        if measure == "optical_length":
            return "a material from a table has no one index; use length"
        return None

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        solution = solve_stack(batch, request)
        if request.fidelity == "verify":
            warnings = typical_value_warnings(layer.medium for layer in self.layers)
            if self.angle and not self.polarization:
                warnings.append("the wave is taken as te; give `polarization`, or a state for each")
            solution.warnings = dict.fromkeys(range(batch.size), warnings)
        return solution

    def frequency_range(self) -> tuple[float, float]:
        own = self.guide.cutoff if isinstance(self.guide, Guide) else 0.0, np.inf
        lows, highs = zip(own, *(table.span for table in self._tables()), strict=True)
        return max(lows), min(highs)

    def check_frequencies(self, frequency: Floats) -> list[str]:
        if table := table_of(self.load):
            table.check_covers(frequency)
        for index, layer in enumerate(self.layers):
            for medium in getattr(layer.material, "options", [layer.material]):
                if not isinstance(medium, Medium):
                    continue
                try:
                    for _, table in medium.tabulated():
                        table.check_covers(frequency)
                except FrequencyError as error:
                    raise FrequencyError(f"for {medium.label} in layers.{index}, {error}") from None
        if isinstance(self.guide, Guide):
            return self.guide.check_frequencies(frequency)
        if frequency.min() <= 0:
            raise FrequencyError("a layer stack needs frequencies above 0 Hz; raise the lowest one")
        return []

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 4e-8 * (len(self.layers) + 1) * (points + 8)

    def ripples(self, low: float, high: float) -> float:
        ends, turns = np.array([low, high]), 0.0
        transverse = self.guide.cutoff if isinstance(self.guide, Guide) else ends * np.sin(self.angle)
        for layer in self.layers:
            near, far = np.sqrt(ends**2 * squared_index(layer.medium, ends) - transverse**2 + 0j).real
            turns += 2 * layer.thickness * abs(far - near) / C0
        return turns

    def knots(self) -> Floats:
        return np.unique(np.concatenate([np.empty(0), *(table.knots() for table in self._tables())]))

    def port_wavenumber(self, frequency: Floats) -> Floats:
        if isinstance(self.guide, Guide):
            return self.guide.wavenumber(frequency)
        return 2 * np.pi * frequency / C0 * np.cos(self.angle)

    def omissions(self) -> list[str]:
        fit = "curvature and edges" if self.guide == "tem" else "gaps at the guide's walls"
        return ["air or glue between layers", fit, "the scatter of the materials' values"]

    def drawing(self) -> Drawing:
        return draw_stack(self)

    def drawing_for(self, states: Mapping[str, Self]) -> Drawing:
        """The drawing names the incident wave only if every state has the same."""
        waves = {(each.angle, each.polarization) for each in states.values()}
        return draw_stack(self.replaced({"angle": 0.0}) if len(waves) > 1 else self)
