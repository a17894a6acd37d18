"""Searches on while the verdict finds more than the search did, or trials that were held back are left."""

import numpy as np

from ....objectives.goals.limit import MARGIN
from ....objectives.verification.verdict import Verdict
from ..ranking import Trial
from ..stopping import MET, SPENT, Stop
from ..verifier import Verifier
from .history import History
from .search import descend_and_explore
from .tuning import SLOW


class SlowRepair:
    """`backoff` is the share by which the limits have been tightened so far."""

    def __init__(self, verifier: Verifier) -> None:
        self.verifier, self.evaluator = verifier, verifier.evaluator
        self.backoff, self._repairs, self._slips = 0.0, 0, 0
        self._was_cut_short = False  # at the first design within the limits, with an objective left to gain

    def run(self, spends_the_rest: bool) -> None:
        evaluator, best, asked = self.evaluator, self.evaluator.ranking.best, None
        while best:
            found = self.verifier.verify(best) if best.violation <= 0 else None
            if evaluator.budget.remaining < 1 or evaluator.budget.asked == asked:
                return
            asked, is_broken = evaluator.budget.asked, bool(found and not found.verdict.met)
            if found and (is_broken or self._has_slipped(best, found.verdict)):
                self._tighten(best, found.verdict)
                evaluator.begin_stage(evaluator.problem.variant("fine", extra=found.verdict.critical))
            elif best.violation <= 0 and not found and not evaluator.problem.objectives:
                # The verdict's own solve failed, so another design must be found.
                self.backoff = min(_margin(best) + SLOW.least_backoff, SLOW.widest_backoff)
            elif not (spends_the_rest and (self._was_cut_short or evaluator.stop_reason == SPENT)):
                return
            best = self._search_on(best, stops=is_broken or not evaluator.problem.objectives)

    def _has_slipped(self, best: Trial, verdict: Verdict) -> bool:
        has_slipped = verdict.objective - best.objective > SLOW.slip * abs(best.objective)
        self._slips += has_slipped
        return has_slipped and self._slips <= SLOW.slip_repairs

    def _tighten(self, best: Trial, verdict: Verdict) -> None:
        """Noise, or curves between a model's own frequencies, show on no grid that a search could use."""
        if verdict.met:
            return
        if self._repairs or verdict.violation <= 0:
            needed = _margin(best) + max(verdict.violation, 0) + SLOW.least_backoff
            self.backoff = min(max(SLOW.backoff_growth * self.backoff, needed), SLOW.widest_backoff)
        self._repairs, self.backoff = self._repairs + 1, max(self.backoff, SLOW.first_backoff)

    def _search_on(self, start: Trial, stops: bool) -> Trial | None:
        """If it `stops`, the first design that meets the limits comes back for a verdict."""
        evaluator, history = self.evaluator, History(self.evaluator, self.backoff, stops)
        self._was_cut_short = False
        try:
            centre = history.row_of(start.cube, exact=False)
            if centre is None or not np.isfinite(history.samples[centre]).all():
                centre = history.solve_near(start.cube)
            evaluator.stop_reason = descend_and_explore(history, [centre], SLOW.repair_radius)
        except Stop as stop:
            self._was_cut_short = bool(evaluator.problem.objectives) and stop.reason == MET
            if not self._was_cut_short:
                evaluator.stop_reason = stop.reason
        return None if history.best is None else history.trials[history.best]


def _margin(trial: Trial) -> float:
    """As a share of the tightest limit."""
    return -MARGIN * trial.violation
