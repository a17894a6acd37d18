"""Moves a met design to where its yield is highest.

If the device has a fast model, `yield_descent` searches on that, and only the designs that it ends on are
trials. Otherwise the CMA-ES of `tolerance/design_for_yield.py` runs through the evaluator, so that each of
its designs counts against the budget, is journalled and can be replayed.
"""

from contextlib import suppress

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.problem import Problem
from ...objectives.problem.evaluation import Evaluation
from ..tolerance.design_for_yield import Effort, SmoothedYield, minimise_by_cma
from ..tolerance.tolerances import Tolerances
from .evaluator import Evaluator
from .ranking import Trial, trial_at
from .scores import Feedback
from .stopping import Stop
from .verifier import Verifier
from .yield_descent import designs_of_higher_yield

# The feasible designs that are compared as starts beside the search's result, and the most that are verified.
_OTHER_STARTS, _MAX_VERIFIED = 12, 5


class _YieldFeedback(Feedback):
    """Gives each feasible trial the two numbers of SmoothedYield, and every other trial zeros."""

    def __init__(self, smoothed_yield: SmoothedYield, samples: int) -> None:
        self.smoothed_yield, self.solves = smoothed_yield, samples + 1

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        pairs = zip(points, evaluation.feasible, strict=True)
        return np.array([self.smoothed_yield(point) if feasible else (0.0, 0.0) for point, feasible in pairs])


def design_for_yield(verifier: Verifier, tolerances: Tolerances) -> None:
    """If the search has met the limits, prefer the design of highest yield whose verdict meets them too."""
    if (chosen := verifier.chosen) and chosen.verdict.met:
        # The search may stop at any moment, and a trial made for its yield must not win by its margin.
        evaluator, verifier.preferred = verifier.evaluator, chosen
        if (trials := _trials_from_fast_model(evaluator, tolerances, chosen.trial.cube)) is None:
            feasible = [trial for trial in evaluator.ranking.contenders() if trial.violation <= 0]
            starts = np.array([trial.cube for trial in (chosen.trial, *feasible[:_OTHER_STARTS])])
            trials = _trials_by_yield(evaluator, tolerances, starts)
        verified = map(verifier.verify, trials)
        verifier.preferred = next((each for each in verified if each and each.verdict.met), chosen)


def _trials_from_fast_model(
    evaluator: Evaluator, tolerances: Tolerances, start: Floats
) -> list[Trial] | None:
    """The feasible designs of higher yield than `start`, the best first. None if there is no fast model."""
    dispatcher = evaluator.runner.dispatcher

    def report(share: float) -> None:
        evaluator.budget.check_time()
        dispatcher.report(share)

    with evaluator.runner.interrupts.allowed(), dispatcher.phase("Designing for yield"):
        found = designs_of_higher_yield(tolerances, start, evaluator.rng, report)
    if not found:
        return None if found is None else []
    first, cube = evaluator.log.trials + 1, np.array(found)
    scores = evaluator.solve(cube)
    return [trial_at(scores, row, first + row, cube) for row in np.flatnonzero(scores.violation <= 0)]


def _trials_by_yield(evaluator: Evaluator, tolerances: Tolerances, starts: Floats) -> list[Trial]:
    """Optimise the yield, and return the best feasible trials. The objective only breaks ties."""
    space, effort = evaluator.space, Effort(evaluator.space.size, evaluator.problem.cost())
    feedback = _YieldFeedback(SmoothedYield(tolerances, effort.samples, evaluator.rng), effort.samples)
    found: list[tuple[float, Trial]] = []

    def costs(cube: Floats) -> Floats:
        """Minus the smoothed yield of a feasible design, and the violation of any other."""
        first, cube = evaluator.log.trials + 1, space.snap(np.clip(cube, 0, 1))
        scores = evaluator.solve(cube, feedback)
        cost = np.where(scores.violation <= 0, -scores.feedback[:, 0], np.minimum(scores.violation, 1e9))
        for row in np.flatnonzero(scores.violation <= 0):
            found.append((cost[row], trial_at(scores, row, first + row, cube)))
        return cost

    with suppress(Stop):
        feedback.smoothed_yield.set_width(evaluator.solve(starts[:1], feedback).feedback[0, 1])
        # CMA-ES begins with 1% of each range, or with half the largest step of a stepped variable.
        sigma = space.cube_steps()[space.stepped].max(initial=0.02) / 2
        minimise_by_cma(costs, starts, sigma, effort, evaluator.rng)
    ranked = sorted(found, key=lambda entry: (round(entry[0], 6), entry[1].rank))
    return [trial for _, trial in ranked[:_MAX_VERIFIED]]
