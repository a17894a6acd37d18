"""Writes each solved trial to the run's journal, and counts the trials and their failures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...forward.core.spec import Array
from ...objectives.problem import Problem
from ..store import journal
from ..store.failure_causes import record_causes
from ..store.feedback_file import FeedbackWriter
from .columns import JournalColumns, extend_journal
from .scores import Scores

_MAX_FAILURE_CHARACTERS = 2000


class TrialLog:
    """The counts cover the whole run, including the trials from before a resume.

    `columns` places the variables of the structure that is being searched among the journal's columns.
    """

    def __init__(self, folder: Path, problem: Problem, names: Sequence[str] | None) -> None:
        self.folder = folder
        self.trials = self.failed = 0
        self.first_failure: str | None = None
        if names and {*names} != {*problem.names}:
            names = extend_journal(folder, names)
        self.columns = JournalColumns(names or problem.names, problem.names, {})
        options = {v.name: list(v.options) for v in problem.space.variables if v.options and not v.numbers}
        header = journal.Header(self.columns.names, tuple(goal.name for goal in problem.goals), options)
        self._journal, self._feedback = journal.JournalWriter(folder, header), FeedbackWriter(folder)

    def count(self, trials: int, failures: Sequence[str]) -> None:
        self.trials, self.failed = self.trials + trials, self.failed + len(failures)
        self.first_failure = self.first_failure or next(iter(failures), None)

    def append(
        self, scores: Scores, numbers: Array, is_new: Array, state: tuple[float, int, bool], cost: float
    ) -> None:
        """Journal the rows marked `is_new`; a resumed run's journal already has the others.

        `state` is (seconds, stage, relaxed), as in the journal's columns. `cost` is the seconds per trial.
        """
        if not is_new.any():
            return
        fixed = np.broadcast_arrays(numbers, *state, scores.objective, scores.violation)
        table = np.column_stack([*fixed, self.columns.expand(scores.points), scores.goals])
        failed = {row: why for row, why in sorted(scores.failures.items()) if is_new[row]}
        messages = {int(is_new[:row].sum()): why[:_MAX_FAILURE_CHARACTERS] for row, why in failed.items()}
        # The side files go first, so that a kill never leaves a journalled trial without its entries there.
        if failed:
            record_causes(self.folder, {int(numbers[row]): why for row, why in failed.items()})
        self._feedback.append(int(numbers[0]), scores.feedback, cost)
        self._journal.append(table[is_new], messages)
        self.count(int(is_new.sum()), list(messages.values()))

    def close(self) -> None:
        self._journal.close()
        self._feedback.close()
