"""Named metals, and the fields with which a part says what its conductors are made of."""

from typing import Any, NamedTuple

from pydantic import model_validator

from .core.errors import DeviceError
from .core.spec import Conductivity, Spec


class Metal(NamedTuple):
    """Typical values at 20 °C. An alloy's own data sheet may differ by tens of per cent.

    conductivity: in S/m.
    resistivity_coefficient: α in ρ(T) = ρ₂₀·(1 + α·(T − 20 °C)), in 1/K.
    expansion: the coefficient of linear thermal expansion, in 1/K.
    """

    conductivity: float
    resistivity_coefficient: float
    expansion: float


METALS = {
    "aluminium": Metal(3.5e7, 3.9e-3, 23e-6),
    "brass": Metal(1.6e7, 1.5e-3, 19e-6),
    "copper": Metal(5.8e7, 3.9e-3, 17e-6),
    "gold": Metal(4.1e7, 3.4e-3, 14e-6),
    "invar": Metal(1.2e6, 1.2e-3, 1.3e-6),
    "silver": Metal(6.1e7, 3.8e-3, 19e-6),
    "stainless steel": Metal(1.4e6, 1.0e-3, 17e-6),
}
_SPELLINGS = {"aluminum": "aluminium"}


class Metallic(Spec):
    """A part with metal surfaces, which are perfect conductors unless one of these fields is given.

    conductivity: in S/m, at 20 °C. By default it is that of the `plating`, or else of the `metal`.
    metal: the name of the metal that the part is made of, which sets its thermal expansion.
    plating: the name of the metal on its surface, taken to be several skin depths thick.
    """

    conductivity: Conductivity | None = None
    metal: str | None = None
    plating: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_metals(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        names = {
            key: _metal_name(fields[key], key) for key in ("metal", "plating") if fields.get(key) is not None
        }
        if names and fields.get("conductivity") is None:
            return (
                fields | names | {"conductivity": METALS[names.get("plating") or names["metal"]].conductivity}
            )
        return fields | names

    @property
    def surface_metal(self) -> Metal | None:
        """The named metal that carries the current, if there is one."""
        return METALS.get(self.plating or self.metal or "")


def _metal_name(given: Any, field: str) -> str:
    name = " ".join(str(given).lower().replace("_", " ").replace("-", " ").split())
    name = _SPELLINGS.get(name, name)
    if name not in METALS:
        raise DeviceError(
            f"unknown metal {given!r}; name one of {', '.join(METALS)}, or give `conductivity`", field
        )
    return name
