"""What each further part, or each millimetre, of a synthesised structure buys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...forward.drawing.views import Chart, Series
from ...objectives.parsing.units import LENGTH, LengthUnit, customary
from ...objectives.problem import Problem
from ..labels import goal_words, quantity_words

# Values that span more than this factor are drawn on a logarithmic axis.
_WIDE = 20


def trade_off_views(
    problem: Problem, entry: Mapping[str, Any], lengths: LengthUnit
) -> tuple[list[str], list[list[str]], list[Chart]]:
    """A table's head and rows, and the leading goal against the count and against the extent."""
    (count, extent), designs = entry["by"], entry["designs"]
    head = [
        count.capitalize(),
        extent.capitalize(),
        *(goal_words(goal, lengths) for goal in problem.goals),
        "Note",
    ]
    rows = [
        [*each["shown"], ", ".join(["the result"] * each["is_result"] + ["not met"] * (not each["met"]))]
        for each in designs
    ]
    goal = next(
        (goal for goal in [*problem.objectives, *problem.limits] if goal.reading.over == "frequency"), None
    )
    if goal is None or len(designs) < 2:
        return head, rows, []
    symbol, size = customary(goal.dimension)
    values = np.array([each["goals"][goal.name] for each in designs], dtype=float) / size
    label, is_wide = (
        f"{quantity_words(goal)} ({symbol})".removesuffix(" ()"),
        0 < _WIDE * values.min() < values.max(),
    )
    places, charts = np.array([each["place"] for each in designs]), []
    for key, title, factor in (
        (count, head[0], 1),
        (extent, f"{head[1]} ({lengths})", 1 / customary(LENGTH, lengths)[1]),
    ):
        x = np.array([each[key] for each in designs]) * factor
        kept = [row for row in np.argsort(x) if not (places[x <= x[row]] < places[row]).any()]
        if len(kept) > 1:
            charts.append(Chart("", title, label, (Series("", x[kept], values[kept]),), log_y=bool(is_wide)))
    return head, rows, charts
