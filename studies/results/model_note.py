"""What a verdict does not cover: what the model leaves out, and the peak behind a limited mean."""

from pathlib import Path
from typing import Any

import numpy as np

from ...forward.registry import BUILT_IN, device_class
from ...objectives.parsing.units import format_quantity
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from ..store import storage

_NO_STATEMENT = "The verdict is true of this device's model, and wavefit does not know what that leaves out."


def model_note(problem: Problem) -> str:
    """The device's own omissions, followed by the effects of temperature that the study does not cover."""
    device, temperature = problem.family.device, problem.scopes[0].temperature
    if not (omissions := device.omissions()):
        return _NO_STATEMENT
    if temperature is None:
        omissions.append("temperature")
    else:
        if temperature.expansion_of(device) is None:
            omissions.append("thermal expansion")
        sensitive = device.temperature_sensitive(_sources(problem))
        if constant := [name for name in sensitive if name in temperature.constant_fields(device)]:
            omissions.append(f"the drift of {' and '.join(constant)} with temperature")
    return f"The model leaves out: {'; '.join(omissions)}."


def _sources(problem: Problem) -> set[str]:
    """The solver's outputs that the goals read."""
    return {each.source for goal in problem.goals for each in goal.measure.inputs}


def peak_warnings(problem: Problem, sweep: Sweep) -> list[str]:
    """For each goal on a mean whose peak no goal names, the sweep's highest peak in the goal's band."""
    offered, named, warnings = problem.family.device.measures(), _sources(problem), []
    for goal in problem.goals:
        peak = offered[goal.measure.source].peak if goal.measure.source in offered else ""
        if not peak or peak in named:
            continue
        values = [
            sweep.measures[state][peak][(sweep.frequency >= span.ends[0]) & (sweep.frequency <= span.ends[1])]
            for state, span in goal.spans.items()
            if span and peak in sweep.measures[state]
        ]
        highest = np.concatenate([[0.0], *values]).max()
        size = f"reaches {format_quantity(highest, goal.dimension, 3)}" if highest else "is higher"
        warnings.append(
            f"{goal.name}: {goal.measure.source} is a mean, and {peak} {size}; limit {peak} to hold it"
        )
    return warnings


def read_result(folder: Path) -> dict[str, Any]:
    """A run's result.json, with a word on whatever an earlier version may have got wrong in it.

    Only results of the first release have no `model_note`.
    """
    result = storage.read_json(folder / storage.RESULT)
    if "model_note" in result:
        return result
    if (result.get("rounding") or {}).get("step"):
        result["rounding"]["shown"] = (
            "not known, since this run's check of it was unsound; evaluate the rounded design, or run the "
            "study again"
        )
    if (folder / storage.RUN).exists():
        kind = storage.read_json(folder / storage.RUN)["settings"]["device"]
        if kind in BUILT_IN and (device := device_class(kind)) and device.first_model_lacked:
            result["warnings"].append(
                f"this run's model lacked {device.first_model_lacked}, so its verdict may not hold; "
                "run its study again"
            )
    return result
