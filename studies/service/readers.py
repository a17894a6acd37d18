"""Processes that read and evaluate submissions, so that no study can stall or exhaust the service itself."""

import queue
from collections.abc import Callable
from functools import partial
from typing import Any

import anyio
from fastapi import HTTPException

from ...objectives.errors import StudyError
from ..execution.executors import Lost, Worker
from ..execution.processes import end_tree, tree_memory, yield_to_others
from .admission import Submission
from .config import ServiceConfig

_MOST_WAITING = 64


class Readers:
    def __init__(self, config: ServiceConfig, count: int, seconds: float) -> None:
        self._config, self._seconds = config, min(seconds, config.seconds + 30)
        self._all = [Worker(yield_to_others) for _ in range(count)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._all:
            self._idle.put(worker)
        self._limiter = anyio.CapacityLimiter(count)

    def _call(self, task: Callable[[], Any]) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(task, self._seconds)
        finally:
            self._idle.put(worker)

    async def call(self, function: Callable[[Submission, ServiceConfig], Any], submission: Submission) -> Any:
        if self._limiter.statistics().tasks_waiting >= _MOST_WAITING:
            raise HTTPException(429, "the service is busy; try again shortly", {"Retry-After": "5"})
        task = partial(function, submission, self._config)
        result = await anyio.to_thread.run_sync(self._call, task, limiter=self._limiter)
        if isinstance(result, Lost):
            raise StudyError(f"the study passes the service's limits ({result.reason}); make it smaller")
        return result

    def enforce_memory(self) -> None:
        for worker in self._all:
            for pid in worker.pids if worker not in self._idle.queue else ():
                if tree_memory(pid) > self._config.memory:
                    end_tree(pid)

    def close(self) -> None:
        for worker in self._all:
            worker.close()
