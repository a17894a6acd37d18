"""The order of the phases: the coarse model, the start, the whole space."""

import math
from contextlib import closing

from ....objectives.problem import Problem
from ..auto.strategy import choose_and_search
from ..evaluator import Evaluator
from ..stopping import MET, StopReason
from .coarse import CoarseModel
from .history import History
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
    return problem.traits.is_costly and not problem.differentiable and has_hold


def search(evaluator: Evaluator, thorough: bool) -> StopReason:
    problem = evaluator.problem
    if evaluator.ranking.front or not (is_slow(problem) or problem.coarse):
        return choose_and_search(evaluator, thorough)
    history = History(evaluator, 0.0, stops=not thorough and not problem.objectives)
    if history.stops and history.is_met:
        return MET
    has_past = history.best is not None
    is_mapped = problem.coarse is not None and _map(history)
    if not is_slow(problem):
        return choose_and_search(evaluator, thorough)
    centres = [history.best]
    if not (is_mapped or has_past) and (starts := evaluator.starts()):
        centres = _in_order(history, history.best, history.solve_near(starts[0]))
    return descend_and_explore(history, centres)


def _in_order(history: History, mapped: int | None, start: int | None) -> list[int | None]:
    """A coarse model that misled may have led to a poorer valley than the user's start lies in."""
    if mapped is None or start is None:
        return [mapped, start]
    is_close = history.ranks[mapped][0] <= SLOW.map_lead * history.ranks[start][0]
    return [mapped, start] if is_close else [start, mapped]


def _map(history: History) -> bool:
    """Whether the coarse model could be followed to the end."""
    evaluator = history.evaluator
    try:
        with closing(CoarseModel(evaluator)) as coarse:
            SpaceMapping(history, coarse).run()
    except Misled as reason:
        evaluator.warnings.append(
            f"the coarse model was set aside after {evaluator.log.trials} real solves: {reason}"
        )
        return False
    return True


def descend_and_explore(
    history: History, centres: list[int | None], radius: float = SLOW.first_radius
) -> StopReason:
    evaluator, ends = history.evaluator, []
    # Workers change the search only where the user gave it a place to begin.
    has_beginning = evaluator.space.has_start() or evaluator.problem.coarse is not None
    width = evaluator.settings.batch or (evaluator.earlier.first_workers if has_beginning else 1)
    for centre in dict.fromkeys(centres) if has_response(evaluator.problem) else ():
        if centre is not None:
            ends += [centre, TrustRegion(history, centre, width, radius).run()]
    return Restarts(history, history.cube[ends], width).run(stop_when_met=False)
