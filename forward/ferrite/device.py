"""The device `ferrite_filter`: its fields, and which measures a given design offers."""

from collections.abc import Collection, Mapping
from typing import Annotated, ClassVar, Literal, Self

from annotated_types import Ge, MaxLen, MinLen

from ..core.arguments import IMPLIED, Accepts, Fields, ForStudy, Parts, default
from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.device import TWO_PORT, Device, Gap, Measure
from ..core.spec import Accuracy, Floats, PositiveLength, Unit
from ..drawing.views import Chart, Drawing, FieldMap
from ..guide import Guide
from .drawing import filter_drawing
from .parts import FilterLayer, SynthesizeFerrite
from .report_charts import filter_charts, temperature_map
from .solver import solve_filter

_TEMPERATURES = ("temperature_rise", "hot_spot")
_MEASURES = TWO_PORT | {
    "layer_loss": Measure(over="frequency", axes=1, is_share=True),
    "wall_loss": Measure(over="frequency", is_share=True),
    "cooling_loss": Measure(over="frequency"),
    "heat_flux": Measure("W/m^2", "frequency"),
    "temperature_rise": Measure("K", "frequency", peak="hot_spot"),
    "hot_spot": Measure("K", "frequency"),
    "pressure_drop": Measure("Pa"),
    "centre_frequency": Measure("Hz", "band"),
    "bandwidth": Measure("Hz", "band"),
    "passbands": Measure("Hz", "band", axes=1, paired_by="passbands"),
}


class FerriteFilter(Device):
    """A narrow section of waveguide, filled with layers and centred between two feeds of the same height.

    `power` is the power incident on port 1, for which the thermal figures are given. Losses are also for a
    wave into port 1. The reference planes are the two steps in width. The model "one-mode" is for comparison
    only. Lengths are in metres and `power` in W. In a study, `synthesize` can take the place of `layers` and
    `section_width`.
    """

    kind: Literal["ferrite_filter"] = "ferrite_filter"
    feed: Accepts[Guide, str | Fields]
    section_width: PositiveLength = IMPLIED
    layers: Annotated[Parts[FilterLayer], MinLen(1), MaxLen(200)] = IMPLIED
    power: Annotated[float, Unit("W"), Ge(0)] | None = None
    model: Literal["multimode", "one-mode"] = "multimode"
    accuracy: Accuracy = 2e-4
    synthesize: ForStudy[SynthesizeFerrite] = default(None)

    differentiable: ClassVar[bool] = True
    mapped_measures: ClassVar[tuple[str, ...]] = ("hot_spot", "temperature_rise")

    @property
    def plates(self) -> tuple[int, ...]:
        """The indices of the ferrite layers."""
        return tuple(index for index, layer in enumerate(self.layers) if layer.ferrite)

    @property
    def channels(self) -> tuple[int, ...]:
        """The indices of the coolant layers."""
        return tuple(index for index, layer in enumerate(self.layers) if layer.coolant)

    def measures(self) -> Mapping[str, Measure]:
        return {name: measure for name, measure in _MEASURES.items() if self.instead_of(name) is None}

    def instead_of(self, measure: str) -> str | None:
        if measure == "pressure_drop" and not self.channels:
            return "no layer is a channel; add `coolant` to one"
        if measure in ("cooling_loss", "heat_flux", *_TEMPERATURES) and not self.plates:
            return "no layer is a plate; add `ferrite` to one, or ask for layer_loss"
        if measure in ("heat_flux", *_TEMPERATURES) and self.power is None:
            return "the incident power is unknown; give `power`"
        if measure not in _TEMPERATURES:
            return None
        for index in self.plates:
            if self.at(f"layers.{index}.ferrite.thermal_conductivity") is None:
                return f"the plate layers.{index} has no thermal_conductivity; add one to its `ferrite`"
            if not {index - 1, index + 1} & set(self.channels):
                return f"the plate layers.{index} touches no channel; put a layer with `coolant` next to it"
        return None

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        return solve_each(batch, request, solve_filter)

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        step = (batch.column("feed.a") - batch.column("section_width")) / 2
        return [Gap("section_width", "the feed's side wall", step, self.feed.a)]

    def frequency_range(self) -> tuple[float, float]:
        return self.feed.cutoff, float("inf")

    def check_frequencies(self, frequency: Floats) -> list[str]:
        return self.feed.check_frequencies(frequency)

    def cost(self, points: int, fidelity: Fidelity) -> float:
        faces = len(self.layers) + 1
        if fidelity == "coarse" or self.model == "one-mode":
            return 1e-3 + faces * (1e-4 + 1.1e-5 * points)
        return 2e-3 + faces * (2e-4 + 6e-5 * points)

    def has_coarse_model(self) -> bool:
        return self.model == "multimode"

    def no_verdict(self) -> str | None:
        if self.model == "multimode":
            return None
        return (
            "the one-mode model is for comparison only: it misplaces the passband by several per cent; "
            "remove `model` to judge a design"
        )

    def required_accuracy(self) -> float:
        """The one-mode model need not converge: its error estimate is its distance from the full solution."""
        return self.accuracy if self.model == "multimode" else float("inf")

    def port_wavenumber(self, frequency: Floats) -> Floats:
        return self.feed.wavenumber(frequency)

    def drawing(self) -> Drawing:
        return filter_drawing(self, {})

    def drawing_for(self, states: Mapping[str, Self]) -> Drawing:
        return filter_drawing(self, states)

    def temperature_sensitive(self, measures: Collection[str]) -> list[str]:
        return [*super().temperature_sensitive(measures), "ms", "viscosity"]

    def field_map(self, frequency: float) -> FieldMap | None:
        return temperature_map(self, frequency)

    def omissions(self) -> list[str]:
        omitted = ["gaps at the walls", "uneven bias", "spin-wave losses at high peak power"]
        return [*omitted, "the drift of ms as the plates heat"] if self.power else omitted

    def charts(self, frequency: Floats, states: Mapping[str, Self]) -> list[Chart | FieldMap]:
        return [*filter_charts(frequency, states or {"": self})] if len(frequency) else []
