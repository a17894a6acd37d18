"""Checks of a limit's unit that go beyond its dimension: angles, and the outputs of the user's own model.

Such a model declares no units. Some are known nonetheless, from an output's name or from another limit on it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import StudyError, short_repr
from ..parsing.expressions import Expression, with_dimension
from ..parsing.units import PURE, Dimension, customary_unit, dimension_of
from .goal import Goal
from .measures import GoalMeasure, wave_measure

# The units in which an output's name may end, as in `gain_db`. Those that are words too, like `in` and `min`,
# are left out.
_NAME_ENDINGS = {"db": "dB", "hz": "Hz", "khz": "Hz", "mhz": "Hz", "ghz": "Hz", "ohm": "ohm", "mm": "m"}


def check_limit_unit(measure: GoalMeasure, limit: Expression, raw: Any) -> None:
    """Raise StudyError if the limit, which the user wrote as `raw`, cannot be one on this measure."""
    if limit.dimension is None or limit.constant == 0 and limit.dimension == PURE:
        return
    if measure.form == "plain" and measure.unit == "SI":
        # A bare number is compared with the output as the model returns it.
        if limit.dimension != PURE:
            with_dimension(limit, _dimension_in_name(measure.source), raw)
    elif measure.unit == "rad" and measure.form != "plain":
        if limit.angle_power != 1:
            raise StudyError(
                f"wrong unit: {short_repr(raw)} is no angle; write it with a unit, such as 5 deg"
            )
    elif limit.angle_power and measure.unit == "" and measure.form != "plain" and not measure.needs_phase:
        raise StudyError(f"wrong unit: {short_repr(raw)} is an angle; write it without a unit")


def _dimension_in_name(name: str) -> Dimension | None:
    if wave := wave_measure(name):
        return dimension_of(wave.unit)
    return dimension_of(_NAME_ENDINGS.get(name.lower().rpartition("_")[2], "SI"))


def with_stated_units(goals: Sequence[Goal]) -> list[Goal]:
    """Check that the limits on each of the model's own outputs agree in their units.

    An output with a limit in dB gets that unit, so that a solve can tell if the output is no level.
    """
    stated: dict[tuple[str, tuple[int, ...]], Goal] = {}
    checked = []
    for goal in goals:
        output = goal.measure.curve
        if output.form == "plain" and output.unit == "SI" and goal.dimension not in (None, PURE):
            first = stated.setdefault((output.source, output.index), goal)
            if first.dimension != goal.dimension:
                units = " and ".join(customary_unit(each.dimension)[0] for each in (first, goal))
                raise StudyError(
                    f"wrong unit: {output.text} has limits in both {units}; correct one", goal.where
                )
            if goal.dimension == dimension_of("dB"):
                output = replace(output, unit="dB")
                is_ripple = goal.measure.form == "ripple"
                goal = replace(
                    goal, measure=replace(goal.measure, operands=(output,)) if is_ripple else output
                )
        checked.append(goal)
    return checked
