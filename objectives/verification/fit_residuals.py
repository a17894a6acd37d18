"""Solves for the residuals of a fit at the data's own frequencies, where the noise of each is independent."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...forward.core.spec import Array, Floats
from ...forward.core.tables import Table
from ..goals.match import MatchObjective
from ..parsing.frequencies import FrequencySet
from ..problem import Problem
from ..problem.sampling import StateGrid, sample_state

# The samples are thinned so that a goal's Jacobian takes about this long, down to about this number. Using
# fewer samples only widens the errors.
_JACOBIAN_SECONDS, _MIN_SAMPLES = 5.0, 24
# A solve with derivatives costs about this many without.
_DERIVATIVE_COST = 3
# Residuals below this come from the digits of a file or the convergence of a search.
NEGLIGIBLE_RESIDUAL = 1e-7


class GoalResiduals(NamedTuple):
    """The residuals of one goal in one state, as real numbers. They are NaN for a point that failed.

    residuals: of shape (points, parts, samples), where the parts are real and imaginary, or one real part.
    jacobian: their derivatives by the smooth variables in the unit cube, along a last axis.
    nuisance_count: the degrees of freedom that the goal uses up itself: 1 for a free reference plane.
    """

    name: str
    residuals: Floats
    jacobian: Floats
    nuisance_count: int


def is_fit(problem: Problem) -> bool:
    """Whether every objective is a match to tabulated data, and there is a variable to fit."""
    goals = [goal for goal in problem.objectives if goal.weight]
    are_tables = all(
        isinstance(goal, MatchObjective)
        and all(isinstance(target, Table) for target in goal.targets.values())
        for goal in goals
    )
    return bool(goals) and are_tables and problem.space.size > 0


def _used_frequencies(table: Table, span: FrequencySet) -> Floats:
    """Return the table's frequencies that a goal uses: those in its band, or on each side of its points."""
    knots, slack = table.knots(), 1e-8 * span.ends[1]
    if span.is_band:
        return knots[(knots >= span.ends[0] - slack) & (knots <= span.ends[1] + slack)]
    points = np.array(span.points)
    around = np.searchsorted(knots, points + slack) - 1, np.searchsorted(knots, points - slack)
    return knots[np.unique(np.clip(around, 0, len(knots) - 1))]


def data_grids(problem: Problem, point: Floats, max_samples: int | None = None) -> list[StateGrid]:
    """Return a grid for each goal and state, with the data's frequencies at which `point` can be solved.

    A sample that several goals or states use is counted once. Complex comparisons come first, so that the
    sample keeps its phase. Each grid is thinned evenly to `max_samples`, and further if a solve is slow.
    """
    devices = problem.family.devices(point)
    goals = [goal for goal in problem.objectives if isinstance(goal, MatchObjective) and goal.weight]
    seconds_each = _DERIVATIVE_COST * problem.family.device.cost(1000, "fine") / 1000
    affordable = max(_MIN_SAMPLES, int(_JACOBIAN_SECONDS / seconds_each))
    max_samples = min(max_samples or affordable, affordable)
    used: dict[Table, Floats] = {}
    grids = []
    for goal in sorted(goals, key=lambda goal: goal.compare == "magnitude"):
        for state, span in goal.spans.items():
            table = goal.targets[state]
            assert span is not None and isinstance(table, Table)
            frequency = np.setdiff1d(_used_frequencies(table, span), used.get(table, []))
            used[table] = np.union1d(used.get(table, []), frequency)
            low, high = devices[state].frequency_range()
            frequency = frequency[(frequency >= low) & (frequency <= high) & (frequency > 0)]
            if len(frequency := frequency[:: len(frequency) // max_samples + 1]):
                nodes = frequency, np.full(len(frequency), 1 / len(frequency))
                grids.append(StateGrid.of(state, [replace(goal, reduce="rms")], {0: nodes}))
    return grids


def seconds_per_point(problem: Problem, grids: Sequence[StateGrid]) -> float:
    """Estimate the time that `solve_residuals` takes for each point."""
    return _DERIVATIVE_COST * sum(problem.family.device.cost(len(grid.frequency), "fine") for grid in grids)


def solve_residuals(
    problem: Problem, grids: Sequence[StateGrid], points: Floats
) -> tuple[list[GoalResiduals], list[str]]:
    """Return the residuals of the points on each of the `data_grids`, and the reasons of any failures."""
    family, space = problem.family, problem.space
    solvable = family.geometry(points)[1]
    groups = [group[solvable[group]] for group in family.groups(points) if solvable[group].any()]
    found = []
    failures: list[str] = []
    for grid in grids:
        goal = grid.goals[0][0]
        assert isinstance(goal, MatchObjective)
        shape = len(points), 1 if goal.compare == "magnitude" else 2, len(grid.frequency)
        residuals, jacobian = np.full(shape, np.nan), np.zeros((*shape, space.smooth.sum()))
        for rows in groups:
            if isinstance(members := family.subfamilies(points[rows[0]]), str):
                continue
            solved = sample_state(grid, members[grid.name], points[rows], "fine", space.smooth)
            failures += solved.failures.values()
            if solved.by_goal:
                values, derivatives = solved.by_goal[0]
                assert derivatives is not None
                residuals[rows] = _real_parts(values)
                jacobian[rows] = _real_parts((derivatives.swapaxes(1, 2) * space.width)[..., space.smooth])
                residuals[rows[list(solved.failures)]] = np.nan
        found.append(GoalResiduals(goal.name, residuals, jacobian, goal.compare == "free_plane"))
    return found, failures


def _real_parts(values: Array) -> Floats:
    return np.stack([values.real, values.imag], axis=1) if np.iscomplexobj(values) else values[:, None]
