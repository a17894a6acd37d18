"""The response with the goals on it, as plain data that is stored with a result and drawn from there."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...objectives.goals.goal import Goal
from ...objectives.goals.measures import FORMS, Reading, real_values
from ...objectives.language.units import customary, dimension_of
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep

Panel = dict[str, Any]


def response_panels(problem: Problem, sweep: Sweep) -> list[Panel]:
    """One panel per measure that a goal names at some frequencies, and S in dB if none is of S."""
    if not len(sweep.frequency):
        return []
    by_measure: dict[str, list[Goal]] = {}
    for goal in problem.goals:
        if goal.reading.over == "frequency":
            by_measure.setdefault(goal.reading.text, []).append(goal)
    panels = [_panel(sweep, [goals[0].reading], goals) for goals in by_measure.values()]
    first = next(iter(sweep.measures.values()))
    waves = [name for name in ("s11", "s21") if np.shape(first.get(name, 0)) == sweep.frequency.shape]
    if waves and not any(goals[0].reading.form in FORMS for goals in by_measure.values()):
        # A lossless one-port reflects everything, and shows its resonances only in its delay.
        if "group_delay" in first and waves == ["s11"] and np.ptp(np.abs(first["s11"])) < 1e-6:
            readings = [Reading("group_delay", "s11", "delay", "s", "frequency")]
        else:
            readings = [Reading(f"{name}_db", name, "db", "dB", "frequency") for name in waves]
        panels.insert(0, _panel(sweep, readings, []))
        # A match of resonances has no curve of its own, so its target is shown in this one.
        size = customary(dimension_of(readings[0].unit))[1]
        for goal in (
            replace(goal, reading=readings[0]) for goal in problem.goals if goal.reading.over == "band"
        ):
            if (values := goal.target_curve(next(iter(goal.spans)), panels[0]["frequency"])) is not None:
                panels[0]["curves"].append({"label": "target", "state": None, "values": values / size})
    return panels


def _panel(sweep: Sweep, readings: list[Reading], goals: list[Goal]) -> Panel:
    symbol, size = customary(goals[0].dimension if goals else dimension_of(readings[0].unit))
    order = np.argsort(sweep.frequency)
    frequency = sweep.frequency[order]
    names = ", ".join(reading.text for reading in readings)
    panel: Panel = {"label": f"{names} ({symbol})" if symbol else names, "in_db": symbol == "dB"}
    panel |= {"frequency": frequency, "curves": [], "limits": [], "bands": []}
    for state, measures in sweep.measures.items():
        for reading in readings:
            values = real_values(reading, reading.pick(measures[reading.key][None])[0])[order] / size
            values[sweep.unreliable.get(state, np.zeros(len(order), dtype=bool))[order]] = np.nan
            for entry, column in enumerate(values.T[:12]):
                parts = [reading.text * (len(readings) > 1), state, f"entry {entry}" * (values.shape[1] > 1)]
                panel["curves"].append(
                    {"label": " ".join(filter(None, parts)), "state": state, "values": column}
                )
    for goal in goals:
        for state, span in goal.spans.items():
            assert span is not None
            place = {"frequency": span.points, "is_band": span.is_band, "state": state}
            if span.is_band and not goal.is_limit:
                panel["bands"].append(span.points)
            panel["limits"] += [
                place | {"side": side, "value": end / size} for side, end in goal.sides().items()
            ]
            if (curve := goal.target_curve(state, frequency)) is not None:
                panel["curves"].append(
                    {"label": f"target {state}".strip(), "state": None, "values": curve / size}
                )
    return panel
