"""Descriptions that only a study can complete, since they ask for a synthesis or name a data file.

Such an outline has its class, but may lack required fields. Each field that it has is checked alone, and the
Study that takes it checks the whole, as it does a study file.
"""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, create_model


def names_data_file(value: Any) -> bool:
    return isinstance(value, Mapping) and ("touchstone" in value or "csv" in value)


def study_reason(spec: Any, fields: Mapping[str, Any]) -> str:
    """The path of a field that only a study can read, or "" if these fields of a class need no study."""
    for name, value in fields.items():
        if value is None or isinstance(value, float):
            continue
        if name in getattr(spec, "study_keys", ()) or (
            name in ("load", "material") and names_data_file(value)
        ):
            return name
        if isinstance(value, BaseModel):
            inner = study_reason(type(value), vars(value))
        elif isinstance(value, Mapping):
            inner = study_reason(None, value)
        elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel | Mapping):
            inner = study_reason(None, {str(index): part for index, part in enumerate(value)})
        else:
            continue
        if inner:
            return f"{name}.{inner}"
    return ""


def make_outline(empty: BaseModel, fields: dict[str, Any]) -> None:
    """Initialise a Spec as an outline. Raises pydantic's ValidationError for a field that is wrong."""
    spec = type(empty)
    unread = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in fields.items()
        if name in spec.model_fields and study_reason(spec, {name: value})
    }
    others = {name: value for name, value in fields.items() if name not in unread}
    checked = _single_fields(spec).model_validate(others)
    outline = spec.model_construct(None, **unread, **{name: getattr(checked, name) for name in others})
    empty.__setstate__(outline.__getstate__())


@cache
def _single_fields(spec: type[BaseModel]) -> type[BaseModel]:
    """A model that reads each field of `spec` as that does, but requires none and compares none."""
    validators = [
        each for each in spec.__pydantic_decorators__.field_validators.values() if each.info.mode == "before"
    ]
    fields: dict[str, Any] = {}
    for name, field in spec.model_fields.items():
        own = [BeforeValidator(each.func) for each in validators if name in each.info.fields]
        fields[name] = (Annotated[field.annotation, field, *own], None)
    return create_model(spec.__name__, __config__=ConfigDict(extra="forbid", allow_inf_nan=False), **fields)
