"""Solves responses that are only drawn: the close-up of a passband, and the responses of sampled parts.

No verdict rests on them, so they are solved at the fidelity "fine" and without a verdict's checks.
"""

from collections.abc import Sequence

import numpy as np

from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Floats
from ..goals.measures import Reading
from ..goals.observation import observe
from ..goals.probe import wave_readings
from ..problem import Problem
from .sweep import Sweep


def solve_curves(problem: Problem, points: Floats, frequency: Floats) -> list[Sweep]:
    """A sweep for each design, with S11, S21 and each measure that a goal reads over frequency.

    `points` has the shape (designs, variables), and `frequency` must ascend. A design that cannot be solved
    is left out.
    """
    goals = [goal.reading for goal in problem.goals if goal.reading.over == "frequency"]
    readings = [*goals, *wave_readings(problem.family.device)]
    return [
        sweep
        for group in problem.family.groups(points)
        for sweep in _solve_group(problem, points[group], readings, frequency)
    ]


def _solve_group(
    problem: Problem, points: Floats, readings: Sequence[Reading], frequency: Floats
) -> list[Sweep]:
    """Solve designs that share their discrete choices, as one batch for each state."""
    members, points = problem.family.members(points[0]), points[problem.family.geometry(points)[1]]
    if isinstance(members, str) or not len(points):
        return []
    sweeps = {row: Sweep(frequency) for row in range(len(points))}
    for state, member in members.items():
        try:
            with np.errstate(all="ignore"):
                solution = observe(member.batch(points), readings, frequency, None, "fine")
        except (DeviceError, SolverError):
            return []
        sweeps = {row: sweep for row, sweep in sweeps.items() if row not in solution.failures}
        for row, sweep in sweeps.items():
            response = solution.row(row)
            sweep.measures[state] = {reading.key: response.values[reading.key] for reading in readings}
            if response.unreliable is not None:
                sweep.unreliable[state] = response.unreliable
    return list(sweeps.values())
