"""Global search of a model without derivatives, in few trials.

It solves a Latin hypercube of designs, then makes local searches on radial-basis-function models from the
best of them (`numerics/radial_basis.py`), until several in a row find nothing better.
"""

import math
from collections.abc import Iterable

import numpy as np

from ...forward.core.spec import Floats
from .evaluator import Evaluator
from .local.descent import nearest_designs
from .local.polish import ConstraintFunctions
from .numerics.program import NonlinearProgram
from .numerics.radial_basis import MAX_POINTS, RadialBasisSearch
from .numerics.rounding import StepGrid
from .stopping import ENOUGH_MARGIN, StopReason, met_reason

# A batch holds two steps on the model, one point that improves the model, and one that explores.
_DEFAULT_BATCH = 4
# A discrete space counts as exhausted after this many rounds in a row that ask only for known designs.
_MAX_IDLE_ROUNDS = 50
# A local search has found something better if the best violation or objective changes by this share.
_MIN_GAIN = 1e-3


def ordered_grid(evaluator: Evaluator) -> StepGrid:
    """The grid of a study's variables, on which all but the choices are free."""
    space = evaluator.space
    return StepGrid(space.cube_steps(), np.array([not each.options for each in space.variables]), space.snap)


def unique_rows(cube: Floats) -> Floats:
    """The first of each set of equal rows, in their order."""
    return cube[np.sort(np.unique(cube, axis=0, return_index=True)[1])]


class SurrogateSearch(RadialBasisSearch):
    """A RadialBasisSearch whose evaluations are trials."""

    def __init__(self, evaluator: Evaluator, program: NonlinearProgram) -> None:
        self.evaluator, batch = evaluator, max(evaluator.settings.batch or _DEFAULT_BATCH, 2)
        super().__init__(program, self.solve_new, ordered_grid(evaluator), batch, evaluator.rng)

    def solve_new(self, cube: Floats) -> Iterable[tuple[Floats, Floats]]:
        """Solve the nearest designs to these points, except for those that are known."""
        cube = unique_rows(nearest_designs(self.evaluator.problem, cube))
        if not len(cube := cube[[not (self.points == point).all(axis=1).any() for point in cube]]):
            return []
        return zip(cube, self.evaluator.solve(cube, ConstraintFunctions()).feedback, strict=True)

    def run(self, seeds: Floats, stop_when_met: bool) -> StopReason:
        """`seeds` join the first sample. `stop_when_met` applies only to a study without objectives."""
        evaluator, stops = self.evaluator, stop_when_met and not self.program.objectives
        self._sample(seeds)
        # A spec is given up only when all the solves that were set aside for an expensive solver are spent.
        must_meet = evaluator.problem.traits.is_costly and not evaluator.ranking.front
        without_gain = idle_rounds = 0
        while without_gain < 3 + self.size or (must_meet and min(self.ranks).violation > 0):
            before, asked = min(self.ranks), evaluator.budget.asked
            if (start := self.next_start()) is None:
                self.solve(evaluator.space.sample(self.rng, self.batch))
                if math.isfinite(before.violation):
                    without_gain += 1
            else:
                end = self.local_search(
                    start, lambda r: stops and r.violation == 0 and r.excess < -ENOUGH_MARGIN
                )
                if (best := min(self.ranks)).violation == 0 and stops:
                    return met_reason(best.excess)
                self.starts, self.minima = [*self.starts, start], [*self.minima, end]
                without_gain = without_gain + 1 if np.allclose(best[:2], before[:2], _MIN_GAIN, atol=0) else 0
                self.solve(np.array(self.exploring_points(self.batch * math.ceil(self.size / 2))))
            idle_rounds = 0 if evaluator.budget.asked > asked else idle_rounds + 1
            if idle_rounds > _MAX_IDLE_ROUNDS:
                return StopReason("no design that was not yet tried could be found")
        return StopReason(f"{without_gain} further local searches found nothing better")

    def _sample(self, seeds: Floats) -> None:
        """Solve the first sample, unless the run's earlier segments left enough stored solves for a model."""
        evaluator = self.evaluator
        count = min(4 * self.size + 4, max(evaluator.budget.remaining // 3, 2))
        count = self.batch * math.ceil(count / self.batch) - len(seeds)
        if evaluator.earlier.last and not self.ranks:
            stored = evaluator.rescore_latest(ConstraintFunctions(), MAX_POINTS)
            self.add((cube[0], scores.feedback[0]) for scores, _, cube, is_exact in stored if is_exact)
            if len(self.ranks) >= self.size + 2:
                return
        self.solve(np.vstack([seeds, evaluator.space.sample(self.rng, max(count, 1))]))
