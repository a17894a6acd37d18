"""Processes that read and evaluate submissions, so that no study can stall or exhaust the service itself."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import anyio
from fastapi import HTTPException
from threadpoolctl import threadpool_limits

from ...objectives.errors import StudyError
from ..execution.executors import Lost, Workers
from ..execution.processes import end_tree, tree_memory, yield_to_others
from .config import PRIVATE_VARIABLES, ServiceConfig

_MOST_WAITING = 64

T = TypeVar("T")


def _prepare_reader(is_interactive: bool) -> None:
    """It uses one thread, but keeps the operator's counts for a registered solver that it starts."""
    if not is_interactive:
        yield_to_others()
    threadpool_limits(1)
    for name in PRIVATE_VARIABLES:
        os.environ.pop(name, None)


class Readers:
    def __init__(
        self, config: ServiceConfig, count: int, seconds: float, is_interactive: bool = False
    ) -> None:
        """`is_interactive` keeps their priority, so that a running search cannot starve them."""
        self._config, self._seconds = config, min(seconds, config.seconds + 30)
        self._workers = Workers(count, partial(_prepare_reader, is_interactive), for_own_solver=True)
        self._limiter = anyio.CapacityLimiter(count)

    async def call(self, function: Callable[[T, ServiceConfig], Any], submission: T) -> Any:
        if self._limiter.statistics().tasks_waiting >= _MOST_WAITING:
            raise HTTPException(429, "the service is busy; try again shortly", {"Retry-After": "5"})
        task = partial(function, submission, self._config)
        result = await anyio.to_thread.run_sync(
            self._workers.call, task, self._seconds, limiter=self._limiter
        )
        if isinstance(result, Lost):
            raise StudyError(f"the study passes the service's limits ({result.reason}); make it smaller")
        return result

    def enforce_memory(self) -> None:
        for pid in self._workers.busy_pids():
            if tree_memory(pid) > self._config.memory:
                end_tree(pid)

    def close(self) -> None:
        self._workers.close()
