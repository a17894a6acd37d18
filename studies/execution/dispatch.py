"""Chooses the executor for a problem's solves, and splits batches of points into chunks for it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ...forward.core.errors import SolverError
from ...forward.core.spec import Array
from ...objectives.problem import Problem
from .executors import Executor, LostTask, Task, WorkerPool
from .solvers.black_box import BlackBox, with_failed_folder

# A chunk should take much longer than sending it, which costs 0.5 ms to a worker and 7.5 ms through Dask.
_CHUNK_SECONDS = 0.05
_MAX_CHUNK_ROWS = 4096
# Verifying a design takes several solves, so such a task gets this many times the time limit of one solve.
_SOLVES_PER_CALL = 30


class Dispatcher:
    """Runs a problem's tasks in this process, in `workers` processes, or on the Dask cluster at `cluster`.

    The user's own solver runs in another process even with one worker, so that a crash or a hang fails only
    one trial. `failed_folder` is where a `command` device keeps the files of its failed trials.
    `on_progress` is told the name of each `phase`, and the share of it that is done if that is known.
    """

    def __init__(self, problem: Problem, workers: int = 1, cluster: str | None = None) -> None:
        device = problem.family.device
        self.failed_folder: Path | None = None
        self.on_progress: Callable[[str, float | None], None] = lambda phase, share: None
        self._phase: str | None = None
        self._traits = traits = problem.traits
        limit = device.time_limit()
        self._seconds = limit * len(problem.grids) if limit else None
        # A callable passed from Python runs in the caller's process, unless a time limit must be enforced.
        stays_in_caller = isinstance(device, BlackBox) and device.lives_in_caller() and not limit
        self._must_isolate = traits.is_unsafe and not stays_in_caller
        self._in_process = self._remote = Executor()
        if cluster:
            from .cluster import Cluster

            self._remote = Cluster(cluster, isolate=traits.is_unsafe)
        elif workers > 1 or self._must_isolate:
            targets = (
                model for goal in problem.goals for state in goal.spans for model in goal.models(state)
            )
            has_own_solver = traits.is_unsafe or any(isinstance(model, BlackBox) for model in targets)
            self._remote = WorkerPool(
                workers, device.warm_up if isinstance(device, BlackBox) else None, has_own_solver
            )

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """A block of work besides the search's trials, such as "Sampling parts", whose progress is shown."""
        outer, self._phase = self._phase, name
        try:
            self.report(None)
            yield
        finally:
            self._phase = outer

    def report(self, share: float | None) -> None:
        if self._phase:
            self.on_progress(self._phase, share)

    def chunks(self, rows: Array, seconds_per_row: float) -> list[Array]:
        """Split rows into chunks, each to be solved as one task. An expensive solver gets one row per chunk.

        The split depends only on the problem, so the results do not depend on the number of workers.
        """
        size = (
            1
            if self._traits.is_costly
            else int(min(max(_CHUNK_SECONDS / seconds_per_row, 1), _MAX_CHUNK_ROWS))
        )
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def run(self, tasks: Sequence[Task], solves: float = 1) -> Iterator[tuple[int, Any]]:
        """Yield (index, result or LostTask) as the tasks finish.

        Each task makes up to `solves` solves, and its time limit is that many times the device's.
        """
        executor = self._remote if len(tasks) > 1 or self._must_isolate else self._in_process
        if self._traits.is_unsafe:
            tasks = [partial(with_failed_folder, task, self.failed_folder) for task in tasks]
        return executor.run(tasks, self._seconds and self._seconds * solves)

    def map_rows(
        self,
        work: Callable[[Array], Any],
        rows: Array,
        seconds_per_row: float,
        solves: float = _SOLVES_PER_CALL,
    ) -> list[Any]:
        """Apply `work` to chunks of rows, and return each row's result, or its chunk's LostTask."""
        chunks = self.chunks(rows, seconds_per_row)
        results = {}
        for index, result in self.run([partial(work, chunk) for chunk in chunks], solves):
            results[index] = result
            self.report(len(results) / len(chunks))
        by_row = []
        for index, chunk in enumerate(chunks):
            result = results[index]
            by_row += [result] * len(chunk) if isinstance(result, LostTask) else list(result)
        return by_row

    def call(self, task: Task) -> Any:
        """Run one task and return its result. Raises SolverError if the task was lost."""
        result = dict(self.run([task], _SOLVES_PER_CALL))[0]
        if isinstance(result, LostTask):
            raise SolverError(result.reason)
        return result

    def abandon(self) -> None:
        """Kill the solves that are under way, and run any later ones in this process."""
        self._remote.close()
        self._remote = self._in_process

    def close(self) -> None:
        self._remote.close()

    def __enter__(self) -> "Dispatcher":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
