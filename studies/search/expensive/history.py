"""Every solve of a run as a response on the present grid, so that each phase starts from all of them."""

import math

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ..evaluator import Evaluator
from ..local.descent import cleared
from ..ranking import Rank, Trial, trial_at
from ..scores import Scores, lost_scores
from ..stopping import MET, Stop
from .response import Response, ResponseGoals
from .tuning import SLOW

_RESPONSE = Response()


class History:
    """A row is `exact` unless it was solved at other frequencies and interpolated. Failures hold NaN.

    If it `stops`, it raises Stop at the first solve that clears every limit by `backoff`.
    """

    def __init__(self, evaluator: Evaluator, backoff: float, stops: bool) -> None:
        self.evaluator, self.space, self.backoff, self.stops = evaluator, evaluator.space, backoff, stops
        self._has_grid = False
        self._recall()
        self._adopt_own_grid()

    def _recall(self) -> None:
        evaluator = self.evaluator
        self.goals = ResponseGoals(evaluator.problem, self.backoff)
        self.cube = np.empty((0, self.space.size))
        self.trials: list[Trial] = []
        self.samples: list[Complexes] = []
        self.ranks: list[Rank] = []
        self.exact: list[bool] = []
        self._dropped: set[int] = set()
        for scores, number, cube, is_exact in evaluator.rescore_latest(_RESPONSE, SLOW.most_recalled):
            self._add(scores, number, cube, is_exact)

    def _add(self, scores: Scores, first: int, cube: Floats, is_exact: bool) -> None:
        samples = Response.unpack(scores.feedback)
        self.cube = np.vstack([self.cube, cube])
        self.trials += [trial_at(scores, row, first + row, cube) for row in range(len(cube))]
        self.samples += list(samples)
        self.ranks += self.goals.ranks(cube, samples)
        self.exact += [is_exact] * len(cube)

    @property
    def best(self) -> int | None:
        """Among the exact rows that were solved."""
        rows = [row for row in self.solved().tolist() if self.exact[row]]
        return min(rows, key=self.ranks.__getitem__, default=None)

    @property
    def is_met(self) -> bool:
        return (best := self.best) is not None and self.ranks[best][0] == 0

    def solved(self) -> Array:
        usable = [math.isfinite(rank[0]) and row not in self._dropped for row, rank in enumerate(self.ranks)]
        return np.flatnonzero(usable)

    def drop_interpolated(self) -> bool:
        """Keep them out of the models from now on. False if there were none."""
        rows = [row for row in self.solved().tolist() if not self.exact[row]]
        self._dropped.update(rows)
        return bool(rows)

    def row_of(self, cube: Floats, exact: bool = True) -> int | None:
        rows = np.flatnonzero(np.abs(self.cube - cube).max(axis=1) <= SLOW.same_design).tolist()
        return next((row for row in reversed(rows) if self.exact[row] or not exact), None)

    def placed(self, cube: Floats) -> Floats:
        """The designs that would be solved for these points."""
        return self.space.snapped(cleared(self.evaluator.problem, np.clip(cube, 0, 1)))

    def solve(self, cube: Floats) -> list[int]:
        """The row of each point. Only those not known are solved."""
        cube = self.placed(cube)
        firsts = np.sort(np.unique(cube, axis=0, return_index=True)[1])
        new = cube[[row for row in firsts if self.row_of(cube[row]) is None]]
        if len(new):
            scores = self.evaluator.solve(new, _RESPONSE)
            self._add(scores, self.evaluator.budget.asked + 1 - len(new), new, True)
            self._adopt_own_grid()
            if self.stops and any(
                self.ranks[row][0] == 0 for row in map(self.row_of, new) if row is not None
            ):
                raise Stop(MET)
        return [row for row in map(self.row_of, cube) if row is not None]

    def solve_near(self, cube: Floats) -> int | None:
        """The row of a design, or if that fails, of the first to succeed of ever farther ones around it."""
        for attempt in range(SLOW.start_retries + 1):
            move = (
                attempt * SLOW.difference * self.space.smooth * self.evaluator.rng.uniform(-1, 1, len(cube))
            )
            (row,) = self.solve((cube + move)[None])
            if math.isfinite(self.ranks[row][0]):
                return row
        return None

    def _adopt_own_grid(self) -> None:
        """A verdict judges a model at its own frequencies, so the search must see those too."""
        if self._has_grid or (best := self.best) is None:
            return
        self._has_grid, problem, extra = True, self.evaluator.problem, {}
        answers = self.evaluator.runner.stored.solves_of(self.trials[best].point, self.evaluator.budget.asked)
        grids = [own for answer in answers if (own := answer.own_grid) is not None]
        knots = np.unique(np.concatenate([np.empty(0), *grids]))
        for state in problem.grids if len(grids) == len(answers) else ():
            for index, (goal, grid) in state.goals.items():
                if (span := goal.spans[state.name]) and span.is_band and goal.extremes():
                    inside = knots[(knots > span.ends[0]) & (knots < span.ends[1])]
                    if len(inside) <= SLOW.most_knots and len(np.setdiff1d(inside, grid.frequency)):
                        extra[index, state.name] = inside
        if extra:
            before, finer = self.trials, problem.variant("fine", extra=extra)
            self.evaluator.begin_stage(finer)
            self._recall()
            for failed in (trial for trial in before if self.row_of(trial.cube) is None):
                scores = lost_scores(finer, failed.point[None], _RESPONSE, "it failed")
                self._add(scores, failed.number, failed.cube[None], True)
