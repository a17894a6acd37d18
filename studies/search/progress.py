"""Tells a caller how a running search stands."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .budget import Budget
from .ranking import Ranking

_INTERVAL_SECONDS = 0.1


@dataclass(frozen=True)
class Progress:
    """The state of a running search. The last three describe the best design so far, not yet verified."""

    trials: int
    budget: int | None
    seconds: float
    objective: float | None
    feasible: bool
    parameters: dict[str, Any]


OnProgress = Callable[[Progress], object] | None


class Reporter:
    def __init__(self, listener: OnProgress, budget: Budget, ranking: Ranking) -> None:
        self._listener, self._budget, self.ranking = listener, budget, ranking
        self._whole, self._last = budget.trials, time.perf_counter()

    def report(self, trials: int, force: bool = False) -> None:
        if self._listener and (force or time.perf_counter() - self._last > _INTERVAL_SECONDS):
            best, problem = next(iter(self.ranking.contenders()), None), self.ranking.problem
            most = next((int(n) for n in (self._whole, self._budget.trials) if math.isfinite(n)), None)
            parameters = problem.parameters(best.point) if best else {}
            objective, is_feasible = (best.objective, best.violation <= 0) if best else (None, False)
            self._listener(Progress(trials, most, self._budget.seconds, objective, is_feasible, parameters))
            self._last = time.perf_counter()
