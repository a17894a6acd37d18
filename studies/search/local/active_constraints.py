"""Finds the bounds and clearances that keep a design from its limits, by relaxing each and looking."""

from collections.abc import Collection
from functools import cache, partial

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.errors import StudyError
from ....objectives.goals.goal import TOO_CLOSE
from ....objectives.problem import Problem
from .minimax import Descent, Strains, minimax
from .polish import piece_model

# Of a range, or of a clearance's size: a design this near rests on it.
_RESTING = 1e-4
# A bound is moved by this share of its range, and a clearance is halved.
_RELAXATION = 0.25
_STEPS = 6
# The share of the worst strain that relaxing must remove; less is the solver's noise or a last polish.
_HELP = 5e-3


class _Relaxed(Strains):
    """With some of the geometric limits eased by a share of their size."""

    def __init__(self, problem: Problem, easing: Floats) -> None:
        super().__init__(problem, problem.differentiable)
        self.easing = easing

    def rows(self, problem: Problem, cube: Floats) -> Floats:
        space = problem.space
        points = np.where(space.smooth, space.low + cube * space.width, space.to_points(np.clip(cube, 0, 1)))
        with np.errstate(all="ignore"):
            rows = self(problem, points, problem.evaluate(points, self.derivatives))
        rows[:, self.gaps] -= self.easing
        for row, point in zip(rows, points, strict=True):
            try:
                problem.family.devices(point)
            except StudyError:
                row[:] = np.nan
        return rows


def resting_bounds(problem: Problem, point: Floats) -> dict[str, tuple[int, int]]:
    """(side, column) by name; side 0 is a variable's min, and 1 its max."""
    found = {}
    for column, (variable, value) in enumerate(zip(problem.space.variables, point.tolist(), strict=True)):
        reach = max(_RESTING * (variable.high - variable.low), 0.999 * (variable.step or 0))
        for side, (word, bound) in enumerate((("min", variable.low), ("max", variable.high))):
            if not variable.options and abs(value - bound) <= reach:
                found[f"the bound of {variable.name} at its {word}, {variable.shown(bound)}"] = side, column
    return found


def helpful_relaxations(problem: Problem, point: Floats) -> list[str]:
    """Those that help when relaxed alone; failing that, together. These solves are no trials."""
    space, names = problem.space, problem.family.gap_names
    bounds = resting_bounds(problem, point)
    excess, room = problem.family.geometry(point[None])[0][0], problem.family.clearances(point)
    gaps = {names[index]: index for index in np.flatnonzero((excess > -_RESTING) & (room > 0)).tolist()}
    if not (suspects := [*bounds, *gaps]):
        return []

    def descended(start: Floats, relaxed: Collection[str]) -> Descent:
        box, easing = np.array([np.zeros(space.size), np.ones(space.size)]), np.zeros(len(names))
        for side, column in (place for name, place in bounds.items() if name in relaxed):
            box[side, column] += (2 * side - 1) * _RELAXATION
        for index in (index for name, index in gaps.items() if name in relaxed):
            easing[index] = room[index] / 2
        pieces = _Relaxed(problem, easing)
        model = piece_model(partial(pieces.rows, problem), pieces, space.smooth)
        return minimax(model, pieces, start, space.smooth, box, _STEPS, 1e-5)

    # What the same local search reaches with nothing relaxed is the control.
    start, control, _ = descended(space.to_cube(point), ())
    strain = cache(lambda *relaxed: descended(start, relaxed).strain)
    gain = _HELP * abs(control)
    if control >= TOO_CLOSE:
        return []
    alone = [name for name in suspects if strain(name) < control - gain]
    if alone or not strain(*suspects) < control - gain:
        return alone
    return [
        name for name in suspects if strain(*(n for n in suspects if n != name)) > strain(*suspects) + gain
    ]
