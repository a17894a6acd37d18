"""Decides which of a solver's outputs a measure is taken from, and checks that they can give it.

The user's own model may return a measure that wavefit would otherwise derive: `s21_phase` beside a magnitude,
or an output whose name reads as arithmetic, such as `front-to-back`. So it is asked both for such a name and
for what the name would be derived from, and needs to return only one of the two.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from ...forward.core.spec import Array
from .arithmetic import names_in
from .measures import PHASE_FORMS, GoalMeasure, wave_measure


def requested_names(measures: Iterable[GoalMeasure], is_opaque: bool) -> frozenset[str]:
    """The names to ask a solver for. `is_opaque` says whether it is the user's own model."""
    names = set()
    for measure in measures:
        names |= {name for each in measure.inputs for name in (each.source, each.paired_by) if name}
        if is_opaque:
            names |= {each.key for each in measure.inputs}
            if all(each.form == "plain" for each in measure.inputs):
                names.add(measure.key)
    return frozenset(names)


def outputs_to_read(requested: frozenset[str], outputs: Mapping[str, Array]) -> frozenset[str]:
    """Of the `requested_names`, those that the user's model must have among its `outputs`."""
    unneeded = set()
    for name in requested:
        wave = wave_measure(name)
        if wave and wave.form in PHASE_FORMS:
            parts, is_derived = {wave.source} & requested, np.iscomplexobj(outputs.get(wave.source, 0.0))
        else:
            parts, is_derived = (names_in(name) - {name}) & requested, False
        if parts and (is_derived or name not in outputs):
            unneeded.add(name)
        elif parts:
            unneeded |= parts - outputs.keys()
    return requested - unneeded


def output_fault(measure: GoalMeasure, values: Mapping[str, Array], frequencies: int) -> str | None:
    """The reason why a batch's `values` cannot give the measure, or None if they can."""
    if measure.operands and measure.key not in values:
        return next(
            filter(None, (output_fault(each, values, frequencies) for each in measure.operands)), None
        )
    name = measure.key
    if measure.form in PHASE_FORMS and measure.source in values:
        if np.iscomplexobj(values[measure.source]):
            name = measure.source
        elif name not in values:
            return f"{measure.text} needs the phase of {measure.source}; return that as complex numbers"
        elif measure.form == "phase" and np.any(np.abs(values[name]) > 2 * np.pi):
            return f"wrong unit: the model's {name} exceeds 2π; return it in radians, within one turn"
    if name not in values:
        return f"the model returned no {measure.source!r}"
    if measure.over == "frequency" and values[name].shape[1:2] != (frequencies,):
        return f"{name} needs one value for each of the {frequencies} frequencies; or drop the goal's band"
    if measure.form == "plain" and measure.unit == "dB" and np.iscomplexobj(values[name]):
        return f"wrong unit: {name} is complex, so it is no level in dB; give its limit as a plain magnitude"
    return None
