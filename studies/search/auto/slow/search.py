"""The order of the phases: the coarse model, the start, the whole space; and the repairs after a verdict."""

import math
from contextlib import closing

import numpy as np

from .....objectives.goals.limit import MARGIN
from .....objectives.problem import Problem
from ...budget import SPENT, Stop
from ...ledger import Ledger
from ...ranking import Trial
from ...verifier import Verifier
from ..strategy import choose_and_search
from .coarse import CoarseModel
from .history import MET, History
from .response import has_response
from .restarts import Restarts
from .space_mapping import Misled, SpaceMapping
from .trust_region import TrustRegion
from .tuning import SLOW


def is_slow(problem: Problem) -> bool:
    """Whether the solver is costly and without slopes, and the study gives these methods a hold."""
    space = problem.space
    is_small = 0 < math.prod(space.levels.tolist()) <= SLOW.most_listed and not space.has_start()
    has_hold = problem.coarse is not None or (has_response(problem) and not is_small)
    return problem.needs.is_costly and not problem.differentiable and has_hold


def search(ledger: Ledger, thorough: bool) -> str:
    problem = ledger.problem
    if ledger.ranking.front or not (is_slow(problem) or problem.coarse):
        return choose_and_search(ledger, thorough)
    history = History(ledger, 0.0, stops=not thorough and not problem.objectives)
    if history.stops and history.is_met:
        return MET
    has_past = history.best is not None
    is_mapped = problem.coarse is not None and _map(history)
    if not is_slow(problem):
        return choose_and_search(ledger, thorough)
    if not (is_mapped or has_past) and (starts := ledger.starts()):
        history.solve_near(starts[0])
    return _descend_and_explore(history, history.best)


def _map(history: History) -> bool:
    """Whether the coarse model could be followed to the end."""
    ledger = history.ledger
    try:
        with closing(CoarseModel(ledger)) as coarse:
            SpaceMapping(history, coarse).run()
    except Misled as reason:
        ledger.warnings.append(f"the coarse model was set aside after {ledger.trials} real solves: {reason}")
        return False
    return True


def _descend_and_explore(history: History, centre: int | None) -> str:
    ledger, ends = history.ledger, []
    # Workers change the search only where the user gave it a place to begin.
    has_beginning = ledger.space.has_start() or ledger.problem.coarse is not None
    width = ledger.settings.batch or (ledger.first_workers if has_beginning else 1)
    if centre is not None and has_response(ledger.problem):
        ends = [centre, TrustRegion(history, centre, width).run()]
    return Restarts(history, history.cube[ends], width).run(stop_when_met=False)


def finish(verifier: Verifier, thorough: bool) -> None:
    """Search on while the verdict finds more than the search did, or trials that were held back are left."""
    ledger, backoff, repairs, slips = verifier.ledger, 0.0, 0, 0
    best = ledger.ranking.best
    while best:
        found = verifier.verify(best) if best.violation <= 0 else None
        verdict, before = found.verdict if found else None, ledger.budget.asked
        if ledger.budget.remaining < 1:
            return
        has_slipped = verdict and verdict.objective - best.objective > SLOW.slip * abs(best.objective)
        if verdict and not verdict.met:
            # Noise, or curves between a model's own frequencies, show on no grid that a search could use.
            if repairs or verdict.violation <= 0:
                margin = -MARGIN * best.violation + SLOW.least_backoff
                backoff = min(max(1.5 * backoff, margin + max(verdict.violation, 0)), SLOW.widest_backoff)
            repairs += 1
        elif has_slipped and slips < SLOW.slip_repairs:
            slips += 1
        elif best.violation <= 0 and not verdict and not ledger.problem.objectives:
            backoff = min(-MARGIN * best.violation + SLOW.least_backoff, SLOW.widest_backoff)
        elif thorough or ledger.stop_reason != SPENT:
            return
        if verdict:
            ledger.use(ledger.problem.variant("fine", extra=verdict.critical))
        best = _search_on(ledger, best, backoff)
        if ledger.budget.asked == before:
            if best and best.violation <= 0:
                verifier.verify(best)
            return


def _search_on(ledger: Ledger, start: Trial, backoff: float) -> Trial | None:
    history = History(ledger, backoff, stops=not ledger.problem.objectives)
    try:
        centre = history.row_of(start.cube, exact=False)
        if centre is None or not np.isfinite(history.samples[centre]).all():
            history.solve_near(start.cube)
            centre = history.best
        ledger.stop_reason = _descend_and_explore(history, centre)
    except Stop as stop:
        ledger.stop_reason = str(stop)
    return None if history.best is None else history.trials[history.best]
