"""Worker processes for requests that parse or solve a study, such as `POST /validate` and `POST /evaluate`.

The workers have limits of time and memory, so that no study can stall the server or exhaust its memory.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import anyio
from fastapi import HTTPException
from threadpoolctl import threadpool_limits

from ...objectives.errors import StudyError
from ..execution.executors import LostTask, WorkerPool
from ..execution.processes import end_tree, lower_priority, tree_memory
from .config import PRIVATE_VARIABLES, ServiceConfig

_MAX_WAITING = 64

T = TypeVar("T")


def _prepare_worker(is_interactive: bool) -> None:
    """Limit this worker to one thread, but keep the thread variables for any solver that it starts."""
    if not is_interactive:
        lower_priority()
    threadpool_limits(1)
    for name in PRIVATE_VARIABLES:
        os.environ.pop(name, None)


class RequestWorkers:
    """A pool of `count` workers, in which each call may take `seconds`.

    The workers run at low priority, unless `is_interactive` is set so that a running search cannot starve
    them.
    """

    def __init__(
        self, config: ServiceConfig, count: int, seconds: float, is_interactive: bool = False
    ) -> None:
        self._config, self._seconds = config, min(seconds, config.seconds + 30)
        self._workers = WorkerPool(count, partial(_prepare_worker, is_interactive), for_own_solver=True)
        self._limiter = anyio.CapacityLimiter(count)

    async def call(self, function: Callable[[T, ServiceConfig], Any], submission: T) -> Any:
        """Run `function(submission, config)` in a worker. Raises StudyError if it exceeds a limit."""
        if self._limiter.statistics().tasks_waiting >= _MAX_WAITING:
            raise HTTPException(429, "the service is busy; try again shortly", {"Retry-After": "5"})
        task = partial(function, submission, self._config)
        result = await anyio.to_thread.run_sync(
            self._workers.call, task, self._seconds, limiter=self._limiter
        )
        if isinstance(result, LostTask):
            raise StudyError(f"the study passes the service's limits ({result.reason}); make it smaller")
        return result

    def enforce_memory(self) -> None:
        for pid in self._workers.busy_pids():
            if tree_memory(pid) > self._config.memory:
                end_tree(pid)

    def close(self) -> None:
        self._workers.close()
