"""The trials and the time that a search may spend, and how much of each it has spent."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .stopping import SPENT, TIMED_OUT, Stop


class Budget:
    """`trials` is the limit, and `asked` counts the trials that have been given a number so far.

    While a resumed run replays its journal, the clock shows the journal's time, `replayed_seconds`.
    """

    def __init__(self, trials: int | None, seconds: float | None) -> None:
        self.trials, self._time_limit = trials or math.inf, seconds or math.inf
        self.asked, self.replayed_seconds = 0, 0.0
        self._origin: float | None = None
        # Returns the limits from outside a `spending` block for as long as that block's share is waived.
        self._waiver: Callable[[], tuple[float, float] | None] = lambda: None

    @property
    def remaining(self) -> float:
        return self._limits()[0] - self.asked

    def _limits(self) -> tuple[float, float]:
        return self._waiver() or (self.trials, self._time_limit)

    @property
    def seconds(self) -> float:
        """The time searched, including that before a resume."""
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
        """Limit a block to a share of the trials and time that are left.

        Whenever `unless()` is true, the block may spend all that is left.
        """
        whole, outer_waiver = (self.trials, self._time_limit), self._waiver
        if math.isfinite(self.trials):
            self.trials = self.asked + math.ceil(share * self.remaining)
        self._time_limit = self.seconds + share * (self._time_limit - self.seconds)
        self._waiver = lambda: whole if unless() else None
        try:
            yield
        finally:
            (self.trials, self._time_limit), self._waiver = whole, outer_waiver
