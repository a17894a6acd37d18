"""Minimises the largest of several functions by successive linearisation, with damped steps.

Each step solves the linearised minimax problem exactly, as a least-distance problem. The damping rises or
falls with the ratio of the actual to the predicted gain, as in the Levenberg–Marquardt method. At an
equal-ripple optimum the active functions fix all the variables, so the steps become Newton's and converge in
a few evaluations, where a quasi-Newton method needs a hundred.

The functions are normalised violations: 0 on their limit, and -1 where they cannot be better.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ....forward.core.spec import Array, Floats
from .program import HARD_VIOLATION, Model

# The search ends at this worst value, which for a limit on |S| is a margin of 20 dB.
_AMPLE_MARGIN = -0.9
# At first, a variable may change a function by about the first number before its step is damped. The search
# gives up once the damping passes the second.
_FIRST_DAMPING, _MAX_DAMPING = 0.05, 1e5
# The damping rises after a step that gains less than the first share of its prediction, and falls after one
# that gains more than the second.
_POOR_RATIO, _GOOD_RATIO = 0.25, 0.7
# Above this worst value the tolerance grows in proportion, since further digits would decide nothing.
_NEAR_LIMIT = 0.1
# Keeps a step this far inside the hard constraints, to allow for their curvature.
_HARD_BACKOFF = 1e-7


@dataclass(frozen=True)
class MinimaxProblem:
    """The largest of the first `limit_count` functions is minimised. The others are hard constraints.

    `is_magnitude` flags each function that has the form |z| / bound - 1.
    """

    limit_count: int
    is_magnitude: Array

    def worst(self, values: Floats) -> float:
        """The value to minimise: infinite for NaN, and very large if a hard constraint is broken."""
        if not np.isfinite(values).all():
            return math.inf
        hard = values[self.limit_count :].max(initial=0.0)
        return float(HARD_VIOLATION + hard if hard > 0 else max(values[: self.limit_count].max(), -1.0))

    def linearise(self, values: Floats, jacobian: Floats) -> tuple[Floats, Floats, Array]:
        """Return the values and the Jacobian of the linear model, and flags for its rows that are limits.

        A magnitude that a step drives through zero grows again on the far side. A further row, its mirror
        image about -1, lets the linear model predict that.
        """
        mirrored, jacobian = self.is_magnitude & (values < 1), np.nan_to_num(jacobian, posinf=0, neginf=0)
        return (
            np.concatenate([values, -2 - values[mirrored]]),
            np.vstack([jacobian, -jacobian[mirrored]]),
            np.concatenate([np.arange(len(values)) < self.limit_count, np.ones(mirrored.sum(), dtype=bool)]),
        )


class MinimaxResult(NamedTuple):
    """`needs_curvature` is true if the steps ended heavily damped, so that SQP may still gain something."""

    point: Floats
    worst: float
    needs_curvature: bool


def _least_distance(matrix: Floats, floor: Floats) -> Floats | None:
    """The shortest x with matrix @ x >= floor, or None. Its dual is a non-negative least-squares problem."""
    stacked = np.column_stack([matrix, floor]) / (np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-12)
    target = np.eye(stacked.shape[1])[-1]
    try:
        residual = stacked.T @ nnls(stacked.T, target, maxiter=20 * len(floor))[0] - target
    except RuntimeError:
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-14 else None


def _damped_step(
    values: Floats, jacobian: Floats, is_limit: Array, bounds: Floats, damping: float
) -> tuple[Floats, float]:
    """Minimise (t + 1)² + damping·|scaled step|², where t bounds every linearised limit.

    Returns the step and the worst value predicted after it, which is infinite if there is no such step.
    """
    size = jacobian.shape[1]
    scale = math.sqrt(damping) * (np.abs(jacobian[is_limit]).max(axis=0) + 1e-3)
    function_rows = np.column_stack([-jacobian / scale, is_limit])
    bound_rows = np.column_stack([np.vstack([np.eye(size), -np.eye(size)]) / scale, np.zeros(2 * size)])
    floors = np.concatenate([values + np.where(is_limit, 1, _HARD_BACKOFF), bounds[0], -bounds[1]])
    if (found := _least_distance(np.vstack([function_rows, bound_rows]), floors)) is None:
        return np.zeros(size), math.inf
    step = np.clip(found[:-1] / scale, *bounds)
    return step, (values + jacobian @ step)[is_limit].max()


def minimax(
    problem: MinimaxProblem,
    model: Model,
    start: Floats,
    free: Array,
    box: Floats,
    steps: int,
    tolerance: float,
) -> MinimaxResult:
    """Move the `free` variables within `box`, for up to `steps` steps or until the gain is negligible."""
    point, (values, jacobian_at) = start, model(start)
    worst, damping = problem.worst(values), _FIRST_DAMPING
    for _ in range(steps):
        if not (free.any() and _AMPLE_MARGIN < worst < math.inf and damping <= _MAX_DAMPING):
            break
        linear, bounds = problem.linearise(values, jacobian_at()[:, free]), box[:, free] - point[free]
        step, predicted = _damped_step(*linear, bounds, damping)
        expected, min_gain = worst - predicted, tolerance * max(1, worst / _NEAR_LIMIT)
        # The damping alone may keep a step small in a valley that still falls, so try far less of it.
        if math.isinf(predicted) or (
            expected < min_gain and worst - _damped_step(*linear, bounds, damping / 100)[1] < 10 * min_gain
        ):
            break
        moved = point.copy()
        moved[free] += step
        new_values, new_jacobian_at = model(moved)
        gain = worst - problem.worst(new_values)
        if gain < _POOR_RATIO * expected:
            damping *= 4
        elif gain > _GOOD_RATIO * expected:
            damping *= 0.2
        if gain > 0:
            point, values, jacobian_at, worst = moved, new_values, new_jacobian_at, problem.worst(new_values)
    return MinimaxResult(point, worst, damping > _FIRST_DAMPING and _AMPLE_MARGIN < worst < HARD_VIOLATION)
