"""Reads from a Spec's type annotations what each field accepts: its unit, bounds, keywords and nested Specs.

The parser is driven by these field types, so a new device needs no parsing code. `validated` builds a Spec
and turns pydantic's errors into a StudyError.
"""

import math
import types
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from annotated_types import Ge, Gt, Le, Lt, MaxLen
from pydantic import ValidationError

from ...forward.core.errors import DeviceError
from ...forward.core.spec import Spec, Unit
from ..errors import StudyError, Where, short_repr, split_path, suggestion
from .units import dimension_of, format_quantity


@dataclass(frozen=True)
class Bounds:
    """The valid range of a numeric field, in SI units. An open end excludes the bound itself."""

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False

    def contains(self, value: Any) -> Any:
        above = value > self.low if self.open_low else value >= self.low
        return above & (value < self.high if self.open_high else value <= self.high)

    def describe(self, unit: str) -> str:
        """Word the range for a message, such as "above 0 mm and at most 5 mm"."""
        sides = (
            ("above" if self.open_low else "at least", self.low),
            ("below" if self.open_high else "at most", self.high),
        )

        def text(value: float) -> str:
            if unit == "rad":
                return f"{math.degrees(value):.10g} deg"
            return format_quantity(value, dimension_of(unit), 10)

        return " and ".join(f"{words} {text(value)}" for words, value in sides if math.isfinite(value))


@dataclass
class FieldType:
    """Everything that one field accepts, gathered from all members of its union type.

    unit: the SI unit if the field accepts a number ("" for a pure number), and otherwise None.
    is_integer, bounds: whether that number must be an integer, and its valid range.
    specs: the Spec classes that the field accepts.
    keywords: the literal strings that it accepts.
    accepts_text, accepts_bool, optional: whether it accepts any string, a boolean, and None.
    item_type, max_length: the type of the items and their largest number, if it accepts a list.
    value_type: the type of the values, if it accepts a mapping.
    """

    unit: str | None = None
    is_integer: bool = False
    bounds: Bounds = Bounds()
    specs: list[type[Spec]] = field(default_factory=list)
    keywords: list[str] = field(default_factory=list)
    accepts_text: bool = False
    accepts_bool: bool = False
    optional: bool = False
    item_type: "FieldType | None" = None
    value_type: "FieldType | None" = None
    max_length: int = 1_000_000

    def add_annotation(self, annotation: Any, metadata: tuple[Any, ...] = ()) -> "FieldType":
        """Add what `annotation` accepts, and return self. `metadata` comes from an enclosing `Annotated`."""
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            self.add_annotation(arguments[0], (*metadata, *arguments[1:]))
        elif origin in (Union, types.UnionType):
            for member in arguments:
                self.add_annotation(member, metadata)
        elif origin is Literal:
            self.keywords += [word for word in arguments if isinstance(word, str)]
        elif origin in (tuple, list):
            self.item_type = FieldType().add_annotation(arguments[0])
            self.max_length = next((m.max_length for m in metadata if isinstance(m, MaxLen)), self.max_length)
        elif origin is dict:
            self.value_type = FieldType().add_annotation(arguments[1])
        elif annotation in (float, int):
            self.is_integer = annotation is int and self.unit is None
            self.unit = next((m.symbol for m in metadata if isinstance(m, Unit)), self.unit or "")
            self.bounds = _bounds(metadata)
        elif isinstance(annotation, type) and issubclass(annotation, Spec):
            self.specs.append(annotation)
        else:
            self.accepts_text |= annotation is str
            self.accepts_bool |= annotation is bool
            self.optional |= annotation is type(None)
        return self


def _bounds(metadata: tuple[Any, ...]) -> Bounds:
    sides: dict[str, Any] = {}
    for mark in (inner for outer in metadata for inner in getattr(outer, "metadata", [outer])):
        if isinstance(mark, Ge | Gt):
            sides |= {"low": mark.ge if isinstance(mark, Ge) else mark.gt, "open_low": isinstance(mark, Gt)}
        elif isinstance(mark, Le | Lt):
            sides |= {"high": mark.le if isinstance(mark, Le) else mark.lt, "open_high": isinstance(mark, Lt)}
    return Bounds(**sides)


@cache
def field_types(spec: type[Spec]) -> dict[str, FieldType]:
    hints = get_type_hints(spec, include_extras=True)
    names = (name for name in spec.model_fields if name not in spec.study_keys)
    return {name: FieldType().add_annotation(hints[name]) for name in names}


def numeric_fields(node: Any, kind: FieldType | None = None, prefix: str = "") -> dict[str, FieldType]:
    """Return the type of every number in a Spec, by dotted path. Tabulated data is left out."""
    if isinstance(node, Spec):
        below = [(name, getattr(node, name), inner) for name, inner in field_types(type(node)).items()]
        below += [(path, node.at(path), FieldType(unit="")) for path in node.listed_numbers()]
    elif kind and kind.value_type and isinstance(node, dict):
        below = [(name, value, kind.value_type) for name, value in node.items()]
    elif kind and kind.item_type and kind.item_type.specs and isinstance(node, tuple):
        below = [(str(index), value, kind.item_type) for index, value in enumerate(node)]
    else:
        is_number = isinstance(node, int | float) and not isinstance(node, bool)
        return {prefix[:-1]: kind} if kind and kind.unit is not None and is_number else {}
    return {
        path: found
        for name, value, inner in below
        for path, found in numeric_fields(value, inner, f"{prefix}{name}.").items()
    }


def validated(spec: type[Spec], fields: Any, where: Where) -> Any:
    """Build a Spec from values in SI units, or raise a StudyError that points at the faulty field."""
    try:
        return spec.model_validate(fields)
    except ValidationError as failure:
        # A union reports one error for each of its members. Prefer a validator's own message, and take a
        # mismatched keyword last.
        error = max(
            failure.errors(), key=lambda e: (e["type"] == "value_error", e["type"] != "literal_error")
        )
    known = field_types(spec)
    place = tuple(key for key in error["loc"][:1] if key in known)
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, DeviceError):
        inner = split_path(cause.field) if isinstance(fields, dict) and len(error["loc"]) <= 1 else ()
        raise StudyError(str(cause), (*where, *place, *inner))
    if error["type"] == "missing":
        raise StudyError(f"{error['loc'][-1]} is missing; add it", where)
    if error["type"] == "literal_error" and place and known[str(place[0])].keywords:
        remedy = suggestion(error["input"], known[str(place[0])].keywords)
        raise StudyError(f"unknown value {short_repr(error['input'])}; {remedy}", (*where, *place))
    message = (
        str(cause)
        if cause
        else f"found {short_repr(error['input'])}; {error['msg'][0].lower()}{error['msg'][1:]}"
    )
    raise StudyError(message, (*where, *place))
