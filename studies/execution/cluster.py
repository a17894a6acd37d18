"""Runs tasks on a Dask cluster through joblib."""

import multiprocessing
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from ...objectives.errors import StudyError
from ...objectives.secrets import masked_address
from .executors import Executor, Lost, Task, Worker

# For the built-in solvers. The user's own model may take any time unless it has a `timeout`.
_DEFAULT_PATIENCE = 1800.0
_START_UP = 60.0

_local = threading.local()


def _on_cluster(index: int, task: Task, seconds: float | None, isolate: bool) -> tuple[int, Any]:
    if not isolate:
        from threadpoolctl import threadpool_limits

        if not hasattr(_local, "limits"):
            _local.limits = threadpool_limits(1)
        return index, task()
    if not hasattr(_local, "worker"):
        # Dask marks its workers as daemons, which may start no children. Ours exits with its parent.
        multiprocessing.current_process().daemon = False
        _local.worker = Worker(for_own_solver=True)
    return index, _local.worker.call(task, seconds)


def _backend(client: Any) -> Any:
    # Private, so pyproject.toml caps joblib: its public "dask" backend has the two faults mended below.
    from joblib._dask import DaskDistributedBackend

    class Remote(DaskDistributedBackend):
        def effective_n_jobs(self, n_jobs: int) -> int:
            # Told of one thread, joblib would run the tasks in the driver instead.
            return 2

        def submit(self, func: Any, callback: Any = None) -> Any:
            # joblib's own backend never hears of a task that Dask has given up, and waits for ever.
            future = super().submit(func, callback)
            future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
            return future

    return Remote(client=client)


class Cluster(Executor):
    """With `isolate`, each task runs in a child of its Dask worker, which a crash or a hang leaves whole."""

    def __init__(self, address: str, isolate: bool) -> None:
        where = ("search", "cluster")
        try:
            from distributed import Client
        except ImportError:
            raise StudyError(
                "a cluster needs Dask; install wavefit with its `cluster` extra", where
            ) from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            remedy = "start one with `dask scheduler`, and give its tcp:// address"
            raise StudyError(
                f"no Dask scheduler answers at {masked_address(address)}; {remedy}", where
            ) from None
        self._isolate = isolate

    def run(self, tasks: Sequence[Task], seconds: float | None = None) -> Iterator[tuple[int, Any]]:
        left = dict(enumerate(tasks))
        try:
            for index, result in self._submit(left, seconds):
                del left[index]
                yield index, result
        except _ClusterFault:
            # One task spoils its whole batch, so find it by running the rest singly.
            for index, task in left.items():
                try:
                    yield from self._submit({index: task}, seconds)
                except _ClusterFault as fault:
                    yield index, Lost(str(fault))

    def _submit(self, tasks: dict[int, Task], seconds: float | None) -> Iterator[tuple[int, Any]]:
        import joblib
        from distributed import KilledWorker

        try:
            self._client.wait_for_workers(1, timeout=_START_UP)
        except (TimeoutError, OSError):
            raise ConnectionError("the Dask cluster has no worker; start one, then resume the run") from None
        # Dask tries a task on several workers before it gives it up.
        patience = _START_UP + 4 * seconds if seconds else None if self._isolate else _DEFAULT_PATIENCE
        calls = [joblib.delayed(_on_cluster)(i, task, seconds, self._isolate) for i, task in tasks.items()]
        try:
            with joblib.parallel_config(backend=_backend(self._client)):
                parallel = joblib.Parallel(
                    -1, batch_size=1, pre_dispatch="all", timeout=patience, return_as="generator_unordered"
                )
                yield from parallel(calls)
        except KilledWorker:
            raise _ClusterFault("it killed every Dask worker that ran it") from None
        except (TimeoutError, multiprocessing.TimeoutError):
            raise _ClusterFault(f"timed out: the cluster gave no result within {patience:g} s") from None

    def close(self) -> None:
        self._client.close()


class _ClusterFault(Exception):
    pass
