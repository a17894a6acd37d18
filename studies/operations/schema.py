"""The JSON Schema of a study file, for editors and for other programs."""

from typing import Any

from pydantic.json_schema import models_json_schema

from ...forward.registry import device_class, device_kinds
from ...objectives.goals.reader import KINDS
from ...objectives.parsing.variables import RANGE_KEYS
from ...objectives.synthesis import synthesis_for
from ..inputs.csv_table import FORMATS
from ..inputs.settings import SECTIONS
from ..study import STUDY_KEYS

_TEXT = {"type": "string"}
_QUANTITY = {"type": ["number", "string"], "description": "A number with its unit, a name, or arithmetic"}


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _closed(properties: dict[str, Any], *required: str) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": properties,
        "required": [*required],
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

    models: list[Any] = [*devices, *SECTIONS.values()]
    _, schema = models_json_schema([(cls, "validation") for cls in models])
    definitions = schema["$defs"]
    data_file: dict[str, Any] = dict.fromkeys(("touchstone", "csv", "unit", "reference"), _TEXT) | {
        "format": {"enum": [*FORMATS]}
    }
    data_file |= {"port": {"type": "integer"}, "ports": {"type": "array", "items": {"type": "integer"}}}
    for definition in definitions.values():
        fields = definition["properties"] = {
            name: _loosened(f) for name, f in definition["properties"].items()
        }
        required = {*definition.get("required", []), *fields.keys() & {"kind", "type"}}
        definition["required"] = sorted(required - set(definition.pop("x-implied", ())))
        for name, form in definition.pop("x-forms", {}).items():
            fields[name] = {"anyOf": [*filter(None, [fields.get(name)]), _ref(form)]}
        fields |= data_file if "table" in fields else {}

    for device in devices:
        if (synthesis := synthesis_for(device)).replaces:
            definition = definitions[device.__name__]
            definition["properties"]["synthesize"] = synthesis.schema
            chosen = [synthesis.replaces, *synthesis.also_chooses]
            definition["required"] = [key for key in definition["required"] if key not in chosen]
            definition["oneOf"] = [{"required": chosen}, {"required": ["synthesize"]}]

    pair = {"type": "array", "minItems": 2, "maxItems": 2}
    shared: dict[str, Any] = {"band": pair | {"items": _QUANTITY}, "at": _ref("Frequencies")}
    shared |= {"name": _TEXT, "states": {"type": ["array", "string"]}}
    goals = []
    for kind, goal in KINDS.items():
        own = {
            key: _ref(form) if isinstance(form, str) else {"enum": list(form)}
            for key, form in goal.keys.items()
        }
        goals.append(_closed({kind: _TEXT, **own, **shared}, kind))
    tolerance = {"anyOf": [_QUANTITY, _closed({"sigma": _QUANTITY}, "sigma")]}
    sweep = _closed(dict.fromkeys(("start", "stop", "points"), _QUANTITY), "start", "stop", "points")
    definitions |= {
        "Range": _closed(dict.fromkeys(RANGE_KEYS, _QUANTITY) | {"tolerance": tolerance}, "min", "max"),
        "Choices": _closed({"choices": {"type": "array", "minItems": 1}, "start": {}}, "choices"),
        "Value": {"anyOf": [_QUANTITY, _ref("Range"), _ref("Choices")]},
        "Frequencies": {"anyOf": [_QUANTITY, {"type": "array", "items": _QUANTITY}, sweep]},
        "Device": {"anyOf": [_ref(cls.__name__) for cls in devices]},
        "Goal": {"anyOf": goals},
        "Target": _closed({"device": _ref("Device"), "table": _ref("Table"), **data_file}),
        "Complex": {
            "anyOf": [pair | {"items": _ref("Value")}, _closed(dict.fromkeys(("re", "im"), _ref("Value")))]
        },
        "Quantity": _QUANTITY,
        "Text": _TEXT,
    }
    names = {"type": "object", "additionalProperties": {"anyOf": [_ref("Value"), {"type": "object"}]}}
    sections = {
        "name": {"type": ["string", "number"]},
        "device": _ref("Device"),
        "coarse": _ref("Device"),
        "variables": names,
        "states": {"type": "object", "additionalProperties": names},
        "sweep": _ref("Frequencies"),
        "goals": {"type": "array", "items": _ref("Goal")},
        "resolution": _QUANTITY,
        "tolerances": {"type": "object", "additionalProperties": tolerance},
        **{key: _ref(cls.__name__) for key, cls in SECTIONS.items()},
    }
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "wavefit study"}
    return head | _closed({key: sections[key] for key in STUDY_KEYS}, "device") | {"$defs": definitions}
