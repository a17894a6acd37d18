"""A second process that gets ready during a long search, and then draws while this one solves."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import psutil

from ...objectives.problem import Problem
from .executors import Lost, Task, Worker

T = TypeVar("T")

# A quicker solver leaves too little to do after its search to be worth another process's memory.
_SLOW_SECONDS = 5e-3
# A search that ends sooner would have to wait for the process to start.
_AFTER_SECONDS = 3.0


def _nothing() -> None:
    pass


class Assistant:
    """`prepare` loads what its tasks will need. Whatever it cannot do is done in this process."""

    def __init__(self, problem: Problem, prepare: Task) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._worker: Worker | None = None
        self._is_ready = threading.Event()
        self._timer = threading.Timer(_AFTER_SECONDS, self._start)
        if problem.cost() > _SLOW_SECONDS and not problem.needs.is_unsafe and (psutil.cpu_count() or 1) > 1:
            self._worker = Worker(prepare)
            self._timer.start()

    def _start(self) -> None:
        if not isinstance(self._call(_nothing), Lost):
            self._is_ready.set()

    def _call(self, task: Task) -> Any:
        assert self._worker is not None
        try:
            return self._worker.call(task, None)
        except Exception as error:
            # A fault of the task's own shows again when this process takes it over.
            return Lost(str(error))

    def begin(self, task: Callable[[], T]) -> Callable[[], T]:
        """Returns the function that gives the task's result. The task must not change until then."""
        if not self._is_ready.is_set():
            return task
        future = self._thread.submit(self._call, task)

        def result() -> T:
            # A wait without a limit would hold up Ctrl-C on Windows.
            while not wait([future], timeout=0.2).done:
                pass
            return task() if isinstance(future.result(), Lost) else future.result()

        return result

    def close(self) -> None:
        self._timer.cancel()
        self._thread.shutdown(wait=False, cancel_futures=True)
        if self._worker:
            self._worker.close()
