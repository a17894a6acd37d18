"""Converts typed Python objects to a document, and reads or replaces single values in a document.

A document is a study as plain dicts and lists, in the form that a study file has. A study that is written in
Python is converted to a document first, so that one parser serves both.
"""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...forward.core.spec import Spec
from ...forward.materials import MATERIALS, DielectricSlab, Layer, Medium
from ...forward.metals import Metallic
from ..errors import Where
from .field_types import FieldType, field_types
from .units import dimension_of, write_quantity

# A number in SI units, or text as in a study file.
Value = float | str


def value_at(document: Any, where: Where) -> Any:
    return functools.reduce(operator.getitem, where, document)


def with_value(node: Any, where: Where, value: Any) -> Any:
    """Return a copy of a document with one value replaced. Only the containers above it are copied."""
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
    """Convert a number, variable, container or Spec to its form in a study file.

    `unit` is the SI unit of the numbers. "SI" stands for the SI unit of whichever field receives them.
    """
    if isinstance(value, Range | Choices):
        return value.document(unit)
    if isinstance(value, Spec):
        return spec_document(value)
    if isinstance(value, Mapping):
        return {key: value_document(item, unit) for key, item in value.items()}
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, complex | np.complexfloating):
        # Keep the imaginary part, so that the field can reject it with a clear message.
        return value if value.imag else value_document(value.real, unit)
    if isinstance(value, list | tuple | np.ndarray):
        return [value_document(item, unit) for item in value]
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return value if not np.isfinite(value) else write_quantity(float(value), dimension_of(unit))
    return value


def spec_document(spec: Spec) -> dict[str, Any]:
    """Convert a Spec to its form in a study file, with only the fields that were set explicitly."""

    def convert(value: Any, kind: FieldType) -> Any:
        if kind.value_type and isinstance(value, dict):
            return {key: convert(item, kind.value_type) for key, item in value.items()}
        if kind.item_type and isinstance(value, tuple):
            return [convert(item, kind.item_type) for item in value]
        return value if isinstance(value, int) else value_document(value, kind.unit or "")

    # Values that came from a named material are omitted, so that another material can replace them.
    material = spec.material if isinstance(spec, DielectricSlab | Layer | Medium) else None
    implied = MATERIALS[material]._asdict() if isinstance(material, str) else {}
    if isinstance(spec, Metallic) and spec.surface_metal:
        implied = {"conductivity": spec.surface_metal.conductivity}
    given = {name for name in spec.model_fields_set if getattr(spec, name) not in (None, implied.get(name))}
    return {
        name: convert(getattr(spec, name), kind)
        for name, kind in field_types(type(spec)).items()
        if name in given or name in ("kind", "type")
    }


@dataclass(frozen=True)
class Range:
    """A design variable that is free between two bounds.

    Each value is a number in the SI unit of the field that it varies (metres for a length), or text with a
    unit, such as "3.2 mm".

    min, max: the bounds, both included.
    start: where the search begins. If only other variables have a start, this one begins in the middle of its
        range.
    step: allows only the values min + k·step, for whole k.
    tolerance: how far a manufactured part may deviate, uniformly within ± this value. Text such as "1%" is
        relative to the variable's value.
    """

    min: Value
    max: Value
    _: KW_ONLY
    start: Value | None = None
    step: Value | None = None
    tolerance: Value | None = None

    def document(self, unit: str = "SI") -> dict[str, Any]:
        """Return the range as a study file holds it. `unit` is the SI unit of its numbers."""
        return {key: value_document(value, unit) for key, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Choices:
    """A design variable that takes one of a list of values.

    options: numbers in the field's SI unit, quantities as text such as "3.2 mm", names such as those of
        materials, or whole parts such as a `Load`.
    """

    options: Sequence[Any]

    def document(self, unit: str = "SI") -> dict[str, Any]:
        """Return the choices as a study file holds them. `unit` is the SI unit of their numbers."""
        return {"choices": value_document(self.options, unit)}
