"""Propagates the solver's error estimate to the measures that follow from its output."""

from collections.abc import Mapping

import numpy as np

from ...forward.core.spec import Array, Floats
from .arithmetic import operand_values
from .measures import FORMS, TINY, GoalMeasure
from .solve_measures import DELAY_ERROR

# The rounding error of a wave of 1. The phase of a wave that is no larger means nothing.
_WAVE_ROUNDING = 1e-15


def measure_error(measure: GoalMeasure, values: Mapping[str, Array], error: float) -> Floats:
    """Estimate a measure's error in its own unit, as (frequencies or 1, entries).

    `values` are those of one design. `error` is the solver's estimate, which is absolute for an S parameter
    or a share of the power, and relative for any other output.
    """
    size = np.abs(measure.pick(values[measure.key][None])[0])
    if measure.form == "arithmetic" and all(each.key in values for each in measure.operands):
        return _arithmetic_error(measure, values, error)
    if measure.form == "delay" and measure.key + DELAY_ERROR in values:
        return values[measure.key + DELAY_ERROR][:, None] + error * size
    if measure.form == "phase" and measure.source in values:
        # An error δ turns a wave S by at most asin(δ/|S|), or by any angle if it exceeds the wave.
        ratio = max(error, _WAVE_ROUNDING) / (np.abs(values[measure.source])[:, None] + TINY)
        return np.where(ratio < 1, np.arcsin(np.minimum(ratio, 1)), np.pi)
    if form := FORMS.get(measure.form):
        return np.abs(form.of(size + error) - form.of(np.maximum(size - error, size / 10))) / 2
    return error * (np.ones_like(size) if measure.is_share else size)


def _arithmetic_error(measure: GoalMeasure, values: Mapping[str, Array], error: float) -> Floats:
    """Σ |∂f/∂x|·δx over the operands x. Their errors come from one solve, so they need not average out."""
    assert measure.expression is not None
    points = operand_values(measure, {each.key: values[each.key][None] for each in measure.operands})[0]
    terms = [
        np.abs(measure.expression.derivative(points, column)) * measure_error(each, values, error)
        for column, each in enumerate(measure.operands)
    ]
    return np.sum(terms, axis=0)
