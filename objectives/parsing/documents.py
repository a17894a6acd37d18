"""Converts typed Python objects to a document, and reads or replaces single values in a document.

A document is a study as plain dicts and lists, in the form that a study file has. A study that is written in
Python is converted to a document first, so that one parser serves both.
"""

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import UnionType
from typing import (
    Annotated,
    Any,
    NotRequired,
    Required,
    TypedDict,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from ...forward.core.arguments import DataFile
from ...forward.core.outline import names_data_file
from ...forward.core.spec import Spec, Unit
from ...forward.materials import MATERIALS, DielectricSlab, Layer, Medium
from ...forward.metals import Metallic
from ..errors import Where, checks_keywords
from .units import dimension_of, write_quantity

# A number in SI units, or text as in a study file.
Value = float | str
FrequencyValue = Annotated[float, Unit("Hz")] | str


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
        if names_data_file(value):
            return typed_document(value, DataFile)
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
    # Values that came from a named material are omitted, so that another material can replace them.
    material = spec.material if isinstance(spec, DielectricSlab | Layer | Medium) else None
    implied = MATERIALS[material]._asdict() if isinstance(material, str) else {}
    if isinstance(spec, Metallic) and spec.surface_metal:
        implied = {"conductivity": spec.surface_metal.conductivity}
    hints = _hints(type(spec))
    return {
        name: typed_document(value, hints[name])
        for name in type(spec).model_fields
        if name in spec.model_fields_set or name in ("kind", "type")
        if (value := getattr(spec, name)) is not None and not (name in implied and value == implied[name])
    }


def typed_document(value: Any, annotation: Any) -> Any:
    """Convert a value to its form in a study file, with the units that its type annotation gives.

    A number whose annotation has no Unit is in the SI unit of whichever field receives it. A count stays as
    it is, and so does whatever the annotation does not describe, which the parser will judge.
    """
    return _by_types(value, list(_members(annotation)))


def _by_types(value: Any, members: list[tuple[Any, str]]) -> Any:
    if isinstance(value, Mapping):
        hints = _key_types(value, members)
        return {key: typed_document(item, hints.get(key)) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        lists = (member for member, _ in members if get_origin(member) in (tuple, list, Sequence))
        items = [item for member in lists for item in _members(get_args(member)[0])]
        return [_by_types(item, items) for item in value]
    unit = next((unit for member, unit in members if member is float), None)
    is_count = isinstance(value, int) and any(member is int for member, _ in members)
    if isinstance(value, Spec | Range | Choices) or (unit is not None and not is_count):
        return value_document(value, "SI" if unit is None else unit)
    return value


def _key_types(value: Mapping[str, Any], members: list[tuple[Any, str]]) -> dict[str, Any]:
    """The annotation of each key of a mapping that stands for a Spec, a TypedDict or a plain dict."""
    hints = dict(_hints(DataFile)) if names_data_file(value) else {}
    for member, _ in members:
        if isinstance(member, type) and issubclass(member, Spec | dict):
            hints |= _hints(member)
        elif get_origin(member) in (dict, Mapping):
            hints = dict.fromkeys(value, get_args(member)[1]) | hints
    return hints


def _members(annotation: Any, unit: str = "SI") -> Iterator[tuple[Any, str]]:
    """Yield each member of a union type, with the unit that it is marked with."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _members(arguments[0], next((m.symbol for m in arguments if isinstance(m, Unit)), unit))
    elif origin in (Union, UnionType, Required, NotRequired):
        for member in arguments:
            yield from _members(member, unit)
    else:
        yield annotation, unit


@functools.cache
def _hints(owner: Any) -> dict[str, Any]:
    return get_type_hints(owner, include_extras=True)


class LinearSweep(TypedDict):
    """`points` evenly spaced frequencies from `start` to `stop`, in Hz or as text such as "8 GHz"."""

    start: FrequencyValue
    stop: FrequencyValue
    points: int


Frequencies = FrequencyValue | Sequence[FrequencyValue] | np.ndarray | LinearSweep


class Normal(TypedDict):
    """A tolerance with a normal distribution.

    sigma: the standard deviation, in the field's SI unit or as text such as "0.01 mm" or "1%".
    """

    sigma: Value


class TemperatureRange(TypedDict, total=False):
    """The temperatures at which the goals must hold, and how the part changes from its sizes at 20 °C.

    range: the lowest and the highest temperature, in kelvin or as text such as "85 °C".
    expansion: the rate at which every length grows, in 1/K or as text such as "23 ppm/K". By default, that of
        the device's `metal`.
    drift: the relative change of other fields, in the same units, by path or by a pattern such as "*.eps_r".
    """

    range: Required[Sequence[Value]]
    expansion: Value
    drift: Mapping[str, Value]


@checks_keywords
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
        relative to the variable's value, and `Normal` gives a normal distribution.
    """

    min: Value
    max: Value
    _: KW_ONLY
    start: Value | None = None
    step: Value | None = None
    tolerance: Value | Normal | None = None

    def document(self, unit: str = "SI") -> dict[str, Any]:
        """Return the range as a study file holds it. `unit` is the SI unit of its numbers."""
        return {key: value_document(value, unit) for key, value in vars(self).items() if value is not None}


@checks_keywords
@dataclass(frozen=True)
class Choices:
    """A design variable that takes one of a list of values.

    options: numbers in the field's SI unit, quantities as text such as "3.2 mm", names such as those of
        materials, or whole parts such as a `Load`.
    start: the option with which the search begins.
    """

    options: Sequence[Any] | np.ndarray
    _: KW_ONLY
    start: Any = None

    def document(self, unit: str = "SI") -> dict[str, Any]:
        """Return the choices as a study file holds them. `unit` is the SI unit of their numbers."""
        start = {} if self.start is None else {"start": value_document(self.start, unit)}
        return {"choices": value_document(self.options, unit), **start}
