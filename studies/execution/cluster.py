"""Runs tasks on a Dask cluster through joblib."""

import multiprocessing
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from ...objectives.errors import StudyError
from ...objectives.secrets import mask_address
from .executors import Executor, LostTask, Task, Worker

# This applies to the built-in solvers only. The user's own model is limited only by its `timeout`.
_DEFAULT_TIMEOUT_SECONDS = 1800.0
_START_UP_SECONDS = 60.0

_local = threading.local()


def _run_on_worker(index: int, task: Task, seconds: float | None, isolate: bool) -> tuple[int, Any]:
    """Run a task on a Dask worker, either with one BLAS thread or, with `isolate`, in a child process."""
    if not isolate:
        if not hasattr(_local, "limits"):
            _local.limits = threadpool_limits(1)
        return index, task()
    if not hasattr(_local, "worker"):
        # Dask marks its workers as daemons, which may not start children, lest those be orphaned. Our child
        # exits with its parent, so it is safe to clear the mark.
        multiprocessing.current_process().daemon = False
        _local.worker = Worker(for_own_solver=True)
    return index, _local.worker.call(task, seconds)


def _backend(client: Any) -> Any:
    """Return joblib's Dask backend, with two of its faults corrected."""
    # The class is private, so pyproject.toml caps joblib's version.
    from joblib._dask import DaskDistributedBackend

    class RemoteBackend(DaskDistributedBackend):
        def effective_n_jobs(self, n_jobs: int) -> int:
            # If the cluster reported a single thread, joblib would run the tasks in the driver.
            return 2

        def submit(self, func: Any, callback: Any = None) -> Any:
            # Without this callback, joblib would wait for ever for a task that Dask has given up.
            future = super().submit(func, callback)
            future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
            return future

    return RemoteBackend(client=client)


class Cluster(Executor):
    """An executor that sends tasks to the Dask scheduler at `address`.

    With `isolate`, each task runs in a child process, so that its Dask worker survives a crash or a hang.
    """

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
                f"no Dask scheduler answers at {mask_address(address)}; {remedy}", where
            ) from None
        self._isolate = isolate

    def run(self, tasks: Sequence[Task], seconds: float | None = None) -> Iterator[tuple[int, Any]]:
        unfinished = dict(enumerate(tasks))
        try:
            for index, result in self._submit(unfinished, seconds):
                del unfinished[index]
                yield index, result
        except _ClusterFault:
            # One bad task aborts the whole batch. Running the unfinished tasks singly identifies it.
            for index, task in unfinished.items():
                try:
                    yield from self._submit({index: task}, seconds)
                except _ClusterFault as fault:
                    yield index, LostTask(str(fault))

    def _submit(self, tasks: dict[int, Task], seconds: float | None) -> Iterator[tuple[int, Any]]:
        import joblib
        from distributed import KilledWorker

        try:
            self._client.wait_for_workers(1, timeout=_START_UP_SECONDS)
        except (TimeoutError, OSError):
            raise ConnectionError("the Dask cluster has no worker; start one, then resume the run") from None
        timeout = None if self._isolate else _DEFAULT_TIMEOUT_SECONDS
        if seconds:
            # By default Dask tries a task on up to four workers before it gives up.
            timeout = _START_UP_SECONDS + 4 * seconds
        calls = [joblib.delayed(_run_on_worker)(i, task, seconds, self._isolate) for i, task in tasks.items()]
        try:
            with joblib.parallel_config(backend=_backend(self._client)):
                parallel = joblib.Parallel(
                    -1, batch_size=1, pre_dispatch="all", timeout=timeout, return_as="generator_unordered"
                )
                yield from parallel(calls)
        except KilledWorker:
            raise _ClusterFault("it killed every Dask worker that ran it") from None
        except (TimeoutError, multiprocessing.TimeoutError):
            raise _ClusterFault(f"timed out: the cluster gave no result within {timeout:g} s") from None

    def close(self) -> None:
        self._client.close()


class _ClusterFault(Exception):
    """A task killed its Dask workers, or the cluster gave no result in time."""
