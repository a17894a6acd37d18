"""Marks the panels of a response with the units in which the study is written.

A panel's numbers stay in the units of its label, as response.json has them. These keys are added:

    frequency_unit  the symbol and the size in Hz of the frequency axis's unit
    value_unit      the symbol of the unit to show, and the factor that takes the panel's values to it
    shown_label     of a curve: its label, with any temperature on the study's scale
"""

import numpy as np

from ...objectives.goals.goal import Goal
from ...objectives.parsing.units import FREQUENCY, TIME, as_stored
from ...objectives.problem import Problem
from ..labels import display_unit
from .goal_panels import Panel


def goals_of_panel(problem: Problem, panel: Panel) -> list[Goal]:
    """The goals on the measure that a panel of `goal_panels` shows."""
    # The label may end in a unit, and arithmetic may end in a bracket of its own.
    texts = {panel["label"], panel["label"].rpartition(" (")[0]}
    return [goal for goal in problem.goals if goal.measure.text in texts]


def with_units(problem: Problem, panel: Panel) -> Panel:
    units = problem.units
    curves = [curve | {"shown_label": units.with_temperatures(curve["label"])} for curve in panel["curves"]]
    frequency_unit = display_unit(units.of(FREQUENCY), near=max(panel["frequency"], default=0.0))
    marked = panel | {"curves": curves, "frequency_unit": list(frequency_unit)}
    if panel.get("view"):
        return marked
    if goals := goals_of_panel(problem, panel):
        dimension = goals[0].dimension
    elif panel["label"].endswith(" (ps)"):
        dimension = units.of(TIME)
    else:
        return marked
    # An earlier release may have stored the panel in another unit, which is then kept.
    stored = display_unit(as_stored(dimension))
    if not panel["label"].endswith(stored.title("")):
        return marked
    unit = display_unit(dimension, near=_typical_value(panel) * stored.size)
    return marked | {"value_unit": [unit.symbol, stored.size / unit.size]}


def _typical_value(panel: Panel) -> float:
    """The size of the panel's limits, or else of its larger values."""
    if limits := [abs(limit["value"]) for limit in panel["limits"] if limit["value"]]:
        return max(limits)
    values = np.abs(np.concatenate([[], *(np.array(c["values"], dtype=float) for c in panel["curves"])]))
    values = values[np.isfinite(values)]
    return float(np.percentile(values, 90)) if len(values) else 0.0
