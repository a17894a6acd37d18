"""Turns pydantic's report on a constructor's arguments into a DeviceError with the field and the remedy."""

import re
import reprlib
from collections.abc import Mapping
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


def refusal(spec: type[BaseModel], failure: ValidationError) -> DeviceError:
    """The error for arguments with which `spec` cannot be built."""
    error = max(failure.errors(), key=_relevance)
    inner = [str(key) for key in error["loc"][1:] if not re.fullmatch(_UNION_MEMBER, str(key))]
    path = [*map(str, error["loc"][:1]), *inner]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, DeviceError) and cause.field and [cause.field] != path[-1:]:
        path.append(cause.field)
    field = ".".join(path)
    message = str(cause) if cause else _remedy(spec, error)
    return _invalid_fields(f"{spec.__name__}{'.' if field else ''}{field}: {message}", field, failure)


def _relevance(error: Mapping[str, Any]) -> tuple[bool, ...]:
    """A union reports one error for each of its members, and a misspelt key also leaves one missing.

    A validator's own message is the best. A mismatched keyword is the fault only if text was given.
    """
    kind, is_text = error["type"], isinstance(error["input"], str)
    return kind == "value_error", kind == "extra_forbidden", (kind == "literal_error") == is_text


def _remedy(spec: Any, error: Mapping[str, Any]) -> str:
    kind, value, limits = error["type"], error["input"], error.get("ctx", {})
    name, is_own = error["loc"][0] if error["loc"] else "", len(error["loc"]) == 1
    if kind == "missing":
        return "it is missing; add it"
    if kind == "extra_forbidden" and name in ("touchstone", "csv"):
        return f"only a study reads files; give DataFile({name}=...) in place of this {spec.__name__}"
    if kind == "extra_forbidden":
        shorthand = (spec.model_config.get("json_schema_extra") or {}).get("x-forms", {}).keys() & {"name"}
        keys = [key for key in (*spec.model_fields, *shorthand) if key not in ("kind", "type")]
        return f"unknown key; {suggestion(name, keys) if is_own else 'correct it, or remove it'}"
    found = f"found {reprlib.repr(value)}"
    if type(value).__name__ in ("Range", "Choices"):
        return "a device holds fixed values; give one here, and name the field in the Study's `vary`"
    if kind == "literal_error":
        return f"{found}; {suggestion(value, re.findall(_QUOTED, limits['expected']))}"
    unit = _unit_of(spec.model_fields[name]) if is_own and name in spec.model_fields else ""
    if bound := next((key for key in _BOUNDS if key in limits), None):
        return f"{found}; make it {_BOUNDS[bound]} {limits[bound]:g} {unit}".strip()
    if kind in ("float_parsing", "float_type"):
        return f"{found}; give a number" + (f" in SI units ({unit})" if unit else "")
    if kind == "tuple_type":
        return f"{found}; give a list"
    return f"{found}; {error['msg'][0].lower()}{error['msg'][1:]}"


def _unit_of(field: Any) -> str:
    """The symbol of the Unit that marks a field, however deep in a union it stands."""
    marked = re.search(r"Unit\(symbol='([^']*)'\)", f"{field.metadata} {field.annotation}")
    return marked[1] if marked else ""
