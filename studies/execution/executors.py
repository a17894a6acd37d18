"""Executors, which run tasks in this process or in a pool of worker processes.

A task that crashes or hangs in a worker gives a LostTask. The worker is replaced, and no other task is
affected.
"""

import os
import queue
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from .processes import collect_garbage_rarely, end_tree, exit_with_parent

Task = Callable[[], Any]

# More than one BLAS thread per worker costs far more than it gains on matrices of this size.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class LostTask:
    """The result of a task that crashed, timed out or was stopped before it returned."""

    reason: str


class Executor:
    """Runs tasks one after another in this process. Subclasses run them elsewhere."""

    def run(self, tasks: Sequence[Task], seconds: float | None = None) -> Iterator[tuple[int, Any]]:
        """Yield (index, result or LostTask) as tasks finish. Subclasses limit each task to `seconds`."""
        for index, task in enumerate(tasks):
            yield index, task()

    def close(self) -> None:
        """Release the executor's processes or connections, if it has any."""


def _prepare_worker(parent: int) -> None:
    from joblib.externals.loky import process_executor

    # loky would mistake a large model for a memory leak, and restart its worker with a warning. There is no
    # public setting for this, which is one reason why pyproject.toml caps joblib's version.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent(parent)
    collect_garbage_rarely()


def _warm_up(prepare: Task | None) -> int:
    """Load the code that tasks will need, and return the worker's process id."""
    import_module("..operations.run", __package__)
    if prepare:
        prepare()
    return os.getpid()


class Worker:
    """One worker process from joblib's loky. It starts on first use, and again after it dies or times out.

    `prepare` runs once in each new process. BLAS is limited to one thread, unless `for_own_solver` is set:
    the user's own solver gets the user's environment unchanged.
    """

    def __init__(self, prepare: Task | None = None, for_own_solver: bool = False) -> None:
        # Import now rather than in `call`, which runs in threads. Two threads that import joblib at once
        # deadlock on its circular imports.
        self._loky = import_module("joblib.externals.loky")
        self._prepare = prepare
        self._environment = None if for_own_solver else _ONE_THREAD
        self._pool: Any = None
        self.pid: int | None = None
        self._closed = False

    def call(self, task: Task, seconds: float | None) -> Any:
        """Return the task's result, or a LostTask if the process dies or takes longer than `seconds`."""
        try:
            if self._closed:
                return LostTask("the run was stopped")
            if self._pool is None:
                self._pool = self._loky.ProcessPoolExecutor(
                    1, initializer=_prepare_worker, initargs=(os.getpid(),), env=self._environment
                )
                # Start-up must not count against the first task's time.
                self.pid = self._pool.submit(_warm_up, self._prepare).result()
            return self._pool.submit(task).result(seconds)
        except (self._loky.TimeoutError, TimeoutError):
            self._discard()
            return LostTask(f"timed out: no result within its limit of {seconds:g} s")
        except self._loky.BrokenProcessPool:
            self._discard()
            return LostTask("its worker process died, from a crash, an exit or a lack of memory")

    def _discard(self) -> None:
        pid, pool, self.pid, self._pool = self.pid, self._pool, None, None
        if pool is not None:
            if pid:
                end_tree(pid)
            pool.shutdown(wait=True, kill_workers=True)

    def close(self) -> None:
        self._closed = True
        self._discard()


class WorkerPool(Executor):
    """Runs tasks in `count` worker processes.

    Each worker has a loky pool of its own, because a death in a shared pool would fail all of that pool's
    tasks.
    """

    def __init__(self, count: int, prepare: Task | None = None, for_own_solver: bool = False) -> None:
        self._workers = [Worker(prepare, for_own_solver) for _ in range(count)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(count)

    def busy_pids(self) -> list[int]:
        return [pid for worker in self._workers if worker not in self._idle.queue and (pid := worker.pid)]

    def call(self, task: Task, seconds: float | None) -> Any:
        """Wait for an idle worker, and run one task in it."""
        worker = self._idle.get()
        try:
            return worker.call(task, seconds)
        finally:
            self._idle.put(worker)

    def run(self, tasks: Sequence[Task], seconds: float | None = None) -> Iterator[tuple[int, Any]]:
        pending = {self._threads.submit(self.call, task, seconds): index for index, task in enumerate(tasks)}
        try:
            while pending:
                # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
                for future in wait(pending, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
