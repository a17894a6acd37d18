"""Ends a spec of limits alone on the largest least margin near its design, verified."""

from ....objectives.goals.limit import worst_normalised_violation
from ..local.centring import centre
from ..ranking import Trial
from ..verifier import Verifier
from .tuning import TUNING


def widen(verifier: Verifier, start: Trial) -> None:
    """Centre, verify, and centre again with the peaks that the grid missed, while those cost margin."""
    evaluator, problem = verifier.evaluator, verifier.evaluator.problem
    known = verifier.verified.get(start.point.tobytes())
    critical = known.verdict.critical if known else {}
    for _ in range(TUNING.widenings):
        evaluator.begin_stage(evaluator.problem.variant("fine", extra=critical))
        if not (trial := centre(evaluator, start.cube)) or not (found := verifier.verify(trial)):
            return
        normalised_violation, chosen = found.verdict.normalised_violation(problem), verifier.chosen
        if (
            found.verdict.met
            and chosen
            and (chosen is found or normalised_violation < chosen.verdict.normalised_violation(problem))
        ):
            verifier.preferred = found
        believed = worst_normalised_violation(problem.goals, trial.goals.tolist())
        if believed > 0 or normalised_violation - believed <= TUNING.margin_slip * abs(believed):
            return
        start, critical = trial, found.verdict.critical
