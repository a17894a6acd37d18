"""Keeps the best distinct designs so far, the convergence curve and any Pareto front.

The memory that they take does not grow with the number of trials.
"""

from dataclasses import dataclass

import numpy as np

from ...forward.core.spec import Array, Floats
from ...objectives.goals.goal import UNSOLVABLE
from ...objectives.problem import Problem
from ..store.journal import rank_order
from .numerics.program import Rank
from .scores import Scores

# Designs closer than this along every axis of the unit cube count as one.
DISTINCT = 0.04
# The number of leaders, and how many of each batch may join them. A batch's other good trials are mostly the
# same descents, a step earlier.
_KEPT, _OFFERED = 12, 3
# The front and the curve are thinned when they outgrow these sizes.
_FRONT_SIZE, _CURVE_SIZE = 200, 600


@dataclass(frozen=True)
class Trial:
    """One solved design: its `point` in SI, the same in the unit `cube`, and its scores."""

    number: int
    cube: Floats
    point: Floats
    objective: float
    violation: float
    goals: Floats

    @property
    def rank(self) -> Rank:
        objective = np.inf if np.isnan(self.objective) else self.objective
        return Rank(max(self.violation, 0), objective, self.violation)


def trial_at(scores: Scores, row: int, number: int, cube: Floats) -> Trial:
    """Copy one row of a batch, so that the trial does not keep the whole batch in memory."""
    values = float(scores.objective[row]), float(scores.violation[row]), scores.goals[row].copy()
    return Trial(number, cube[row].copy(), scores.points[row].copy(), *values)


def _near(trial: Trial, others: list[Trial], problem: Problem) -> list[bool]:
    """Flag each of the others that counts as the same design as `trial`."""
    cubes = np.array([other.cube for other in others]).reshape(len(others), len(trial.cube))
    return np.all(
        np.abs(cubes - trial.cube) < np.where(problem.space.smooth, DISTINCT, 1e-9), axis=1
    ).tolist()


def distinct_trials(trials: list[Trial], problem: Problem) -> list[Trial]:
    """The trials that do not repeat an earlier one's design."""
    kept: list[Trial] = []
    for trial in trials:
        if not any(_near(trial, kept, problem)):
            kept.append(trial)
    return kept


def non_dominated(costs: Floats) -> Array:
    """Indices of the rows that no other row matches or beats in every column."""
    order = np.lexsort(costs.T[::-1])
    kept = []
    while len(order):
        kept.append(order[0])
        order = order[(costs[order] < costs[order[0]]).any(axis=1)]
    return np.array(kept, dtype=int)


def spread_out(costs: Floats, count: int) -> Array:
    """Indices of `count` rows that lie far apart: the best in each column, then always the farthest row."""
    scaled = costs / (np.ptp(costs, axis=0) + 1e-300)
    chosen = list(dict.fromkeys(costs.argmin(axis=0).tolist()))
    distance = np.linalg.norm(scaled[:, None] - scaled[chosen], axis=2).min(axis=1)
    while len(chosen) < min(count, len(costs)):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.sort(chosen)


class Front:
    """The Pareto front: the feasible designs that no other design beats in every objective."""

    def __init__(self, problem: Problem) -> None:
        self.columns = [index for index, goal in enumerate(problem.goals) if not goal.is_limit]
        self._signs = np.array([goal.sign for goal in problem.objectives])
        self._width = len(problem.goals)
        self.trials: list[Trial] = []

    def costs(self, goals: Floats | None = None) -> Floats:
        """The objectives among `goals`, or by default the front's own, signed so that less is better."""
        if goals is None:
            goals = np.array([trial.goals for trial in self.trials]).reshape(-1, self._width)
        return goals[:, self.columns] * self._signs

    def offer(self, scores: Scores, rows: Array, numbers: Array, cube: Floats) -> None:
        rows, known = rows[scores.violation[rows] <= 0], self.costs()
        rows = rows[~np.all(known <= self.costs(scores.goals[rows])[:, None], axis=2).any(axis=1)]
        if len(rows):
            self.trials += [trial_at(scores, row, int(numbers[row]), cube) for row in rows]
            self.trials = [self.trials[index] for index in non_dominated(self.costs())]
            if len(self.trials) > 2 * _FRONT_SIZE:
                self.trials = self.spread(_FRONT_SIZE)

    def spread(self, count: int) -> list[Trial]:
        return [self.trials[index] for index in spread_out(self.costs(), count)] if self.trials else []


class Ranking:
    """The trials of one structure. Only those of one stage, on one model and grid, can be compared.

    leaders: the best distinct designs of the present stage, best first.
    earlier: the leaders of the earlier stages, latest stage first.
    curve: (trial number, objective, violation) at each improvement.
    relaxed: the best trial that lies between the steps, of the latest stage that has one. It is not ranked.
    """

    def __init__(self, problem: Problem, pareto: bool) -> None:
        self.problem, self.stage = problem, 0
        self.leaders: list[Trial] = []
        self.earlier: list[Trial] = []
        self.curve: list[tuple[int, float, float]] = []
        self.front = Front(problem) if pareto else None
        self.relaxed: Trial | None = None
        self._relaxed_stage: Problem | None = None

    @property
    def best(self) -> Trial | None:
        return self.leaders[0] if self.leaders else None

    @property
    def is_feasible(self) -> bool:
        return self.best is not None and self.best.violation <= 0

    def contenders(self) -> list[Trial]:
        return [*self.leaders, *self.earlier]

    def restart(self, problem: Problem) -> None:
        """Begin a new stage on this problem."""
        if self.leaders:
            self.stage += 1
        self.problem, self.leaders, self.earlier = problem, [], self.contenders()[: 2 * _KEPT]

    def add(self, scores: Scores, numbers: Array, cube: Floats) -> None:
        order, before = rank_order(scores.objective, scores.violation), self.best
        order = order[scores.violation[order] < UNSOLVABLE]
        for row in order[:_OFFERED].tolist():
            self._offer(trial_at(scores, row, int(numbers[row]), cube))
        if (best := self.best) and best is not before:
            # A new stage may rank an old trial again, but the curve's trial numbers must not decrease.
            number = max(best.number, self.curve[-1][0] if self.curve else 0)
            self.curve.append((number, best.objective, max(best.violation, 0.0)))
            if len(self.curve) > _CURVE_SIZE:
                self.curve = [*self.curve[:-1:2], self.curve[-1]]
        if self.front:
            self.front.offer(scores, order, numbers, cube)

    def add_relaxed(self, scores: Scores, numbers: Array, cube: Floats) -> None:
        row = int(rank_order(scores.objective, scores.violation)[0])
        trial = trial_at(scores, row, int(numbers[row]), cube)
        is_better = (
            not self.relaxed or self._relaxed_stage is not self.problem or trial.rank < self.relaxed.rank
        )
        if is_better and trial.violation < UNSOLVABLE:
            self.relaxed, self._relaxed_stage = trial, self.problem

    def _offer(self, trial: Trial) -> None:
        if len(self.leaders) < _KEPT or trial.rank < self.leaders[-1].rank:
            pairs = list(zip(_near(trial, self.leaders, self.problem), self.leaders, strict=True))
            if not any(close and other.rank <= trial.rank for close, other in pairs):
                others = [other for close, other in pairs if not close]
                self.leaders = sorted([*others, trial], key=lambda t: t.rank)[:_KEPT]
