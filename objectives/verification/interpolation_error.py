"""Checks whether tabulated data are sampled too coarsely for a verdict that interpolates them linearly.

The data may be a load, a match target, or the output of a black box on its own frequencies. The goal is
evaluated again with the data interpolated along curves (`Table.curved`), and the difference estimates the
interpolation error. Comparing the goal's values, and not the data, accounts for how much the device amplifies
or hides that error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ...forward.core.tables import Table
from ..goals.goal import Goal, GoalGrid, GoalResult, StateResult
from ..goals.limit import Limit
from ..goals.match import MatchObjective
from ..goals.verification_solver import AccuracyChecks, VerificationSolver
from ..parsing.frequencies import FrequencySet
from ..parsing.units import PURE, dimension_of, format_quantity

# A change in a goal's value is notable if it exceeds this fraction and, for a pure number, the error of a
# good network analyser. For a value in dB the third number applies instead.
_NOTABLE_FRACTION, _ANALYSER_ERROR, _NOTABLE_DB = 0.02, 2e-3, 0.1
# The curves are only an estimate too, so a limit's margin must be this many times their effect.
_SAFETY_FACTOR = 2
# A difference between lines and curves that is below this is rounding error.
_ROUNDING = 1e-9
# The check covers as many intervals between samples as it can solve in this time, and at least this many.
_CHECK_SECONDS, _MIN_INTERVALS = 0.1, 12


class InterpolationComparison(NamedTuple):
    """A goal's samples under three interpolations of the data.

    samples: one row each for straight lines, for curves, and for curves whose deviation from the lines is
        turned by 90° in the complex plane.
    table_path: the path of the table with the largest interpolation error.
    """

    samples: Floats
    table_path: str


def compare_interpolations(
    goal: Goal, solver: VerificationSolver, point: Floats, grid: GoalGrid, found: StateResult
) -> InterpolationComparison | None:
    """Evaluate the goal in one state under each interpolation. Returns None if they cannot differ."""
    state, device = solver.state, solver.device
    span = goal.spans[state]
    if span is None or goal.measure.over == "device" or goal.parameters:
        return None
    device_tables = device.tabulated()
    tables = device_tables + [
        ("target", table) for model in goal.models(state) for _, table in model.tabulated()
    ]
    if not tables:
        return None
    points = _comparison_frequencies(span, [table for _, table in tables], device, found)
    error, table_path = max((float(table.doubt(points).max()), name) for name, table in tables)
    # A group delay is a derivative, so it depends on the interpolation even at the samples themselves.
    if error < _ROUNDING and not goal.measure.has_delay:
        return None
    if goal.measure.over == "frequency":
        goal = replace(goal, spans={state: FrequencySet(tuple(points.tolist()))})

    def curved_values(sideways: bool) -> Floats:
        other = goal
        if isinstance(goal, MatchObjective):
            other = replace(goal, targets={state: goal.targets[state].curved(sideways)})
        curved_solver = (
            VerificationSolver(state, device.curved(sideways), [goal.measure], AccuracyChecks())
            if device_tables
            else solver
        )
        return other.verify_state(curved_solver, point, grid, points).values

    straight = goal.verify_state(solver, point, grid, points).values
    rows = [straight, curved_values(False), curved_values(True) if goal.is_limit else straight]
    if any(row.shape != straight.shape for row in rows):
        return None
    return InterpolationComparison(np.array(rows), table_path)


def _comparison_frequencies(
    span: FrequencySet, tables: list[Table], device: Device, found: StateResult
) -> Floats:
    """Choose the frequencies at which to compare the interpolations.

    These are the goal's single frequencies, or for a band the samples and the midpoints between them. If
    there are too many, it keeps those with the largest error, an even spread, and those near the worst case.
    """
    low, high = span.ends
    max_intervals = max(_MIN_INTERVALS, int(_CHECK_SECONDS / device.cost(2000, "verify") * 1000))
    if span.is_band:
        knots = np.concatenate([table.knots() for table in tables])
        edges = np.union1d(span.ends, knots[(knots > low) & (knots < high)])
        intervals = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
    else:
        intervals = np.unique(span.points)[:, None]
    worst = found.frequency[np.isfinite(found.frequency)] if span.is_band else np.empty(0)
    if len(intervals) > max_intervals:
        middles = intervals.mean(axis=1)
        errors = np.max([table.doubt(middles) for table in tables], axis=0)
        spread = np.linspace(0, len(intervals) - 1, max_intervals // 2).astype(int)
        near = np.clip(np.searchsorted(middles, worst)[:, None] + [-1, 0], 0, len(intervals) - 1).ravel()
        intervals = intervals[np.concatenate([np.argsort(errors)[-max_intervals // 2 :], spread, near])]
    return np.union1d(intervals, worst)


def apply_interpolation_check(
    goal: Goal, result: GoalResult, comparisons: list[InterpolationComparison], checks: AccuracyChecks
) -> GoalResult:
    """Warn if the curves change the goal's value notably, or could change its verdict.

    Returns the result, which is no longer met if the curves break the limit.
    """
    if not comparisons or result.value is None:
        return result
    samples = np.concatenate([each.samples for each in comparisons], axis=1)
    straight, curved, sideways = samples[:, np.isfinite(samples).all(axis=0)]
    if not len(straight):
        return result
    weights = np.full(len(straight), 1 / len(straight))
    before, after = (float(goal.value(values, weights)) for values in (straight, curved))
    is_notable, is_broken = abs(after - before) > _notable_change(goal, before), False
    if isinstance(goal, Limit) and result.margin is not None:
        margins = np.minimum(goal.upper - straight, straight - goal.lower)
        errors = _SAFETY_FACTOR * np.hypot(curved - straight, sideways - straight)
        is_close = (np.abs(margins) < errors) & (errors > _ROUNDING * goal.scale)
        # The verdict is uncertain, unless another sample breaks the limit by more than its own uncertainty.
        is_notable |= is_close.any() and not np.any((margins < 0) & ~is_close)
        is_broken = is_notable and result.met and not goal.lower <= after <= goal.upper
    if is_notable:
        estimate = after if goal.extreme_signs() else result.value + after - before
        checks.warn(
            f"{goal.name}: the sweep of {_table_name(comparisons[0].table_path)} is too coarse to "
            "interpolate. Along curves between its samples the value is about "
            f"{format_quantity(estimate, goal.dimension, 3)}"
            f"{', so the limit is not met' if is_broken else ''}; give more frequencies"
        )
    return replace(result, met=result.met and not is_broken)


def _table_name(path: str) -> str:
    return f"the {path.removesuffix('.table')}"


def _notable_change(goal: Goal, value: float) -> float:
    """Return the smallest change in the goal's value that is worth a warning."""
    if goal.dimension == dimension_of("dB"):
        return _NOTABLE_DB
    return max(_NOTABLE_FRACTION * abs(value), _ANALYSER_ERROR if goal.dimension == PURE else 0.0)


def sweep_warnings(device: Device, frequency: Floats) -> list[str]:
    """Warn of the first of the device's tables that is too coarse to interpolate at these frequencies."""
    for name, table in device.tabulated():
        error = table.doubt(frequency)
        if error.max() > _NOTABLE_FRACTION * max(1.0, float(np.abs(table(frequency)).max())):
            return [
                f"the sweep of {_table_name(name)} is too coarse to interpolate: it may be off by "
                f"{error.max():.2g} at {frequency[error.argmax()] / 1e9:.6g} GHz; give more frequencies"
            ]
    return []
