"""Studies as plain data: typed objects written in the form of a study file, and edits to that form."""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...forward.core.spec import Spec
from ...forward.materials import MATERIALS, Filling, Layer, Medium
from ..errors import Where
from .fields import FieldType, field_types
from .units import dimension_of, write_quantity

# A number in SI units, or text as in a study file.
Value = float | str


def value_at(document: Any, where: Where) -> Any:
    return functools.reduce(operator.getitem, where, document)


def with_value(node: Any, where: Where, value: Any) -> Any:
    """A copy of a document with one value set. Only the containers on the way to it are copied."""
    if not where:
        return value
    key, rest = where[0], where[1:]
    if isinstance(node, list | tuple):
        return [
            with_value(item, rest, value) if index == int(key) else item for index, item in enumerate(node)
        ]
    key = str(key)
    return {**node, key: with_value(node.get(key, {}), rest, value)}


def value_document(value: Any, unit: str = "SI") -> Any:
    """A number, range, list or description as a study file holds it, with numbers in the SI `unit`."""
    if isinstance(value, Range | Choices):
        return value.document(unit)
    if isinstance(value, Spec):
        return spec_document(value)
    if isinstance(value, Mapping):
        return {key: value_document(item, unit) for key, item in value.items()}
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, complex | np.complexfloating):
        # Whole, for the field to take or refuse.
        return value if value.imag else value_document(value.real, unit)
    if isinstance(value, list | tuple | np.ndarray):
        return [value_document(item, unit) for item in value]
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return value if not np.isfinite(value) else write_quantity(float(value), dimension_of(unit))
    return value


def spec_document(spec: Spec) -> dict[str, Any]:
    def written(value: Any, kind: FieldType) -> Any:
        if kind.entry and isinstance(value, dict):
            return {key: written(item, kind.entry) for key, item in value.items()}
        if kind.item and isinstance(value, tuple):
            return [written(item, kind.item) for item in value]
        return value if isinstance(value, int) else value_document(value, kind.unit or "")

    # What a material supplied is left to it, so that another material can take its place.
    material = spec.material if isinstance(spec, Filling | Layer | Medium) else None
    implied = MATERIALS[material]._asdict() if isinstance(material, str) else {}
    given = {name for name in spec.model_fields_set if getattr(spec, name) not in (None, implied.get(name))}
    return {
        name: written(getattr(spec, name), kind)
        for name, kind in field_types(type(spec)).items()
        if name in given or name in ("kind", "type")
    }


@dataclass(frozen=True)
class Range:
    """A free variable between `min` and `max`, on the grid min + k·step if it has a `step`."""

    min: Value
    max: Value
    _: KW_ONLY
    start: Value | None = None
    step: Value | None = None
    tolerance: Value | None = None

    def document(self, unit: str = "SI") -> dict[str, Any]:
        return {key: value_document(value, unit) for key, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Choices:
    """A free variable that takes one of `options`: numbers, names of materials, or whole parts."""

    options: Sequence[Any]

    def document(self, unit: str = "SI") -> dict[str, Any]:
        return {"choices": value_document(self.options, unit)}
