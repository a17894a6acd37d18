"""One-at-a-time sensitivity analysis: verifies the design at both ends of each tolerance."""

from functools import partial

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.problem import Problem
from ...objectives.verification.verdict import Verdict
from ..execution.dispatch import Dispatcher
from ..execution.executors import LostTask
from .pass_fail import verify_part
from .tolerances import Tolerances

# A verdict takes about this many solves on the search's grid, and at least this many seconds.
_SOLVES_PER_VERDICT, _MIN_VERDICT_SECONDS = 20, 5e-3


def verdict_seconds(problem: Problem) -> float:
    """The estimated time of one verdict."""
    return max(_SOLVES_PER_VERDICT * problem.cost(), _MIN_VERDICT_SECONDS)


def goal_changes(tolerances: Tolerances, point: Floats, verdict: Verdict, dispatcher: Dispatcher) -> Floats:
    """The change of each goal's value from that in `verdict`, when one dimension moves by its tolerance.

    The shape is (2, tolerances, goals), with the lower end first. NaN marks an end that has no value.
    """
    problem, count = tolerances.problem, len(tolerances.each)
    ends = tolerances.parts(point, np.vstack([-np.eye(count), np.eye(count)]))
    rows = dispatcher.map_rows(partial(_goal_values, problem), ends, verdict_seconds(problem))
    unsolved = [None] * len(problem.goals)
    values = np.array([unsolved if row is None or isinstance(row, LostTask) else row for row in rows], float)
    with np.errstate(invalid="ignore"):
        return (values - np.array([goal.value for goal in verdict.goals], float)).reshape(2, count, -1)


def _goal_values(problem: Problem, points: Floats) -> list[list[float | None] | None]:
    verdicts = (verify_part(problem, point) for point in points)
    return [[goal.value for goal in verdict.goals] if verdict else None for verdict in verdicts]
