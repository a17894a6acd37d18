"""Starts the search for a `stepped_line`'s `sections` from the values of its exact `prototype`."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...forward.core.spec import MAX_PARTS
from ..errors import StudyError, as_list, as_mapping
from ..parsing.scope import read_scopes
from ..parsing.template import build, leaves, read_device
from ..parsing.units import dimension_of, write_quantity
from ..parsing.variables import is_variable, read_variable
from .structures import Document, Structure
from .synthesis import Synthesis

_UNITS = {"impedance": "ohm", "delay": "s"}


class SteppedSynthesis(Synthesis):
    def structures(self, document: Document) -> Iterator[Structure]:
        has_both = document["device"].get("prototype") and document["device"].get("sections")
        yield Structure(_with_prototype_start(document) if has_both else document)


def _with_prototype_start(document: Document) -> Document:
    """The study without its `prototype`, whose values are written into the `sections` instead.

    `sections` is a list, or one mapping that stands for every section. A field that is left out gets the
    prototype's value. A range without a `start` starts from that value, clipped to its bounds.
    """
    raw, where, scope = document["device"], ("device", "sections"), read_scopes(document)[0]
    tree = read_device({key: value for key, value in raw.items() if key != "sections"}, ("device",), scope)
    if any(path.startswith(("prototype", "source")) for path, _ in leaves(tree)):
        raise StudyError("a prototype that starts a search cannot vary; fix it, or remove sections", where)
    line = build(tree, np.array([variable.low for variable in scope.columns.variables]))
    synthesised = line.as_sections()
    count = len(synthesised.sections)
    listed = raw["sections"]
    given = [listed] * count if isinstance(listed, Mapping) else as_list(listed, where, MAX_PARTS)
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
