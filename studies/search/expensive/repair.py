"""Verifies an expensive solver's best design, and searches on if it fails or if trials were held back.

Unlike `search/repair.py`, it verifies only designs that the search found feasible, since a verdict may cost a
solve, and it continues on models of the stored solves instead of polishing with new ones.
"""

import numpy as np

from ....objectives.goals.limit import MARGIN
from ....objectives.verification.verdict import Verdict
from ..ranking import Trial
from ..stopping import Stop, StopCause
from ..verifier import Verifier
from .history import SolveHistory
from .search import descend_and_explore

# An objective that the verdict finds worse by this share shows a missed peak. A worst case converges
# quadratically, so this is repaired only a few times.
_OBJECTIVE_SLIP, _MAX_SLIP_REPAIRS = 1e-3, 2
# A missed peak is repaired close by, so the trust region starts small.
_RADIUS = 0.01
# Shares of each limit. The first repair allows for peaks that move a little. Once more frequencies alone have
# not helped, the limits are tightened by at least the increment. Noise may call for the maximum.
_FIRST_BACKOFF, _BACKOFF_INCREMENT, _MAX_BACKOFF = 2e-4, 1e-3, 0.1
# Each further repair multiplies the backoff by at least this.
_BACKOFF_GROWTH = 1.5


class ExpensiveRepair:
    """`backoff` is the share by which the limits have been tightened so far."""

    def __init__(self, verifier: Verifier) -> None:
        self.verifier, self.evaluator = verifier, verifier.evaluator
        self.backoff, self._is_tightened, self._slips = 0.0, False, 0
        # Whether the last search stopped at its first feasible design, with an objective left to improve.
        self._was_cut_short = False

    def run(self, spends_the_rest: bool) -> None:
        """With `spends_the_rest`, a search that was cut short continues even if its verdict is good."""
        evaluator, best, asked = self.evaluator, self.evaluator.ranking.best, None
        while best:
            found = self.verifier.verify(best) if best.violation <= 0 else None
            if evaluator.budget.remaining < 1 or evaluator.budget.asked == asked:
                return
            asked, is_refuted = evaluator.budget.asked, bool(found and not found.verdict.met)
            is_unfinished = self._was_cut_short or evaluator.stop_reason.cause == StopCause.TRIAL_LIMIT
            if found and (is_refuted or self._has_slipped(best, found.verdict)):
                if is_refuted:
                    self._tighten(best, found.verdict)
                evaluator.refine_grid(found.verdict.critical)
            elif best.violation <= 0 and not found and not evaluator.problem.objectives:
                # The solver failed during verification. Tighter limits make the search find another design.
                self.backoff = min(-MARGIN * best.violation + _BACKOFF_INCREMENT, _MAX_BACKOFF)
            elif not (spends_the_rest and is_unfinished):
                return
            best = self._search_again(best, stops_when_met=is_refuted or not evaluator.problem.objectives)

    def _has_slipped(self, best: Trial, verdict: Verdict) -> bool:
        if not verdict.objective - best.objective > _OBJECTIVE_SLIP * abs(best.objective):
            return False
        self._slips += 1
        return self._slips <= _MAX_SLIP_REPAIRS

    def _tighten(self, best: Trial, verdict: Verdict) -> None:
        """Allow for what no grid shows: noise, or the curve between a solver's own frequencies."""
        if self._is_tightened or verdict.violation <= 0:
            # -MARGIN * violation is the design's margin as a share of its tightest limit.
            needed = -MARGIN * best.violation + max(verdict.violation, 0) + _BACKOFF_INCREMENT
            self.backoff = min(max(_BACKOFF_GROWTH * self.backoff, needed), _MAX_BACKOFF)
        self._is_tightened, self.backoff = True, max(self.backoff, _FIRST_BACKOFF)

    def _search_again(self, start: Trial, stops_when_met: bool) -> Trial | None:
        """Return the best trial of a new search from `start`."""
        evaluator, history = self.evaluator, SolveHistory(self.evaluator, self.backoff, stops_when_met)
        try:
            centre = history.row_of(start.cube, exact=False)
            if centre is None or not np.isfinite(history.samples[centre]).all():
                centre = history.solve_near(start.cube)
            reason, self._was_cut_short = descend_and_explore(history, [centre], _RADIUS), False
        except Stop as stop:
            reason = stop.reason
            self._was_cut_short = bool(evaluator.problem.objectives) and reason.cause == StopCause.LIMITS_MET
        if not self._was_cut_short:
            evaluator.stop_reason = reason
        return None if history.best is None else history.trials[history.best]
