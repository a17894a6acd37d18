"""The frame around every method: its search, its finish, design for yield, and the verdict."""

import math
from contextlib import suppress

import numpy as np

from ...objectives.verification.tolerances import Tolerances
from ..errors import RunError
from .budget import Stop
from .ledger import Ledger
from .method import Method
from .verifier import Verifier

# Designing for yield takes about as much again as finding a design.
_YIELD_SHARE = 0.5


def search(verifier: Verifier, method: Method, tolerances: Tolerances | None = None) -> None:
    """With `tolerances`, the yield is maximised.

    Raises KeyboardInterrupt if interrupted, and RunError if no design could be solved.
    """
    run_method(verifier.ledger, method, tolerances)
    finish(verifier, method, tolerances)
    settle(verifier)


def run_method(ledger: Ledger, method: Method, tolerances: Tolerances | None) -> None:
    for_yield = tolerances is not None
    if not math.isfinite(ledger.budget.trials):
        ledger.budget.trials = method.default_trials(ledger) / (_YIELD_SHARE if for_yield else 1)

    def has_nothing_to_finish() -> bool:
        return ledger.problem.needs.is_costly and not ledger.ranking.is_feasible

    with ledger.budget.spending(
        _YIELD_SHARE if for_yield else method.share(ledger.problem), has_nothing_to_finish
    ):
        try:
            ledger.stop_reason = (method.load(for_yield) if ledger.space.size else _solve_once)(ledger)
        except Stop as stop:
            ledger.stop_reason = str(stop)
    ledger.legacy.hand_over(ledger.ranking)


def finish(verifier: Verifier, method: Method, tolerances: Tolerances | None) -> None:
    ledger = verifier.ledger
    best, past, incumbent = ledger.ranking.best, ledger.past, ledger.legacy.incumbent
    was_met = incumbent is not None and past.legs[-1].was_met
    # A leg that has found nothing better would only repeat the finish of the one before.
    if best and ledger.space.size and not (was_met and best.number <= past.last):
        with suppress(Stop):
            method.finish(verifier, tolerances is not None)
    if incumbent and tolerances and was_met:
        # It was chosen for its yield, which no verdict shows, so it is the design to beat.
        verifier.preferred = verifier.verify(incumbent)
    elif incumbent:
        _keep_incumbent(verifier)
    if best and ledger.space.size and tolerances:
        from .robust import design_for_yield

        with suppress(Stop):
            design_for_yield(verifier, tolerances)


def settle(verifier: Verifier) -> None:
    ledger = verifier.ledger
    ledger.end_replay()
    verifier.verify_leaders()
    if verifier.chosen is None:
        cause = verifier.failure or ledger.first_failure or "in every one, parts overlap; widen the ranges"
        raise RunError(f"none of the {ledger.trials} trials gave a design that could be solved: {cause}")


def _keep_incumbent(verifier: Verifier) -> None:
    """A run that was carried further ends on no worse a verdict than it had."""
    verifier.verify_leaders()
    problem, chosen, incumbent = verifier.ledger.problem, verifier.chosen, verifier.ledger.legacy.incumbent
    if incumbent is None or (
        chosen and chosen.verdict.met and chosen.verdict.objective < incumbent.objective
    ):
        return
    if (found := verifier.verify(incumbent)) and chosen:
        by_margin = found.verdict.met and chosen.verdict.met and not problem.objectives
        verifier.preferred = min(
            found,
            chosen,
            key=lambda each: (each.verdict.strain(problem),) if by_margin else each.verdict.rank,
        )


def _solve_once(ledger: Ledger) -> str:
    if not ledger.legacy.incumbent:
        ledger.solve(np.empty((1, 0)))
    return "the study has no free variable"
