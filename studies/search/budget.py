"""What a search may spend, in trials and in time, and what it has spent."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SPENT = "the budget of trials was spent"
MET = "every limit is met"
TIMED_OUT = "the time limit was reached"


class Stop(Exception):
    """Ends a search from inside an optimiser; its text says why."""


class Budget:
    """`asked` counts the trials that have been given a number. The clock stands while a run is replayed."""

    def __init__(self, trials: int | None, seconds: float | None) -> None:
        self.trials, self._time_limit = trials or math.inf, seconds or math.inf
        self.asked, self.replayed_seconds = 0, 0.0
        self._origin: float | None = None
        self._whole: Callable[[], tuple[float, float] | None] = lambda: None

    @property
    def remaining(self) -> float:
        return self._limits()[0] - self.asked

    def _limits(self) -> tuple[float, float]:
        return self._whole() or (self.trials, self._time_limit)

    @property
    def seconds(self) -> float:
        """Time searched, including that before a resume."""
        return self.replayed_seconds if self._origin is None else time.perf_counter() - self._origin

    def start_clock(self) -> None:
        self._origin = time.perf_counter() - self.replayed_seconds

    def check_trials(self, wanted: int = 1) -> None:
        if self.remaining < wanted:
            raise Stop(SPENT)

    def check_time(self) -> None:
        if self._origin is not None and self.seconds > self._limits()[1]:
            raise Stop(TIMED_OUT)

    @contextmanager
    def spending(self, share: float, unless: Callable[[], bool] = lambda: False) -> Iterator[None]:
        """Limit a phase to a share of the trials and time that are left, except while `unless` holds."""
        whole, outer = (self.trials, self._time_limit), self._whole
        if math.isfinite(self.trials):
            self.trials = self.asked + math.ceil(share * self.remaining)
        self._time_limit = self.seconds + share * (self._time_limit - self.seconds)
        self._whole = lambda: whole if unless() else None
        try:
            yield
        finally:
            (self.trials, self._time_limit), self._whole = whole, outer
