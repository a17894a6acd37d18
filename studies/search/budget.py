"""What a search may spend, in trials and in time, and what it has spent."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

SPENT = "the budget of trials was spent"
TIMED_OUT = "the time limit was reached"


class Stop(Exception):
    """Ends a search from inside an optimiser; its text says why."""


class Budget:
    """`asked` counts the trials that have been given a number. The clock stands while a run is replayed."""

    def __init__(self, trials: int | None, seconds: float | None) -> None:
        self.trials, self._time_limit = trials or math.inf, seconds or math.inf
        self.asked, self.replayed_seconds = 0, 0.0
        self._origin: float | None = None

    @property
    def remaining(self) -> float:
        return self.trials - self.asked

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
        if self._origin is not None and self.seconds > self._time_limit:
            raise Stop(TIMED_OUT)

    @contextmanager
    def spending(self, share: float) -> Iterator[None]:
        """Limit a phase to a share of the trials and time that are left."""
        whole = self.trials, self._time_limit
        if math.isfinite(self.trials):
            self.trials = self.asked + math.ceil(share * self.remaining)
        self._time_limit = self.seconds + share * (self._time_limit - self.seconds)
        try:
            yield
        finally:
            self.trials, self._time_limit = whole
