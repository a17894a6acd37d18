"""What a description's annotations say about its fields."""

import math
import types
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from annotated_types import Ge, Gt, Le, Lt, MaxLen
from pydantic import ValidationError

from ...forward.core.errors import DeviceError
from ...forward.core.spec import Spec, Unit
from ..errors import StudyError, Where, shown, suggestion, undotted
from .units import dimension_of, format_quantity


@dataclass(frozen=True)
class Bounds:
    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False

    def admits(self, value: Any) -> Any:
        above = value > self.low if self.open_low else value >= self.low
        return above & (value < self.high if self.open_high else value <= self.high)

    def described(self, unit: str) -> str:
        sides = (
            ("above" if self.open_low else "at least", self.low),
            ("below" if self.open_high else "at most", self.high),
        )
        dimension = dimension_of(unit)
        return " and ".join(f"{w} {format_quantity(v, dimension, 10)}" for w, v in sides if math.isfinite(v))


@dataclass
class FieldType:
    """Everything that a field accepts: the members of its union, sorted by kind."""

    unit: str | None = None
    whole: bool = False
    bounds: Bounds = Bounds()
    specs: list[type[Spec]] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    text: bool = False
    flag: bool = False
    optional: bool = False
    item: "FieldType | None" = None
    entry: "FieldType | None" = None
    longest: int = 1_000_000

    def absorb(self, annotation: Any, marks: tuple[Any, ...] = ()) -> "FieldType":
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            self.absorb(arguments[0], (*marks, *arguments[1:]))
        elif origin in (Union, types.UnionType):
            for member in arguments:
                self.absorb(member, marks)
        elif origin is Literal:
            self.words += [word for word in arguments if isinstance(word, str)]
        elif origin in (tuple, list):
            self.item = FieldType().absorb(arguments[0])
            self.longest = next((m.max_length for m in marks if isinstance(m, MaxLen)), self.longest)
        elif origin is dict:
            self.entry = FieldType().absorb(arguments[1])
        elif annotation in (float, int):
            self.whole = annotation is int and self.unit is None
            self.unit = next((m.symbol for m in marks if isinstance(m, Unit)), self.unit or "")
            self.bounds = _bounds(marks)
        elif isinstance(annotation, type) and issubclass(annotation, Spec):
            self.specs.append(annotation)
        else:
            self.text |= annotation is str
            self.flag |= annotation is bool
            self.optional |= annotation is type(None)
        return self


def _bounds(marks: tuple[Any, ...]) -> Bounds:
    sides: dict[str, Any] = {}
    for mark in (inner for outer in marks for inner in getattr(outer, "metadata", [outer])):
        if isinstance(mark, Ge | Gt):
            sides |= {"low": mark.ge if isinstance(mark, Ge) else mark.gt, "open_low": isinstance(mark, Gt)}
        elif isinstance(mark, Le | Lt):
            sides |= {"high": mark.le if isinstance(mark, Le) else mark.lt, "open_high": isinstance(mark, Lt)}
    return Bounds(**sides)


@cache
def field_types(spec: type[Spec]) -> dict[str, FieldType]:
    hints = get_type_hints(spec, include_extras=True)
    return {name: FieldType().absorb(hints[name]) for name in spec.model_fields}


def numeric_fields(node: Any, kind: FieldType | None = None, prefix: str = "") -> dict[str, FieldType]:
    """Every number in a description, by dotted path. Tabulated data is left out."""
    if isinstance(node, Spec):
        below = [(name, getattr(node, name), inner) for name, inner in field_types(type(node)).items()]
    elif kind and kind.entry and isinstance(node, dict):
        below = [(name, value, kind.entry) for name, value in node.items()]
    elif kind and kind.item and kind.item.specs and isinstance(node, tuple):
        below = [(str(index), value, kind.item) for index, value in enumerate(node)]
    else:
        is_number = isinstance(node, int | float) and not isinstance(node, bool)
        return {prefix[:-1]: kind} if kind and kind.unit is not None and is_number else {}
    return {
        path: found
        for name, value, inner in below
        for path, found in numeric_fields(value, inner, f"{prefix}{name}.").items()
    }


def validated(spec: type[Spec], fields: Any, where: Where) -> Any:
    """The description built from SI values, or a StudyError that points at the faulty field."""
    try:
        return spec.model_validate(fields)
    except ValidationError as failure:
        error = max(
            failure.errors(), key=lambda e: (e["type"] == "value_error", e["type"] != "literal_error")
        )
    known = field_types(spec)
    place = tuple(key for key in error["loc"][:1] if key in known)
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, DeviceError):
        inner = undotted(cause.field) if isinstance(fields, dict) and len(error["loc"]) <= 1 else ()
        raise StudyError(str(cause), (*where, *place, *inner))
    if error["type"] == "missing":
        raise StudyError(f"{error['loc'][-1]} is missing; add it", where)
    if error["type"] == "literal_error" and place and known[str(place[0])].words:
        remedy = suggestion(error["input"], known[str(place[0])].words)
        raise StudyError(f"unknown value {shown(error['input'])}; {remedy}", (*where, *place))
    message = (
        str(cause) if cause else f"found {shown(error['input'])}; {error['msg'][0].lower()}{error['msg'][1:]}"
    )
    raise StudyError(message, (*where, *place))
