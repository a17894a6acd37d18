"""Holds every solve of an expensive solver as a response on the present frequency grid.

All phases of the search solve through the history, so each builds on all earlier solves and repeats none.
"""

import math

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ..evaluator import Evaluator
from ..local.descent import nearest_designs
from ..numerics.program import Rank
from ..ranking import Trial, trial_at
from ..scores import Scores, lost_scores
from ..stopping import MET, Stop
from ..surrogate import unique_rows
from .response import ResponseGoals, ResponseSamples

# A move of this share of a range changes the response well beyond mesh noise, but still nearly linearly.
SMALL_MOVE = 0.02
# Points that are closer than this differ only by rounding.
_SAME_DESIGN = 1e-9
# At most this many of the latest solves are scored again on a new grid. Older ones lie far away.
_MAX_RESCORED = 500
# A solver's own frequencies join the search's grid unless a band has more than this. Repairs cover the rest.
_MAX_OWN_FREQUENCIES = 512
# So many designs around a start are tried if the solver fails on it.
_START_RETRIES = 8


class SolveHistory:
    """`cube`, `trials`, `samples`, `ranks` and `exact` have one row for each solved design.

    A row is exact unless it was interpolated from other frequencies. The samples of a failed solve are NaN.
    Every limit counts as tighter by the share `backoff`. With `stops_when_met`, `solve` raises Stop as soon
    as a design meets those limits.
    """

    def __init__(self, evaluator: Evaluator, backoff: float, stops_when_met: bool) -> None:
        self.evaluator, self.space, self.backoff = evaluator, evaluator.space, backoff
        self.stops_when_met, self._has_own_grid = stops_when_met, False
        self._load_stored_solves()
        self._adopt_solver_frequencies()

    def _load_stored_solves(self) -> None:
        self.goals, self.cube = (
            ResponseGoals(self.evaluator.problem, self.backoff),
            np.empty((0, self.space.size)),
        )
        self.trials: list[Trial] = []
        self.samples: list[Complexes] = []
        self.ranks: list[Rank] = []
        self.exact: list[bool] = []
        self._dropped: set[int] = set()
        for stored in self.evaluator.rescore_latest(ResponseSamples(), _MAX_RESCORED):
            self._add(*stored)

    def _add(self, scores: Scores, first_trial: int, cube: Floats, is_exact: bool) -> None:
        samples, self.cube = ResponseSamples.unpack(scores.feedback), np.vstack([self.cube, cube])
        self.trials += [trial_at(scores, row, first_trial + row, cube) for row in range(len(cube))]
        self.samples += list(samples)
        self.ranks += self.goals.ranks(cube, samples)
        self.exact += [is_exact] * len(cube)

    def is_solved(self, row: int) -> bool:
        return math.isfinite(self.ranks[row].violation)

    def _usable_rows(self) -> list[int]:
        return [row for row in range(len(self.ranks)) if self.is_solved(row) and row not in self._dropped]

    @property
    def best(self) -> int | None:
        """The best exact row, or None if no solve has succeeded."""
        return min(
            (row for row in self._usable_rows() if self.exact[row]), key=self.ranks.__getitem__, default=None
        )

    def rows_like(self, centre: int) -> Array:
        """The rows that a model may use: those that were solved, and have the same choices as `centre`."""
        rows, is_choice = np.array(self._usable_rows(), int), [bool(v.options) for v in self.space.variables]
        return rows[(self.cube[rows] == self.cube[centre])[:, is_choice].all(axis=1)]

    def drop_interpolated(self) -> bool:
        """Keep the inexact rows out of all later models. Returns false if there were none."""
        rows = [row for row in self._usable_rows() if not self.exact[row]]
        self._dropped.update(rows)
        return bool(rows)

    def row_of(self, cube: Floats, exact: bool = True) -> int | None:
        """The latest row of a design, if it has one."""
        rows = np.flatnonzero(np.abs(self.cube - cube).max(axis=1) <= _SAME_DESIGN).tolist()
        return next((row for row in reversed(rows) if self.exact[row] or not exact), None)

    def solve(self, cube: Floats) -> list[int]:
        """Return the row of the nearest design to each point. Only the unknown designs are solved."""
        cube = nearest_designs(self.evaluator.problem, cube)
        if len(new := unique_rows(cube[[self.row_of(point) is None for point in cube]])):
            scores = self.evaluator.solve(new, ResponseSamples())
            self._add(scores, self.evaluator.budget.asked + 1 - len(new), new, is_exact=True)
            self._adopt_solver_frequencies()
            if self.stops_when_met and any(self.ranks[row].violation == 0 for row in self._rows_of(new)):
                raise Stop(MET)
        return self._rows_of(cube)

    def _rows_of(self, cube: Floats) -> list[int]:
        return [row for row in map(self.row_of, cube) if row is not None]

    def solve_near(self, cube: Floats) -> int | None:
        """Solve a design or, while the solver fails, random designs ever farther from it. Returns the row."""
        for attempt in range(_START_RETRIES + 1):
            move = attempt * SMALL_MOVE * self.space.smooth * self.evaluator.rng.uniform(-1, 1, len(cube))
            if self.is_solved(row := self.solve((cube + move)[None])[0]):
                return row
        return None

    def _adopt_solver_frequencies(self) -> None:
        """After the first solve, add a solver's own frequencies to the grid, since verification uses them."""
        if self._has_own_grid or (best := self.best) is None:
            return
        self._has_own_grid, evaluator, extra = True, self.evaluator, {}
        solves = evaluator.runner.stored.solves_of(self.trials[best].point, evaluator.budget.asked)
        grids = [solve.own_grid for solve in solves if solve.own_grid is not None]
        if len(grids) < len(solves):
            return
        own = np.unique(np.concatenate([[], *grids]))
        for state in evaluator.problem.grids:
            for index, (goal, grid) in state.goals.items():
                if (span := goal.spans[state.name]) and span.is_band and goal.extreme_signs():
                    inside = own[(own > span.ends[0]) & (own < span.ends[1])]
                    if len(inside) <= _MAX_OWN_FREQUENCIES and len(np.setdiff1d(inside, grid.frequency)):
                        extra[index, state.name] = inside
        if extra:
            before = self.trials
            evaluator.refine_grid(extra)
            self._load_stored_solves()
            # Failed solves are not stored, but must stay known so that they are not tried again.
            for failed in (trial for trial in before if self.row_of(trial.cube) is None):
                scores = lost_scores(evaluator.problem, failed.point[None], ResponseSamples(), "it failed")
                self._add(scores, failed.number, failed.cube[None], is_exact=True)
