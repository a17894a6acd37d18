"""Sends a search's solves to the dispatcher. An expensive solver's outputs are stored and reused."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ...forward.core.spec import Array, Floats
from ...objectives.problem import Problem
from ..execution.dispatch import Dispatcher
from ..execution.executors import LostTask
from .interrupts import Interrupts
from .scores import Feedback, Scores, lost_scores, score
from .stored_solves import VERDICT, StoredSolves


class Runner:
    """Runs solves. Ctrl-C acts only during the wait for one, so every solved trial is journalled."""

    def __init__(self, dispatcher: Dispatcher, stored: StoredSolves) -> None:
        self.dispatcher, self.stored, self.interrupts = dispatcher, stored, Interrupts()

    def score_chunks(
        self, problem: Problem, points: Floats, numbers: Array, chunks: Sequence[Array], feedback: Feedback
    ) -> Iterator[tuple[int, Scores]]:
        """Yield (index into `chunks`, scores) as each finishes. A chunk lists rows of `points`."""
        tasks = [
            self.stored.with_known(partial(score, problem, points[rows], feedback), points[rows[0]])
            for rows in chunks
        ]
        results = self.dispatcher.run(tasks, feedback.solves)
        for _ in chunks:
            with self.interrupts.allowed():
                index, returned = next(results)
            rows = chunks[index]
            scores = self.stored.store_new(returned, points[rows[0]], int(numbers[rows[0]]))
            if isinstance(scores, LostTask):
                scores = lost_scores(problem, points[rows], feedback, scores.reason)
            yield index, scores
        next(results, None)  # Lets the dispatcher's generator run to its end and clean up.

    def run_verdict(self, task: Callable[[], Any], point: Floats) -> Any:
        """Run the verification of the design at `point`. Its solves are not trials."""
        with self.interrupts.allowed():
            returned = self.dispatcher.call(self.stored.with_known(task, point, for_verdict=True))
        return self.stored.store_new(returned, point, VERDICT)
