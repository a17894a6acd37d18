"""A device's measures that are not curves, as text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...forward.core.device import Device
from ...objectives.parsing.units import LengthUnit, customary, dimension_of
from ...objectives.solver_traits import traits_of
from ..labels import capitalised, measure_words


def property_rows(
    device: Device, measures: Mapping[str, Mapping[str, Any]], lengths: LengthUnit = "mm"
) -> list[tuple[str, str]]:
    """(name, text) of each measure that is not a curve over frequency; by state where those differ."""
    offered, texts = device.measures(), dict[str, dict[str, str]]()
    for state, values in measures.items():
        for name, value in values.items():
            known = offered.get(name)
            array = np.asarray(value)
            is_property = (
                known.over != "frequency" if known else traits_of(device).is_opaque and array.ndim == 0
            )
            if is_property and not np.iscomplexobj(array):
                symbol, size = customary(dimension_of(known.unit) if known else None, lengths)
                lines = [
                    "  ".join(f"{v / size:.6g}" for v in row)
                    for row in np.atleast_2d(array.astype(float)).tolist()
                ]
                text = "\n".join(f"{line} {symbol}".strip() for line in lines if line) or "none"
                words = capitalised(measure_words(name, known.words if known else ""))
                texts.setdefault(words, {})[state] = text
    rows = []
    for words, by_state in texts.items():
        is_same = len(by_state) == len(measures) and len(set(by_state.values())) == 1
        own = [(f"{words} ({state})", text) for state, text in by_state.items()]
        rows += [(words, own[0][1])] if is_same else own
    return rows
