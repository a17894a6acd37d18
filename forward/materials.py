"""Dielectric layers, and a table of typical materials."""

import re
from typing import Any, NamedTuple

from pydantic import model_validator

from .errors import DeviceError
from .spec import Length, LossTangent, Permittivity, Spec, shorthand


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


class Layer(Spec):
    """A slab that fills the guide, with ε = eps_r (1 − j tan_delta).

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
        if not isinstance(fields, dict) or not isinstance(fields.get("material"), str):
            return fields
        name = material_name(fields["material"])
        return MATERIALS[name]._asdict() | fields | {"material": name}

    @property
    def label(self) -> str:
        return self.material or f"εr {self.eps_r:.4g}"


def typical_value_warnings(layers: tuple[Layer, ...]) -> list[str]:
    names = {
        layer.material
        for layer in layers
        if layer.material not in (None, "air", "vacuum") and layer.eps_r == MATERIALS[layer.material].eps_r
    }
    if not names:
        return []
    return [f"typical values stand for {', '.join(sorted(map(str, names)))}; check your own material's data"]
