"""While the verdict finds a design worse than the search did, adds what was missed and searches on."""

import numpy as np

from ...objectives.problem.problem import Frequencies
from ...objectives.verification.verdict import Verdict
from .local.merit import Scalarisation
from .local.polish import BACKOFF
from .local.steps import polish_on_steps
from .ranking import Trial
from .verifier import Verifier

_WIDEST_BACKOFF = 0.01


class Repair:
    def __init__(self, verifier: Verifier) -> None:
        self.verifier, self.evaluator, self.backoff = verifier, verifier.evaluator, BACKOFF

    def run(self, attempts: int) -> None:
        for attempt in range(attempts):
            found = self.verifier.verify(best) if (best := self.evaluator.ranking.best) else None
            if not best or not found or self.evaluator.problem.family.device.no_verdict():
                return
            verdict = found.verdict
            is_broken = verdict.violation > 0 and self.believed(best)
            if (
                not (is_broken or self.disappoints(best, verdict, attempt))
                or self.evaluator.budget.remaining < 1
            ):
                return
            if attempt and is_broken:
                self.backoff = min(max(3 * self.backoff, verdict.violation / 4), _WIDEST_BACKOFF)
            self.refit(best, verdict.critical)

    def believed(self, best: Trial) -> bool:
        """Whether a broken limit in this design's verdict is news."""
        return best.violation <= 0

    def disappoints(self, best: Trial, verdict: Verdict, attempt: int) -> bool:
        """Whether a verdict that breaks no believed limit is still worth a repair."""
        return False

    def refit(self, start: Trial, critical: Frequencies) -> None:
        evaluator = self.evaluator
        evaluator.begin_stage(evaluator.problem.variant("fine", extra=critical))
        polish_on_steps(evaluator, start.cube, Scalarisation.plain(evaluator.problem), self.backoff, steps=60)
        if not evaluator.space.continuous.all() and not evaluator.ranking.is_feasible:
            moves = np.diag(evaluator.space.cube_steps())[~evaluator.space.continuous]
            others = [trial.cube for trial in evaluator.ranking.earlier[:12]]
            evaluator.solve(np.vstack([start.cube + moves, start.cube - moves, *others]))
