"""Starts a search of a stepped line's sections from a synthesised prototype."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import StudyError, as_list, as_mapping
from .scope import read_scopes
from .template import build, leaves, read_device
from .units import dimension_of, write_quantity
from .variables import is_variable, read_variable

_UNITS = {"impedance": "ohm", "delay": "s"}


def with_prototype_start(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """Where a device has both a `prototype` and `sections`, replace the prototype by the values it gives.

    `sections` is a list, or one mapping for all. A field left out keeps the prototype's value, and a
    range without a `start` starts from that value, brought within its bounds.
    """
    raw = document["device"]
    if not (isinstance(raw, Mapping) and raw.get("prototype") and raw.get("sections")):
        return document
    where, scope = ("device", "sections"), read_scopes(document)[0]
    tree = read_device({key: value for key, value in raw.items() if key != "sections"}, ("device",), scope)
    if any(path.startswith(("prototype", "source")) for path, _ in leaves(tree)):
        raise StudyError("a prototype that starts a search cannot vary; fix it, or remove sections", where)
    line = build(tree, np.array([variable.low for variable in scope.columns.variables]))
    synthesised = line.as_sections()
    count = len(synthesised.sections)
    given = (
        [raw["sections"]] * count
        if isinstance(raw["sections"], Mapping)
        else as_list(raw["sections"], where, 1000)
    )
    if len(given) != count:
        raise StudyError(
            f"the prototype has {count} sections, not {len(given)}; list as many, or give one mapping", where
        )

    sections = []
    for index, (fields, section) in enumerate(zip(given, synthesised.sections, strict=True)):
        fields = dict(as_mapping(fields, (*where, index)))
        for name, unit in _UNITS.items():
            value, entry = getattr(section, name), fields.get(name)
            if entry is None:
                fields[name] = write_quantity(value, dimension_of(unit))
            elif is_variable(entry) and "start" not in entry and "choices" not in entry:
                bounds = read_variable(entry, name, unit, (*where, index, name), scope)
                start = write_quantity(min(max(value, bounds.low), bounds.high), dimension_of(unit))
                fields[name] = {**entry, "start": start}
        sections.append(fields)
    device = {key: value for key, value in raw.items() if key != "prototype"} | {"sections": sections}
    device.setdefault("load", write_quantity(synthesised.load, dimension_of("ohm")))
    return {**document, "device": device}
