"""The `layer_stack` description."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from annotated_types import MaxLen
from pydantic import field_validator

from ..batch import Batch, Fidelity, Request, Solution
from ..constants import C0
from ..device import ONE_PORT, TWO_PORT, Device, Measure
from ..errors import FrequencyError
from ..guide import Guide, echo_turns
from ..load import Load, table_of
from ..materials import Layer, typical_value_warnings
from ..spec import MAX_PARTS, Accuracy, Floats
from ..views import Dimension, Drawing, Rectangle, Wall
from .solver import solve_stack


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
        table = table_of(self.load)
        low, high = table.span if table else (0.0, np.inf)
        return max(low, self.guide.cutoff if isinstance(self.guide, Guide) else 0.0), high

    def check_frequencies(self, frequency: Floats) -> list[str]:
        if table := table_of(self.load):
            table.check_covers(frequency)
        if isinstance(self.guide, Guide):
            return self.guide.check_frequencies(frequency)
        if frequency.min() <= 0:
            raise FrequencyError("a layer stack needs frequencies above 0 Hz; raise the lowest one")
        return []

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 4e-8 * (len(self.layers) + 1) * (points + 8)

    def ripples(self, low: float, high: float) -> float:
        cutoff = self.guide.cutoff if isinstance(self.guide, Guide) else 0.0
        return sum(echo_turns(layer.thickness, layer.eps_r, cutoff, low, high) for layer in self.layers)

    def knots(self) -> Floats:
        table = table_of(self.load)
        return table.knots() if table else np.empty(0)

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
