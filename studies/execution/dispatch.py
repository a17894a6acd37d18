"""Decides where a problem's solves run, and in what chunks."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...forward.core.errors import SolverError
from ...forward.core.spec import Array
from ...objectives.problem import Problem
from .executors import Executor, Lost, Task, Workers
from .solvers.black_box import BlackBox, keeping_failures_in

# A chunk is long against the cost of sending it: 0.5 ms to a worker, 7.5 ms through Dask.
CHUNK_SECONDS = 0.05
_MAX_CHUNK = 4096
# Judging a design takes several solves.
_SOLVES_PER_CALL = 30


def _in_folder(task: Task, folder: Path | None) -> Any:
    with keeping_failures_in(folder):
        return task()


class Dispatcher:
    """Chunks depend on the problem alone, never on the workers, so that results do not either."""

    def __init__(self, problem: Problem, workers: int = 1, cluster: str | None = None) -> None:
        device = problem.family.device
        self.failed_folder: Path | None = None
        self._traits = traits = problem.traits
        limit = device.time_limit()
        self._seconds = limit * len(problem.grids) if limit else None
        # A function handed over from Python stays in its caller's process unless it must be timed.
        stays = isinstance(device, BlackBox) and device.lives_in_caller() and not limit
        self._isolated = traits.is_unsafe and not stays
        self._here = self._away = Executor()
        if cluster:
            from .cluster import Cluster

            self._away = Cluster(cluster, isolate=traits.is_unsafe)
        elif workers > 1 or self._isolated:
            targets = (
                model for goal in problem.goals for state in goal.spans for model in goal.models(state)
            )
            is_own = traits.is_unsafe or any(isinstance(model, BlackBox) for model in targets)
            self._away = Workers(workers, device.warm_up if isinstance(device, BlackBox) else None, is_own)

    def chunks(self, rows: Array, seconds_per_row: float) -> list[Array]:
        size = 1 if self._traits.is_costly else int(min(max(CHUNK_SECONDS / seconds_per_row, 1), _MAX_CHUNK))
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def run(self, tasks: Sequence[Task], solves: float = 1) -> Iterator[tuple[int, Any]]:
        """Yield (index, result or Lost) in the order of finishing. Each task makes up to `solves` solves."""
        executor = self._away if len(tasks) > 1 or self._isolated else self._here
        if self._traits.is_unsafe:
            tasks = [partial(_in_folder, task, self.failed_folder) for task in tasks]
        return executor.run(tasks, self._seconds and self._seconds * solves)

    def map_rows(
        self,
        work: Callable[[Array], Any],
        rows: Array,
        seconds_per_row: float,
        solves: float = _SOLVES_PER_CALL,
    ) -> list[Any]:
        """What `work` gives for each row, a chunk at a time; Lost for each row of a chunk that was lost."""
        chunks = self.chunks(rows, seconds_per_row)
        results = dict(self.run([partial(work, chunk) for chunk in chunks], solves))
        parts = ((results[index], len(chunk)) for index, chunk in enumerate(chunks))
        return [row for part, count in parts for row in ([part] * count if isinstance(part, Lost) else part)]

    def call(self, task: Task) -> Any:
        """One task's result. Raises SolverError if it was lost."""
        result = dict(self.run([task], _SOLVES_PER_CALL))[0]
        if isinstance(result, Lost):
            raise SolverError(result.reason)
        return result

    def abandon(self) -> None:
        """End the solves under way. Later ones run in this process."""
        self._away.close()
        self._away = self._here

    def close(self) -> None:
        self._away.close()

    def __enter__(self) -> "Dispatcher":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
