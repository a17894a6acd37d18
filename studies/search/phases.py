"""The phases of the search of one structure, whatever the method.

1. `run_method`: the method searches, on most of the budget.
2. `finish`: it repairs and polishes its best design. Then the yield is maximised, if the study asks for that.
3. `verify_result`: the best designs are solved afresh, and one of them becomes the result.
"""

import math
from contextlib import suppress

import numpy as np

from ..errors import RunError
from ..tolerance.fast_model import offers_fast_model
from ..tolerance.tolerances import Tolerances
from .evaluator import Evaluator
from .method import Method
from .stopping import Stop, StopReason
from .verifier import Verifier

# The method's share of the budget if the yield is to be maximised, which takes about as much again.
_YIELD_SHARE = 0.5


def search(verifier: Verifier, method: Method, tolerances: Tolerances | None = None) -> None:
    """Run all three phases. With `tolerances`, the yield is maximised.

    Raises KeyboardInterrupt if interrupted, and RunError if no design could be solved.
    """
    run_method(verifier.evaluator, method, tolerances)
    finish(verifier, method, tolerances)
    verify_result(verifier)


def _yield_takes_trials(tolerances: Tolerances | None) -> bool:
    """Whether the yield is to be maximised without a fast model, which takes many trials and many starts."""
    return tolerances is not None and not offers_fast_model(tolerances.problem)


def run_method(evaluator: Evaluator, method: Method, tolerances: Tolerances | None) -> None:
    budget, for_yield = evaluator.budget, _yield_takes_trials(tolerances)
    if not math.isfinite(budget.trials):
        budget.trials = method.default_trials(evaluator) / (_YIELD_SHARE if tolerances else 1)

    def has_nothing_to_finish() -> bool:
        return evaluator.problem.traits.is_costly and not evaluator.ranking.is_feasible

    share = _YIELD_SHARE if tolerances else method.share(evaluator.problem)
    try:
        with budget.spending(share, unless=has_nothing_to_finish):
            optimise = method.load(for_yield) if evaluator.space.size else _solve_once
            evaluator.stop_reason = optimise(evaluator)
    except Stop as stop:
        evaluator.stop_reason = stop.reason
        with suppress(Stop):
            evaluator.round_best_relaxed()
    evaluator.warm_start.copy_into(evaluator.ranking)


def finish(verifier: Verifier, method: Method, tolerances: Tolerances | None) -> None:
    evaluator = verifier.evaluator
    best, earlier, incumbent = evaluator.ranking.best, evaluator.earlier, evaluator.warm_start.incumbent
    was_met = incumbent is not None and earlier.segments[-1].was_met
    # A segment that has found nothing better would only repeat the finish of the one before.
    if best and evaluator.space.size and not (was_met and best.number <= earlier.last):
        with suppress(Stop):
            method.finish(verifier, _yield_takes_trials(tolerances))
    if incumbent and tolerances and was_met:
        # The earlier result was chosen for its yield, which verdicts do not rank, so it is the one to beat.
        verifier.preferred = verifier.verify(incumbent)
    elif incumbent:
        _keep_incumbent(verifier)
    if best and evaluator.space.size and tolerances:
        from .design_for_yield import design_for_yield

        with suppress(Stop):
            design_for_yield(verifier, tolerances)


def verify_result(verifier: Verifier) -> None:
    log = verifier.evaluator.log
    verifier.evaluator.end_replay()
    verifier.verify_leaders()
    if verifier.chosen is None:
        cause = verifier.failure or log.first_failure or "in every one, parts overlap; widen the ranges"
        raise RunError(f"none of the {log.trials} trials gave a design that could be solved: {cause}")


def _keep_incumbent(verifier: Verifier) -> None:
    """Prefer the result of the earlier segments if the new segment's has a worse verdict."""
    verifier.verify_leaders()
    problem, chosen = verifier.evaluator.problem, verifier.chosen
    incumbent = verifier.evaluator.warm_start.incumbent
    if not incumbent or (chosen and chosen.verdict.met and chosen.verdict.objective < incumbent.objective):
        return
    if (earlier := verifier.verify(incumbent)) and chosen:
        if earlier.verdict.met and chosen.verdict.met and not problem.objectives:
            verifier.preferred = min(earlier, chosen, key=lambda v: v.verdict.normalised_violation(problem))
        else:
            verifier.preferred = min(earlier, chosen, key=lambda v: v.verdict.rank)


def _solve_once(evaluator: Evaluator) -> StopReason:
    if not evaluator.warm_start.incumbent:
        evaluator.solve(np.empty((1, 0)))
    return StopReason("the study has no free variable")
