"""The best designs met so far, in memory that does not grow with the number of trials."""

from dataclasses import dataclass

import numpy as np

from ...forward.spec import Array, Floats
from ...objectives.problem import Problem
from .scores import Scores

# Designs closer than this along every axis of the unit cube count as one.
DISTINCT = 0.04
_KEPT = 12
_FRONT_SIZE = 200
_CURVE_SIZE = 600


@dataclass(frozen=True)
class Trial:
    number: int
    cube: Floats
    point: Floats
    objective: float
    violation: float
    goals: Floats

    @property
    def rank(self) -> tuple[float, float, float]:
        return max(self.violation, 0), np.inf if np.isnan(self.objective) else self.objective, self.violation


def trial_at(scores: Scores, row: int, number: int, cube: Floats) -> Trial:
    values = float(scores.objective[row]), float(scores.violation[row]), scores.goals[row].copy()
    return Trial(number, cube[row].copy(), scores.points[row].copy(), *values)


def _reach(problem: Problem) -> Floats:
    return np.where(problem.space.smooth, DISTINCT, 1e-9)


def _near(trial: Trial, others: list[Trial], reach: Floats) -> list[bool]:
    cubes = np.array([other.cube for other in others]).reshape(len(others), len(trial.cube))
    return np.all(np.abs(cubes - trial.cube) < reach, axis=1).tolist()


def distinct(trials: list[Trial], problem: Problem) -> list[Trial]:
    """The trials that do not repeat an earlier one's design."""
    kept: list[Trial] = []
    for trial in trials:
        if not any(_near(trial, kept, _reach(problem))):
            kept.append(trial)
    return kept


class Leaders:
    """The best distinct designs on one model and grid, best first."""

    def __init__(self, problem: Problem) -> None:
        self.trials: list[Trial] = []
        self._reach = _reach(problem)

    def offer(self, trial: Trial) -> None:
        if len(self.trials) == _KEPT and trial.rank >= self.trials[-1].rank:
            return
        near = _near(trial, self.trials, self._reach)
        if not any(
            close and other.rank <= trial.rank for close, other in zip(near, self.trials, strict=True)
        ):
            others = [other for close, other in zip(near, self.trials, strict=True) if not close]
            self.trials = sorted([*others, trial], key=lambda t: t.rank)[:_KEPT]


class Curve:
    """(trial, objective, violation) of the best design at each improvement, thinned as it grows."""

    def __init__(self) -> None:
        self.points: list[tuple[int, float, float]] = []

    def add(self, trial: Trial) -> None:
        self.points.append((trial.number, trial.objective, max(trial.violation, 0.0)))
        if len(self.points) > _CURVE_SIZE:
            self.points = [*self.points[:-1:2], self.points[-1]]


def undominated(costs: Floats) -> Array:
    """Indices of the rows that no other row matches or beats in every column."""
    order = np.lexsort(costs.T[::-1])
    kept = []
    while len(order):
        kept.append(order[0])
        order = order[(costs[order] < costs[order[0]]).any(axis=1)]
    return np.array(kept, dtype=int)


def spread_out(costs: Floats, count: int) -> Array:
    """Indices of `count` rows that lie far apart, beginning with the best in each column."""
    scaled = costs / (np.ptp(costs, axis=0) + 1e-300)
    chosen = list(dict.fromkeys(costs.argmin(axis=0).tolist()))
    distance = np.linalg.norm(scaled[:, None] - scaled[chosen], axis=2).min(axis=1)
    while len(chosen) < min(count, len(costs)):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.sort(chosen)


class Front:
    """The feasible designs that no other beats in every objective."""

    def __init__(self, problem: Problem) -> None:
        self.columns = [index for index, goal in enumerate(problem.goals) if not goal.is_limit]
        self._signs = np.array([-1.0 if goal.kind == "maximize" else 1.0 for goal in problem.objectives()])
        self.trials: list[Trial] = []

    def costs(self, goals: Floats | None = None) -> Floats:
        """Objective values, signed so that less is better: of the given rows, or else of the front."""
        if goals is None:
            return (
                self.costs(np.array([t.goals for t in self.trials]))
                if self.trials
                else np.empty((0, len(self.columns)))
            )
        return goals[:, self.columns] * self._signs

    def offer(self, scores: Scores, rows: Array, numbers: Array, cube: Floats) -> None:
        rows, known = rows[scores.violation[rows] <= 0], self.costs()
        rows = rows[~np.all(known <= self.costs(scores.goals[rows])[:, None], axis=2).any(axis=1)]
        if len(rows):
            self.trials += [trial_at(scores, row, int(numbers[row]), cube) for row in rows]
            self.trials = [self.trials[index] for index in undominated(self.costs())]
            if len(self.trials) > 2 * _FRONT_SIZE:
                self.trials = self.spread(_FRONT_SIZE)

    def spread(self, count: int) -> list[Trial]:
        return [self.trials[index] for index in spread_out(self.costs(), count)] if self.trials else []
