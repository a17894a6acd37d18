"""Descriptions of dielectric layers, magnetic layers and resistive sheets, and a table of materials."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from .core.arguments import IMPLIED, Accepts, DataFile, Fields, default
from .core.errors import DeviceError
from .core.spec import Impedance, Length, LossTangent, Permittivity, Spec, shorthand
from .core.tables import Table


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
    """The key in `MATERIALS` for a name as a user writes it, such as "Teflon" or "FR-4"."""
    key = re.sub(r"[\s_-]", "", text.lower())
    key = _SYNONYMS.get(key, key)
    if key not in MATERIALS:
        raise DeviceError(
            f"unknown material {text!r}; give eps_r and tan_delta, or one of {', '.join(MATERIALS)}",
            "material",
        )
    return key


def _with_typical_values(fields: dict[str, Any]) -> dict[str, Any]:
    """Fill in eps_r and tan_delta from the named material, where the fields leave them out."""
    if not isinstance(fields.get("material"), str):
        return fields
    name = material_name(fields["material"])
    return MATERIALS[name]._asdict() | fields | {"material": name}


class DielectricSlab(Spec):
    """A slab of dielectric that fills the guide, with ε = eps_r (1 − j tan_delta).

    A `material` supplies typical values for whichever of the two is left out.
    """

    thickness: Length
    eps_r: Permittivity = IMPLIED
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
    """The material constants that `Layer` and `Medium` share.

    ε = eps_r (1 − j tan_delta) and μ = mu_r (1 − j magnetic_tan_delta). A resistive sheet has only a
    `sheet_resistance`, in ohms per square. Constants that do not apply are None, so that no tolerance or goal
    can name them.
    """

    eps_r: Permittivity | None = None
    tan_delta: LossTangent | None = 0.0
    mu_r: Permittivity | None = 1.0
    magnetic_tan_delta: LossTangent | None = 0.0
    sheet_resistance: Impedance | None = None

    @classmethod
    def _complete_fields(cls, fields: dict[str, Any], is_tabulated: bool) -> dict[str, Any]:
        """Check that the fields describe just one of a sheet, a tabulated material and constants.

        Returns the fields completed: typical values are filled in, and unused constants are None.
        """
        given = {key: value for key, value in fields.items() if value is not None}
        if "sheet_resistance" in given:
            if key := next((key for key in (*CONSTANTS, "material", "permittivity") if key in given), None):
                raise DeviceError(f"a sheet has only its resistance; give {key} to a layer of its own", key)
        elif is_tabulated:
            if key := next((key for key in CONSTANTS if key in given), None):
                raise DeviceError(f"the material gives all its own values; remove {key}", key)
        elif "eps_r" in given or "material" in given:
            return _with_typical_values(given)
        else:
            raise DeviceError("eps_r is missing; add it")
        return given | dict.fromkeys(CONSTANTS)


class Medium(_Constants):
    """The material of a layer, given by constants, by name, or by tables against frequency.

    The tables `permittivity` and `permeability` hold ε′ − jε″ and μ′ − jμ″. `name` labels the material in
    drawings. `sheet_resistance` is in ohms per square.
    """

    material: str | None = None
    permittivity: Table | None = None
    permeability: Table | None = None
    name: str | None = None

    model_config = shorthand(csv="Text", unit="Text")

    @model_validator(mode="before")
    @classmethod
    def _check_fields(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        is_tabulated = fields.get("permittivity") is not None
        if is_tabulated and fields.get("material"):
            raise DeviceError("give a material's name or its table, not both", "material")
        if fields.get("permeability") is not None and not is_tabulated:
            raise DeviceError("a table of permeability needs one of permittivity; add it", "permeability")
        return cls._complete_fields(fields, is_tabulated)

    @model_validator(mode="after")
    def _check_passive(self) -> Self:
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

    `thickness` is in metres, and `sheet_resistance` in ohms per square. A named `material` supplies typical
    values for whichever of eps_r and tan_delta is left out. A Medium or a DataFile gives all its own values.
    """

    thickness: Length = IMPLIED
    material: Accepts[str | Medium | None, DataFile | Fields] = default(None)

    model_config = shorthand("thickness")

    @classmethod
    def expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Refuse a sheet whose thickness is the name of a variable, which the validator would never see."""
        if fields.get("sheet_resistance") is not None and str(fields.get("thickness", 0))[:1].isalpha():
            raise DeviceError(_THICK_SHEET, "thickness")
        return fields

    @model_validator(mode="before")
    @classmethod
    def _check_fields(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        if fields.get("sheet_resistance") is not None and fields.get("thickness"):
            raise DeviceError(_THICK_SHEET, "thickness")
        if isinstance(fields.get("material"), dict):
            fields = fields | {"material": _medium(fields["material"])}
        material = fields.get("material")
        fields = cls._complete_fields(fields, isinstance(material, Medium))
        is_sheet = "sheet_resistance" in fields or getattr(material, "sheet_resistance", None)
        return fields | {"thickness": 0.0} if is_sheet else fields

    @property
    def medium(self) -> "Layer | Medium":
        """The object that holds the layer's constants: its `Medium` if it has one, else the layer itself."""
        return self.material if isinstance(self.material, Medium) else self

    @property
    def label(self) -> str:
        return self.material.label if isinstance(self.material, Medium) else _label(self)


_THICK_SHEET = "a sheet has no thickness; remove it, and list what carries the sheet as a layer of its own"


def _medium(fields: dict[str, Any]) -> Medium:
    """A layer's material from its mapping. An error names the field within the layer."""
    try:
        return Medium(**fields)
    except DeviceError as error:
        raise DeviceError(str(error), f"material.{error.field}".rstrip(".")) from None


def _label(medium: Layer | Medium) -> str:
    if medium.sheet_resistance:
        return f"{medium.sheet_resistance:.4g} ohm/sq"
    is_magnetic = medium.mu_r != 1 or medium.magnetic_tan_delta
    name = str(medium.material or f"εr {medium.eps_r:.4g}")
    return f"{name}, μr {medium.mu_r:.4g}" if is_magnetic else name


class MaterialChoice(Spec):
    """A choice of materials, which takes the place of a layer's material in a batch.

    Each design of the batch sets `option` to the index of its own material, so that designs of different
    materials are solved together.
    """

    options: tuple[Medium, ...]
    option: float = 0.0

    @classmethod
    def of(cls, options: Sequence[str | Medium]) -> "MaterialChoice":
        """Return the same object for equal options, so that a solver evaluates them once for all layers."""
        return _assortment(tuple(options))


@lru_cache(maxsize=128)
def _assortment(options: tuple[str | Medium, ...]) -> MaterialChoice:
    return MaterialChoice(options=tuple(Medium(material=o) if isinstance(o, str) else o for o in options))


def typical_value_warnings(parts: Iterable[DielectricSlab | Layer | Medium]) -> list[str]:
    """A warning that names the materials whose permittivity was taken from `MATERIALS`, if any was."""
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
