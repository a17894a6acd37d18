"""Finds the active bounds and clearances that keep a design from meeting its limits.

Each one on which the design rests is relaxed in turn, and a few minimax steps show whether that helps.
"""

from collections.abc import Collection
from functools import cache

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.errors import StudyError
from ....objectives.problem import Problem
from ..numerics.minimax import MinimaxResult, minimax
from ..numerics.program import HARD_VIOLATION, as_model, unit_box
from .centring import NormalisedViolations

# A design rests on a bound or a clearance if it is within this share of the range or of the clearance's size.
_ACTIVE_DISTANCE = 1e-4
# A bound is relaxed by the first share of its range, and a clearance by the second share of its size.
_BOUND_RELAXATION, _CLEARANCE_RELAXATION = 0.25, 0.5
# The minimax search after each relaxation is short, since it need only show a gain.
_STEPS, _TOLERANCE = 6, 1e-5
# A relaxation helps if it removes this share of the worst violation. Less may be the solver's noise.
_MIN_GAIN = 5e-3


def active_bounds(problem: Problem, point: Floats) -> dict[str, tuple[int, int]]:
    """Map a description of each active bound to (side, column). Side 0 is a variable's min, and 1 its max."""
    found = {}
    for column, (variable, value) in enumerate(zip(problem.space.variables, point.tolist(), strict=True)):
        reach = max(_ACTIVE_DISTANCE * (variable.high - variable.low), 0.999 * (variable.step or 0))
        for side, (label, bound) in enumerate((("min", variable.low), ("max", variable.high))):
            if not variable.options and abs(value - bound) <= reach:
                found[f"the bound of {variable.name} at its {label}, {variable.format_value(bound)}"] = (
                    side,
                    column,
                )
    return found


def _is_valid(problem: Problem, point: Floats) -> bool:
    try:
        problem.family.devices(point)
    except StudyError:
        return False
    return True


def _relaxed_minimax(problem: Problem, start: Floats, box: Floats, allowance: Floats) -> MinimaxResult:
    """Search a `box` that may exceed the unit cube, with each clearance broken by up to its `allowance`."""
    space, functions = problem.space, NormalisedViolations(problem, problem.differentiable)

    def evaluate(cube: Floats) -> Floats:
        points = np.where(space.smooth, space.low + cube * space.width, space.to_points(np.clip(cube, 0, 1)))
        # Beyond its bounds, a value may be one that no device accepts, and on which a solver would crash.
        is_valid = np.array([_is_valid(problem, point) for point in points])
        points[~is_valid] = problem.family.reference
        with np.errstate(all="ignore"):
            rows = functions(problem, points, problem.evaluate(points, functions.derivatives))
        rows[:, functions.minimax.limit_count : functions.count] -= allowance
        rows[~is_valid] = np.nan
        return rows

    model = as_model(evaluate, space.smooth, functions.derivatives)
    return minimax(functions.minimax, model, start, space.smooth, box, _STEPS, _TOLERANCE)


def helpful_relaxations(problem: Problem, point: Floats) -> list[str]:
    """Describe the active constraints that help when relaxed alone or, if none does, when relaxed together.

    The solves that this takes are not trials.
    """
    names, bounds = problem.family.gap_names, active_bounds(problem, point)
    excess, sizes = problem.family.geometry(point[None])[0][0], problem.family.clearances(point)
    gaps = {names[at]: at for at in np.flatnonzero((excess > -_ACTIVE_DISTANCE) & (sizes > 0)).tolist()}
    if not (active := [*bounds, *gaps]):
        return []

    def search(start: Floats, relaxed: Collection[str]) -> MinimaxResult:
        box, allowance = unit_box(problem.space.size), np.zeros(len(names))
        for name in relaxed:
            if name in bounds:
                box[bounds[name]] += _BOUND_RELAXATION if bounds[name][0] else -_BOUND_RELAXATION
            else:
                allowance[gaps[name]] = _CLEARANCE_RELAXATION * sizes[gaps[name]]
        return _relaxed_minimax(problem, start, box, allowance)

    # The control is what the same search reaches with nothing relaxed.
    start, control, _ = search(problem.space.to_cube(point), ())
    if control >= HARD_VIOLATION:
        return []
    worst_with, gain = cache(lambda *relaxed: search(start, relaxed).worst), _MIN_GAIN * abs(control)
    alone = [name for name in active if worst_with(name) < control - gain]
    if alone or not worst_with(*active) < control - gain:
        return alone
    return [
        name for name in active if worst_with(*(n for n in active if n != name)) > worst_with(*active) + gain
    ]
