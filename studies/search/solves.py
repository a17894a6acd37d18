"""Remembers a costly solver's answers by design, and hands them to each task that would ask again."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.spec import Floats
from ...objectives.problem import Problem
from ..execution.executors import Lost
from ..execution.solvers.answers import Answer, answering
from ..store.answers import AnswerFile
from .scores import Feedback, Scores, score

VERDICT = 0
# Beyond this a model is quick or its outputs are fields; later solves are counted but not kept.
_MOST_BYTES = 256 * 2**20


class Solves:
    """A resumed run's file runs ahead of its search, so what a method may see is cut off at its trial."""

    def __init__(self, folder: Path, is_costly: bool) -> None:
        self._file, self._is_costly = AnswerFile(folder), is_costly
        self._records: dict[bytes, list[tuple[int, int]]] = {}
        self._judged: set[bytes] = set()
        self.for_verdicts = 0
        for trial, offset in self._file.records():
            self._note(trial, offset, self._file.read(offset)[0])

    def _note(self, trial: int, offset: int, point: Floats) -> None:
        self._records.setdefault(point.tobytes(), []).append((trial, offset))
        self.for_verdicts += trial == VERDICT

    def answers(self, point: Floats, until: float = np.inf, judged: bool = True) -> list[Answer]:
        """Those of the trials up to a number, and of the verdict if `judged`."""
        found = []
        for trial, offset in self._records.get(point.tobytes(), []):
            if trial <= until and (judged or trial != VERDICT):
                _, texts, asked, *values = self._file.read(offset)
                if len(texts):
                    design, *names = texts.tolist()
                    outputs = dict(zip(names, values, strict=True))
                    found.append(Answer(design, asked if asked.ndim else None, outputs))
        return found

    def informed(self, task: Callable[[], Any], point: Floats, judged: bool = False) -> Callable[[], Any]:
        """The task on one design, which takes known answers for solves. Pass what it returns to `kept`."""
        if judged:
            self._judged.add(point.tobytes())
        return partial(answering, task, self.answers(point, judged=judged)) if self._is_costly else task

    def kept(self, returned: Any, point: Floats, trial: int) -> Any:
        """The task's own result."""
        if not self._is_costly or isinstance(returned, Lost):
            return returned
        result, fresh = returned
        # The cause of a failure may pass, so its answer must not stand in for another try.
        for answer in () if isinstance(result, Scores) and result.failures else fresh:
            fits = self._file.size + sum(value.nbytes for value in answer.outputs.values()) < _MOST_BYTES
            outputs = answer.outputs if fits else {}
            texts = np.array([answer.design, *outputs] if fits else [], dtype=str)
            asked = np.array(np.nan) if answer.asked is None or not fits else answer.asked
            if fits or trial == VERDICT:
                self._note(trial, self._file.append(trial, [point, texts, asked, *outputs.values()]), point)
        return result

    def trials(self, until: int) -> list[tuple[int, Floats]]:
        """The number and the point of the first trial of each design, in order."""
        firsts = (
            (min((trial for trial, _ in records if trial != VERDICT), default=until + 1), key)
            for key, records in self._records.items()
        )
        return [(trial, np.frombuffer(key)) for trial, key in sorted(firsts) if trial <= until]

    def recall(self, problem: Problem, point: Floats, feedback: Feedback, until: int) -> tuple[Scores, bool]:
        """A solved design scored on another grid without a solve, and whether that took no interpolation."""
        known = self.answers(point, until, point.tobytes() in self._judged)
        scores, estimates = answering(partial(score, problem, point[None], feedback), known, estimates=True)
        return scores, not estimates and not scores.failures
