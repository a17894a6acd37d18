"""Solves a batch in one state on the search's frequency grid, and takes each goal's samples from the result.

The solver differentiates by the device's fields. The chain rule turns that into derivatives by the design
variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...forward.core.batch import Fidelity, Solution
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ..goals.goal import Goal, GoalGrid
from ..goals.measures import Samples
from ..goals.solve_measures import solve_measures
from ..parsing.family import Subfamily


@dataclass
class StateGrid:
    """The frequencies at which a search solves one state.

    `goals` maps the index of each goal that applies in the state to the goal and its own part of the grid.
    """

    name: str
    frequency: Floats
    goals: dict[int, tuple[Goal, GoalGrid]] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, goals: Sequence[Goal], nodes: dict[int, tuple[Floats, Floats]]) -> Self:
        """Merge the goals' grids. `nodes` maps goal indices to (frequencies, weights)."""
        grid = cls(name, np.unique(np.concatenate([np.empty(0), *(points for points, _ in nodes.values())])))
        for index, goal in enumerate(goals):
            if name in goal.spans:
                points, weights = nodes.get(index, (np.empty(0), np.ones(1)))
                grid.goals[index] = (
                    goal,
                    goal.grid(name, points, weights, np.searchsorted(grid.frequency, points)),
                )
        return grid


@dataclass
class StateSamples:
    """Each goal's samples by its index, and the rows that failed or where the model does not hold."""

    by_goal: dict[int, Samples]
    failures: dict[int, str]
    unreliable: Array


def sample_state(
    state: StateGrid, member: Subfamily, points: Floats, fidelity: Fidelity, smooth: Array | None
) -> StateSamples:
    """Solve the points in one state, and return each goal's samples.

    Goals that look for band measures in different windows need a solve each. `smooth` flags the variables to
    differentiate by. If it is None, no derivatives are computed.
    """
    batch = member.batch(points)
    varied = set() if smooth is None else set(np.flatnonzero(smooth).tolist())
    wrt = tuple(path for path, slot in member.varying_fields.items() if slot.expression.columns & varied)
    result = StateSamples({}, {}, np.zeros(len(points), dtype=bool))
    for window in dict.fromkeys(goal.window(state.name) for goal, _ in state.goals.values()):
        goals = {index: pair for index, pair in state.goals.items() if pair[0].window(state.name) == window}
        measures = [goal.measure for goal, _ in goals.values()]
        frequency = state.frequency if window is None else np.empty(0)
        solution = solve_measures(batch, measures, frequency, window, fidelity, wrt)
        result.failures |= solution.failures
        if solution.unreliable is not None:
            result.unreliable |= solution.unreliable.any(axis=1)
        if len(solution.failures) == len(points):
            break
        for index, (goal, grid) in goals.items():
            if goal.parameters:
                result.by_goal[index] = _parameter_samples(goal, state.name, points, smooth)
                continue
            values, jacobian = _measure_samples(goal, grid, solution, member.device, bool(wrt))
            if smooth is not None:
                jacobian = _jacobian_by_variables(values, jacobian, member, wrt, points, varied)
            result.by_goal[index] = values, jacobian
    return result


def _parameter_samples(goal: Goal, state: str, points: Floats, smooth: Array | None) -> Samples:
    """Return the samples of a goal that names a variable or a field, which need no solve."""
    expression = goal.parameters[state]
    values = np.broadcast_to(expression(points), len(points))[:, None].astype(float)
    if smooth is None:
        return values, None
    jacobian = np.zeros((*points.shape, 1))
    for column in expression.columns:
        jacobian[:, column, 0] = expression.derivative(points, column) * smooth[column]
    return values, jacobian


def _jacobian_by_variables(
    values: Array,
    jacobian: Array | None,
    member: Subfamily,
    wrt: tuple[str, ...],
    points: Floats,
    varied: set[int],
) -> Array:
    """Apply the chain rule to a Jacobian (designs, samples, fields), giving (designs, variables, samples)."""
    result = np.zeros((*points.shape, values.shape[1]), dtype=values.dtype)
    for position, path in enumerate(wrt):
        assert jacobian is not None
        expression = member.varying_fields[path].expression
        for column in expression.columns & varied:
            part, is_plain = jacobian[..., position], expression.is_variable
            result[:, column] += part if is_plain else part * expression.derivative(points, column)[:, None]
    return result


def _measure_samples(
    goal: Goal, grid: GoalGrid, solution: Solution, device: Device, with_jacobian: bool
) -> Samples:
    """Return a goal's samples (designs, samples), and if asked their Jacobian (designs, samples, fields)."""
    measure = goal.measure
    values = measure.pick(solution.values[measure.key])
    jacobian = measure.pick(solution.derivatives[measure.key], trailing=1) if with_jacobian else None
    if measure.over == "frequency" and not np.array_equal(grid.columns, np.arange(values.shape[1])):
        values, jacobian = values[:, grid.columns], None if jacobian is None else jacobian[:, grid.columns]
    values, jacobian = goal.samples(grid, (values, jacobian), solution, device)
    flat = values.reshape(len(values), -1)
    return flat, None if jacobian is None else jacobian.reshape(*flat.shape, -1)
