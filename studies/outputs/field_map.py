"""Chooses the frequency and the state at which a report maps a device's field, such as its temperature."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...forward.core.device import Device
from ...forward.drawing.views import FieldMap
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep


def worst_field_map(
    problem: Problem, summary: Mapping[str, Any], devices: Mapping[str, Device], sweep: Sweep
) -> FieldMap | None:
    """The map at the worst case of the first goal on a mapped measure, or else at the sweep's highest peak.

    It is None if the sweep has no such peak, or the device no map. `summary` is the content of result.json.
    """
    mapped = problem.family.device.mapped_measures
    peaks = {
        state: np.where(sweep.unreliable.get(state, False), 0.0, found[mapped[0]])
        for state, found in sweep.measures.items()
        if mapped and mapped[0] in found
    }
    if not peaks:
        return None
    state = max(peaks, key=lambda each: peaks[each].max())
    frequency, reason = sweep.frequency[peaks[state].argmax()], "the worst of the sweep's frequencies"
    for goal, entry in zip(problem.goals, summary["goals"], strict=True):
        if goal.measure.source in mapped and entry["frequency"]:
            state, frequency = problem.state_named(entry["state"], entry["temperature"]), entry["frequency"]
            reason = f"the worst case of “{entry['shown']['label']}”"
            break
    field = devices[state].field_map(float(frequency))
    in_state = f", in the state {state}" if state else ""
    return field and replace(field, note=f"This is {reason}{in_state}. {field.note}")
