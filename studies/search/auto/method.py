"""`auto` as a Method: its budget, and the steps with which it finishes a design."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....objectives.problem import Problem
from ....objectives.problem.problem import Frequencies
from ....objectives.verification.verdict import Verdict
from ..evaluator import Evaluator
from ..expensive import search as slow
from ..expensive.repair import SlowRepair
from ..local.merit import Scalarisation
from ..local.steps import polish_on_steps
from ..method import Method
from ..ranking import Trial
from ..repair import Repair
from ..stopping import StopReason
from ..verifier import Verifier
from .strategy import explore
from .tuning import TUNING
from .widening import widen


@dataclass(frozen=True)
class Auto(Method):
    name: str = "auto"

    def load(self, thorough: bool = False) -> Callable[[Evaluator], StopReason]:
        return partial(slow.search, thorough=thorough)

    def default_trials(self, evaluator: Evaluator) -> float:
        factor = (3 if evaluator.settings.pareto else 1) * (1 if evaluator.problem.traits.is_costly else 5)
        return math.inf if evaluator.problem.differentiable else factor * (100 + 100 * evaluator.space.size)

    def share(self, problem: Problem) -> float:
        if slow.is_slow(problem) and not problem.objectives:
            return 1.0
        return TUNING.search_share if _is_approximate(problem) or _can_widen(problem) else 1.0

    def finish(self, verifier: Verifier, thorough: bool) -> None:
        problem = verifier.evaluator.problem
        if slow.is_slow(problem) and not verifier.evaluator.ranking.front:
            return SlowRepair(verifier).run(spends_the_rest=not thorough)
        can_widen = _can_widen(problem)
        if can_widen and problem.guidance().starts and (best := verifier.evaluator.ranking.best):
            # Its grid follows the ripples already, so centring is the quickest repair.
            widen(verifier, best)
            if verifier.preferred or verifier.evaluator.is_synthesised:
                return
        can_sharpen = problem.objectives and problem.differentiable and not problem.traits.is_costly
        if can_sharpen and _is_approximate(problem) and not thorough:
            _sharpen(verifier.evaluator)
        _AutoRepair(verifier).run(TUNING.repairs)
        if can_widen and not thorough and (chosen := verifier.chosen) and chosen.verdict.met:
            widen(verifier, chosen.trial)


def _can_widen(problem: Problem) -> bool:
    return not (problem.objectives or problem.traits.is_costly or problem.family.device.no_verdict())


def _is_approximate(problem: Problem) -> bool:
    """Whether the search's grid or model can differ from the verdict's."""
    return any(goal.has_band() for goal in problem.goals) or problem.family.device.has_coarse_model()


def _sharpen(evaluator: Evaluator) -> None:
    """Finish the leading designs on the full model and a grid fine enough to resolve the kinks of |S|."""
    problem, best, cost = (
        evaluator.problem,
        evaluator.ranking.leaders[0],
        evaluator.problem.variant("fine").cost(),
    )
    is_cheap, density = cost < TUNING.cheap_seconds, float(np.clip(TUNING.sharpen_seconds / cost, 2, 16))
    reach = best.rank[0], best.objective + TUNING.rival_excess * abs(best.objective)
    cube = np.array(
        [t.cube for t in evaluator.ranking.leaders[: 4 if is_cheap else 1] if t.rank[:2] <= reach]
    )
    evaluator.begin_stage(problem.variant("fine", mean=density, worst=min(density, 4) if is_cheap else 1))
    evaluator.solve(cube)
    for start in cube if evaluator.space.smooth.any() else []:
        polish_on_steps(evaluator, start, Scalarisation.plain(problem), steps=60)


class _AutoRepair(Repair):
    """Also mends a worse objective or a thinner margin, and looks elsewhere if it was misled."""

    second_looks = 0

    def believed(self, best: Trial) -> bool:
        return best.violation <= 0 or self.evaluator.problem.fidelity == "coarse"

    def disappoints(self, best: Trial, verdict: Verdict, attempt: int) -> bool:
        is_further = verdict.violation > TUNING.further_factor * best.violation > 0
        is_thinner = (
            not self.evaluator.problem.objectives
            and 0 >= verdict.violation > TUNING.margin_kept * best.violation
        )
        is_worse = verdict.objective - best.objective > TUNING.objective_slip * abs(best.objective)
        return ((is_further or is_thinner) and attempt < TUNING.margin_repairs) or (
            is_worse and bool(verdict.critical) and attempt < TUNING.objective_repairs
        )

    def refit(self, start: Trial, critical: Frequencies) -> None:
        evaluator, problem = self.evaluator, self.evaluator.problem
        super().refit(start, critical)
        if (
            start.violation <= 0
            and not evaluator.ranking.is_feasible
            and self.second_looks < TUNING.second_looks
        ):
            self.second_looks += 1
            if problem.family.device.has_coarse_model():
                evaluator.begin_stage(evaluator.problem.variant("coarse", worst=1.5))
            elif problem.cost() < TUNING.cheap_seconds:
                evaluator.begin_stage(evaluator.problem.variant("fine", worst=2))
            seeds = np.array([trial.cube for trial in evaluator.ranking.earlier[1:4]])
            evaluator.stop_reason = explore(evaluator, Scalarisation.plain(problem), seeds, 0.5, self.backoff)
