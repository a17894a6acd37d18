"""Chooses `auto`'s search from the kind of problem.

In order of preference: try every design of a small discrete space; centre the starts that the device's own
theory gives; trace a Pareto front; or search globally, with derivatives (`memetic`) or without (`surrogate`).
An expensive solver that gives derivatives descends from the user's start before that.
"""

import itertools
import math
from contextlib import suppress

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.centring import centre
from ..local.descent import separate_parts
from ..local.merit import Scalarisation
from ..local.polish import polish, polish_on_steps, program_of
from ..numerics.program import BACKOFF
from ..ranking import spread_out
from ..stopping import MET, Stop, StopReason
from ..surrogate import SurrogateSearch
from .memetic import CHEAP_SECONDS, MemeticSearch

# Trying every design is exact, and worth this long. Memory limits their number.
_ENUMERATION_SECONDS, _MAX_ENUMERATED = 3.0, 200_000
# The tolerance of centring on the coarse model, in normalised violation. That model is no more accurate.
_COARSE_TOLERANCE = 5e-3
# The share of the usual effort for a global search that follows the starts from theory.
_EFFORT_AFTER_THEORY = 0.25
# This many searches for each objective after the first give enough points to draw a smooth front.
_FRONT_SEARCHES = 14
# A descent from the user's start that has not arrived in this many steps gives way to the global search.
_START_STEPS = 30
# The designs of a front are verified but never repaired, so they keep this share away from their limits.
_FRONT_BACKOFF = 2e-3


def choose_and_search(evaluator: Evaluator, thorough: bool) -> StopReason:
    """A `thorough` search goes on after a study without objectives is met."""
    problem, count = evaluator.problem, math.prod(evaluator.space.levels.tolist())
    affordable = min(
        evaluator.budget.remaining + evaluator.earlier.trials, _ENUMERATION_SECONDS / problem.cost()
    )
    if 0 < count <= min(affordable, _MAX_ENUMERATED):
        _try_every_design(evaluator)
        return StopReason(f"all {count} possible designs were tried")
    if problem.guidance().starts:
        return _start_from_theory(evaluator, thorough)
    if evaluator.ranking.front:
        evaluator.begin_stage(problem.variant("fine", mean=2, worst=3))
        return _trace_front(evaluator)
    if problem.family.device.has_coarse_model():
        evaluator.begin_stage(problem.variant("coarse"))
    seeds = evaluator.starts()
    if problem.traits.is_costly and problem.differentiable and seeds:
        seeds = [_descend_from(evaluator, seeds[0], not thorough and not problem.objectives), *seeds[1:]]
    return global_search(evaluator, Scalarisation.plain(problem), np.array(seeds), thorough=thorough)


def _descend_from(evaluator: Evaluator, start: Floats, stops_when_met: bool) -> Floats:
    """Descend by SQP, and return the point reached. With `stops_when_met`, a met design raises Stop."""
    plain = Scalarisation.plain(evaluator.problem)
    if evaluator.space.stepped:
        start, _ = polish_on_steps(evaluator, start, plain, steps=_START_STEPS)
        if stops_when_met and evaluator.ranking.is_feasible:
            raise Stop(MET)
        return start
    return polish(evaluator, start, plain, steps=_START_STEPS, stops_when_met=stops_when_met)[0]


def _try_every_design(evaluator: Evaluator) -> None:
    space = evaluator.space
    axes = [space.position_of(column, np.arange(count)) for column, count in enumerate(space.levels)]
    untried = np.array(list(itertools.product(*axes)))
    if evaluator.earlier.last:
        untried = untried[evaluator.earlier.is_untried(space.to_points(untried), evaluator.log.columns)]
    if len(untried):
        evaluator.solve(untried)


def _start_from_theory(evaluator: Evaluator, thorough: bool) -> StopReason:
    """Centre the starts from the device's theory. Only parts that the user listed get a global search too."""
    problem, space, ranking = evaluator.problem, evaluator.space, evaluator.ranking
    (starts, frequencies), plain, seeds = problem.guidance(), Scalarisation.plain(problem), []
    if space.has_start() and not evaluator.is_synthesised:
        starts = [*starts, space.start()]
    evaluator.begin_stage(problem.variant("coarse", extra=frequencies))
    for start in evaluator.warm_start.starts or starts:
        if trial := centre(evaluator, separate_parts(problem, start[None])[0], _COARSE_TOLERANCE):
            seeds.append(trial.cube)
        if ranking.is_feasible:
            break
    if ranking.front:
        return _trace_front(evaluator)
    if ranking.is_feasible and problem.objectives:
        polish_on_steps(evaluator, seeds[-1], plain)
    if ranking.is_feasible and (evaluator.is_synthesised or not problem.objectives):
        return MET._replace(text=f"{MET.text} near the synthesised start")
    if evaluator.is_synthesised:
        return StopReason("the synthesised start led no closer")
    return global_search(evaluator, plain, np.array(seeds), _EFFORT_AFTER_THEORY, thorough=thorough)


def global_search(
    evaluator: Evaluator,
    scalarisation: Scalarisation,
    seeds: Floats,
    effort: float = 1.0,
    backoff: float = BACKOFF,
    thorough: bool = False,
) -> StopReason:
    """Search the whole space, with `seeds` among the starts. `effort` scales a search with derivatives."""
    problem, seeds = evaluator.problem, seeds.reshape(-1, evaluator.space.size)
    if problem.differentiable:
        return MemeticSearch(evaluator, scalarisation, seeds, effort, backoff, not thorough).run()
    return SurrogateSearch(evaluator, program_of(problem, scalarisation, backoff)).run(seeds, not thorough)


def _trace_front(evaluator: Evaluator) -> StopReason:
    """The ε-constraint method: find each objective's own best, then minimise each with the others capped."""
    front, plain = evaluator.ranking.front, Scalarisation.plain(evaluator.problem)
    assert front is not None
    count = len(plain.weights)
    steps = _FRONT_SEARCHES * (count - 1) if evaluator.problem.cost() < CHEAP_SECONDS else 3 * count

    def search(scalarisation: Scalarisation, effort: float, budget_share: float) -> None:
        seeds = np.array([trial.cube for trial in front.spread(8 if evaluator.problem.differentiable else 2)])
        with suppress(Stop), evaluator.budget.spending(budget_share):
            global_search(evaluator, scalarisation, seeds, effort, _FRONT_BACKOFF)

    search(plain, effort=1.0, budget_share=0.2)
    for weights in np.eye(count):
        search(plain._replace(weights=tuple(weights)), effort=0.7, budget_share=0.15)
    for step in range(steps if len(front.trials) > 1 else 0):
        costs = front.costs()
        low, scales = costs.min(axis=0), np.ptp(costs, axis=0) + 1e-300
        # With two objectives the caps rise in even steps. With more, they are taken from a design drawn at
        # random from a well-spread subset of the front.
        shares = np.full(count, (step + 1) / (steps + 1))
        if count > 2:
            spread = costs[spread_out(costs, step + count + 1)]
            shares = (spread[evaluator.rng.integers(min(step + count, len(costs)))] - low) / scales
        is_minimised = np.arange(count) == step % count
        weights = np.where(is_minimised, 1.0, 1e-3) / scales
        caps = np.where(is_minimised, np.inf, low + shares * scales)
        capped = Scalarisation(tuple(weights), tuple(caps), tuple(scales))
        search(capped, effort=0.3, budget_share=1 / (steps - step))
    return StopReason("the front was traced")
