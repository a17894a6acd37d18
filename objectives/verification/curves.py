"""Solves responses that are only drawn: the close-up of a passband, and the responses of sampled parts.

No verdict rests on them, so they are solved at the fidelity "fine" and without a verdict's checks.
"""

from collections.abc import Sequence

import numpy as np

from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Floats
from ..goals.measures import GoalMeasure
from ..goals.solve_measures import solve_measures
from ..goals.verification_solver import s_parameter_measures
from ..problem import Problem
from .frequency_sweep import Sweep


def solve_curves(problem: Problem, points: Floats, frequency: Floats) -> list[Sweep]:
    """A sweep for each design, with S11, S21 and each measure that a goal reads over frequency.

    `points` has the shape (designs, variables), and `frequency` must ascend. A design that cannot be solved
    is left out.
    """
    goals = [goal.measure for goal in problem.goals if goal.measure.over == "frequency"]
    measures = [*goals, *s_parameter_measures(problem.family.device)]
    return [
        sweep
        for group in problem.family.groups(points)
        for sweep in _solve_group(problem, points[group], measures, frequency)
    ]


def _solve_group(
    problem: Problem, points: Floats, measures: Sequence[GoalMeasure], frequency: Floats
) -> list[Sweep]:
    """Solve designs that share their discrete choices, as one batch for each state."""
    members, points = problem.family.subfamilies(points[0]), points[problem.family.geometry(points)[1]]
    if isinstance(members, str) or not len(points):
        return []
    sweeps = {row: Sweep(frequency) for row in range(len(points))}
    for state, member in members.items():
        try:
            with np.errstate(all="ignore"):
                solution = solve_measures(member.batch(points), measures, frequency, None, "fine")
        except (DeviceError, SolverError):
            return []
        sweeps = {row: sweep for row, sweep in sweeps.items() if row not in solution.failures}
        for row, sweep in sweeps.items():
            response = solution.row(row)
            sweep.measures[state] = {measure.key: response.values[measure.key] for measure in measures}
            if response.unreliable is not None:
                sweep.unreliable[state] = response.unreliable
    return list(sweeps.values())
