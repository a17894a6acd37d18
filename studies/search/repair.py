"""Repairs a design whose verdict is worse than the search believed.

The search sees only a fixed frequency grid, so it can miss a peak that verification finds. Both loops here
verify a design, add the frequencies of its worst peaks to the grid, and optimise locally again. `Repair`
restores broken limits, and `centre_and_verify` wins back margin.
"""

import numpy as np

from ...objectives.goals.limit import worst_normalised_violation
from ...objectives.verification.verdict import Verdict
from .local.centring import centre
from .local.merit import Scalarisation
from .local.polish import polish_on_steps
from .numerics.program import BACKOFF
from .ranking import Trial
from .verifier import Verifier

# The SQP iterations for a design that is close to its optimum already.
REPOLISH_STEPS = 60
# A limit that breaks again after a repair is tightened, by at most this share of it.
_MAX_BACKOFF = 0.01
# If the polish fails on discrete variables, this many of the best earlier designs are solved on the new grid.
_FALLBACK_DESIGNS = 12
# One or two corrections put the grid's frequencies on the peaks, so centring is tried only a few times. It
# is not repeated if the verdict loses no more than the share _MARGIN_LOSS of the margin.
_MAX_CENTRINGS, _MARGIN_LOSS = 3, 0.1


class Repair:
    """`backoff` is the share of each limit by which the polish keeps a design inside it."""

    def __init__(self, verifier: Verifier) -> None:
        self.verifier, self.evaluator, self.backoff = verifier, verifier.evaluator, BACKOFF

    def run(self, attempts: int) -> None:
        evaluator = self.evaluator
        for attempt in range(attempts):
            found = self.verifier.verify(best) if (best := evaluator.ranking.best) else None
            if not best or not found or evaluator.problem.family.device.no_verdict():
                return
            # Repair a broken limit if the search believed it met, or had solved only the coarse model.
            is_refuted = found.verdict.violation > 0 and (
                best.violation <= 0 or evaluator.problem.fidelity == "coarse"
            )
            if evaluator.budget.remaining < 1 or not (
                is_refuted or self.has_slipped(best, found.verdict, attempt)
            ):
                return
            if attempt and is_refuted:
                self.backoff = min(max(3 * self.backoff, found.verdict.violation / 4), _MAX_BACKOFF)
            self.search_again(best, found.verdict)

    def has_slipped(self, best: Trial, verdict: Verdict, attempt: int) -> bool:
        """Whether a verdict that refutes no limit is still enough worse than the trial to be repaired."""
        return False

    def search_again(self, start: Trial, verdict: Verdict) -> None:
        evaluator, space = self.evaluator, self.evaluator.space
        evaluator.refine_grid(verdict.critical)
        plain = Scalarisation.plain(evaluator.problem)
        polish_on_steps(evaluator, start.cube, plain, self.backoff, REPOLISH_STEPS)
        if not space.continuous.all() and not evaluator.ranking.is_feasible:
            moves = np.diag(space.cube_steps())[~space.continuous]
            others = [trial.cube for trial in evaluator.ranking.earlier[:_FALLBACK_DESIGNS]]
            evaluator.solve(np.vstack([start.cube + moves, start.cube - moves, *others]))


def centre_and_verify(verifier: Verifier, start: Trial) -> None:
    """Centre a design, and make it the preferred result if its verified margin is the best so far."""
    evaluator, problem = verifier.evaluator, verifier.evaluator.problem
    found = verifier.verified.get(start.point.tobytes())
    for _ in range(_MAX_CENTRINGS):
        evaluator.refine_grid(found.verdict.critical if found else {})
        if not (trial := centre(evaluator, start.cube)) or not (found := verifier.verify(trial)):
            return
        verified, chosen = found.verdict.normalised_violation(problem), verifier.chosen
        is_best = chosen and (chosen is found or verified < chosen.verdict.normalised_violation(problem))
        if found.verdict.met and is_best:
            verifier.preferred = found
        believed, start = worst_normalised_violation(problem.goals, trial.goals.tolist()), trial
        if believed > 0 or verified - believed <= _MARGIN_LOSS * abs(believed):
            return
