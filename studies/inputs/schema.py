"""The JSON Schema of a study file, for editors and for other programs."""

from typing import Any

from pydantic.json_schema import models_json_schema

from ...forward.registry import device_class, device_kinds
from ...forward.spec import Spec
from ...objectives.goals import COMPARISONS, GOAL_KEYS, REDUCTIONS
from ...objectives.variables import RANGE_KEYS
from ..settings import SearchSettings, TrackingSettings, YieldSettings
from ..study import STUDY_KEYS
from .csv_table import FORMATS

_TEXT = {"type": "string"}
_QUANTITY = {"type": ["number", "string"], "description": "A number with its unit, a name, or arithmetic"}


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _closed(properties: dict[str, Any], *required: str) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    }


def _loosened(field: Any) -> Any:
    """A field of a Python object as a study file may write it: with units, names, ranges and choices."""
    if "const" in field:
        return {"const": field["const"]}
    if "x-unit" in field or field.get("type") == "integer":
        return _ref("Value") | ({"description": f"SI unit: {field['x-unit']}"} if field.get("x-unit") else {})
    for key in ("items", "additionalProperties"):
        if isinstance(field.get(key), dict):
            return field | {key: _loosened(field[key])}
    members = [_loosened(member) for member in field.get("anyOf") or field.get("oneOf") or []]
    scalar = [{"type": "number"}] if field.get("type") == "string" else []
    return {"anyOf": [*(members or [field]), *scalar, _TEXT, _ref("Choices")]}


def study_schema() -> dict[str, Any]:
    devices = [cls for kind in device_kinds() if (cls := device_class(kind))]
    settings: dict[str, type[Spec]] = {
        "search": SearchSettings,
        "tracking": TrackingSettings,
        "yield": YieldSettings,
    }
    definitions = models_json_schema([(cls, "validation") for cls in [*devices, *settings.values()]])[1][
        "$defs"
    ]
    for definition in definitions.values():
        fields = definition["properties"] = {
            name: _loosened(field) for name, field in definition["properties"].items()
        }
        # A material gives the permittivity, and a standard name a guide's sizes.
        implied = (
            {"eps_r"} if "material" in fields else {"a", "b"} if definition["title"] == "Guide" else set()
        )
        definition["required"] = sorted(
            {*definition.get("required", []), *fields.keys() & {"kind", "type"}} - implied
        )
    definitions["Guide"]["properties"]["name"] = _TEXT
    data_file = {
        "touchstone": _TEXT,
        "port": {"type": "integer"},
        "ports": {"type": "array", "items": {"type": "integer"}},
        "csv": _TEXT,
        "unit": _TEXT,
        "format": {"enum": list(FORMATS)},
    }
    parts = {"type": "array", "items": _ref("Value"), "minItems": 2, "maxItems": 2}
    definitions["Load"]["properties"] |= data_file | {
        "impedance": {"anyOf": [_ref("Value"), parts, _closed(dict.fromkeys(("re", "im"), _ref("Value")))]}
    }
    definitions["Section"]["required"] = []
    line = definitions["SteppedLine"]["properties"]
    line["sections"] = {"anyOf": [line["sections"], _ref("Section")]}

    goal_fields = {
        **dict.fromkeys((*GOAL_KEYS, "name"), _TEXT),
        **dict.fromkeys(("weight", "at_most", "at_least", "equals", "within"), _QUANTITY),
        "reduce": {"enum": list(REDUCTIONS)},
        "compare": {"enum": list(COMPARISONS)},
        "band": {"type": "array", "items": _QUANTITY, "minItems": 2, "maxItems": 2},
        "at": _ref("Frequencies"),
        "states": {"type": ["array", "string"]},
        "to": _closed({"device": _ref("Device"), "table": _ref("Table"), **data_file}),
    }
    tolerance = {"anyOf": [_QUANTITY, _closed({"sigma": _QUANTITY}, "sigma")]}
    sweep = _closed(dict.fromkeys(("start", "stop", "points"), _QUANTITY), "start", "stop", "points")
    definitions |= {
        "Range": _closed(dict.fromkeys(RANGE_KEYS, _QUANTITY) | {"tolerance": tolerance}, "min", "max"),
        "Choices": _closed({"choices": {"type": "array", "minItems": 1}, "start": {}}, "choices"),
        "Value": {"anyOf": [_QUANTITY, _ref("Range"), _ref("Choices")]},
        "Frequencies": {"anyOf": [_QUANTITY, {"type": "array", "items": _QUANTITY}, sweep]},
        "Device": {"anyOf": [_ref(cls.__name__) for cls in devices]},
        "Goal": {
            "anyOf": [
                _closed({key: goal_fields[key] for key in keys}, kind) for kind, keys in GOAL_KEYS.items()
            ]
        },
    }
    names = {"type": "object", "additionalProperties": {"anyOf": [_ref("Value"), {"type": "object"}]}}
    sections = {
        "name": {"type": ["string", "number"]},
        "device": _ref("Device"),
        "variables": names,
        "states": {"type": "object", "additionalProperties": names},
        "sweep": _ref("Frequencies"),
        "goals": {"type": "array", "items": _ref("Goal")},
        "tolerances": {"type": "object", "additionalProperties": tolerance},
        **{key: _ref(cls.__name__) for key, cls in settings.items()},
    }
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "wavefit study"}
    return head | _closed({key: sections[key] for key in STUDY_KEYS}, "device") | {"$defs": definitions}
