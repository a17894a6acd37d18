"""The response with the goals on it, as plain data that is stored with a result and drawn from there."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...forward.errors import DeviceError, SolverError
from ...forward.spec import Floats
from ...objectives import matching
from ...objectives.goals import Goal
from ...objectives.measures import FORMS, Reading, real_values
from ...objectives.problem import Problem
from ...objectives.units import customary, dimension_of
from ..examination import Survey

Panel = dict[str, Any]


def response_panels(problem: Problem, survey: Survey) -> list[Panel]:
    """One panel per measure that a goal names at some frequencies, and S in dB if none is of S."""
    if not len(survey.frequency):
        return []
    by_measure: dict[str, list[Goal]] = {}
    for goal in problem.goals:
        if goal.reading.over == "frequency":
            by_measure.setdefault(goal.reading.text, []).append(goal)
    panels = [_panel(survey, [goals[0].reading], goals) for goals in by_measure.values()]
    first = next(iter(survey.measures.values()))
    waves = [name for name in ("s11", "s21") if np.shape(first.get(name, 0)) == survey.frequency.shape]
    if waves and not any(goals[0].reading.form in FORMS for goals in by_measure.values()):
        # A lossless one-port reflects everything, and shows its resonances only in its delay.
        if "group_delay" in first and waves == ["s11"] and np.ptp(np.abs(first["s11"])) < 1e-6:
            readings = [Reading("group_delay", "s11", "delay", "s", "frequency")]
        else:
            readings = [Reading(f"{name}_db", name, "db", "dB", "frequency") for name in waves]
        panels.insert(0, _panel(survey, readings, []))
        # A match of resonances has no curve of its own, so its target is shown in this one.
        for goal in (goal for goal in problem.goals if goal.targets and goal.reading.over == "band"):
            size = customary(dimension_of(readings[0].unit))[1]
            values = _target_curve(
                replace(goal, reading=readings[0]), next(iter(goal.spans)), panels[0]["frequency"]
            )
            panels[0]["curves"].append({"label": "target", "state": None, "values": values / size})
    return panels


def _panel(survey: Survey, readings: list[Reading], goals: list[Goal]) -> Panel:
    symbol, size = customary(goals[0].dimension if goals else dimension_of(readings[0].unit))
    order = np.argsort(survey.frequency)
    frequency = survey.frequency[order]
    names = ", ".join(reading.text for reading in readings)
    panel: Panel = {"label": f"{names} ({symbol})" if symbol else names, "in_db": symbol == "dB"}
    panel |= {"frequency": frequency, "curves": [], "limits": [], "bands": []}
    for state, measures in survey.measures.items():
        for reading in readings:
            values = real_values(reading, reading.pick(measures[reading.key][None])[0])[order] / size
            values[survey.unreliable.get(state, np.zeros(len(order), dtype=bool))[order]] = np.nan
            for entry, column in enumerate(values.T[:12]):
                parts = [
                    reading.text if len(readings) > 1 else "",
                    state,
                    f"entry {entry}" if values.shape[1] > 1 else "",
                ]
                panel["curves"].append(
                    {"label": " ".join(filter(None, parts)), "state": state, "values": column}
                )
    for goal in goals:
        for state, span in goal.spans.items():
            assert span is not None
            place = {"frequency": span.points, "is_band": span.is_band, "state": state}
            if span.is_band and not goal.is_limit:
                panel["bands"].append(span.points)
            for side, limit in (("lower", goal.lower), ("upper", goal.upper)):
                if math.isfinite(limit):
                    panel["limits"].append(place | {"side": side, "value": limit / size})
            if goal.targets:
                values = _target_curve(goal, state, frequency) / size
                panel["curves"].append({"label": f"target {state}".strip(), "state": None, "values": values})
    return panel


def _target_curve(goal: Goal, state: str, frequency: Floats) -> Floats:
    span = goal.spans[state]
    assert span is not None
    inside = (frequency >= span.ends[0]) & (frequency <= span.ends[1])
    values = np.full(len(frequency), np.nan)
    try:
        if inside.any():
            values[inside] = real_values(
                goal.reading, matching.target_values(goal, state, frequency[inside])[0]
            )[:, 0]
    except (SolverError, DeviceError):
        pass  # Between the goal's own frequencies the target may have no value; the plot then lacks it.
    return values
