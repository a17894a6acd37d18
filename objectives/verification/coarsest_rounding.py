"""Finds the coarsest grid to which a design's lengths can be rounded while the spec still holds.

Steps of 1, 2 and 5 times a power of ten are tried from fine to coarse on the search's frequency grid, which
is cheap, until one fails. Those that passed are then verified in full, coarsest first.
"""

import bisect
import itertools
from decimal import Decimal

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ..errors import StudyError
from ..parsing.units import INCH, LENGTH, LengthUnit
from ..problem import Problem
from .verdict import Verdict, verify

# The steps that are tried, as fractions of the largest length. The scan starts at the second, and tries the
# finer steps only if that one fails.
_FINEST, _FIRST, _COARSEST = 1e-7, 1e-4, 0.25
# In a study without limits, rounding may worsen the objective by this fraction.
OBJECTIVE_LOSS = 0.01


def free_lengths(problem: Problem) -> list[int]:
    """Return the columns of the design variables that are ranges of a length."""
    return [c for c, v in enumerate(problem.space.variables) if v.dimension == LENGTH and not v.options]


def coarsest_rounding(
    problem: Problem, point: Floats, verdict: Verdict, lengths: LengthUnit = "mm"
) -> float | None:
    """Return the coarsest step, in metres, at which the rounded design is verified to meet the spec.

    The steps are round numbers in the unit `lengths`. If none that is coarser than the study's `resolution`
    holds, this returns the resolution, which may be None.
    """
    columns = free_lengths(problem)
    size = np.abs(point[columns]).max() or problem.space.width[columns].max()
    unit = INCH if lengths == "in" else 1
    steps = [float(Decimal(f"{digit}e{power}") * unit) for power in range(-15, 3) for digit in (1, 2, 5)]
    finest = max(_FINEST * size, (problem.resolution or 0) * (1 + 1e-9))
    steps = [step for step in steps if finest <= step <= _COARSEST * size]
    on_grid = problem.variant("fine", extra=verdict.critical)
    grid_objective = float(on_grid.evaluate(point).objective[0]) if not problem.limits else 0.0

    def round_to(step: float) -> Floats:
        moved = point.copy()
        moved[columns] = np.round(point[columns] / step) * step
        return moved

    def keeps_objective(objective: float, before: float) -> bool:
        return bool(problem.limits) or objective <= before + OBJECTIVE_LOSS * abs(before)

    def holds_on_grid(step: float) -> bool:
        found = on_grid.evaluate(round_to(step))
        return bool(found.feasible[0]) and keeps_objective(found.objective[0], grid_objective)

    def holds_verified(step: float) -> bool:
        try:
            found = verify(problem, round_to(step))
        except (SolverError, StudyError):
            return False
        return found.met and keeps_objective(found.objective, verdict.objective)

    first = bisect.bisect_left(steps, _FIRST * size)
    passing = [*itertools.takewhile(holds_on_grid, steps[first:])]
    finer = steps[:first] if passing else [*itertools.takewhile(holds_on_grid, steps[:first])]
    return next(filter(holds_verified, reversed(finer + passing)), problem.resolution)
