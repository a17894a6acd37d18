"""Chooses a strategy from what the problem is."""

import itertools
import math
from contextlib import suppress

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.centring import centre
from ..local.descent import cleared
from ..local.merit import Scalarisation
from ..local.polish import BACKOFF
from ..local.steps import polish_on_steps
from ..ranking import spread_out
from ..stopping import MET, Stop, StopReason
from .memetic import Memetic
from .surrogate import Surrogate
from .tuning import TUNING


def choose_and_search(evaluator: Evaluator, thorough: bool) -> StopReason:
    problem, space = evaluator.problem, evaluator.space
    designs = math.prod(space.levels.tolist())
    if (
        0
        < designs
        <= min(
            evaluator.budget.remaining + evaluator.earlier.trials,
            TUNING.listing_seconds / problem.cost(),
            TUNING.most_listed,
        )
    ):
        axes = [space.position_of(column, np.arange(count)) for column, count in enumerate(space.levels)]
        untried = np.array(list(itertools.product(*axes)))
        if evaluator.earlier.last:
            untried = untried[evaluator.earlier.is_untried(space.to_points(untried), evaluator.log.columns)]
        if len(untried):
            evaluator.solve(untried)
        return StopReason(f"all {designs} possible designs were tried")
    if problem.guidance().starts:
        return _follow_guidance(evaluator, thorough)
    if evaluator.ranking.front:
        evaluator.begin_stage(problem.variant("fine", mean=2, worst=3))
        return _trace_front(evaluator)
    if problem.family.device.has_coarse_model():
        evaluator.begin_stage(problem.variant("coarse"))
    return explore(evaluator, Scalarisation.plain(problem), np.array(evaluator.starts()), thorough=thorough)


def _follow_guidance(evaluator: Evaluator, thorough: bool) -> StopReason:
    """Centre the starts that the device's theory gives. A blind search is left for parts listed by hand."""
    problem, space = evaluator.problem, evaluator.space
    starts, frequencies = problem.guidance()
    evaluator.begin_stage(problem.variant("coarse", extra=frequencies))
    seeds = []
    for start in evaluator.warm_start.starts or [
        *starts,
        *[space.start()] * (space.has_start() and not evaluator.is_synthesised),
    ]:
        if trial := centre(evaluator, cleared(problem, start[None])[0], TUNING.rough_tolerance):
            seeds.append(trial.cube)
        if evaluator.ranking.is_feasible:
            break
    if evaluator.ranking.front:
        return _trace_front(evaluator)
    if evaluator.ranking.is_feasible and problem.objectives:
        polish_on_steps(evaluator, seeds[-1], Scalarisation.plain(problem))
    if evaluator.ranking.is_feasible and (evaluator.is_synthesised or not problem.objectives):
        return MET._replace(text=f"{MET.text} near the synthesised start")
    if evaluator.is_synthesised:
        return StopReason("the synthesised start led no closer")
    return explore(
        evaluator, Scalarisation.plain(problem), np.array(seeds), TUNING.second_opinion, thorough=thorough
    )


def explore(
    evaluator: Evaluator,
    scalarisation: Scalarisation,
    seeds: Floats,
    effort: float = 1.0,
    backoff: float = BACKOFF,
    thorough: bool = False,
) -> StopReason:
    seeds = seeds.reshape(-1, evaluator.space.size)
    if evaluator.problem.differentiable:
        return Memetic(evaluator, scalarisation, seeds, effort, backoff).run(stop_when_met=not thorough)
    return Surrogate(evaluator, scalarisation, seeds, backoff).run(stop_when_met=not thorough)


def _trace_front(evaluator: Evaluator) -> StopReason:
    """Find each objective's own best, then minimise each in turn under caps on the others."""
    front, plain = evaluator.ranking.front, Scalarisation.plain(evaluator.problem)
    assert front is not None
    count = len(plain.weights)
    steps = TUNING.front_steps * (count - 1) if evaluator.problem.cost() < TUNING.cheap_seconds else 3 * count

    def search(scalarisation: Scalarisation, effort: float, share: float) -> None:
        seeds = np.array([trial.cube for trial in front.spread(8 if evaluator.problem.differentiable else 2)])
        with suppress(Stop), evaluator.budget.spending(share):
            explore(evaluator, scalarisation, seeds, effort, TUNING.front_backoff)

    search(plain, 1.0, 0.2)
    for weights in np.eye(count):
        search(Scalarisation(tuple(weights), plain.caps, plain.scales), 0.7, 0.15)
    for step in range(steps if len(front.trials) > 1 else 0):
        costs = front.costs()
        low, scales = costs.min(axis=0), np.ptp(costs, axis=0) + 1e-300
        # Two objectives: even steps along each in turn. More: caps about the front's emptiest places.
        shares = np.full(count, (step + 1) / (steps + 1))
        if count > 2:
            spread = costs[spread_out(costs, step + count + 1)]
            shares = (spread[evaluator.rng.integers(min(step + count, len(costs)))] - low) / scales
        lead = np.arange(count) == step % count
        weights = np.where(lead, 1.0, 1e-3) / scales
        caps = np.where(lead, np.inf, low + shares * scales)
        search(Scalarisation(tuple(weights), tuple(caps), tuple(scales)), 0.3, 1 / (steps - step))
    return StopReason("the front was traced")
