"""The `layer_stack` description."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from annotated_types import Ge, MaxLen
from pydantic import field_validator, model_validator

from ..batch import Batch, Fidelity, Request, Solution
from ..constants import C0
from ..device import ONE_PORT, TWO_PORT, Device, Measure
from ..errors import DeviceError, FrequencyError
from ..guide import Guide
from ..materials import Layer, typical_value_warnings
from ..spec import MAX_PARTS, Accuracy, Floats, LossTangent, Number, Permittivity, Spec, Unit, shorthand
from ..tables import Table
from ..views import Dimension, Drawing, Rectangle, Wall
from .solver import solve_stack

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>[+-]?{_DIGITS})(?=[+-]))?(?P<sign>[+-])?"
    rf"(?:(?P<post>{_DIGITS})\*?[ij]|(?<=[+-])[ij]\*?(?P<pre>{_DIGITS}))\)?"
)


class Load(Spec):
    """What ends the stack: one of a normalised `impedance` (plus j·`reactance`), a half-space of
    `eps_r` and `tan_delta`, or a `table` of reflections. All refer to the empty guide's mode.
    """

    impedance: Annotated[float, Unit(""), Ge(0)] | None = None
    reactance: Number = 0.0
    eps_r: Permittivity | None = None
    tan_delta: LossTangent = 0.0
    table: Table | None = None

    model_config = shorthand(impedance="Complex")

    @classmethod
    def split(cls, fields: dict[str, Any]) -> dict[str, Any]:
        parts = _complex_parts(fields.get("impedance"))
        if parts is None:
            return fields
        if "reactance" in fields:
            raise DeviceError("the impedance is complex already; remove reactance", "reactance")
        return fields | {"impedance": parts[0], "reactance": parts[1]}

    @model_validator(mode="before")
    @classmethod
    def _split_complex(cls, fields: Any) -> Any:
        return cls.split(fields) if isinstance(fields, dict) else fields

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if sum(value is not None for value in (self.impedance, self.eps_r, self.table)) != 1:
            raise DeviceError("give exactly one of impedance, eps_r, touchstone, csv or table; or `short`")
        if self.reactance and self.impedance is None:
            raise DeviceError("reactance belongs with impedance; remove it", "reactance")
        if self.tan_delta and self.eps_r is None:
            raise DeviceError("tan_delta belongs with eps_r; remove it", "tan_delta")
        return self


def _complex_parts(value: Any) -> tuple[Any, Any] | None:
    """Real and imaginary parts of 0.5+0.2j, "0.5 + j0.2", [0.5, 0.2] or {re: 0.5, im: 0.2}."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return value[0], value[1]
    if isinstance(value, Mapping) and set(value) == {"re", "im"}:
        return value["re"], value["im"]
    if isinstance(value, str):
        text = "".join(value.lower().split()).replace("−", "-").replace(",", ".")
        if match := _COMPLEX.fullmatch(text):
            return float(match["real"] or 0), float((match["sign"] or "") + (match["pre"] or match["post"]))
    return (value.real, value.imag) if isinstance(value, complex) else None


class LayerStack(Device):
    """Layers that fill the guide, listed from port 1. Without a `load` the stack is a two-port."""

    kind: Literal["layer_stack"] = "layer_stack"
    guide: Guide | Literal["tem"]
    layers: Annotated[tuple[Layer, ...], MaxLen(MAX_PARTS)]
    load: Load | Literal["short"] | None = None
    accuracy: Accuracy = 1e-6

    differentiable: ClassVar[bool] = True

    @field_validator("guide", "load", mode="before")
    @classmethod
    def _ignore_case(cls, value: Any) -> Any:
        word = value.strip().lower() if isinstance(value, str) else None
        return word if word in ("tem", "short") else value

    @property
    def _table(self) -> Table | None:
        return self.load.table if isinstance(self.load, Load) else None

    def measures(self) -> Mapping[str, Measure]:
        power = dict.fromkeys(("reflectance", "transmittance"), Measure(over="frequency", is_share=True))
        return (TWO_PORT if self.load is None else ONE_PORT) | power | {"length": Measure("m")}

    def instead_of(self, measure: str) -> str | None:
        if measure in TWO_PORT:
            return "a stack with a load has one port; remove the load, or ask for transmittance"
        return None

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        solution = solve_stack(batch, request)
        if request.fidelity == "verify":
            solution.warnings = dict.fromkeys(range(batch.size), typical_value_warnings(self.layers))
        return solution

    def frequency_range(self) -> tuple[float, float]:
        low, high = self._table.span if self._table else (0.0, np.inf)
        return max(low, self.guide.cutoff if isinstance(self.guide, Guide) else 0.0), high

    def check_frequencies(self, frequency: Floats) -> list[str]:
        if self._table:
            self._table.check_covers(frequency)
        if isinstance(self.guide, Guide):
            return self.guide.check_frequencies(frequency)
        if frequency.min() <= 0:
            raise FrequencyError("a layer stack needs frequencies above 0 Hz; raise the lowest one")
        return []

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 4e-8 * (len(self.layers) + 1) * (points + 8)

    def ripples(self, low: float, high: float) -> float:
        cutoff = self.guide.cutoff if isinstance(self.guide, Guide) else 0.0
        turns = 0.0
        for layer in self.layers:
            near, far = (max(f * f * layer.eps_r - cutoff**2, 0.0) ** 0.5 for f in (low, high))
            turns += 2 * layer.thickness * (far - near) / C0
        return turns

    def knots(self) -> Floats:
        return np.array(self._table.frequency if self._table else [])

    def port_wavenumber(self, frequency: Floats) -> Floats:
        if isinstance(self.guide, Guide):
            return self.guide.wavenumber(frequency)
        return 2 * np.pi * frequency / C0

    def drawing(self) -> Drawing:
        faces = np.cumsum([0.0, *(layer.thickness for layer in self.layers)]).tolist()
        guide = self.guide if isinstance(self.guide, Guide) else None
        width = guide.a if guide else (faces[-1] / 2 or 1e-3)
        lead = 0.15 * max(faces[-1], width)
        end = faces[-1] + (lead if self.load is None else 0.0)
        shapes, dimensions = [], []
        for index, (layer, near, far) in enumerate(zip(self.layers, faces, faces[1:], strict=False)):
            is_air = layer.eps_r == 1 and layer.tan_delta == 0
            name = f"layers.{index}"
            shapes.append(
                Rectangle(name, "air" if is_air else "dielectric", near, 0, far, width, layer.label)
            )
            dimensions.append(Dimension(f"{name}.thickness", "x", (near, 0), (far, 0)))
        walls = [Wall(end, 0, end, width)] if self.load == "short" else []
        if guide:
            walls += [Wall(-lead, y, end, y) for y in (0.0, width)]
            dimensions.append(Dimension("guide.a", "y", (-lead, 0), (-lead, width)))
        ending = "port 2" if self.load is None else "the short" if self.load == "short" else "the load"
        return Drawing(
            "Layers, seen through the broad wall" if guide else "Layers",
            tuple(shapes),
            tuple(walls),
            tuple(dimensions),
            guide.b if guide else None,
            f"Port 1 is on the left, {ending} on the right." + ("" if guide else " The width is arbitrary."),
        )
