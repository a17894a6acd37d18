"""Reports the state of a run to the caller's `progress` function, and in a file to other processes."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...objectives.goals.limit import Limit
from ...objectives.parsing.units import format_quantity
from ...objectives.problem import Problem
from ..store import storage
from .budget import Budget
from .ranking import Ranking, Trial

PROGRESS = ".progress.json"
"""The file in a run's folder that holds its latest Progress while it is under way."""

# The least times between two calls of the listener, and between two writes of the file.
_INTERVAL_SECONDS, _FILE_SECONDS = 0.1, 0.5


@dataclass(frozen=True)
class Progress:
    """The state of a run that is under way.

    trials, budget, seconds: the trials made, the most that are allowed, and the time searched.
    objective, feasible, parameters: the best design so far, which is not yet verified.
    margin: that design's margin to its tightest limit, in the limit's unit. It is negative if that is broken.
    limit: the margin and the limit's measure, as text.
    trial_seconds: the mean time of a trial.
    coarse_solves: the solves of the study's `coarse` model, which are not trials.
    phase: what the run is doing, such as "Searching" or "Sampling parts".
    phase_done: the share that is done of a phase other than the search, if it is known.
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
    phase: str = "Searching"
    phase_done: float | None = None


OnProgress = Callable[[Progress], object] | None


class Reporter:
    """Calls the listener after every trial of an expensive solver, and otherwise ten times a second.

    Until it is closed, it also keeps the PROGRESS file of the run in `folder` up to date.
    """

    def __init__(self, listener: OnProgress, budget: Budget, folder: Path | None = None) -> None:
        self._listener, self._budget = listener, budget
        self._folder, self._last_write = folder, -math.inf
        self._trial_limit, self._last_call = budget.trials, time.perf_counter()
        self.coarse_solves = 0
        self._trials, self._seconds, self._trial_seconds = 0, 0.0, 0.0
        self._latest = Progress(0, None, 0.0, None, False, {})

    def report(self, trials: int, ranking: Ranking, force: bool = False) -> None:
        seconds, has_new_trials, problem = self._budget.seconds, trials > self._trials, ranking.problem
        if has_new_trials:  # Otherwise the time went to the coarse model.
            self._trial_seconds += seconds - self._seconds
        self._trials, self._seconds = trials, seconds
        is_due = time.perf_counter() - self._last_call > _INTERVAL_SECONDS
        if force or is_due or (has_new_trials and problem.traits.is_costly):
            best = next(iter(ranking.contenders()), None)
            limit = next((int(n) for n in (self._trial_limit, self._budget.trials) if math.isfinite(n)), None)
            design = _describe(problem, best)
            mean = self._trial_seconds / trials if trials else None
            self._send(Progress(trials, limit, seconds, *design, mean, self.coarse_solves))

    def report_phase(self, phase: str, done: float | None) -> None:
        """Report work besides the search. The search's own fields keep their latest values."""
        if phase != self._latest.phase or time.perf_counter() - self._last_call > _INTERVAL_SECONDS:
            self._send(replace(self._latest, phase=phase, phase_done=done))

    def close(self) -> None:
        if self._folder:
            with suppress(OSError):
                storage.remove(self._folder / PROGRESS)
        self._folder = None

    def _send(self, state: Progress) -> None:
        # A new phase may report nothing more for a long time, so it is written at once.
        is_due = state.phase != self._latest.phase or time.perf_counter() - self._last_write > _FILE_SECONDS
        if self._folder and is_due:
            # On Windows a status poll may have the file locked. Skipping one report does no harm.
            with suppress(OSError):
                storage.write_json(self._folder / PROGRESS, vars(state))
            self._last_write = time.perf_counter()
        if self._listener:
            self._listener(state)
        self._latest, self._last_call = state, time.perf_counter()


def _describe(
    problem: Problem, best: Trial | None
) -> tuple[float | None, bool, dict[str, Any], float | None, str | None]:
    """The fields of Progress from `objective` to `limit`."""
    if best is None:
        return None, False, {}, None, None
    design = best.objective, best.violation <= 0, problem.parameters(best.point)
    values = zip(problem.goals, best.goals.tolist(), strict=False)
    limits = [(goal, value) for goal, value in values if isinstance(goal, Limit) and math.isfinite(value)]
    if not limits:
        return *design, None, None
    goal, value = max(limits, key=lambda each: each[0].excess(np.array([each[1]]))[0].max())
    margin = min(goal.upper - value, value - goal.lower)
    return *design, margin, f"{format_quantity(margin, goal.dimension, 3)} on {goal.measure.text}"
