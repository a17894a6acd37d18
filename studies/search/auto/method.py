"""`auto` as a Method: its default budget, its choice of search, and how it finishes the best design.

The finish polishes the best designs on a finer frequency grid, repairs what verification refutes, and centres
the design if the study has limits but no objective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....objectives.problem import Problem
from ....objectives.verification.verdict import Verdict
from ..evaluator import Evaluator
from ..expensive.repair import ExpensiveRepair
from ..expensive.search import search_in_few_solves, suits_response_models
from ..local.merit import Scalarisation
from ..local.polish import polish_on_steps
from ..method import Method
from ..ranking import Trial
from ..repair import REPOLISH_STEPS, Repair, centre_and_verify
from ..stopping import StopReason
from ..verifier import Verifier
from .memetic import CHEAP_SECONDS
from .strategy import choose_and_search, global_search

# The search's share of the budget. The rest pays for the finish.
_SEARCH_SHARE = 0.85
# A finer grid can reorder designs whose objective is within this share of the best.
_RIVAL_RANGE = 0.05
# What a trial may cost on the finer grid, in seconds.
_FINE_GRID_SECONDS = 2e-3
# The numbers of repairs allowed: for a broken limit, for a thinner margin, and for a worse objective. Each
# repair adds only the worst frequencies, so a long filter with many ripples may need many.
_MAX_REPAIRS, _MARGIN_REPAIRS, _OBJECTIVE_REPAIRS = 12, 2, 4
# A verdict is worth a repair if it multiplies an unmet design's violation by more than the first number, or a
# met design's margin by less than the second.
_VIOLATION_GROWTH, _MARGIN_KEPT = 1.02, 0.3
# An objective that is worse by this share shows a missed peak, and not just the verdict's own tolerance.
_OBJECTIVE_SLIP = 2e-6
# If repairs fail, up to this many new global searches follow, each with this share of the usual effort.
_MAX_NEW_SEARCHES, _NEW_SEARCH_EFFORT = 3, 0.5


@dataclass(frozen=True)
class Auto(Method):
    name: str = "auto"

    def load(self, thorough: bool = False) -> Callable[[Evaluator], StopReason]:
        return partial(_search, thorough=thorough)

    def default_trials(self, evaluator: Evaluator) -> float:
        """A search with derivatives needs no limit, since it ends by its own tests."""
        factor = (3 if evaluator.settings.pareto else 1) * (1 if evaluator.problem.traits.is_costly else 5)
        return math.inf if evaluator.problem.differentiable else factor * (100 + 100 * evaluator.space.size)

    def share(self, problem: Problem) -> float:
        if suits_response_models(problem) and not problem.objectives:
            return 1.0
        return _SEARCH_SHARE if _is_approximate(problem) or _can_centre(problem) else 1.0

    def finish(self, verifier: Verifier, thorough: bool) -> None:
        evaluator, problem = verifier.evaluator, verifier.evaluator.problem
        if suits_response_models(problem) and not evaluator.ranking.front:
            return ExpensiveRepair(verifier).run(spends_the_rest=not thorough)
        if _can_centre(problem) and problem.guidance().starts and (best := evaluator.ranking.best):
            # The grid of a synthesised start follows the ripples already, so centring is the quickest repair.
            centre_and_verify(verifier, best)
            if verifier.preferred or evaluator.is_synthesised:
                return
        can_polish = problem.objectives and problem.differentiable and not problem.traits.is_costly
        if can_polish and _is_approximate(problem) and not thorough:
            _polish_on_fine_grid(evaluator)
        _AutoRepair(verifier).run(_MAX_REPAIRS)
        if _can_centre(problem) and not thorough and (chosen := verifier.chosen) and chosen.verdict.met:
            centre_and_verify(verifier, chosen.trial)


def _search(evaluator: Evaluator, thorough: bool) -> StopReason:
    if (suits_response_models(evaluator.problem) or evaluator.problem.coarse) and not evaluator.ranking.front:
        return search_in_few_solves(evaluator, thorough, choose_and_search)
    return choose_and_search(evaluator, thorough)


def _can_centre(problem: Problem) -> bool:
    return not (problem.objectives or problem.traits.is_costly or problem.family.device.no_verdict())


def _is_approximate(problem: Problem) -> bool:
    """Whether the search's grid or model can differ from the verdict's."""
    return any(goal.has_band() for goal in problem.goals) or problem.family.device.has_coarse_model()


def _polish_on_fine_grid(evaluator: Evaluator) -> None:
    """Polish the leading designs on the full model, with a grid fine enough to resolve the kinks of |S|."""
    problem, leaders = evaluator.problem, evaluator.ranking.leaders
    cost, best = problem.variant("fine").cost(), leaders[0].rank
    is_cheap, density = cost < CHEAP_SECONDS, float(np.clip(_FINE_GRID_SECONDS / cost, 2, 16))
    cutoff = best.violation, leaders[0].objective + _RIVAL_RANGE * abs(leaders[0].objective)
    starts = np.array([trial.cube for trial in leaders[: 4 if is_cheap else 1] if trial.rank[:2] <= cutoff])
    evaluator.begin_stage(problem.variant("fine", mean=density, worst=min(density, 4) if is_cheap else 1))
    evaluator.solve(starts)
    if evaluator.space.smooth.any():
        for start in starts:
            polish_on_steps(evaluator, start, Scalarisation.plain(problem), steps=REPOLISH_STEPS)


class _AutoRepair(Repair):
    """Also repairs a worse objective or a thinner margin, and searches globally again if a repair fails."""

    new_searches = 0

    def has_slipped(self, best: Trial, verdict: Verdict, attempt: int) -> bool:
        is_further = verdict.violation > _VIOLATION_GROWTH * best.violation > 0
        is_thinner = (
            not self.evaluator.problem.objectives and 0 >= verdict.violation > _MARGIN_KEPT * best.violation
        )
        is_worse = verdict.objective - best.objective > _OBJECTIVE_SLIP * abs(best.objective)
        return ((is_further or is_thinner) and attempt < _MARGIN_REPAIRS) or (
            is_worse and bool(verdict.critical) and attempt < _OBJECTIVE_REPAIRS
        )

    def search_again(self, start: Trial, verdict: Verdict) -> None:
        evaluator, problem = self.evaluator, self.evaluator.problem
        super().search_again(start, verdict)
        if (
            start.violation <= 0
            and not evaluator.ranking.is_feasible
            and self.new_searches < _MAX_NEW_SEARCHES
        ):
            self.new_searches += 1
            # The grid misled the first search, so the new one gets a denser grid where that is affordable.
            if problem.family.device.has_coarse_model():
                evaluator.begin_stage(evaluator.problem.variant("coarse", worst=1.5))
            elif problem.cost() < CHEAP_SECONDS:
                evaluator.begin_stage(evaluator.problem.variant("fine", worst=2))
            seeds = np.array([trial.cube for trial in evaluator.ranking.earlier[1:4]])
            evaluator.stop_reason = global_search(
                evaluator, Scalarisation.plain(problem), seeds, _NEW_SEARCH_EFFORT, self.backoff
            )
