"""Writes the devices that a Python caller gives, and what is to `vary` in them, as sections of a document."""

from collections.abc import Mapping
from typing import Any

from ...forward.core.device import Device
from ...forward.core.spec import Spec
from ..errors import StudyError, Where, as_mapping, short_repr, split_path, suggestion
from .documents import Choices, Range, Value, spec_document, value_document, with_value
from .field_types import FieldType, field_types

# What `vary` may put into a field.
Varied = Range | Choices | Value


def device_sections(device: Device, coarse: Device | None, vary: Mapping[str, Varied]) -> dict[str, Any]:
    """The sections `device` and `coarse`, with the values of `vary` at their paths."""
    paths = as_mapping(vary, ("vary",))
    in_coarse = [path for path in paths if coarse is not None and path.startswith("coarse.")]
    sections = {"device": _section(device, "device", {p: v for p, v in vary.items() if p not in in_coarse})}
    if coarse is not None:
        sections["coarse"] = _section(
            coarse, "coarse", {p.removeprefix("coarse."): vary[p] for p in in_coarse}
        )
    return sections


def _section(device: Device, key: str, vary: Mapping[str, Varied]) -> Any:
    if not isinstance(device, Device):
        raise StudyError(
            f"found {short_repr(device)}; give a device such as LayerStack(...), or pass a whole study's "
            "mapping or path to load_study",
            (key,),
        )
    fields = spec_document(device)
    kinds = _field_paths(device) if vary else {}
    for path, value in vary.items():
        if path not in kinds and not _holds(device, path):
            numbers = [name for name, kind in kinds.items() if kind.unit is not None]
            raise StudyError(f"the device has no {short_repr(path)}; {suggestion(path, numbers)}", ("vary",))
        unit = kinds[path].unit if path in kinds else None
        for place in _places(device, fields, split_path(path)):
            fields = with_value(fields, place, value_document(value, "SI" if unit is None else unit))
    return fields


def _holds(device: Device, path: str) -> bool:
    try:
        device.at(path)
    except (AttributeError, LookupError, ValueError):
        return False
    return True


def _field_paths(spec: Spec) -> dict[str, FieldType]:
    """The type of each field by its path, with those of the parts that the description computes."""
    kinds = {}
    for name, kind in field_types(type(spec)).items():
        if name not in vars(spec):  # It is left to `synthesize`.
            continue
        kinds[name], value = kind, getattr(spec, name)
        parts = {name: value}
        if isinstance(value, tuple) and kind.item_type and kind.item_type.specs:
            parts = {f"{name}.{index}": part for index, part in enumerate(value)}
        elif isinstance(value, dict) and kind.value_type:
            kinds |= {f"{name}.{key}": kind.value_type for key in value}
        elif kind.item_type and (count := spec.implied_parts(name)):
            inner = field_types(kind.item_type.specs[0])
            prefixes = [name, *(f"{name}.{index}" for index in range(count))]
            kinds |= {f"{prefix}.{key}": inner[key] for prefix in prefixes for key in inner}
        for prefix, part in parts.items():
            if isinstance(part, Spec):
                kinds |= {f"{prefix}.{path}": each for path, each in _field_paths(part).items()}
    return kinds


def _places(device: Device, fields: dict[str, Any], where: Where) -> list[Where]:
    """The places that a path names. A path into computed parts lists them in `fields`, and may name all."""
    name = str(where[0])
    count = device.implied_parts(name) if where[1:] else 0
    if count:
        fields.setdefault(name, [{}] * count)
    if count and isinstance(where[1], str):
        return [(name, index, *where[1:]) for index in range(count)]
    return [where]
