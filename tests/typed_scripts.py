"""Rewrites a study file as the script that a user would write, with public classes and numbers in SI units.

test_typed_forms.py runs these scripts, and .ci/check_types.py checks their types.
"""

from pathlib import Path

import yaml

from wavefit.forward import Device
from wavefit.forward.core.spec import Spec
from wavefit.objectives import StudyError
from wavefit.objectives.parsing.expressions import read_constant
from wavefit.studies import load_study

HEAD = "import wavefit.forward as f\nimport wavefit.objectives as o\nimport wavefit.studies as s\n\n"
GOALS = {"minimize": "o.Minimize", "maximize": "o.Maximize", "require": "o.Require", "match": "o.Match"}
SECTIONS = {
    "temperature": "o.TemperatureRange",
    "search": "s.SearchOptions",
    "tracking": "s.TrackingOptions",
    "yield": "s.YieldOptions",
}
# These hold names, even where a name reads like a quantity.
TEXT = ("name", "command", "output", "function")


def call(name, /, *positional, **keywords):
    return f"{name}({', '.join([*positional, *(f'{key}={text}' for key, text in keywords.items())])})"


def mapping(texts):
    return "{" + ", ".join(f"{key!r}: {text}" for key, text in texts.items()) + "}"


def values(raw):
    return {key: repr(item) if key in TEXT else value(item) for key, item in raw.items()}


def value(raw):
    if isinstance(raw, list):
        return f"[{', '.join(map(value, raw))}]"
    if isinstance(raw, dict):
        fields = values(raw)
        if "choices" in raw:
            return call("o.Choices", fields.pop("choices"), **fields)
        forms = {"min": "o.Range", "points": "o.LinearSweep", "sigma": "o.Normal"}
        forms |= dict.fromkeys(("csv", "touchstone"), "f.DataFile")
        name = next((name for key, name in forms.items() if key in raw), None)
        return call(name, **fields) if name else mapping(fields)
    number = constant(raw)
    return repr(raw if number is None else number)


def constant(raw):
    """The value in SI units of a quantity, or None. A percentage and a gauss depend on their field."""
    if not isinstance(raw, str):
        return raw if isinstance(raw, int | float) else None
    try:
        return None if raw.endswith(("%", " G", " Oe")) else read_constant(raw, "SI", (), None).constant
    except StudyError:
        return None


def field(raw, built, path, vary):
    """One field's argument. `built` is its value in a sample design. What varies is added to `vary`."""
    is_variable = isinstance(raw, dict) and bool({"min", "choices"} & raw.keys())
    if isinstance(raw, dict) and {"csv", "touchstone"} & raw.keys():
        return value(raw)
    if isinstance(raw, dict) and isinstance(built, Spec) and not is_variable:
        return spec(raw, built, path, vary)
    if isinstance(raw, dict) and isinstance(built, dict):
        return mapping({key: field(raw[key], built[key], f"{path}.{key}", vary) for key in raw})
    if isinstance(raw, list) and isinstance(built[0], Spec):
        parts = (field(part, built[index], f"{path}.{index}", vary) for index, part in enumerate(raw))
        return f"[{', '.join(parts)}]"
    is_arithmetic = isinstance(built, int | float) and constant(raw) is None
    is_name = isinstance(built, str) and built != raw and path.rpartition(".")[2] not in TEXT
    if is_variable or is_arithmetic or is_name:
        vary[path] = value(raw)
    return repr(built if path in vary or isinstance(built, int | float) else raw)


def spec(raw, built, path, vary):
    arguments = {}
    for key in (key for key in raw if key not in ("kind", "type")):
        place = f"{path}.{key}".lstrip(".")
        if key == "synthesize":
            request = type(built).model_fields[key].annotation.__args__[0]
            arguments[key] = call(f"f.{request.__name__}", **values(raw[key]))
        elif key == "sections" and "prototype" in raw:
            vary |= {f"{place}.{name}": text for name, text in values(raw[key]).items()}
        elif key == "prototype" and "sections" in raw:
            arguments[key] = call("f.Prototype", **values(raw[key]))
        elif key in ("name", "tunes"):
            arguments[key] = repr(raw[key])
        else:
            arguments[key] = field(raw[key], getattr(built, key), place, vary)
    package = "s" if isinstance(built, Device) and built.external else "f"
    return call(f"{package}.{type(built).__name__}", **arguments)


def goal(raw):
    fields = values({key: item for key, item in raw.items() if key != "to"})
    if target := raw.get("to"):
        is_device = "device" in target
        fields["to"] = spec(target["device"], sample(target), "", {}) if is_device else value(target)
    kind = next(kind for kind in GOALS if kind in raw)
    return call(GOALS[kind], fields.pop(kind), **fields)


def sample(document):
    return load_study(document).problem.family.device


def coarse(document, vary):
    raw = document["coarse"]
    if "synthesize" in raw:
        fields = values({key: item for key, item in raw.items() if key != "kind"})
        return call(
            "f.CouplingMatrix",
            **fields | {"synthesize": call("f.SynthesizeMatrix", **values(raw["synthesize"]))},
        )
    return spec(raw, sample({"device": raw, "variables": document["variables"]}), "coarse", vary)


def script(path: Path, study) -> str:
    """A script that sets `study` to the study of the file at `path`, which the caller has loaded."""
    document, vary, arguments = yaml.safe_load(path.read_text("utf-8")), {}, {}
    for key, raw in document.items():
        if key == "device":
            arguments[key] = spec(raw, study.problem.family.device, "", vary)
        elif key == "coarse":
            arguments[key] = coarse(document, vary)
        elif key == "goals":
            arguments[key] = f"[{', '.join(map(goal, raw))}]"
        elif key == "housing":
            arguments[key] = call("f.Housing", **values(raw))
        elif key in SECTIONS:
            arguments[key.replace("yield", "yield_")] = call(SECTIONS[key], **values(raw))
        else:
            arguments[key] = values({key: raw})[key]
    return f"{HEAD}study = {call('s.Study', **arguments, vary=mapping(vary))}\n"
