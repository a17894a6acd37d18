"""Chooses the frequency and the state at which a report shows where the field peaks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...forward.core.device import Device
from ...forward.drawing.views import FieldMap
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep


def worst_field_map(
    problem: Problem, summary: Mapping[str, Any], devices: Mapping[str, Device], sweep: Sweep
) -> FieldMap | None:
    """The map at the worst case of the first goal on power, or else at the sweep's highest field.

    It is None if the sweep has no field, or the device no map. `summary` is the content of result.json.
    """
    fields = {state: found["peak_field"] for state, found in sweep.measures.items() if "peak_field" in found}
    if not fields or problem.traits.is_opaque:
        return None
    state = max(fields, key=lambda each: fields[each].max())
    frequency, reason = sweep.frequency[fields[state].argmax()], "the worst of the sweep's frequencies"
    for goal, entry in zip(problem.goals, summary["goals"], strict=True):
        if goal.measure.source in ("peak_field", "breakdown_power") and entry["frequency"]:
            state, frequency = problem.state_named(entry["state"], entry["temperature"]), entry["frequency"]
            reason = f"the worst case of “{entry['shown']['label']}”"
            break
    field = devices[state].field_map(float(frequency))
    in_state = f", in the state {state}" if state else ""
    return field and replace(field, note=f"This is {reason}{in_state}. {field.note}")
