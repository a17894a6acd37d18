"""Formats a device's properties for a table. A property is a measure that does not vary with frequency."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ...objectives.parsing.digits import DIGITS
from ...objectives.parsing.units import LengthUnit, dimension_of
from ...objectives.solver_traits import traits_of
from ..labels import DisplayUnit, capitalise, display_unit, measure_label

# Values that agree to this many digits differ only by the solver's error.
_PARTING_DIGITS = 6


def property_rows(
    device: Device, measures: Mapping[str, Mapping[str, Any]], lengths: LengthUnit = "mm"
) -> list[tuple[str, str]]:
    """(label, text) for each real-valued property. `measures` holds the values by state and name.

    A property that differs between the states gets a row for each state.
    """
    declared, texts = device.measures(), dict[str, dict[str, str]]()
    for state, values in measures.items():
        for name, value in values.items():
            measure = declared.get(name)
            # A black box does not declare its measures, so each of its scalar outputs counts.
            is_property = (
                measure.over != "frequency" if measure else traits_of(device).is_opaque and not np.ndim(value)
            )
            if is_property and not np.iscomplexobj(value):
                dimension = dimension_of(measure.unit) if measure else None
                text = _text(np.atleast_2d(value), display_unit(dimension, lengths))
                label = capitalise(measure_label(name, measure.words if measure else ""))
                texts.setdefault(label, {})[state] = text
    rows = []
    for label, by_state in texts.items():
        if len(by_state) == len(measures) and len(set(by_state.values())) == 1:
            rows.append((label, next(iter(by_state.values()))))
        else:
            rows += [(f"{label} ({state})", text) for state, text in by_state.items()]
    return rows


def _text(matrix: Floats, unit: DisplayUnit) -> str:
    """A line for each row. Close values, such as a filter's resonances, get the digits that part them."""
    distinct = len({unit.number(value, _PARTING_DIGITS) for value in matrix.flat})
    digits = DIGITS
    while len({unit.number(value, digits) for value in matrix.flat}) < distinct and digits < _PARTING_DIGITS:
        digits += 1
    lines = ["  ".join(unit.number(value, digits) for value in row) for row in matrix.tolist()]
    return "\n".join(f"{line} {unit.symbol}".strip() for line in lines if line) or "none"
