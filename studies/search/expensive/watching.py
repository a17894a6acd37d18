"""Adds S11 and S21 over the real solver's whole sweep to the samples, since a fit needs the skirts too."""

import copy
from collections.abc import Iterator

import numpy as np

from ....forward.core.errors import DeviceError
from ....forward.core.spec import Floats
from ....objectives.goals.adaptive_sweep import WAVES
from ....objectives.goals.measures import Reading
from ....objectives.goals.objective import Objective
from ....objectives.parsing.frequencies import Span
from ....objectives.problem import Problem
from ....objectives.problem.sampling import StateGrid
from ..evaluator import Evaluator
from .coarse import CoarseModel
from .tuning import SLOW


def watching(evaluator: Evaluator, coarse: CoarseModel, cube: Floats, point: Floats) -> Problem:
    """The ledger's problem with further goals of no weight, for the waves that both models have there."""
    problem, answers = evaluator.problem, evaluator.runner.stored.solves_of(point, evaluator.budget.asked)
    own = answers[0].own_grid if answers else None
    for wave in (wave for wave in WAVES if answers and wave in answers[0].outputs):
        for sweeps in _sweeps(problem, own, coarse):
            wider = _with_wave(problem, wave, sweeps)
            coarse.sample_like(wider)
            if np.isfinite(coarse.samples(cube[None])).all() and evaluator.rescore(wider, point)[1]:
                problem = wider
                break
    coarse.sample_like(problem)
    return problem


def _sweeps(problem: Problem, own: Floats | None, coarse: CoarseModel) -> Iterator[dict[str, Floats]]:
    """By state: all the real frequencies, then only those among the goals' if the coarse model needs that."""
    solved = {grid.name: grid.frequency for grid in problem.grids if len(grid.frequency)}
    whole = {state: frequency if own is None else own for state, frequency in solved.items()}
    among = {state: f[(f >= solved[state][0]) & (f <= solved[state][-1])] for state, f in whole.items()}
    for sweeps in (whole, among):
        if sweeps and all(len(f) and _can_solve(coarse, f) for f in sweeps.values()):
            yield {state: f[:: 1 + len(f) // (SLOW.most_watched + 1)] for state, f in sweeps.items()}


def _can_solve(coarse: CoarseModel, frequency: Floats) -> bool:
    try:
        coarse.problem.family.device.check_frequencies(frequency)
    except DeviceError:
        return False
    return True


def _with_wave(problem: Problem, wave: str, sweeps: dict[str, Floats]) -> Problem:
    spans: dict[str, Span | None] = {state: Span(tuple(f.tolist())) for state, f in sweeps.items()}
    goal = Objective(wave, (), Reading(wave, wave, "magnitude", "", "frequency"), None, spans, {}, weight=0.0)
    wider = copy.copy(problem)
    wider.goals, wider.grids = (*problem.goals, goal), []
    for state in problem.grids:
        nodes = {index: (g.frequency, g.weights) for index, (_, g) in state.goals.items() if len(g.frequency)}
        if (sweep := sweeps.get(state.name)) is not None:
            nodes[len(problem.goals)] = sweep, np.full(len(sweep), 1 / len(sweep))
        wider.grids.append(StateGrid.of(state.name, wider.goals, nodes) if nodes else state)
    return wider
