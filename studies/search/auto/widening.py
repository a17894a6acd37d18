"""Ends a spec of limits alone on the largest least margin near its design, verified."""

from ....objectives.goals.limit import worst_strain
from ..local.centring import centre
from ..ranking import Trial
from ..verifier import Verifier
from .tuning import TUNING


def widen(verifier: Verifier, start: Trial) -> None:
    """Centre, verify, and centre again with the peaks that the grid missed, while those cost margin."""
    ledger, problem = verifier.ledger, verifier.ledger.problem
    known = verifier.verified.get(start.point.tobytes())
    critical = known.verdict.critical if known else {}
    for _ in range(TUNING.widenings):
        ledger.use(ledger.problem.variant("fine", extra=critical))
        if not (trial := centre(ledger, start.cube)) or not (found := verifier.verify(trial)):
            return
        strain, chosen = found.verdict.strain(problem), verifier.chosen
        if found.verdict.met and chosen and (chosen is found or strain < chosen.verdict.strain(problem)):
            verifier.preferred = found
        believed = worst_strain(problem.goals, trial.goals.tolist())
        if believed > 0 or strain - believed <= TUNING.margin_slip * abs(believed):
            return
        start, critical = trial, found.verdict.critical
