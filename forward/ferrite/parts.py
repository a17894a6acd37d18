"""The layers of a ferrite filter: walls, air gaps, coolant channels and biased plates."""

from typing import Annotated, Required, Self, TypedDict

from annotated_types import Ge, Gt
from pydantic import model_validator

from ..core.arguments import Accepts, Fields, default
from ..core.errors import DeviceError
from ..core.spec import LossTangent, Number, Permittivity, PositiveLength, Spec, Unit
from ..materials import DielectricSlab
from .permeability import GYROMAGNETIC

MagneticField = Annotated[float, Unit("A/m"), Ge(0)]
ThermalConductivity = Annotated[float, Unit("W/(m*K)"), Gt(0)]


class Ferrite(Spec):
    """A ferrite that is biased along the guide's narrow wall. Magnetic quantities are in A/m.

    `ms` is the saturation magnetisation, and `g` the Landé factor. `linewidth` is the full width of the
    ferromagnetic resonance, taken to be the same at every frequency. The bias is either the `internal_field`
    of a saturated plate, or the `applied_field` outside the plate, which may leave it partly magnetised.
    `thermal_conductivity` is in W/(m*K).
    """

    ms: MagneticField
    linewidth: MagneticField
    g: Annotated[float, Unit(""), Gt(0)] = 2.0
    internal_field: MagneticField | None = None
    applied_field: MagneticField | None = None
    thermal_conductivity: ThermalConductivity | None = None

    @model_validator(mode="after")
    def _has_one_bias(self) -> Self:
        if self.internal_field is None and self.applied_field is None:
            raise DeviceError(
                "the ferrite has no bias; give internal_field, or applied_field (0 if demagnetised)",
                "internal_field",
            )
        if self.internal_field is not None and self.applied_field is not None:
            raise DeviceError(
                "the bias is given twice; remove internal_field or applied_field", "applied_field"
            )
        return self

    @property
    def gyromagnetic_ratio(self) -> float:
        """The resonant frequency per unit of internal field, in Hz per A/m."""
        return GYROMAGNETIC * self.g

    def fields(self, thickness: float, height: float) -> tuple[float, float]:
        """A plate's internal and applied field, which differ by ms·thickness/(thickness + height)."""
        demagnetising = self.ms * thickness / (thickness + height)
        if self.applied_field is not None:
            return max(self.applied_field - demagnetising, 0.0), self.applied_field
        assert self.internal_field is not None
        return self.internal_field, self.internal_field + demagnetising

    @property
    def bias_name(self) -> str:
        """The name of the field that holds the bias: "internal_field" or "applied_field"."""
        return "applied_field" if self.internal_field is None else "internal_field"


class Coolant(Spec):
    """A liquid that crosses the section along its broad wall. `flow` is the flow through this one channel.

    `density` is in kg/m^3, `heat_capacity` in J/(kg*K), `thermal_conductivity` in W/(m*K), the dynamic
    `viscosity` in Pa*s and `flow` in m^3/s.
    """

    density: Annotated[float, Unit("kg/m^3"), Gt(0)]
    heat_capacity: Annotated[float, Unit("J/(kg*K)"), Gt(0)]
    thermal_conductivity: ThermalConductivity
    viscosity: Annotated[float, Unit("Pa*s"), Gt(0)]
    flow: Annotated[float, Unit("m^3/s"), Gt(0)]


class FilterLayer(DielectricSlab):
    """A layer that fills the section's cross-section.

    It is a ferrite plate if it has `ferrite`, a cooling channel if it has `coolant`, and otherwise a plain
    dielectric. `thickness` is in metres.
    """

    ferrite: Accepts[Ferrite | None, Fields] = default(None)
    coolant: Accepts[Coolant | None, Fields] = default(None)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.ferrite and self.coolant:
            raise DeviceError("a layer cannot be both ferrite and coolant; make them two layers", "coolant")
        if self.coolant and self.thickness == 0:
            raise DeviceError(
                "no coolant can flow in a closed channel; give a thickness above 0", "thickness"
            )
        return self


class UnbiasedFerrite(TypedDict, total=False):
    """A Ferrite without its bias. `ms` and `linewidth` are in A/m, and `thermal_conductivity` in W/(m*K)."""

    ms: Required[MagneticField | str]
    linewidth: Required[MagneticField | str]
    g: Number | str
    thermal_conductivity: ThermalConductivity | str


class RepeatedLayer(TypedDict, total=False):
    """A FilterLayer without its thickness."""

    material: str
    eps_r: Permittivity | str
    tan_delta: LossTangent | str
    ferrite: UnbiasedFerrite
    coolant: Coolant | Fields


class SynthesizeFerrite(TypedDict, total=False):
    """Asks a study to design a cooled ferrite filter, and each state's bias, from the goals' mask.

    plate, wall, channel: each has the fields of a FilterLayer but for its thickness. The plate's `ferrite`
        has no bias, and the channel has a `coolant`.
    min_thickness: that of any layer, in metres or as text. By default, a hundredth of a wavelength.
    max_field: the strongest internal field, in A/m or as text such as "115 kA/m".
    order: the number of plates. By default, the fewest that are found to meet the goals.
    """

    plate: Required[RepeatedLayer]
    wall: Required[RepeatedLayer]
    channel: Required[RepeatedLayer]
    min_thickness: PositiveLength | str
    max_field: MagneticField | str
    order: int
