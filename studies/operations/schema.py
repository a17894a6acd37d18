"""Builds the JSON Schema of a study file, for editors and for other programs.

Pydantic gives the schema of the device and settings classes. That is widened here to what a study file may
write for each field, such as "3 mm" or a range, and the goals and the remaining sections are added.
"""

from typing import Any

from pydantic.json_schema import models_json_schema

from ...forward.housing.settings import Housing
from ...forward.registry import device_class, device_kinds
from ...objectives.goals.reader import KINDS
from ...objectives.parsing.variables import RANGE_KEYS
from ...objectives.synthesis import synthesis_for
from ..inputs.csv_table import FORMATS
from ..inputs.settings import SECTIONS
from ..study import STUDY_KEYS

_RATE = {"anyOf": [{"type": "string"}, {"const": 0}], "description": "A relative change, as in 23 ppm/K"}
_TEXT = {"type": "string"}
_QUANTITY = {"type": ["number", "string"], "description": "A number with its unit, a name, or arithmetic"}
# The keys with which a table is read from a data file.
_DATA_FILE = {
    **dict.fromkeys(("touchstone", "csv", "unit", "reference"), _TEXT),
    "format": {"enum": [*FORMATS]},
    "port": {"type": "integer"},
    "ports": {"type": "array", "items": {"type": "integer"}},
}


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _object(properties: dict[str, Any], *required: str) -> dict[str, Any]:
    """An object that may have only these properties."""
    return {
        "type": "object",
        "properties": properties,
        "required": [*required],
        "additionalProperties": False,
    }


def _widen_field(field: Any) -> Any:
    """Widen the schema of a class's field to the units, names, ranges and choices that a file may give."""
    if "const" in field:
        return {"const": field["const"]}
    if "x-unit" in field or field.get("type") == "integer":
        return _ref("Value") | ({"description": f"SI unit: {field['x-unit']}"} if field.get("x-unit") else {})
    for key in ("items", "additionalProperties"):
        if isinstance(field.get(key), dict):
            return field | {key: _widen_field(field[key])}
    members = [_widen_field(member) for member in field.get("anyOf") or field.get("oneOf") or []]
    scalar = [{"type": "number"}] if field.get("type") == "string" else []
    return {"anyOf": [*(members or [field]), *scalar, _TEXT, _ref("Choices")]}


def _class_definitions(devices: list[Any]) -> dict[str, Any]:
    """The `$defs` of the devices, their parts and the settings."""
    classes = [*devices, *SECTIONS.values(), Housing]
    definitions = models_json_schema([(cls, "validation") for cls in classes])[1]["$defs"]
    for definition in definitions.values():
        fields = definition["properties"] = {
            name: _widen_field(field) for name, field in definition["properties"].items()
        }
        # A class lists in `x-implied` the fields that a file may omit, and in `x-forms` further ways to
        # write a field.
        required = {*definition.get("required", []), *fields.keys() & {"kind", "type"}}
        definition["required"] = sorted(required - set(definition.pop("x-implied", ())))
        for name, form in definition.pop("x-forms", {}).items():
            fields[name] = {"anyOf": [fields[name], _ref(form)] if fields.get(name) else [_ref(form)]}
        if "table" in fields:
            fields |= _DATA_FILE

    # A device has either the fields that its synthesis would choose, or `synthesize`.
    for device in devices:
        if (synthesis := synthesis_for(device)).replaces:
            definition = definitions[device.__name__]
            definition["properties"]["synthesize"] = synthesis.schema
            chosen = [synthesis.replaces, *synthesis.also_chooses]
            definition["required"] = [key for key in definition["required"] if key not in chosen]
            definition["oneOf"] = [{"required": chosen}, {"required": ["synthesize"]}]
    return definitions


def _with_tunes(matrix: dict[str, Any]) -> dict[str, Any]:
    """The schema of a `coupling_matrix` as `coarse`, which may name the entry that each variable moves."""
    entry = {"type": "array", "items": {"type": "integer", "minimum": 0}, "minItems": 2, "maxItems": 2}
    tunes = {"type": "object", "additionalProperties": entry}
    return matrix | {"properties": matrix["properties"] | {"tunes": tunes}}


def study_schema() -> dict[str, Any]:
    """The JSON Schema (draft 2020-12) of a study file, with every device kind that is registered."""
    devices = [cls for kind in device_kinds() if (cls := device_class(kind))]
    pair = {"type": "array", "minItems": 2, "maxItems": 2}
    common_goal_keys = {
        "band": pair | {"items": _QUANTITY},
        "at": _ref("GoalFrequencies"),
        "name": _TEXT,
        "states": {"type": ["array", "string"]},
    }
    goals = []
    for kind, goal in KINDS.items():
        own = {
            key: _ref(form) if isinstance(form, str) else {"enum": list(form)}
            for key, form in goal.keys.items()
        }
        goals.append(_object({kind: _TEXT, **own, **common_goal_keys}, kind))
    tolerance = {"anyOf": [_QUANTITY, _object({"sigma": _QUANTITY}, "sigma")]}
    sweep = _object(dict.fromkeys(("start", "stop", "points"), _QUANTITY), "start", "stop", "points")
    definitions = _class_definitions(devices) | {
        "Range": _object(dict.fromkeys(RANGE_KEYS, _QUANTITY) | {"tolerance": tolerance}, "min", "max"),
        "Choices": _object({"choices": {"type": "array", "minItems": 1}, "start": {}}, "choices"),
        "Value": {"anyOf": [_QUANTITY, _ref("Range"), _ref("Choices")]},
        "GoalFrequencies": {"anyOf": [_QUANTITY, {"type": "array", "items": _QUANTITY}, sweep]},
        "Device": {"anyOf": [_ref(cls.__name__) for cls in devices]},
        "Goal": {"anyOf": goals},
        "Target": _object({"device": _ref("Device"), "table": _ref("Table"), **_DATA_FILE}),
        "Complex": {
            "anyOf": [pair | {"items": _ref("Value")}, _object(dict.fromkeys(("re", "im"), _ref("Value")))]
        },
        "Quantity": _QUANTITY,
        "Text": _TEXT,
    }
    names = {"type": "object", "additionalProperties": {"anyOf": [_ref("Value"), {"type": "object"}]}}
    sections = {
        "name": {"type": ["string", "number"]},
        "device": _ref("Device"),
        "coarse": {"anyOf": [_ref("Device"), _with_tunes(definitions["CouplingMatrix"])]},
        "variables": names,
        "states": {"type": "object", "additionalProperties": names},
        "temperature": _object(
            {
                "range": pair | {"items": _TEXT},
                "expansion": _RATE,
                "drift": {"type": "object", "additionalProperties": _RATE},
            },
            "range",
        ),
        "sweep": _ref("GoalFrequencies"),
        "goals": {"type": "array", "items": _ref("Goal")},
        "resolution": _QUANTITY,
        "tolerances": {"type": "object", "additionalProperties": tolerance},
        "housing": {"anyOf": [_ref("Housing"), {"type": "null"}]},
        **{key: _ref(cls.__name__) for key, cls in SECTIONS.items()},
    }
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "wavefit study"}
    return head | _object({key: sections[key] for key in STUDY_KEYS}, "device") | {"$defs": definitions}
