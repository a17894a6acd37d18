"""Extracts from a sweep the curve of each measure that a goal names, with the goal's limits and target.

The result is a list of panels. A panel is a dictionary, because response.json stores it under `panels`:

    label      the measure and its unit, such as "return_loss (dB)"
    in_db      whether that unit is dB
    frequency  ascending, in Hz
    curves     each with `label`, `state` and `values`. The state of a target curve is None.
    limits     each with `frequency`, `is_band`, `state`, `side` ("lower" or "upper") and `value`
    bands      the (low, high) frequencies of each objective's band

The panel of a ripple covers only the goal's band, and has `is_close_up`.

In a report, a curve may also have a `spread`: the envelope of the responses of parts sampled within the
tolerances. `response.response_plots` turns panels into charts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import Goal
from ...objectives.goals.measures import FORMS, GoalMeasure, real_values
from ...objectives.goals.ripple import unwrapped
from ...objectives.parsing.units import as_stored, dimension_of
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from ..labels import display_unit

Panel = dict[str, Any]

WAVES = ("s11", "s21")
# A measure that is a list has a curve for each entry. More than this many could not be told apart.
_MAX_ENTRIES = 12
# A one-port whose |S11| varies by less than this over the sweep is taken to be lossless.
_LOSSLESS = 1e-6
# The close-up of a ripple extends beyond each edge of its band by this share of the bandwidth.
_RIPPLE_MARGIN = 0.1


def goal_panels(problem: Problem, sweep: Sweep, parts: Sequence[Sweep] = ()) -> list[Panel]:
    """One panel for each measure that a goal reads over frequency. `parts` are the sweeps of sampled parts.

    If no goal is on the magnitude of an S-parameter, a panel of S11 and S21 in dB comes first.
    """
    if not len(sweep.frequency):
        return []
    by_measure: dict[str, list[Goal]] = {}
    ripples = []
    for goal in problem.goals:
        if goal.measure.form == "ripple":
            ripples += _ripple_panels(sweep, goal, parts)
        elif goal.measure.over == "frequency":
            by_measure.setdefault(goal.measure.text, []).append(goal)
    panels = [*(_panel(sweep, [goals[0].measure], goals, parts) for goals in by_measure.values()), *ripples]
    if any(goals[0].measure.form in FORMS for goals in by_measure.values()):
        return panels
    return [*_default_panels(problem, sweep), *panels]


def _ripple_panels(sweep: Sweep, goal: Goal, parts: Sequence[Sweep]) -> list[Panel]:
    """A close-up of the goal's band, or none if the sweep misses that band.

    Each curve is drawn above its own lowest value in the band, so that one limit serves every state.
    """
    whole, *sampled = (_above_lowest(each, goal) for each in (sweep, *parts))
    reading = GoalMeasure(goal.measure.text, goal.measure.key, "plain", goal.measure.unit, "frequency")
    return [_panel(whole, [reading], [goal], sampled) | {"is_close_up": True}] if whole.measures else []


def _above_lowest(sweep: Sweep, goal: Goal) -> Sweep:
    """The part of a sweep around a ripple's band, with its measure less the lowest value in the band."""
    spans = {
        state: span
        for state, span in goal.spans.items()
        if span and goal.measure.key in sweep.measures.get(state, ())
    }
    ends = [end for span in spans.values() for end in span.ends] or [0.0]
    margin = _RIPPLE_MARGIN * np.ptp(ends)
    rows = np.argsort(sweep.frequency)
    rows = rows[(sweep.frequency[rows] >= min(ends) - margin) & (sweep.frequency[rows] <= max(ends) + margin)]
    close_up = Sweep(frequency := sweep.frequency[rows])
    for state, span in spans.items():
        inside = (frequency >= span.ends[0]) & (frequency <= span.ends[1])
        if inside.sum() < 2:
            continue
        values = unwrapped(goal.measure, frequency, _measure_values(sweep, state, goal.measure)[rows].T)
        judged = np.append(span.points, frequency[inside]) if span.is_band else np.array(span.points)
        lowest = np.fmin.reduce([np.interp(judged, frequency, entry) for entry in values], axis=None)
        close_up.measures[state] = {goal.measure.key: values.T - lowest}
    return close_up


def _default_panels(problem: Problem, sweep: Sweep) -> list[Panel]:
    """One panel of the S-parameters, or none if the device has none."""
    measures = next(iter(sweep.measures.values()))
    waves = [name for name in WAVES if np.shape(measures.get(name, 0)) == sweep.frequency.shape]
    if not waves:
        return []
    # A lossless one-port reflects everything, so only its group delay shows its resonances.
    if "group_delay" in measures and waves == ["s11"] and np.ptp(np.abs(measures["s11"])) < _LOSSLESS:
        readings = [GoalMeasure("group_delay", "s11", "delay", "s", "frequency")]
    else:
        readings = [GoalMeasure(f"{name}_db", name, "db", "dB", "frequency") for name in waves]
    panel = _panel(sweep, readings, [], ())
    # A goal that matches resonances has no curve of its own, so the response of its target is shown here.
    for goal in (goal for goal in problem.goals if goal.measure.over == "band"):
        target = replace(goal, measure=readings[0]).target_curve(next(iter(goal.spans)), panel["frequency"])
        if target is not None:
            size = display_unit(dimension_of(readings[0].unit)).size
            panel["curves"].append({"label": "target", "state": None, "values": target / size})
    return [panel]


def _measure_values(sweep: Sweep, state: str, reading: GoalMeasure) -> Floats:
    """A measure over the sweep in SI, of shape (frequencies, entries). NaN where the model does not hold."""
    values = real_values(reading, reading.pick(sweep.measures[state][reading.key][None])[0])
    return np.where(np.reshape(sweep.unreliable.get(state, False), (-1, 1)), np.nan, values)


def envelope(curves: Sequence[tuple[Floats, Floats]]) -> dict[str, Any]:
    """The minimum and the maximum of (frequency, values) curves, as `values` of shape (2, frequencies).

    Curves on another frequency grid than the first are left out.
    """
    frequency = curves[0][0]
    comparable = [values for grid, values in curves if np.array_equal(grid, frequency)]
    edges, order = np.array([np.fmin.reduce(comparable), np.fmax.reduce(comparable)]), np.argsort(frequency)
    return {"frequency": frequency[order], "values": edges[:, order]}


def _curves(
    sweep: Sweep, state: str, reading: GoalMeasure, size: float, parts: Sequence[Sweep]
) -> list[Panel]:
    """The curves of one measure in one state, in units of `size`: one for each entry if it is a list."""
    values = _measure_values(sweep, state, reading)[np.argsort(sweep.frequency)] / size
    sampled = [(p.frequency, _measure_values(p, state, reading) / size) for p in parts if state in p.measures]
    curves = []
    for entry, column in enumerate(values.T[:_MAX_ENTRIES]):
        label = f"{state} entry {entry}".lstrip() if values.shape[1] > 1 else state
        curves.append({"label": label, "state": state, "values": column})
        if of_parts := [(grid, each[:, entry]) for grid, each in sampled if entry < each.shape[1]]:
            curves[-1]["spread"] = envelope(of_parts)
    return curves


def _panel(sweep: Sweep, readings: list[GoalMeasure], goals: list[Goal], parts: Sequence[Sweep]) -> Panel:
    unit = display_unit(as_stored(goals[0].dimension) if goals else dimension_of(readings[0].unit))
    frequency = np.sort(sweep.frequency)
    curves = [
        curve | {"label": f"{reading.text} {curve['label']}".strip()} if len(readings) > 1 else curve
        for state in sweep.measures
        for reading in readings
        if reading.key in sweep.measures[state]
        for curve in _curves(sweep, state, reading, unit.size, parts)
    ]
    for goal in goals:
        for state in goal.spans:
            if (target := goal.target_curve(state, frequency)) is not None:
                curves.append(
                    {"label": f"target {state}".strip(), "state": None, "values": target / unit.size}
                )
    return {
        "label": unit.title(", ".join(reading.text for reading in readings)),
        "in_db": unit.symbol == "dB",
        "frequency": frequency,
        "curves": curves,
        "limits": [limit | {"value": limit["value"] / unit.size} for g in goals for limit in limits_of(g)],
        "bands": objective_bands(goals),
    }


def limits_of(goal: Goal) -> list[dict[str, Any]]:
    """A goal's entries for the `limits` of a panel, with values in SI: one for each state and side."""
    return [
        {"frequency": span.points, "is_band": span.is_band, "state": state, "side": side, "value": value}
        for state, span in goal.spans.items()
        if span
        for side, value in goal.bounds().items()
    ]


def objective_bands(goals: Sequence[Goal]) -> list[tuple[float, ...]]:
    spans = [span for goal in goals if not goal.is_limit for span in goal.spans.values()]
    return [span.points for span in spans if span and span.is_band]
