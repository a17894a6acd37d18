"""How coarsely a design's lengths may be rounded."""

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

# The steps tried, as shares of the largest length; a slow device begins at the second.
_FINEST, _FIRST, _COARSEST = 1e-7, 1e-4, 0.25
# Without limits, rounding may cost this share of the objective.
OBJECTIVE_LOSS = 0.01


def free_lengths(problem: Problem) -> list[int]:
    return [c for c, v in enumerate(problem.space.variables) if v.dimension == LENGTH and not v.options]


def coarsest_rounding(
    problem: Problem, point: Floats, verdict: Verdict, lengths: LengthUnit = "mm"
) -> float | None:
    """The largest of 1, 2 and 5 times a power of ten in `lengths` to whose nearest multiples the free lengths
    can go with every limit still met, as at each such step below it. That design is verified.

    The step is in metres, or None.
    """
    columns = free_lengths(problem)
    size = np.abs(point[columns]).max() or problem.space.width[columns].max()
    unit = INCH if lengths == "in" else 1
    ladder = [float(Decimal(f"{digit}e{power}") * unit) for power in range(-15, 3) for digit in (1, 2, 5)]
    least = max(_FINEST * size, (problem.resolution or 0) * (1 + 1e-9))
    ladder = [step for step in ladder if least <= step <= _COARSEST * size]
    on_grid = problem.variant("fine", extra=verdict.critical)
    own = float(on_grid.evaluate(point).objective[0]) if not problem.limits else 0.0

    def rounded(step: float) -> Floats:
        moved = point.copy()
        moved[columns] = np.round(point[columns] / step) * step
        return moved

    def is_kept(objective: float, before: float) -> bool:
        return bool(problem.limits) or objective <= before + OBJECTIVE_LOSS * abs(before)

    def holds_on_grid(step: float) -> bool:
        found = on_grid.evaluate(rounded(step))
        return bool(found.feasible[0]) and is_kept(found.objective[0], own)

    def holds(step: float) -> bool:
        try:
            found = verify(problem, rounded(step))
        except (SolverError, StudyError):
            return False
        return found.met and is_kept(found.objective, verdict.objective)

    first = bisect.bisect_left(ladder, _FIRST * size)
    passing = [*itertools.takewhile(holds_on_grid, ladder[first:])]
    passing = (
        [*ladder[:first], *passing] if passing else [*itertools.takewhile(holds_on_grid, ladder[:first])]
    )
    return next(filter(holds, reversed(passing)), problem.resolution)
