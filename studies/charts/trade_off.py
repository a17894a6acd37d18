"""Decides the charts of a needle synthesis: how its leading goal improves with more parts or more length."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...forward.drawing.views import Chart, Series
from ...objectives.parsing.units import LENGTH, LengthUnit
from ...objectives.problem import Problem
from ..labels import DisplayUnit, display_unit, quantity_label
from .plot import needs_log_scale

# Values that span more than this factor are drawn on a logarithmic axis.
_LOG_RATIO = 20


def trade_off_charts(problem: Problem, trade_off: Mapping[str, Any], lengths: LengthUnit) -> Iterator[Chart]:
    """The leading goal against the number of parts, and against their total length.

    `trade_off` is the entry of that name in result.json. The leading goal is the first objective over
    frequency, or else the first such limit. A design is left out if one that is no larger ranks better.
    """
    goals = [goal for goal in [*problem.objectives, *problem.limits] if goal.measure.over == "frequency"]
    if not goals:
        return
    designs, unit = trade_off["designs"], display_unit(goals[0].dimension)
    values = np.array([design["goals"][goals[0].name] for design in designs], dtype=float) / unit.size
    ranks, label = np.array([design["place"] for design in designs]), unit.title(quantity_label(goals[0]))
    for key, x_unit in zip(trade_off["by"], (DisplayUnit(), display_unit(LENGTH, lengths)), strict=True):
        x = np.array([design[key] for design in designs]) / x_unit.size
        kept = [row for row in np.argsort(x) if not (ranks[x <= x[row]] < ranks[row]).any()]
        if len(kept) > 1:
            series = (Series("", x[kept], values[kept]),)
            yield Chart(
                "", x_unit.title(key.capitalize()), label, series, log_y=needs_log_scale(values, _LOG_RATIO)
            )
