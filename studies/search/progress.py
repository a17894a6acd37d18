"""Tells a caller how a running search stands."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...objectives.goals.limit import Limit
from ...objectives.language.units import format_quantity
from ...objectives.problem import Problem
from .budget import Budget
from .ranking import Ranking, Trial

_INTERVAL_SECONDS = 0.1


@dataclass(frozen=True)
class Progress:
    """A running search. From `objective` to `limit` it describes the best design, not yet verified.

    `margin` is that of the limit which is most nearly or most badly broken, in its unit and negative if it
    is; `limit` says both in words. `trial_seconds` is the time that a trial has taken on average.
    """

    trials: int
    budget: int | None
    seconds: float
    objective: float | None
    feasible: bool
    parameters: dict[str, Any]
    margin: float | None = None
    limit: str | None = None
    trial_seconds: float | None = None
    coarse_solves: int = 0


OnProgress = Callable[[Progress], object] | None


class Reporter:
    def __init__(self, listener: OnProgress, budget: Budget, ranking: Ranking) -> None:
        self._listener, self._budget, self.ranking = listener, budget, ranking
        self._whole, self._last = budget.trials, time.perf_counter()
        self.coarse_solves = 0
        self._trials, self._seconds, self._trial_seconds = 0, 0.0, 0.0

    def report(self, trials: int, force: bool = False) -> None:
        if not self._listener:
            return
        # Time that ends in no trial went to the coarse model.
        seconds, has_trials = self._budget.seconds, trials > self._trials
        self._trial_seconds += (seconds - self._seconds) * has_trials
        self._trials, self._seconds, problem = trials, seconds, self.ranking.problem
        if (
            force
            or (has_trials and problem.needs.is_costly)
            or time.perf_counter() - self._last > _INTERVAL_SECONDS
        ):
            best = next(iter(self.ranking.contenders()), None)
            most = next((int(n) for n in (self._whole, self._budget.trials) if math.isfinite(n)), None)
            parameters = problem.parameters(best.point) if best else {}
            objective, is_feasible = (best.objective, best.violation <= 0) if best else (None, False)
            each = self._trial_seconds / trials if trials else None
            state = trials, most, seconds, objective, is_feasible, parameters
            self._listener(Progress(*state, *_worst_margin(problem, best), each, self.coarse_solves))
            self._last = time.perf_counter()


def _worst_margin(problem: Problem, best: Trial | None) -> tuple[float | None, str | None]:
    values = zip(problem.goals, best.goals.tolist() if best else (), strict=False)
    limits = [(goal, value) for goal, value in values if isinstance(goal, Limit) and math.isfinite(value)]
    if not limits:
        return None, None
    goal, value = max(limits, key=lambda each: each[0].excess(np.array([each[1]]))[0].max())
    margin = min(goal.upper - value, value - goal.lower)
    return margin, f"{format_quantity(margin, goal.dimension, 3)} on {goal.reading.text}"
