"""Keeps the outputs of an expensive solver by design, so that no design is solved twice.

A task, which may run in another process, is sent with the stored solves of its design. It returns any new
solves with its result, and those are appended to the run's `solves.bin`. For a built-in solver nothing is
stored, and tasks pass through unchanged.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.problem import Problem
from ..execution.executors import LostTask
from ..execution.solvers.solve_cache import CachedSolve, with_cache
from ..store.solve_file import SolveFile
from .scores import Feedback, Scores, score

# The trial number under which the solves made for a verdict are stored. Real trials count from 1.
VERDICT = 0
# A model that fills this much is quick or returns whole fields. Its later solves are counted but not kept.
_MAX_BYTES = 256 * 2**20


class StoredSolves:
    """`verdict_solves` counts the solves made for verdicts.

    While a resumed run is replayed, the file holds trials that the search has not reached yet. A method
    must not see those, or it would take other steps than before, so lookups take the last trial, `until`.
    """

    def __init__(self, folder: Path, is_costly: bool) -> None:
        self._file, self._is_costly = SolveFile(folder), is_costly
        self._index: dict[bytes, list[tuple[int, int]]] = {}  # (trial, file offset), by point
        self._verified: set[bytes] = set()
        self.verdict_solves = 0
        for trial, offset in self._file.records():
            self._add_to_index(trial, offset, self._file.read(offset)[0])

    def _add_to_index(self, trial: int, offset: int, point: Floats) -> None:
        self._index.setdefault(point.tobytes(), []).append((trial, offset))
        if trial == VERDICT:
            self.verdict_solves += 1

    def solves_of(self, point: Floats, until: float, with_verdicts: bool = False) -> list[CachedSolve]:
        """The stored solves of one design, from the trials up to `until`."""
        found = []
        for trial, offset in self._index.get(point.tobytes(), []):
            if trial <= until and (with_verdicts or trial != VERDICT):
                _, texts, asked, *values = self._file.read(offset)
                if len(texts):
                    design, *names = texts.tolist()
                    outputs = dict(zip(names, values, strict=True))
                    found.append(CachedSolve(design, asked if asked.ndim else None, outputs))
        return found

    def with_known(
        self, task: Callable[[], Any], point: Floats, for_verdict: bool = False
    ) -> Callable[[], Any]:
        """Wrap a task on one design so that it reuses the stored solves. Pass its result to `store_new`."""
        if for_verdict:
            self._verified.add(point.tobytes())
        if not self._is_costly:
            return task
        return partial(with_cache, task, self.solves_of(point, np.inf, for_verdict))

    def store_new(self, returned: Any, point: Floats, trial: int) -> Any:
        """Store the new solves that a wrapped task returned, and return the task's own result."""
        if not self._is_costly or isinstance(returned, LostTask):
            return returned
        result, new_solves = returned
        # The cause of a failure may pass, so a failed solve must not stand in for another try.
        if isinstance(result, Scores) and result.failures:
            return result
        for solve in new_solves:
            if self._file.size + sum(value.nbytes for value in solve.outputs.values()) < _MAX_BYTES:
                asked = np.array(np.nan) if solve.asked is None else solve.asked
                arrays = [np.array([solve.design, *solve.outputs], dtype=str), asked, *solve.outputs.values()]
            elif trial == VERDICT:
                arrays = [np.array([], dtype=str), np.array(np.nan)]  # An empty record, for the count.
            else:
                continue
            self._add_to_index(trial, self._file.append(trial, [point, *arrays]), point)
        return result

    def designs(self, until: int) -> list[tuple[int, Floats]]:
        """(number of its first trial, point) of each design solved up to trial `until`, in order."""
        firsts = (
            (min((trial for trial, _ in records if trial != VERDICT), default=until + 1), key)
            for key, records in self._index.items()
        )
        return [(trial, np.frombuffer(key)) for trial, key in sorted(firsts) if trial <= until]

    def rescore(self, problem: Problem, point: Floats, feedback: Feedback, until: int) -> tuple[Scores, bool]:
        """Score a solved design on another frequency grid, without a solve.

        The flag is true if the scores are exact, and false if frequencies had to be interpolated.
        """
        known = self.solves_of(point, until, point.tobytes() in self._verified)
        scores, estimates = with_cache(partial(score, problem, point[None], feedback), known, estimates=True)
        return scores, not estimates and not scores.failures
