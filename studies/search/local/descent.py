"""Many local descents advanced together by damped Gauss–Newton steps, the worst dropped as they go."""

from dataclasses import dataclass

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.problem import Problem
from ..evaluator import Evaluator
from .merit import Merit, has_curvature

_FIRST_RADIUS = 0.15
_FEASIBLE_ENOUGH = -0.9


@dataclass(frozen=True)
class Pace:
    """Every `interval` steps after the first `grace`, the worse half stops, until `survivors` are left."""

    steps: int = 40
    grace: int = 4
    interval: int = 3
    survivors: int = 4
    tolerance: float = 1e-5


def cleared(problem: Problem, cube: Floats, frozen: Array | None = None) -> Floats:
    """Points pushed out of overlaps and clearances. This solves nothing, so it costs no trial."""
    family, space = problem.family, problem.space
    if not family.gap_names:
        return cube
    cube, rows = cube.copy(), np.arange(len(cube))
    for _ in range(8):
        points = space.to_points(cube[rows], relaxed=True)
        excess = family.geometry(points)[0]
        broken = (excess > 0).any(axis=1)
        if not broken.any():
            break
        rows, excess = rows[broken], excess[broken]
        jacobian = np.nan_to_num(family.geometry_jacobian(points[broken])) * space.width[:, None]
        jacobian *= (excess > 0)[:, None]
        push = (jacobian @ np.maximum(excess, 0)[..., None])[..., 0]
        stuck = ((cube[rows] <= 0) & (push > 0)) | ((cube[rows] >= 1) & (push < 0))
        jacobian[stuck if frozen is None else stuck | frozen[rows]] = 0
        normal = jacobian @ jacobian.swapaxes(1, 2) + 1e-9 * np.eye(space.size)
        step = np.linalg.solve(normal, jacobian @ (1.001 * excess + 1e-7)[..., None])[..., 0]
        cube[rows] = np.clip(cube[rows] - step, 0, 1)
    return cube


def _step(cube: Floats, gradient: Floats, curvature: Floats, radius: Floats, frozen: Array) -> Floats:
    """A Levenberg step within `radius`, which leaves variables on the bounds that they press against."""
    free = ~(frozen | ((cube <= 0) & (gradient > 0)) | ((cube >= 1) & (gradient < 0)))
    gradient = gradient * free
    system = curvature * (free[:, :, None] & free[:, None, :])
    diagonal = np.einsum("bii->bi", system)
    diagonal += (np.linalg.norm(gradient, axis=1) / radius + 1e-13 * diagonal.max(axis=1) + 1e-300)[:, None]
    return np.clip(cube - np.linalg.solve(system, gradient[..., None])[..., 0], 0, 1) - cube


def _secant_update(learnt: Floats, step: Floats, change: Floats) -> Floats:
    """BFGS, skipped where the step met no positive curvature."""
    along = np.einsum("bi,bi->b", step, change)
    usable = along > 1e-8 * np.linalg.norm(step, axis=1) * np.linalg.norm(change, axis=1) + 1e-290
    along = np.where(usable, along, 1.0)[:, None, None]
    first = ~learnt.any(axis=(1, 2), keepdims=True)
    length = np.einsum("bi,bi->b", step, step)[:, None, None] + 1e-290
    base = np.where(first, along / length * np.eye(step.shape[1]), learnt)
    image = base @ step[..., None]
    updated = base - image @ image.swapaxes(1, 2) / (step[:, None] @ image + 1e-290)
    return np.where(usable[:, None, None], updated + change[:, :, None] * change[:, None] / along, learnt)


def descend(
    evaluator: Evaluator,
    starts: Floats,
    merit: Merit,
    pace: Pace,
    frozen: Array | None = None,
    exempt: int = 0,
) -> tuple[Floats, Floats]:
    """The end points and their merits, in the order of the starts. `frozen` flags entries that stay.

    The first `exempt` starts take no part in the race, and so are never dropped.
    """
    problem, size = evaluator.problem, evaluator.space.size
    frozen = np.broadcast_to(
        ~evaluator.space.smooth if frozen is None else frozen | ~evaluator.space.smooth, starts.shape
    )
    cube = cleared(problem, evaluator.space.snapped(np.clip(starts, 0, 1), relaxed=True), frozen)
    value, gradient, curvature = Merit.unpack(evaluator.solve(cube, merit, relaxed=True).feedback, size)
    learns = not all(map(has_curvature, problem.unsolved(0, "", False).objectives))
    learnt = np.zeros_like(curvature) if learns else None
    radius = np.full(len(cube), _FIRST_RADIUS)
    slow = np.zeros(len(cube), dtype=int)
    live = np.flatnonzero(np.isfinite(value) & gradient.any(axis=1) & ~frozen.all(axis=1))
    contenders = len(cube) - exempt
    for count in range(pace.steps):
        if count >= pace.grace and (count - pace.grace) % pace.interval == 0:
            contenders = max(contenders // 2, pace.survivors)
            cut = np.sort(value[exempt:])[:contenders][-1]
            live = live[(value[live] <= cut) | (live < exempt)]
        if not len(live):
            break
        model = curvature[live] if learnt is None else curvature[live] + learnt[live]
        moved = cube[live] + _step(cube[live], gradient[live], model, radius[live], frozen[live])
        moved = cleared(problem, moved, frozen[live])
        step = moved - cube[live]
        scores = evaluator.solve(moved, merit, relaxed=True)
        new_value, new_gradient, new_curvature = Merit.unpack(scores.feedback, size)

        expected = -np.einsum("bi,bi->b", step, gradient[live] + 0.5 * (model @ step[..., None])[..., 0])
        gain, length = value[live] - new_value, np.linalg.norm(step, axis=1)
        if learnt is not None:
            change = new_gradient - gradient[live] - (new_curvature @ step[..., None])[..., 0]
            learnt[live] = _secant_update(learnt[live], step, change * np.isfinite(new_value)[:, None])
        better = gain > 0
        grown = np.minimum(radius[live] * np.where(gain > 0.5 * expected, 2.5, 1.0), 30.0)
        shrunk = np.minimum(radius[live], 3 * length) / 4 + 1e-300
        radius[live] = np.where(gain > 0.1 * np.abs(expected), grown, shrunk)
        accepted = live[better]
        cube[accepted], value[accepted] = moved[better], new_value[better]
        gradient[accepted], curvature[accepted] = new_gradient[better], new_curvature[better]

        if not problem.objectives and scores.violation.min() < _FEASIBLE_ENOUGH:
            break
        is_slight = np.maximum(np.abs(expected), gain) < pace.tolerance * np.abs(value[live])
        slow[live] = np.where(is_slight, slow[live] + 1, 0)
        live = live[(slow[live] < 2) & (length > 1e-11)]
    return cube, value
