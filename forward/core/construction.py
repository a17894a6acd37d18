"""Turns pydantic's report on a constructor's arguments into a DeviceError with the field and the remedy."""

import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from .errors import DeviceError
from .spelling import suggestion

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_QUOTED = r"'([^']*)'"
# In the place of an error, pydantic names a union's member as if it were a field: by its class, by its
# validator, or by its plain type.
_UNION_MEMBER = r"[A-Z]\w*|.*[\[-].*|str|int|float|bool|callable"


class InvalidFields(DeviceError, ValidationError):
    """A constructor's DeviceError. It is a ValidationError too, for the programs that catch that."""

    message: str
    original: ValidationError

    def __init__(self, *_: Any) -> None:
        """Pydantic calls this with its own data. `_invalid_fields` then sets the attributes."""

    def __str__(self) -> str:
        return self.message

    def __repr__(self) -> str:
        return f"DeviceError({self.message!r}, {self.field!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _invalid_fields, (self.message, self.field, self.original)

    def errors(self, **options: Any) -> Any:
        return self.original.errors(**options)

    def error_count(self) -> int:
        return self.original.error_count()

    def json(self, **options: Any) -> str:
        return self.original.json(**options)


def _invalid_fields(message: str, field: str, original: ValidationError) -> InvalidFields:
    # Pydantic reads this line if the error is raised within another model's validator.
    line: Any = {"type": "value_error", "input": None, "ctx": {"error": DeviceError(message, field)}}
    error = InvalidFields.from_exception_data(original.title, [line])
    error.message, error.field, error.original, error.args = message, field, original, (message,)
    return error


def refusal(spec: type[BaseModel], fields: Mapping[str, Any], failure: ValidationError) -> DeviceError:
    """The error for arguments with which `spec` cannot be built."""
    field, message = _unknown_key(spec, fields) or _wrong_value(spec, fields, failure.errors())
    return _invalid_fields(f"{spec.__name__}{'.' if field else ''}{field}: {message}", field, failure)


def _unknown_key(spec: Any, fields: Mapping[str, Any]) -> tuple[str, str] | None:
    """A misspelt key is reported first, since it may be why a validator finds a field missing."""
    extra = spec.model_config.get("json_schema_extra")
    known = list(spec.model_fields)
    if isinstance(extra, dict) and "name" in extra.get("x-forms", ()):
        known.append("name")
    key = next((key for key in fields if key not in known), None)
    if key in ("touchstone", "csv"):
        return key, f"only a study reads files; give DataFile({key}=...) in place of this {spec.__name__}"
    offered = (name for name in known if name not in ("kind", "type"))
    return None if key is None else (key, f"unknown key; {suggestion(key, offered)}")


def _wrong_value(spec: Any, fields: Mapping[str, Any], errors: Sequence[Any]) -> tuple[str, str]:
    """The path of the faulty value, and the fault with its remedy."""
    # A union reports errors for each of its members. Those of a part of another `type` do not count.
    others = [e["loc"][:-1] for e in errors if e["loc"][1:][-1:] == ("type",)]
    relevant = [e for e in errors if not any(e["loc"][: len(other)] == other for other in others)]
    error = max(relevant or errors, key=_relevance)
    path, cause = _path(error), error.get("ctx", {}).get("error")
    if isinstance(cause, DeviceError) and cause.field and [cause.field] != path[-1:]:
        path.append(cause.field)
    if cause:
        return ".".join(path), str(cause)
    if path[1:2] == ["0"] and isinstance(fields.get(path[0]), BaseModel):
        return path[0], "found a single part; put it in a list"
    if error["type"] == "model_type" and not _is_variable(error["input"]):
        classes = (e["ctx"]["class_name"] for e in errors if e["type"] == "model_type" and _path(e) == path)
        return ".".join(path), f"found {reprlib.repr(error['input'])}; give a {' or a '.join(classes)}"
    is_own = len(path) == 1 and path[0] in spec.model_fields
    return ".".join(path), _remedy(error, _unit_of(spec.model_fields[path[0]]) if is_own else "")


def _path(error: Mapping[str, Any]) -> list[str]:
    keys = [str(key) for key in error["loc"]]
    return [*keys[:1], *(key for key in keys[1:] if not re.fullmatch(_UNION_MEMBER, key))]


def _relevance(error: Mapping[str, Any]) -> tuple[bool, ...]:
    """A validator's own message is the best. A mismatched keyword is the fault only if text was given."""
    kind, is_text = error["type"], isinstance(error["input"], str)
    return kind == "value_error", kind == "extra_forbidden", (kind == "literal_error") == is_text


def _is_variable(value: Any) -> bool:
    """Whether this is a design variable. Their classes lie in a higher package."""
    return type(value).__name__ in ("Range", "Choices")


def _remedy(error: Mapping[str, Any], unit: str) -> str:
    kind, value, limits = error["type"], error["input"], error.get("ctx", {})
    if kind == "missing":
        return "it is missing; add it"
    if kind == "extra_forbidden":
        return "unknown key; correct it, or remove it"
    if _is_variable(value):
        return "a device holds fixed values; give one here, and name the field in the Study's `vary`"
    found = f"found {reprlib.repr(value)}"
    if kind == "literal_error":
        return f"{found}; {suggestion(value, re.findall(_QUOTED, limits['expected']))}"
    if bound := next((key for key in _BOUNDS if key in limits), None):
        return f"{found}; make it {_BOUNDS[bound]} {limits[bound]:.10g} {unit}".strip()
    if kind in ("float_parsing", "float_type"):
        return f"{found}; give a number in SI units" + (f" ({unit})" if unit else "")
    if kind == "tuple_type":
        return f"{found}; give a list"
    return f"{found}; {error['msg'][0].lower()}{error['msg'][1:]}"


def _unit_of(field: Any) -> str:
    """The symbol of the Unit that marks a field, however deep in a union it stands."""
    marked = re.search(r"Unit\(symbol='([^']*)'\)", f"{field.metadata} {field.annotation}")
    return marked[1] if marked else ""
