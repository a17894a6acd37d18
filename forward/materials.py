"""Layers, what they are made of, and a table of typical materials."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

from annotated_types import Gt
from pydantic import model_validator

from .core.errors import DeviceError
from .core.spec import Length, LossTangent, Permittivity, Spec, Unit, shorthand
from .core.tables import Table

Resistance = Annotated[float, Unit("ohm"), Gt(0)]


class Material(NamedTuple):
    eps_r: float
    tan_delta: float


# Typical values near 10 GHz and 20 °C, not those of any one supplier's grade.
MATERIALS = {
    "air": Material(1.0, 0.0),
    "vacuum": Material(1.0, 0.0),
    "ptfe": Material(2.1, 2e-4),
    "polyethylene": Material(2.25, 4e-4),
    "polystyrene": Material(2.54, 3.3e-4),
    "rexolite": Material(2.53, 6.6e-4),
    "peek": Material(3.2, 3e-3),
    "quartz": Material(3.8, 1e-4),
    "fr4": Material(4.3, 2e-2),
    "beryllia": Material(6.6, 3e-4),
    "alumina": Material(9.8, 2e-4),
    "silicon": Material(11.7, 4e-3),
    "yig": Material(15.0, 2e-4),
}
_SYNONYMS = {"teflon": "ptfe", "fusedquartz": "quartz", "fusedsilica": "quartz"}


def material_name(text: str) -> str:
    key = re.sub(r"[\s_-]", "", text.lower())
    key = _SYNONYMS.get(key, key)
    if key not in MATERIALS:
        raise DeviceError(
            f"unknown material {text!r}; give eps_r and tan_delta, or one of {', '.join(MATERIALS)}",
            "material",
        )
    return key


def _with_typical_values(fields: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(fields.get("material"), str):
        return fields
    name = material_name(fields["material"])
    return MATERIALS[name]._asdict() | fields | {"material": name}


class Filling(Spec):
    """A slab of dielectric that fills the guide, with ε = eps_r (1 − j tan_delta).

    A `material` supplies typical values for whichever of the two is left out.
    """

    thickness: Length
    eps_r: Permittivity
    tan_delta: LossTangent = 0.0
    material: str | None = None

    model_config = shorthand("eps_r")

    @model_validator(mode="before")
    @classmethod
    def _from_material(cls, fields: Any) -> Any:
        return _with_typical_values(fields) if isinstance(fields, dict) else fields

    @property
    def label(self) -> str:
        return self.material or f"εr {self.eps_r:.4g}"


CONSTANTS = ("eps_r", "tan_delta", "mu_r", "magnetic_tan_delta")


class _Constants(Spec):
    """ε = eps_r (1 − j tan_delta) and μ = mu_r (1 − j magnetic_tan_delta), or else a `sheet_resistance`.

    Those that do not apply are None, so that no tolerance or goal can name them.
    """

    eps_r: Permittivity | None = None
    tan_delta: LossTangent | None = 0.0
    mu_r: Permittivity | None = 1.0
    magnetic_tan_delta: LossTangent | None = 0.0
    sheet_resistance: Resistance | None = None

    @classmethod
    def _of_one_kind(cls, fields: dict[str, Any], is_tabled: bool) -> dict[str, Any]:
        given = {key: value for key, value in fields.items() if value is not None}
        if "sheet_resistance" in given:
            for key in (key for key in (*CONSTANTS, "material", "permittivity") if key in given):
                raise DeviceError(f"a sheet has only its resistance; give {key} to a layer of its own", key)
        elif is_tabled:
            for key in (key for key in CONSTANTS if key in given):
                raise DeviceError(f"the material gives all its own values; remove {key}", key)
        elif "eps_r" in given or "material" in given:
            return _with_typical_values(given)
        else:
            raise DeviceError("eps_r is missing; add it")
        return given | dict.fromkeys(CONSTANTS)


class Medium(_Constants):
    """What a layer is made of: a layer's own fields but its thickness, or tables against frequency.

    The tables hold ε′ − jε″ and μ′ − jμ″. `name` labels it in drawings.
    """

    material: str | None = None
    permittivity: Table | None = None
    permeability: Table | None = None
    name: str | None = None

    model_config = shorthand(csv="Text", unit="Text")

    @model_validator(mode="before")
    @classmethod
    def _is_one_kind(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        is_tabled = fields.get("permittivity") is not None
        if is_tabled and fields.get("material"):
            raise DeviceError("give a material's name or its table, not both", "material")
        if fields.get("permeability") is not None and not is_tabled:
            raise DeviceError("a table of permeability needs one of permittivity; add it", "permeability")
        return cls._of_one_kind(fields, is_tabled)

    @model_validator(mode="after")
    def _is_passive(self) -> Self:
        for name, table in self.tabulated():
            for frequency, real, imag in zip(table.frequency, table.real, table.imag, strict=True):
                if imag > 0 or real == imag == 0:
                    fault = "has gain" if imag else "is 0"
                    remedy = "loss is a negative imaginary part" if imag else "mend that sample"
                    raise DeviceError(f"the {name} {fault} at {frequency / 1e9:.6g} GHz; {remedy}", name)
        return self

    @property
    def label(self) -> str:
        return self.name or ("table" if self.permittivity else _label(self))


class Layer(_Constants):
    """A layer of a stack, or a resistive sheet of no thickness.

    A named `material` supplies typical values for whichever of eps_r and tan_delta is left out.
    """

    thickness: Length
    material: str | Medium | None = None

    model_config = shorthand("thickness")

    @classmethod
    def expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if fields.get("sheet_resistance") is not None and str(fields.get("thickness", 0))[:1].isalpha():
            raise DeviceError(_THICK_SHEET, "thickness")
        return fields

    @model_validator(mode="before")
    @classmethod
    def _is_one_kind(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        if fields.get("sheet_resistance") is not None and fields.get("thickness"):
            raise DeviceError(_THICK_SHEET, "thickness")
        if isinstance(fields.get("material"), dict):
            fields = fields | {"material": Medium(**fields["material"])}
        material = fields.get("material")
        fields = cls._of_one_kind(fields, isinstance(material, Medium))
        is_sheet = "sheet_resistance" in fields or getattr(material, "sheet_resistance", None)
        return fields | {"thickness": 0.0} if is_sheet else fields

    @property
    def medium(self) -> "Layer | Medium":
        """The part that holds its constants."""
        return self.material if isinstance(self.material, Medium) else self

    @property
    def label(self) -> str:
        return self.material.label if isinstance(self.material, Medium) else _label(self)


_THICK_SHEET = "a sheet has no thickness; remove it, and list what carries the sheet as a layer of its own"


def _label(medium: Layer | Medium) -> str:
    if medium.sheet_resistance:
        return f"{medium.sheet_resistance:.4g} ohm/sq"
    is_magnetic = medium.mu_r != 1 or medium.magnetic_tan_delta
    return str(medium.material or f"εr {medium.eps_r:.4g}") + (
        f", μr {medium.mu_r:.4g}" if is_magnetic else ""
    )


class Assortment(Spec):
    """Stands for a layer's material in a batch whose rows each pick one `option`, by its index."""

    options: tuple[Medium, ...]
    option: float = 0.0

    @classmethod
    def of(cls, options: Sequence[str | Medium]) -> "Assortment":
        """Equal options give the same object, so that a solver works them out once for all layers."""
        return _assortment(tuple(options))


@lru_cache(maxsize=128)
def _assortment(options: tuple[str | Medium, ...]) -> Assortment:
    return Assortment(options=tuple(Medium(material=o) if isinstance(o, str) else o for o in options))


def typical_value_warnings(parts: Iterable[Filling | Layer | Medium]) -> list[str]:
    names = {
        name
        for part in parts
        if isinstance(name := part.material, str)
        and name not in ("air", "vacuum")
        and part.eps_r == MATERIALS[name].eps_r
    }
    if not names:
        return []
    return [f"typical values stand for {', '.join(sorted(names))}; check your own material's data"]
