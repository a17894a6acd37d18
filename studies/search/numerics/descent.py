"""Trust-region Gauss–Newton descent from many starts at once, with successive halving.

Every start minimises a quadratic model of the function within its own trust radius, and all their steps are
evaluated in one batch. The model's Hessian is the Gauss–Newton matrix, plus a correction that a quasi-Newton
update learns from the gradients. At intervals the worse half of the starts is stopped.

`descend` is the loop. A `StepRule` supplies the step, the Hessian update, the new radius and the test of
convergence. The first axis of every array counts the starts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....forward.core.spec import Array, Floats

# The trust region shrinks after a step that gains less than this share of what the model predicted.
_POOR_RATIO = 0.1


@dataclass(frozen=True)
class Schedule:
    """How long the starts may descend.

    From step `first_halving` on, the worse half stops every `interval` steps, until `survivors` are left.
    A start also stops once its steps gain less than the relative `tolerance`.
    """

    steps: int = 40
    first_halving: int = 4
    interval: int = 3
    survivors: int = 4
    tolerance: float = 1e-5


class Quadratic(NamedTuple):
    """A function's value, gradient and Gauss–Newton matrix. The value is infinite where it failed."""

    value: Floats
    gradient: Floats
    hessian: Floats


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("bi,bi->b", first, second)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(frozen=True)
class StepRule:
    """Levenberg's damped step, with a BFGS correction of the Hessian if `is_corrected`.

    A descent has converged after `patience` negligible steps in a row.
    """

    is_corrected: bool = True
    first_radius: float = 0.15
    patience: int = 2

    def move(self, point: Floats, gradient: Floats, hessian: Floats, radius: Floats, free: Array) -> Floats:
        """Return the new points. A damping of |gradient| / radius keeps each step within its radius.

        `gradient` and `hessian` are zero for the variables that are not `free`. `hessian` is overwritten.
        """
        diagonal = np.einsum("bii->bi", hessian)  # A view, through which the damping is added in place.
        damping = np.linalg.norm(gradient, axis=1) / radius + 1e-13 * diagonal.max(axis=1) + 1e-300
        diagonal += damping[:, None]
        step = np.clip(point - np.linalg.solve(hessian, gradient[..., None])[..., 0], 0, 1) - point
        return point + step

    def update(self, correction: Floats, step: Floats, old: Quadratic, new: Quadratic, free: Array) -> Floats:
        """Return the new correction. It stays as it is where the step met no positive curvature."""
        if not self.is_corrected:
            return correction
        change = (new.gradient - old.gradient - _times(new.hessian, step)) * np.isfinite(new.value)[:, None]
        curvature = _dot(step, change)
        usable = curvature > 1e-8 * np.linalg.norm(step, axis=1) * np.linalg.norm(change, axis=1) + 1e-290
        curvature = np.where(usable, curvature, 1.0)[:, None, None]
        # The first update starts from a multiple of the identity that has the measured curvature.
        initial = curvature / (_dot(step, step)[:, None, None] + 1e-290) * np.eye(step.shape[1])
        base = np.where(correction.any(axis=(1, 2), keepdims=True), correction, initial)
        image = base @ step[..., None]
        updated = base - image @ image.swapaxes(1, 2) / (step[:, None] @ image + 1e-290)
        updated += change[:, :, None] * change[:, None] / curvature
        return np.where(usable[:, None, None], updated, correction)

    def radii(self, radius: Floats, length: Floats, gain: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """Return the radius that would follow an acceptable step, and that which would follow a poor one."""
        grown = np.minimum(radius * np.where(gain > 0.5 * expected, 2.5, 1.0), 30.0)
        return grown, np.minimum(radius, 3 * length) / 4 + 1e-300

    def convergence(
        self, gain: Floats, value: Floats, length: Floats, tolerance: float
    ) -> tuple[Array, Array]:
        """Flag the steps whose gain is negligible, and the descents that must stop at once."""
        return gain < tolerance * np.abs(value), ~(length > 1e-11)


@dataclass(frozen=True)
class IndefiniteStepRule(StepRule):
    """A nearly exact trust-region step by eigendecomposition, with a symmetric rank-one (SR1) correction.

    It suits least-squares problems whose residuals stay large, as those of a good optical coating do. The
    curvature that Gauss–Newton omits is then mostly negative, which BFGS cannot represent, and without it
    the steps creep along a valley that falls for a long way.
    """

    patience: int = 3

    def move(self, point: Floats, gradient: Floats, hessian: Floats, radius: Floats, free: Array) -> Floats:
        """Try a range of dampings at once, and take the longest step that stays within the radius."""
        eigenvalues, vectors = np.linalg.eigh(hessian)
        components = (gradient[:, None] @ vectors)[:, 0]
        shifted = eigenvalues + np.maximum(-eigenvalues[:, :1], 0)
        dampings = (np.linalg.norm(components, axis=1) / radius + 1e-300)[:, None] * np.logspace(0, -5, 32)
        steps = components[:, None] / (shifted[:, None] + dampings[..., None])
        longest = np.maximum((np.linalg.norm(steps, axis=2) <= radius[:, None]).sum(axis=1) - 1, 0)
        return np.clip(point - _times(vectors, steps[np.arange(len(steps)), longest]) * free, 0, 1)

    def update(self, correction: Floats, step: Floats, old: Quadratic, new: Quadratic, free: Array) -> Floats:
        """Return the new correction. It stays as it is where SR1's denominator is too small."""
        usable = free & np.isfinite(new.value)[:, None]
        change = new.gradient - old.gradient - _times((new.hessian + old.hessian) / 2, step)
        step = step * usable
        error = change * usable - _times(correction, step)
        overlap = _dot(error, step)
        is_safe = (
            np.abs(overlap) > 0.02 * np.linalg.norm(error, axis=1) * np.linalg.norm(step, axis=1) + 1e-290
        )
        return (
            correction
            + error[:, :, None] * error[:, None] / np.where(is_safe, overlap, np.inf)[:, None, None]
        )

    def radii(self, radius: Floats, length: Floats, gain: Floats, expected: Floats) -> tuple[Floats, Floats]:
        return np.where(gain > 0.6 * expected, np.maximum(radius, 2 * length), radius), length / 2.5 + 1e-12

    def convergence(
        self, gain: Floats, value: Floats, length: Floats, tolerance: float
    ) -> tuple[Array, Array]:
        return gain <= tolerance * np.minimum(np.abs(value), 1), value == 0


def descend(
    evaluate: Callable[[Floats], Quadratic],
    starts: Floats,
    frozen: Array,
    rule: StepRule,
    schedule: Schedule,
    *,
    exempt: int = 0,
    columns: Array | slice = slice(None),
    project: Callable[[Floats], Floats] = lambda points: points,
    is_done: Callable[[], bool] = lambda: False,
) -> tuple[Floats, Floats]:
    """Return the end point of each start, and the function's value there.

    frozen: flags the coordinates that must not move, for all starts alike or for each one.
    exempt: the number of leading starts that the halving never stops.
    columns: the variables by which `evaluate` gives derivatives. The others do not move.
    project: moves points into the feasible region before they are evaluated.
    is_done: is asked after each step, and ends all descents if it returns true.
    """
    points, frozen = project(starts).copy(), np.broadcast_to(frozen, starts.shape)[:, columns]
    value, gradient, hessian = evaluate(points)
    correction, radius = np.zeros_like(hessian), np.full(len(points), rule.first_radius)
    idle_steps, contenders = np.zeros(len(points), dtype=int), len(points) - exempt
    live = np.flatnonzero(np.isfinite(value) & gradient.any(axis=1) & ~frozen.all())
    for count in range(schedule.steps):
        if count in range(schedule.first_halving, schedule.steps, schedule.interval) and len(points) > exempt:
            contenders = max(contenders // 2, schedule.survivors)
            live = live[(value[live] <= np.sort(value[exempt:])[:contenders][-1]) | (live < exempt)]
        if not len(live):
            break
        here, old = points[live][:, columns], Quadratic(value[live], gradient[live], hessian[live])
        # A variable on a bound stays there while the gradient pushes it outwards.
        free = ~(frozen[live] | ((here <= 0) & (old.gradient > 0)) | ((here >= 1) & (old.gradient < 0)))
        model, moved = old.hessian + correction[live], points[live]
        restricted = model * (free[:, :, None] & free[:, None])
        moved[:, columns] = rule.move(here, old.gradient * free, restricted, radius[live], free)
        moved = project(moved)
        new, step = evaluate(moved), moved[:, columns] - here

        gain, expected = old.value - new.value, -_dot(step, old.gradient + 0.5 * _times(model, step))
        length = np.linalg.norm(step, axis=1)
        correction[live] = rule.update(correction[live], step, old, new, free)
        is_acceptable = gain > _POOR_RATIO * np.abs(expected)
        radius[live] = np.where(is_acceptable, *rule.radii(radius[live], length, gain, expected))
        for state, proposed in zip((points, value, gradient, hessian), (moved, *new), strict=True):
            state[live[gain > 0]] = proposed[gain > 0]

        if is_done():
            break
        change = np.maximum(np.abs(expected), gain)
        is_idle, must_stop = rule.convergence(change, value[live], length, schedule.tolerance)
        idle_steps[live] = np.where(is_idle, idle_steps[live] + 1, 0)
        live = live[(idle_steps[live] < rule.patience) & ~must_stop]
    return points, value
