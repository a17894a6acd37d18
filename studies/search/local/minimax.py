"""Lowers the worst strain of any limit, by damped steps that solve the linearised minimax problem exactly.

At the optimum as many ripples and edges touch as there are variables, so the steps become Newton's and end in
a few trials where a quasi-Newton method needs a hundred.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ....forward.core.spec import Array, Floats
from ....objectives.goals.goal import TOO_CLOSE
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from .polish import Model, Pieces

# No limit is worth more margin than this: 20 dB on a wave.
AMPLE = -0.9
# In units of strain: how far one variable may move a limit before the first step is damped.
_FIRST_DAMPING = 0.05
_MOST_DAMPING = 1e5
# Further than this beyond a limit, the tolerance grows with the distance: digits no longer decide anything.
_NEAR_LIMIT = 0.1
# Keeps a design this share of a clearance's size away from it, against the step's own curvature.
_GAP_BACKOFF = 1e-7


class Strains(Pieces):
    """The limits' strains, then the geometric excesses. `mirrored` flags the strains that follow some |S|."""

    def __init__(self, problem: Problem, derivatives: bool) -> None:
        super().__init__(problem, derivatives)
        blank = problem.unsolved(0, "", False)
        self.objectives, self.limits = [], slice(0, len(self.aims))
        self.count = len(self.aims) + blank.gaps.shape[1]
        self.gaps = slice(len(self.aims), self.count)
        self.aims = np.ones(len(self.aims))
        flags = (np.full(term.excess.shape[1], term.goal.caps_wave) for term in blank.limits)
        self.mirrored = np.concatenate([*flags, np.zeros(blank.gaps.shape[1], dtype=bool)])

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        strains = [term.goal.normalised_violation(term.values) for term in evaluation.limits]
        values = np.hstack([*(strain for strain, _ in strains), evaluation.gaps])
        values[~evaluation.solved | evaluation.unreliable] = np.nan
        if not self.derivatives:
            return values
        jacobian = [term.chained(slope) for term, (_, slope) in zip(evaluation.limits, strains, strict=True)]
        assert evaluation.gap_jacobian is not None
        stacked = (
            np.concatenate([*jacobian, evaluation.gap_jacobian], axis=2).swapaxes(1, 2) * problem.space.width
        )
        return np.hstack([values, stacked.reshape(len(points), -1)])

    def worst(self, values: Floats) -> float:
        """Infinite for a design that was not solved, and above any strain for one that breaks a clearance."""
        if not np.isfinite(values).all():
            return math.inf
        crowding = values[self.gaps].max(initial=0.0)
        return float(TOO_CLOSE + crowding if crowding > 0 else max(values[self.limits].max(), -1.0))

    def linearised(self, values: Floats, jacobian: Floats) -> tuple[Floats, Floats, Array]:
        """Values and slopes of the rows to hold, and which rows are limits.

        A wave that a step drives through 0 grows again on the far side, which its mirror image foresees.
        """
        flipped = self.mirrored & (values < 1)
        is_limit = np.arange(self.count + flipped.sum()) < self.limits.stop
        is_limit[self.count :] = True
        jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
        return (
            np.concatenate([values, -2 - values[flipped]]),
            np.vstack([jacobian, -jacobian[flipped]]),
            is_limit,
        )


def _least_norm(matrix: Floats, floor: Floats) -> Floats | None:
    """The shortest x with matrix·x ≥ floor, through its dual; None if there is none."""
    stacked = np.column_stack([matrix, floor])
    stacked /= np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-12
    target = np.eye(stacked.shape[1])[-1]
    try:
        residual = stacked.T @ nnls(stacked.T, target, maxiter=20 * len(floor))[0] - target
    except RuntimeError:
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-14 else None


def _step(values: Floats, jacobian: Floats, is_limit: Array, room: Floats, damping: float) -> Floats | None:
    """Minimises (t + 1)² + damping·|scaled step|², where t bounds every linearised strain."""
    size = jacobian.shape[1]
    scale = math.sqrt(damping) * (np.abs(jacobian[is_limit]).max(axis=0) + 1e-3)
    rows = np.column_stack([-jacobian / scale, is_limit])
    bounds = np.column_stack([np.vstack([np.eye(size), -np.eye(size)]) / scale, np.zeros(2 * size)])
    floors = np.concatenate([values + np.where(is_limit, 1, _GAP_BACKOFF), room[0], -room[1]])
    found = _least_norm(np.vstack([rows, bounds]), floors)
    return None if found is None else np.clip(found[:-1] / scale, *room)


class Descent(NamedTuple):
    """`is_curved` if it ended for want of curvature, which a linear model lacks, and not at a vertex."""

    cube: Floats
    strain: float
    is_curved: bool


def minimax(
    model: Model, pieces: Strains, start: Floats, free: Array, box: Floats, steps: int, tolerance: float
) -> Descent:
    """The best point met in `steps` solves. A gain below `tolerance` is not sought."""
    cube, (values, slopes_at) = start, model(start)
    worst, damping = pieces.worst(values), _FIRST_DAMPING
    for _ in range(steps if free.any() else 0):
        if not AMPLE < worst < math.inf or damping > _MOST_DAMPING:
            break
        rows, jacobian, is_limit = pieces.linearised(values, slopes_at()[:, free])
        room = box[:, free] - cube[free]
        if (step := _step(rows, jacobian, is_limit, room, damping)) is None:
            break
        expected = worst - (rows + jacobian @ step)[is_limit].max()
        enough = tolerance * max(1, worst / _NEAR_LIMIT)
        if expected < enough:
            # Damping alone may hold the step back, along a valley that still falls.
            bolder = _step(rows, jacobian, is_limit, room, damping / 100)
            if bolder is None or worst - (rows + jacobian @ bolder)[is_limit].max() < 10 * enough:
                break
        moved = cube.copy()
        moved[free] += step
        found, found_slopes = model(moved)
        gain = worst - pieces.worst(found)
        damping *= 4 if gain < 0.25 * expected else 0.2 if gain > 0.7 * expected else 1
        if gain > 0:
            cube, values, slopes_at, worst = moved, found, found_slopes, pieces.worst(found)
    return Descent(cube, worst, damping > _FIRST_DAMPING and AMPLE < worst < TOO_CLOSE)
