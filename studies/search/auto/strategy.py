"""Chooses a strategy from what the problem is."""

import itertools
import math
from contextlib import suppress

import numpy as np

from ....forward.spec import Floats
from ..budget import MET, Stop
from ..ledger import Ledger
from ..local.centring import centre
from ..local.descent import cleared
from ..local.merit import Focus
from ..local.polish import BACKOFF
from ..local.steps import polish_on_steps
from ..ranking import spread_out
from .memetic import Memetic
from .surrogate import Surrogate
from .tuning import TUNING


def choose_and_search(ledger: Ledger, thorough: bool) -> str:
    problem, space = ledger.problem, ledger.space
    designs = math.prod(space.levels.tolist())
    if (
        0
        < designs
        <= min(
            ledger.budget.remaining + ledger.past.trials,
            TUNING.listing_seconds / problem.cost(),
            TUNING.most_listed,
        )
    ):
        axes = [space.position_of(column, np.arange(count)) for column, count in enumerate(space.levels)]
        if len(untried := ledger.untried(np.array(list(itertools.product(*axes))))):
            ledger.solve(untried)
        return f"all {designs} possible designs were tried"
    if problem.guidance().starts:
        return _follow_guidance(ledger, thorough)
    if ledger.ranking.front:
        ledger.use(problem.variant("fine", mean=2, worst=3))
        return _trace_front(ledger)
    if problem.family.device.has_coarse_model():
        ledger.use(problem.variant("coarse"))
    return explore(ledger, Focus.plain(problem), np.array(ledger.starts()), thorough=thorough)


def _follow_guidance(ledger: Ledger, thorough: bool) -> str:
    """Centre the starts that the device's theory gives. A blind search is left for parts listed by hand."""
    problem, space = ledger.problem, ledger.space
    starts, frequencies = problem.guidance()
    ledger.use(problem.variant("coarse", extra=frequencies))
    seeds = []
    for start in ledger.legacy.starts or [
        *starts,
        *[space.start()] * (space.has_start() and not ledger.labels),
    ]:
        if trial := centre(ledger, cleared(problem, start[None])[0], TUNING.rough_tolerance):
            seeds.append(trial.cube)
        if ledger.ranking.is_feasible:
            break
    if ledger.ranking.front:
        return _trace_front(ledger)
    if ledger.ranking.is_feasible and problem.objectives:
        polish_on_steps(ledger, seeds[-1], Focus.plain(problem))
    if ledger.ranking.is_feasible and (ledger.labels or not problem.objectives):
        return f"{MET} near the synthesised start"
    if ledger.labels:
        return "the synthesised start led no closer"
    return explore(ledger, Focus.plain(problem), np.array(seeds), TUNING.second_opinion, thorough=thorough)


def explore(
    ledger: Ledger,
    focus: Focus,
    seeds: Floats,
    effort: float = 1.0,
    backoff: float = BACKOFF,
    thorough: bool = False,
) -> str:
    seeds = seeds.reshape(-1, ledger.space.size)
    if ledger.problem.differentiable:
        return Memetic(ledger, focus, seeds, effort, backoff).run(stop_when_met=not thorough)
    return Surrogate(ledger, focus, seeds, backoff).run(stop_when_met=not thorough)


def _trace_front(ledger: Ledger) -> str:
    """Find each objective's own best, then minimise each in turn under caps on the others."""
    front, plain = ledger.ranking.front, Focus.plain(ledger.problem)
    assert front is not None
    count = len(plain.weights)
    steps = TUNING.front_steps * (count - 1) if ledger.problem.cost() < TUNING.cheap_seconds else 3 * count

    def search(focus: Focus, effort: float, share: float) -> None:
        seeds = np.array([trial.cube for trial in front.spread(8 if ledger.problem.differentiable else 2)])
        with suppress(Stop), ledger.budget.spending(share):
            explore(ledger, focus, seeds, effort, TUNING.front_backoff)

    search(plain, 1.0, 0.2)
    for weights in np.eye(count):
        search(Focus(tuple(weights), plain.caps, plain.scales), 0.7, 0.15)
    for step in range(steps if len(front.trials) > 1 else 0):
        costs = front.costs()
        low, scales = costs.min(axis=0), np.ptp(costs, axis=0) + 1e-300
        # Two objectives: even steps along each in turn. More: caps about the front's emptiest places.
        shares = np.full(count, (step + 1) / (steps + 1))
        if count > 2:
            spread = costs[spread_out(costs, step + count + 1)]
            shares = (spread[ledger.rng.integers(min(step + count, len(costs)))] - low) / scales
        lead = np.arange(count) == step % count
        weights = np.where(lead, 1.0, 1e-3) / scales
        caps = np.where(lead, np.inf, low + shares * scales)
        search(Focus(tuple(weights), tuple(caps), tuple(scales)), 0.3, 1 / (steps - step))
    return "the front was traced"
