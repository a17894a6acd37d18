"""Descents for long chains: Gauss–Newton, with the curvature that it leaves out learnt on the way.

A good coating still reflects, so that curvature is not small. It is mostly negative, and without it the
steps creep along a valley that falls for a long way.
"""

import copy
from dataclasses import replace

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.parsing.variables import Space
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..evaluator import Evaluator
from ..local.descent import Pace
from ..local.merit import Merit
from ..scores import Feedback

# Of the cube, whose sides are about a wavelength: a longer first step would leave the needle's basin.
_FIRST_RADIUS = 0.05
# A descent ends after so many steps in a row that gain nothing.
_SLIGHT_STEPS = 3
# Tried all at once, as shares of one that surely keeps a step within its radius.
_DAMPINGS = np.logspace(0, -5, 32)


class _Narrowed(Feedback):
    """A merit by some variables alone. Half of a room's are choices, which have no slope."""

    derivatives = True

    def __init__(self, merit: Merit, space: Space, columns: Array) -> None:
        self.merit, self.columns = merit, columns
        self.space = Space([space.variables[column] for column in columns])

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        def narrowed(jacobian: Array | None) -> Array | None:
            return None if jacobian is None else jacobian[:, self.columns]

        problem = copy.copy(problem)
        problem.space = self.space
        terms = [replace(term, jacobian=narrowed(term.jacobian)) for term in evaluation.terms]
        return self.merit(
            problem, points, replace(evaluation, terms=terms, gap_jacobian=narrowed(evaluation.gap_jacobian))
        )


def _step(gradient: Floats, curvature: Floats, radius: Floats) -> Floats:
    """The lowest point of each quadratic within about its radius, whatever the sign of its curvature."""
    values, vectors = np.linalg.eigh(curvature)
    along = (gradient[:, None] @ vectors)[:, 0]
    values = values + np.maximum(-values[:, :1], 0)
    dampings = (np.linalg.norm(along, axis=1) / radius + 1e-300)[:, None] * _DAMPINGS
    steps = along[:, None] / (values[:, None] + dampings[..., None])
    boldest = np.maximum((np.linalg.norm(steps, axis=2) <= radius[:, None]).sum(axis=1) - 1, 0)
    return -(vectors @ steps[np.arange(len(steps)), boldest, :, None])[..., 0]


def _rank_one(learnt: Floats, step: Floats, change: Floats) -> Floats:
    """The symmetric rank-one update, skipped where it would blow up."""
    miss = change - (learnt @ step[..., None])[..., 0]
    along = np.einsum("bi,bi->b", miss, step)
    is_sound = np.abs(along) > 0.02 * np.linalg.norm(miss, axis=1) * np.linalg.norm(step, axis=1) + 1e-290
    return learnt + miss[:, :, None] * miss[:, None] / np.where(is_sound, along, np.inf)[:, None, None]


def descend(
    evaluator: Evaluator, starts: Floats, merit: Merit, pace: Pace, frozen: Array, exempt: int = 0
) -> tuple[Floats, Floats]:
    """As `local.descent.descend`."""
    columns = np.flatnonzero(evaluator.space.smooth & ~frozen.all(axis=0))
    cube, frozen = starts.copy(), frozen[:, columns]
    if not len(columns):
        return cube, evaluator.solve(cube, replace(merit, derivatives=False)).feedback[:, 0]
    narrowed = _Narrowed(merit, evaluator.space, columns)

    def solved(cube: Floats) -> tuple[Floats, Floats, Floats]:
        return Merit.unpack(evaluator.solve(cube, narrowed, relaxed=True).feedback, len(columns))

    value, gradient, curvature = solved(cube)
    learnt, radius = np.zeros_like(curvature), np.full(len(cube), _FIRST_RADIUS)
    live, contenders = np.flatnonzero(np.isfinite(value) & gradient.any(axis=1)), len(cube) - exempt
    slow = np.zeros(len(cube), dtype=int)
    for count in range(pace.steps):
        if count >= pace.grace and (count - pace.grace) % pace.interval == 0 and len(cube) > exempt:
            contenders = max(contenders // 2, pace.survivors)
            live = live[(value[live] <= np.sort(value[exempt:])[:contenders][-1]) | (live < exempt)]
        if not len(live):
            break
        moved, slope = cube[live], gradient[live]
        here = moved[:, columns]
        free = ~(frozen[live] | ((here <= 0) & (slope > 0)) | ((here >= 1) & (slope < 0)))
        model = (curvature[live] + learnt[live]) * (free[:, :, None] & free[:, None])
        moved[:, columns] = np.clip(here + _step(slope * free, model, radius[live]) * free, 0, 1)
        step = moved[:, columns] - here
        new_value, new_gradient, new_curvature = solved(moved)

        known = ((new_curvature + curvature[live]) / 2 @ step[..., None])[..., 0]
        is_usable = free & np.isfinite(new_value)[:, None]
        learnt[live] = _rank_one(learnt[live], step * is_usable, (new_gradient - slope - known) * is_usable)
        expected = -np.einsum("bi,bi->b", step, slope + 0.5 * (model @ step[..., None])[..., 0])
        gain, length = value[live] - new_value, np.linalg.norm(step, axis=1)
        grown = np.where(gain > 0.6 * expected, np.maximum(radius[live], 2 * length), radius[live])
        radius[live] = np.where(gain > 0.1 * np.abs(expected), grown, length / 2.5 + 1e-12)
        better = gain > 0
        accepted = live[better]
        cube[accepted], value[accepted] = moved[better], new_value[better]
        gradient[accepted], curvature[accepted] = new_gradient[better], new_curvature[better]

        is_slight = np.maximum(np.abs(expected), gain) <= pace.tolerance * np.minimum(np.abs(value[live]), 1)
        slow[live] = np.where(is_slight, slow[live] + 1, 0)
        live = live[(slow[live] < _SLIGHT_STEPS) & (value[live] != 0)]
    return cube, value
