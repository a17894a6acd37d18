"""Runs a search and its verification, without the report and exports that would take most of a short run."""

import math
import tempfile
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from wavefit.studies import load_study
from wavefit.studies.execution.dispatch import Dispatcher
from wavefit.studies.operations.run import check_runnable
from wavefit.studies.search.evaluator import Evaluator
from wavefit.studies.search.structures import search_for


class Found(NamedTuple):
    """`seconds` is the total CPU time, and `reached` the time until a feasible trial first met the aim."""

    problem: Any
    point: Any
    verdict: Any
    trials: int
    seconds: float
    reached: float | None
    labels: Mapping[str, float]


def run_search(
    source: Any, seed: int = 0, aim: float = -math.inf, after: float = math.inf, **settings: Any
) -> Found:
    """Search a study. Once a feasible trial's objective is at most `aim`, only `after` more trials follow."""
    study, reached = load_study(source).with_search(seed=seed, **settings), []

    class Timed(Evaluator):
        def solve(self, *arguments: Any, **keywords: Any) -> Any:
            scores = super().solve(*arguments, **keywords)
            if not reached and ((scores.objective <= aim) & (scores.violation <= 0)).any():
                reached.append(time.process_time() - began)
                # The remaining trials are for finishing the design that has been found.
                self.budget.trials = min(self.budget.trials, self.budget.asked + after)
            return scores

    began = time.process_time()
    with (
        tempfile.TemporaryDirectory() as folder,
        Dispatcher(study.problem) as dispatcher,
        closing(
            Timed(study.problem, study.search, dispatcher, Path(folder), names=study.journal_columns())
        ) as evaluator,
    ):
        study_search = search_for(study, evaluator)
        study_search.search(check_runnable(study))
    study, verifier = study_search.chosen()
    trial, verdict = verifier.chosen
    seconds = time.process_time() - began
    return Found(
        study.problem,
        trial.point,
        verdict,
        evaluator.log.trials,
        seconds,
        next(iter(reached), None),
        study.structure.labels,
    )
