"""The response with the goals on it, as plain data that is stored with a result and drawn from there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import Goal
from ...objectives.goals.measures import FORMS, Reading, real_values
from ...objectives.parsing.units import customary, dimension_of
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep

Panel = dict[str, Any]


def response_panels(problem: Problem, sweep: Sweep, parts: Sequence[Sweep] = ()) -> list[Panel]:
    """One panel per measure that a goal names at some frequencies, and S in dB if none is of S.

    The goals' curves get the `spread` of any built `parts`.
    """
    if not len(sweep.frequency):
        return []
    by_measure: dict[str, list[Goal]] = {}
    for goal in problem.goals:
        if goal.reading.over == "frequency":
            by_measure.setdefault(goal.reading.text, []).append(goal)
    panels = [_panel(sweep, [goals[0].reading], goals, parts) for goals in by_measure.values()]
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


def _values(sweep: Sweep, state: str, reading: Reading) -> Floats:
    """As (frequencies, entries), and NaN where the model does not hold."""
    values = real_values(reading, reading.pick(sweep.measures[state][reading.key][None])[0])
    return np.where(np.reshape(sweep.unreliable.get(state, False), (-1, 1)), np.nan, values)


def spread_of(curves: Sequence[tuple[Floats, Floats]]) -> dict[str, Any]:
    """The least and the most of (frequency, values) pairs. Only those on the first one's grid count."""
    frequency = curves[0][0]
    alike = [values for own, values in curves if np.array_equal(own, frequency)]
    order = np.argsort(frequency)
    return {
        "frequency": frequency[order],
        "values": np.array([np.fmin.reduce(alike), np.fmax.reduce(alike)])[:, order],
    }


def _panel(sweep: Sweep, readings: list[Reading], goals: list[Goal], parts: Sequence[Sweep] = ()) -> Panel:
    symbol, size = customary(goals[0].dimension if goals else dimension_of(readings[0].unit))
    order = np.argsort(sweep.frequency)
    frequency = sweep.frequency[order]
    names = ", ".join(reading.text for reading in readings)
    panel: Panel = {"label": f"{names} ({symbol})" if symbol else names, "in_db": symbol == "dB"}
    panel |= {"frequency": frequency, "curves": [], "limits": [], "bands": []}
    for state in sweep.measures:
        for reading in readings:
            values = _values(sweep, state, reading)[order] / size
            built = [(p.frequency, _values(p, state, reading) / size) for p in parts if state in p.measures]
            for entry, column in enumerate(values.T[:12]):
                words = [reading.text * (len(readings) > 1), state, f"entry {entry}" * (values.shape[1] > 1)]
                curve = {"label": " ".join(filter(None, words)), "state": state, "values": column}
                if own := [(grid, each[:, entry]) for grid, each in built if entry < each.shape[1]]:
                    curve["spread"] = spread_of(own)
                panel["curves"].append(curve)
    for goal in goals:
        for state, span in goal.spans.items():
            assert span is not None
            place = {"frequency": span.points, "is_band": span.is_band, "state": state}
            if span.is_band and not goal.is_limit:
                panel["bands"].append(span.points)
            panel["limits"] += [
                place | {"side": side, "value": end / size} for side, end in goal.sides().items()
            ]
            if (target := goal.target_curve(state, frequency)) is not None:
                panel["curves"].append(
                    {"label": f"target {state}".strip(), "state": None, "values": target / size}
                )
    return panel
