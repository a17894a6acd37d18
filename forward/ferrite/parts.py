"""The layers of a ferrite filter: walls, air gaps, coolant channels and biased plates."""

from typing import Annotated, Self

from annotated_types import Ge, Gt
from pydantic import model_validator

from ..core.errors import DeviceError
from ..core.spec import Spec, Unit
from ..materials import DielectricSlab
from .permeability import GYROMAGNETIC

MagneticField = Annotated[float, Unit("A/m"), Ge(0)]
ThermalConductivity = Annotated[float, Unit("W/(m*K)"), Gt(0)]


class Ferrite(Spec):
    """A ferrite that is biased along the guide's narrow wall. Magnetic quantities are in A/m.

    `ms` is the saturation magnetisation, and `g` the Landé factor. `linewidth` is the full width of the
    ferromagnetic resonance, taken to be the same at every frequency. The bias is either the `internal_field`
    of a saturated plate, or the `applied_field` outside the plate, which may leave it partly magnetised.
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
    """A liquid that crosses the section along its broad wall. `flow` is the flow through this one channel."""

    density: Annotated[float, Unit("kg/m^3"), Gt(0)]
    heat_capacity: Annotated[float, Unit("J/(kg*K)"), Gt(0)]
    thermal_conductivity: ThermalConductivity
    viscosity: Annotated[float, Unit("Pa*s"), Gt(0)]
    flow: Annotated[float, Unit("m^3/s"), Gt(0)]


class FilterLayer(DielectricSlab):
    """A layer that fills the section's cross-section.

    It is a ferrite plate if it has `ferrite`, a cooling channel if it has `coolant`, and otherwise a plain
    dielectric.
    """

    ferrite: Ferrite | None = None
    coolant: Coolant | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.ferrite and self.coolant:
            raise DeviceError("a layer cannot be both ferrite and coolant; make them two layers", "coolant")
        if self.coolant and self.thickness == 0:
            raise DeviceError(
                "no coolant can flow in a closed channel; give a thickness above 0", "thickness"
            )
        return self
