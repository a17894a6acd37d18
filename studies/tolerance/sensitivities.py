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


def goal_changes(
    tolerances: Tolerances,
    point: Floats,
    verdict: Verdict,
    dispatcher: Dispatcher,
    fast: Problem | None = None,
) -> Floats:
    """The change of each goal's value from that in `verdict`, when one dimension moves by its tolerance.

    The shape is (2, tolerances, goals), with the lower end first. NaN marks an end that has no value.
    On a `fast` model, the changes are from its own values of the design, so that most of its error cancels.
    """
    points = tolerances.centre_and_ends(point)
    if fast:
        nominal, *ends = verified_values(fast, points, dispatcher)
    else:
        nominal = np.array([goal.value for goal in verdict.goals], float)
        ends = list(verified_values(tolerances.problem, points[1:], dispatcher))
    with np.errstate(invalid="ignore"):
        return (ends - nominal).reshape(2, len(tolerances.each), -1)


def verified_values(problem: Problem, points: Floats, dispatcher: Dispatcher) -> Floats:
    """Each goal's value from a verdict on each part, as (parts, goals). NaN marks a missing value."""
    rows = dispatcher.map_rows(partial(_goal_values, problem), points, verdict_seconds(problem))
    unsolved = [None] * len(problem.goals)
    return np.array([unsolved if row is None or isinstance(row, LostTask) else row for row in rows], float)


def _goal_values(problem: Problem, points: Floats) -> list[list[float | None] | None]:
    verdicts = (verify_part(problem, point) for point in points)
    return [[goal.value for goal in verdict.goals] if verdict else None for verdict in verdicts]
