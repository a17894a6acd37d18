"""Rounds a continuous solution to the steps of its variables, so that the rounding errors cancel.

Rounding each variable alone lets the errors add up. This module has three ways to do better:

- `round_minimax` and `round_program` solve a mixed-integer linear program on the linearised functions,
  and linearise again at its solution.
- `round_sequentially` rounds one variable at a time, and lets the others compensate by least squares.
- `hill_climb` moves to the best neighbouring point of the grid for as long as that is an improvement.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import milp

from ....forward.core.spec import Array, Floats
from .minimax import MinimaxProblem
from .program import Model, NonlinearProgram

# A linearisation is trusted for this many steps of each variable.
REACH = 2
# The functions are linearised at up to this many points, beginning with the plainly rounded one.
_MAX_LINEARISATIONS = 5
# Branch and bound is limited by its nodes, because a time limit would make runs differ.
_MILP_OPTIONS = {"node_limit": 200, "mip_rel_gap": 0.01}
# The weight of a broken limit against the objectives, which are scaled to change by 1 over one step.
_LIMIT_WEIGHT = 1e4
# Rounding is good enough once it keeps this share of the continuous solution's margin.
_KEPT_MARGIN = 0.95


@dataclass(frozen=True)
class StepGrid:
    """The values that the variables can take in the unit cube.

    steps: the spacing of each variable's values, or 0 if it is continuous.
    free: flags the variables that may be moved.
    snap: moves points to the nearest allowed values.
    """

    steps: Floats
    free: Array
    snap: Callable[[Floats], Floats]

    @property
    def stepped(self) -> Array:
        return self.free & (self.steps > 0)

    def axis_moves(self) -> Floats:
        """One step up along each stepped variable, then one step down along each."""
        moves = np.diag(self.steps)[self.stepped]
        return np.vstack([moves, -moves])


def _integer_step(
    grid: StepGrid,
    point: Floats,
    values: Floats,
    jacobian: Floats,
    lift: Floats,
    cost: Floats,
    bounds: Floats,
) -> Floats:
    """Minimise cost @ t, subject to values + jacobian @ move <= lift @ t, with t within `bounds`.

    `point` lies on the grid, and the move is a whole number of steps. Returns the new point, or the old one
    if there is no solution.
    """
    is_continuous = grid.steps == 0
    # A continuous variable may move about as far as the stepped ones.
    unit = np.where(is_continuous, grid.steps[grid.stepped].max(), grid.steps) * grid.free
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.nan_to_num(np.clip(np.array([-point, 1 - point]) / unit, -REACH, REACH)) * grid.free
    reach = np.where(is_continuous, reach, np.trunc(reach * (1 + 1e-9)))
    jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0) * unit
    # Most rows cannot become active within the reach, and are left out.
    swing = REACH * np.abs(jacobian).sum(axis=1)
    min_t = [(values - swing)[rows > 0].max(initial=low) for rows, low in zip(lift.T, bounds[0], strict=True)]
    matters = values + swing >= lift @ min_t
    solution = milp(
        np.concatenate([np.zeros(len(point)), cost]),
        integrality=np.concatenate([~is_continuous, np.zeros(len(cost))]),
        bounds=tuple(np.hstack([reach, bounds])),
        constraints=(np.hstack([jacobian, -lift])[matters], -np.inf, -values[matters]),
        options=dict(_MILP_OPTIONS),
    ).x
    return point if solution is None else grid.snap(np.clip(point + solution[: len(point)] * unit, 0, 1))


def _successive_milp(
    model: Model,
    point: Floats,
    grid: StepGrid,
    rank: Callable[[Floats], Any],
    epigraph: Callable[[Floats, Floats], tuple[Floats, Floats, Floats, Floats, Floats]],
    good_enough: Any,
) -> Floats:
    """Take integer steps from `point`, and return the best point by `rank` that was evaluated.

    `epigraph` turns the model's values and Jacobian into the last five arguments of `_integer_step`.
    """
    tried: dict[bytes, tuple[Any, Floats]] = {}
    while len(tried) < _MAX_LINEARISATIONS and point.tobytes() not in tried:
        values, jacobian_at = model(point)
        tried[point.tobytes()] = rank(values), point
        if rank(values) <= good_enough or not np.isfinite(values).all():
            break
        point = _integer_step(grid, point, *epigraph(values, jacobian_at()))
    return min(tried.values(), key=lambda entry: entry[0])[1]


def round_minimax(
    problem: MinimaxProblem, model: Model, start: Floats, grid: StepGrid, worst: float
) -> Floats:
    """The point of the grid near `start` with the lowest worst value. `worst` is that value at `start`."""

    def epigraph(values: Floats, jacobian: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        values, jacobian, is_limit = problem.linearise(values, jacobian)
        return values, jacobian, 1.0 * is_limit[:, None], np.ones(1), np.array([[-1.0], [np.inf]])

    # A solution that breaks its limits between the steps will not meet them on the steps.
    good_enough = _KEPT_MARGIN * worst if worst < 0 else math.inf
    return _successive_milp(model, grid.snap(start), grid, problem.worst, epigraph, good_enough)


def round_program(program: NonlinearProgram, model: Model, start: Floats, grid: StepGrid) -> Floats:
    """The point of the grid near `start` with the best rank."""

    def epigraph(values: Floats, jacobian: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        # There is one t for each objective, and a last one for all the limits.
        lift = np.zeros((len(values), len(program.objectives) + 1))
        lift[program.limits, -1] = 1.0
        shift, unit = np.zeros(len(values)), np.ones(len(values))
        for column, block in enumerate(program.objectives):
            shift[block], unit[block] = (
                values[block].max(),
                np.abs(jacobian[block] * grid.steps).max() + 1e-300,
            )
            lift[block, column] = 1.0
        firsts = [block.start for block in program.objectives]
        weights, caps = unit[firsts] * program.weights, (program.caps - shift[firsts]) / unit[firsts]
        cost = np.append(weights / (weights.sum() or 1.0), _LIMIT_WEIGHT)
        margin = program.backoff if program.objectives else program.aims.max(initial=program.backoff)
        bounds = np.array([[*np.full(len(caps), -np.inf), -margin], [*caps, np.inf]])
        return (values - shift) / unit, jacobian / unit[:, None], lift, cost, bounds

    return _successive_milp(model, grid.snap(start), grid, program.rank, epigraph, (-math.inf,))


def round_sequentially(start: Floats, jacobian: Array, grid: StepGrid, box: Floats) -> Floats:
    """Round `start` so that a linear response, with a Jacobian of (variables, samples), changes little.

    The variable whose step changes the response most is rounded first. After each one, the variables that
    are still free move within `box` to cancel its effect.
    """
    gram, identity = (jacobian @ jacobian.conj().T).real, np.eye(len(start))
    gram += 1e-6 * np.trace(gram) * identity / len(start) + 1e-300 * identity
    point, free = start.copy(), grid.free.copy()
    for column in np.argsort(-((grid.steps * free) ** 2) * np.diag(gram), kind="stable")[
        : grid.stepped.sum()
    ]:
        error, free[column] = grid.snap(point)[column] - point[column], False
        point[column] += error
        point[free] -= error * np.linalg.solve(gram[np.ix_(free, free)], gram[free, column])
        point[free] = np.clip(point, *box)[free]
    return grid.snap(point)


def hill_climb(
    ranks_of: Callable[[Floats], Sequence[Any]],
    point: Floats,
    draw_moves: Callable[[], Floats],
    grid: StepGrid,
    box: Floats,
    max_moves: int,
) -> tuple[Floats, Any]:
    """Take the best of the moves from a point of the grid until none helps. Returns the end and its rank."""
    for _ in range(max_moves):
        candidates = np.vstack([point, grid.snap(np.clip(point + draw_moves(), *box))])
        best, rank = min(enumerate(ranks_of(candidates)), key=lambda entry: entry[1])
        if best == 0:
            break
        point = candidates[best]
    return point, rank
