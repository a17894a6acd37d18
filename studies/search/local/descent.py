"""Descends the merit function from many starts at once, while keeping parts from overlapping."""

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.problem import Problem
from ..evaluator import Evaluator
from ..numerics.descent import Quadratic, Schedule, StepRule, descend
from .merit import Merit, has_curvature

# A study without objectives needs no further descent once a trial has this share of the margin aimed for.
AMPLE_MARGIN = 0.9
# The clearances are nearly linear in the variables, so a few projections are enough.
_MAX_PROJECTIONS = 8


def separate_parts(problem: Problem, cube: Floats, frozen: Array | bool = False) -> Floats:
    """Move points by Gauss–Newton steps until no parts overlap or break a clearance.

    This needs only the geometry, so it costs no trial. `frozen` flags the variables that must not move.
    """
    family, space = problem.family, problem.space
    if not family.gap_names:
        return cube
    cube, rows = cube.copy(), np.arange(len(cube))
    for _ in range(_MAX_PROJECTIONS):
        points = space.to_points(cube[rows], relaxed=True)
        excess = family.geometry(points)[0]
        if not (broken := (excess > 0).any(axis=1)).any():
            break
        rows, excess = rows[broken], excess[broken]
        jacobian = np.nan_to_num(family.geometry_jacobian(points[broken])) * space.width[:, None]
        jacobian *= (excess > 0)[:, None]
        gradient = (jacobian @ np.maximum(excess, 0)[..., None])[..., 0]
        jacobian[frozen | ((cube[rows] <= 0) & (gradient > 0)) | ((cube[rows] >= 1) & (gradient < 0))] = 0
        normal = jacobian @ jacobian.swapaxes(1, 2) + 1e-9 * np.eye(space.size)
        # The step overshoots slightly, so that it ends inside the clearance and not on its edge.
        step = np.linalg.solve(normal, jacobian @ (1.001 * excess + 1e-7)[..., None])[..., 0]
        cube[rows] = np.clip(cube[rows] - step, 0, 1)
    return cube


def nearest_designs(problem: Problem, cube: Floats) -> Floats:
    """Move points into the unit cube, out of overlaps, and onto the steps of their variables."""
    return problem.space.snap(separate_parts(problem, np.clip(cube, 0, 1)))


def descend_merit(
    evaluator: Evaluator,
    starts: Floats,
    merit: Merit,
    schedule: Schedule,
    frozen: Array | bool = False,
    exempt: int = 0,
) -> tuple[Floats, Floats]:
    """Return the end point of each start, and its merit. Stepped variables move between their steps.

    `frozen` flags the variables that must not move. The first `exempt` starts are never stopped for being
    worse than the others.
    """
    problem, space, violations = evaluator.problem, evaluator.space, []
    fixed = frozen | ~space.smooth

    def evaluate(cube: Floats) -> Quadratic:
        scores = evaluator.solve(cube, merit, relaxed=True)
        violations.append(scores.violation.min())
        return Merit.unpack(scores.feedback, space.size)

    return descend(
        evaluate,
        space.snap(np.clip(starts, 0, 1), relaxed=True),
        fixed,
        StepRule(
            is_corrected=not all(map(has_curvature, problem.failed_evaluation(0, "", False).objectives))
        ),
        schedule,
        exempt=exempt,
        project=lambda cube: separate_parts(problem, cube, fixed),
        is_done=lambda: not problem.objectives and violations[-1] < -AMPLE_MARGIN,
    )
