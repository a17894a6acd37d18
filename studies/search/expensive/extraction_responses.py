"""Chooses the responses that parameter extraction compares, beyond those that the goals read.

The goals may cover only a passband, but a fit needs the skirts too. So the waves out of every port for a wave
into port 1, and the other S parameters that the goals read, are added over the real solver's whole sweep, as
objectives of zero weight, wherever both models can give them.
"""

import copy
from collections.abc import Iterator

import numpy as np

from ....forward.core.errors import DeviceError
from ....forward.core.spec import Floats
from ....forward.network.ports import s_parameters
from ....objectives.goals.measures import GoalMeasure
from ....objectives.goals.objective import Objective
from ....objectives.parsing.frequencies import FrequencySet
from ....objectives.problem import Problem
from ....objectives.problem.sampling import StateGrid
from ..evaluator import Evaluator
from ..ranking import Trial
from .coarse import CoarseModel

# A sweep is thinned to about this many frequencies. More add cost and no information.
_MAX_FREQUENCIES = 120


def add_extraction_responses(evaluator: Evaluator, coarse: CoarseModel, trial: Trial) -> Problem:
    """Return the evaluator's problem with the added responses, and make the coarse model give them too.

    `trial` is a real solve, which shows what the real solver returns.
    """
    problem, solves = (
        evaluator.problem,
        evaluator.runner.stored.solves_of(trial.point, evaluator.budget.asked),
    )
    read = {measure.source for goal in problem.goals for measure in goal.measure.inputs}
    returned = s_parameters(solves[0].outputs if solves else ())
    for wave in (wave for wave, (_, into) in returned.items() if into == 1 or wave in read):
        for sweeps in _candidate_sweeps(problem, solves[0].own_grid, coarse):
            coarse.sample_like(wider := with_wave(problem, wave, sweeps))
            if (
                np.isfinite(coarse.samples(trial.cube[None])).all()
                and evaluator.rescore(wider, trial.point)[1]
            ):
                problem = wider
                break
    coarse.sample_like(problem)
    return problem


def _candidate_sweeps(
    problem: Problem, own: Floats | None, coarse: CoarseModel
) -> Iterator[dict[str, Floats]]:
    """Yield frequencies by state: all of the solver's `own`, and then only those within the goals' span."""
    of_goals = {grid.name: grid.frequency for grid in problem.grids if len(grid.frequency)}
    whole = {state: frequency if own is None else own for state, frequency in of_goals.items()}
    within = {state: f[(f >= of_goals[state][0]) & (f <= of_goals[state][-1])] for state, f in whole.items()}
    for sweeps in (whole, within):
        if sweeps and all(len(f) and _can_solve(coarse, f) for f in sweeps.values()):
            yield {state: f[:: 1 + len(f) // (_MAX_FREQUENCIES + 1)] for state, f in sweeps.items()}


def _can_solve(coarse: CoarseModel, frequency: Floats) -> bool:
    try:
        coarse.problem.family.device.check_frequencies(frequency)
    except DeviceError:
        return False
    return True


def with_wave(problem: Problem, wave: str, sweeps: dict[str, Floats]) -> Problem:
    """A copy of the problem with an objective of zero weight that samples `wave` at these frequencies."""
    spans: dict[str, FrequencySet | None] = {
        state: FrequencySet(tuple(f.tolist())) for state, f in sweeps.items()
    }
    goal = Objective(
        wave, (), GoalMeasure(wave, wave, "magnitude", "", "frequency"), None, spans, {}, weight=0.0
    )
    wider = copy.copy(problem)
    wider.goals, wider.grids = (*problem.goals, goal), []
    for state in problem.grids:
        nodes = {index: (g.frequency, g.weights) for index, (_, g) in state.goals.items() if len(g.frequency)}
        if (sweep := sweeps.get(state.name)) is not None:
            nodes[len(problem.goals)] = sweep, np.full(len(sweep), 1 / len(sweep))
        wider.grids.append(StateGrid.of(state.name, wider.goals, nodes) if nodes else state)
    return wider
