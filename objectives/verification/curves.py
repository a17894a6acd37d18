"""Responses that are only drawn: a closer look at a band, and those of built parts."""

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
    """S, and each curve that a goal reads, at ascending frequencies. A design that fails is left out."""
    goals = [goal.reading for goal in problem.goals if goal.reading.over == "frequency"]
    readings = [*goals, *wave_readings(problem.family.device)]
    return [
        sweep
        for group in problem.family.groups(points)
        for sweep in _of_one_structure(problem, points[group], readings, frequency)
    ]


def _of_one_structure(
    problem: Problem, points: Floats, readings: Sequence[Reading], frequency: Floats
) -> list[Sweep]:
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
