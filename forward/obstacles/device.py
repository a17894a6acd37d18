"""The device `waveguide_obstacles`: its fields, the measures that it offers and its frequency range."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from math import inf
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from annotated_types import Gt, MaxLen, MinLen
from pydantic import field_validator, model_validator

from ..core.arguments import IMPLIED, Accepts, DataFile, Fields, ForStudy, Parts, default
from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.device import ONE_PORT, TWO_PORT, Device, Gap, LocalModel, Measure
from ..core.errors import DeviceError, FrequencyError
from ..core.spec import (
    Accuracy,
    Complexes,
    Floats,
    Length,
    Unit,
)
from ..drawing.views import Drawing, FieldMap
from ..guide import Guide, round_trip_turns
from ..local_model.stand_in import StandIn
from ..network.load import Load, load_reflection, table_of
from .clearances import obstacle_gaps
from .cost import solve_seconds
from .drawing import top_view
from .junction_chain import JunctionChain
from .parts import Obstacle, Slab, SynthesizeObstacles
from .power import POWER_MEASURES
from .scaled_design import ScaledDesign
from .solver import MAX_WAVENUMBER, RESONANCE_MEASURES, solve_design, solve_field_map
from .standing_waves import ChainWithField

# Every pair of obstacles adds a clearance constraint, so the work grows as the square of their number.
_MAX_OBSTACLES = 200


class WaveguideObstacles(Device):
    """Obstacles in an empty guide, in any order. The guide's conductivity applies to all the metal.

    The reference planes are the lowest and the highest of the obstacles' mid-planes. `short` places a short
    circuit that far behind the highest one, which makes the device a one-port resonator. A `load`, placed
    `load_distance` behind the highest mid-plane, also makes it a one-port.

    `power` is incident on port 1, in W, and the air breaks down where the field's amplitude is
    `breakdown_field`, in V/m. Lengths are in metres. In a study, `synthesize` can take the place of
    `obstacles`.
    """

    kind: Literal["waveguide_obstacles"] = "waveguide_obstacles"
    guide: Accepts[Guide, str | Fields]
    obstacles: Annotated[Parts[Obstacle], MinLen(1), MaxLen(_MAX_OBSTACLES)] = IMPLIED
    short: Length | None = None
    load: Accepts[Load | Literal["short"] | None, DataFile | Fields] = default(None)
    load_distance: Length = 0.0
    power: Annotated[float, Unit("W"), Gt(0)] = 1.0
    breakdown_field: Annotated[float, Unit("V/m"), Gt(0)] = 2.9e6
    accuracy: Accuracy = 1e-6
    synthesize: ForStudy[SynthesizeObstacles] = default(None)

    differentiable: ClassVar[bool] = True
    mapped_measures: ClassVar[tuple[str, ...]] = ("peak_field", "breakdown_power")
    local_measures: ClassVar[frozenset[str]] = frozenset(TWO_PORT | POWER_MEASURES)
    has_wide_local_model: ClassVar[bool] = True

    @field_validator("load", mode="before")
    @classmethod
    def _ignore_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if self.short is not None and self.load is not None:
            raise DeviceError("the guide ends in a short or in a load, not both; remove one", "load")
        if self.load_distance and self.load is None:
            raise DeviceError("there is no load at this distance; add `load`, or remove it", "load_distance")
        return self

    @property
    def is_shorted(self) -> bool:
        return self.short is not None or self.load == "short"

    @property
    def end_distance(self) -> str | None:
        """The name of the field that holds the distance to the short or the load; None for a two-port."""
        if self.short is not None:
            return "short"
        return "load_distance" if self.load else None

    def measures(self) -> Mapping[str, Measure]:
        # The field costs more than S, so it is solved unasked only for a design that mentions power.
        on_request = not self.model_fields_set & {"power", "breakdown_field"}
        power = {name: replace(measure, on_request=on_request) for name, measure in POWER_MEASURES.items()}
        if self.is_shorted:
            return ONE_PORT | RESONANCE_MEASURES | power
        return (ONE_PORT if self.load else TWO_PORT) | power

    def instead_of(self, measure: str) -> str | None:
        if measure in RESONANCE_MEASURES:
            remedy = "replace the load by `short`" if self.load else "add `short`"
            return f"resonances belong to a shorted guide; {remedy}, its distance behind the last obstacle"
        if measure in TWO_PORT and self.is_shorted:
            return "a guide with a short has one port; remove the short, or ask for s11 or resonances"
        if measure in TWO_PORT:
            return "a guide with a load has one port; remove the load, or ask for s11"
        return None

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        scaled = ScaledDesign(self)
        for path in request.wrt:
            # A wrong path raises here, as the caller's error. Later it would only fail each design.
            scaled.perturbation(path)
        return solve_each(batch, request, solve_design)

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        return obstacle_gaps(batch)

    def frequency_range(self) -> tuple[float, float]:
        table = table_of(self.load)
        low, high = table.span if table else (0.0, inf)
        return max(low, self.guide.cutoff), min(high, MAX_WAVENUMBER * self.guide.cutoff)

    def check_frequencies(self, frequency: Floats) -> list[str]:
        if table := table_of(self.load):
            table.check_covers(frequency)
        if frequency.max() > MAX_WAVENUMBER * self.guide.cutoff:
            raise FrequencyError(
                f"{frequency.max() / 1e9:.6g} GHz is over {MAX_WAVENUMBER} times the guide's cutoff of "
                f"{self.guide.cutoff / 1e9:.6g} GHz; check the units of the frequency and of the guide"
            )
        return self.guide.check_frequencies(frequency)

    def ripples(self, low: float, high: float) -> float:
        """Count the turns of the round-trip phase over the device's length and through each slab.

        A filter's passband has one more ripple for each cavity, which this does not count.
        """
        planes = [obstacle.z for obstacle in self.obstacles]
        length = max(planes) - min(planes) + (self.at(self.end_distance) if self.end_distance else 0.0)
        turns = round_trip_turns(length, 1.0, self.guide.cutoff, low, high)
        slabs = (obstacle for obstacle in self.obstacles if isinstance(obstacle, Slab))
        return turns + sum(
            round_trip_turns(s.thickness, s.eps_r, self.guide.cutoff, low, high) for s in slabs
        )

    def knots(self) -> Floats:
        table = table_of(self.load)
        return table.knots() if table else np.empty(0)

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return solve_seconds(ScaledDesign(self), points, fidelity)

    def has_coarse_model(self) -> bool:
        return True

    def local_model(
        self, batch: Batch[Self], band: tuple[float, float], accuracy: float, measures: Collection[str] = ()
    ) -> LocalModel | None:
        has_offsets = any(values.any() for path, values in batch.values.items() if path.endswith(".offset"))
        chain = ChainWithField if POWER_MEASURES.keys() & measures else JunctionChain
        return _Interpolated.fitted(partial(chain, has_offsets=has_offsets), batch, band, accuracy)

    def port_wavenumber(self, frequency: Floats) -> Floats:
        return self.guide.wavenumber(frequency)

    def temperature_sensitive(self, measures: Collection[str]) -> list[str]:
        """Hot air in a guide that is not sealed is thinner, and breaks down sooner."""
        in_air = ["breakdown_field"] if "breakdown_power" in measures else []
        return [*super().temperature_sensitive(measures), *in_air]

    def omissions(self) -> list[str]:
        loss = "the metal's loss" if self.guide.conductivity is None else "roughness, which adds loss"
        return [loss, "screws, burrs and joints, which add loss and lower the breakdown power"]

    def drawing(self) -> Drawing:
        return top_view(self)

    def field_map(self, frequency: float) -> FieldMap:
        """The amplitude of the field in the air at `frequency` in Hz, and where it peaks."""
        return solve_field_map(self, frequency)


class _Interpolated(StandIn, WaveguideObstacles):
    def _waves(
        self, batch: Batch[Self], request: Request, wave: Callable[[str], Complexes]
    ) -> dict[str, Complexes]:
        """A load that is known only by its reflection is no junction, so it ends the two-port here."""
        if not isinstance(self.load, Load) or self.load.eps_r is not None:
            return super()._waves(batch, request, wave)
        load = load_reflection(batch, request.frequency)
        return {"s11": wave("s11") + wave("s21") ** 2 * load / (1 - wave("s22") * load)}
